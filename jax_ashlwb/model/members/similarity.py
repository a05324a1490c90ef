"""A set under a similarity: scaled, rotated and translated."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Jacobian, Rotated
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    Lowerable,
    Singleton,
    SolidShape,
    SupportMap,
    core_of,
    implements,
    inscribed_ball,
    solid_of,
)
from jax_ashlwb.model.solids.table import Solid, moved
from jax_ashlwb.numerics.linalg import dot, norm
from jax_ashlwb.validation import Rule


class Similarity(Lowerable, SupportMap, Singleton, SolidShape, InscribedBall, ConicRepresentable):
    """rotation·(factor·set) + translation, with whichever protocols `set` implements.

    `rotation` is exactly orthogonal and `factor` is a number other than 0. None skips a step.
    """

    set: Any
    rotation: Array | None = None
    translation: Array | None = None
    factor: Array | None = None

    def _rotated(self, v: Array) -> Array:
        return v if self.rotation is None else dot(self.rotation, v)

    def _unrotated(self, v: Array) -> Array:
        return v if self.rotation is None else dot(v, self.rotation)

    def _linear(self, v: Array) -> Array:
        return self._rotated(v if self.factor is None else self.factor * v)

    def _to_world(self, x: Array) -> Array:
        return self._linear(x) if self.translation is None else self._linear(x) + self.translation

    def _to_local(self, x: Array) -> Array:
        x = self._unrotated(x if self.translation is None else x - self.translation)
        return x if self.factor is None else x / self.factor

    def _length(self, local: Any) -> Any:
        return local if self.factor is None else jnp.abs(self.factor) * local

    def _mirrored(self, v: Array) -> Array:
        return v if self.factor is None else jnp.sign(self.factor) * v

    def _implements(self, protocol: type) -> bool:
        return implements(self.set, protocol)

    def project(self, x: Array) -> Array:
        return self._to_world(self.set.project(self._to_local(x)))

    def _prepare(self) -> "Similarity":
        inner = self.set._prepare()
        posed = isinstance(inner, Similarity) and self.factor is None
        if not posed or inner.rotation is None or inner.translation is None:
            return dataclasses.replace(self, set=inner)
        rotation, translation = self._rotated(inner.rotation), self._to_world(inner.translation)
        return Similarity(inner.set, rotation, translation, inner.factor)

    def _residual(self, x: Array) -> Array:
        return self._linear(self.set._residual(self._to_local(x)))

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        residual, jacobian = self.set._linearize(self._to_local(x))
        jacobian = jacobian if self.rotation is None else Rotated(jacobian, self.rotation)
        return self._linear(residual), jacobian

    def _bounds(self, origin: Array) -> Bounds:
        center, radius, magnitude = self.set._bounds(origin)
        shift = 0 if self.translation is None else norm(self.translation)
        return Bounds(self._to_world(center), self._length(radius), self._length(magnitude) + shift)

    def _empty(self, origin: Array) -> Array:
        return self.set._empty(origin)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Any]:
        parts = self.set._parts(shape, lift)
        if self.factor is not None:
            parts = [part.times(self.factor) for part in parts]
        if self.rotation is None and self.translation is None:
            return parts
        return [part.posed(self.rotation, self.translation) for part in parts]

    def _point_shape(self) -> tuple[int, ...] | None:
        return self.set._point_shape() if self.translation is None else self.translation.shape

    def _rules(self) -> Iterable[Rule]:
        if self.translation is not None:
            yield validation.finite("translation", self.translation)
        yield from self.set._rules()

    def _condition(self) -> Array | float:
        return self.set._condition()

    def _support(self, direction: Array) -> Array:
        return self._to_world(self.set._support(self._mirrored(self._unrotated(direction))))

    def _prefers_support(self) -> bool:
        return self.set._prefers_support()

    def _vertex_count(self) -> float:
        return self.set._vertex_count()

    def _facets(self, origin: Array) -> Facets:
        facets = self.set._facets(origin)
        if self.factor is not None:
            ends = self.factor * facets.lower, self.factor * facets.upper
            facets = facets._replace(lower=jnp.minimum(*ends), upper=jnp.maximum(*ends))
        return facets.posed(self.rotation, self.translation)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        form = self.set._conic_form(origin)
        if self.factor is not None:
            form = [constraint.times(self.factor) for constraint in form]
        return [constraint.posed(self.rotation, self.translation) for constraint in form]

    def _solid(self) -> Solid | None:
        solid = solid_of(self.set) if self.factor is None else None
        return moved(solid, self.rotation, self.translation)

    def _core(self) -> tuple["Similarity", Array | float]:
        core, radius = core_of(self.set)
        return dataclasses.replace(self, set=core), self._length(radius)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        radius, normal = inscribed_ball(self.set, self._to_local(x))
        return self._length(radius), self._rotated(self._mirrored(normal))
