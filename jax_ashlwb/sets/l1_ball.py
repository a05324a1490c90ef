"""The ball of the 1-norm."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.sets.simplex import onto_simplex
from jax_ashlwb.validation import Rule


class L1Ball(BuiltinSet, SupportMap, InscribedBall, ConicRepresentable):
    """{x : Σ|x − center| ≤ radius}.

    >>> print(ash.L1Ball([0, 0], 1).project([2, -2]))
    [ 0.5 -0.5]
    """

    center: Array
    radius: Array

    def __init__(self, center: Any, radius: Any) -> None:
        self.center, self.radius = validation.as_arrays("L1Ball", center=center, radius=radius)
        validation.check_point("L1Ball", "center", self.center)
        validation.check_shape("L1Ball", "radius", self.radius, ())
        self._describe(self.center.shape, self.center)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("center", self.center)
        yield validation.nonnegative("radius", self.radius)

    def _nearest(self, x: Array) -> tuple[Array, Jacobian]:
        offset = x - self.center
        signs = jnp.where(offset < 0, -1, 1).astype(x.dtype)
        sizes, support = onto_simplex(signs * offset, self.radius)
        inside = jnp.sum(signs * offset) < self.radius
        keep = (inside | (support & (self.radius > 0))).astype(x.dtype)
        jacobian = Diagonal(keep.ravel(), jnp.where(inside, 0, signs).ravel())
        return jnp.where(inside, x, self.center + signs * sizes), jacobian

    def _project(self, x: Array) -> Array:
        return self._nearest(x)[0]

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        nearest, jacobian = self._nearest(x)
        return x - nearest, jacobian

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(self.center, self.radius)

    def _support(self, direction: Array) -> Array:
        leads = jnp.arange(direction.size) == jnp.argmax(jnp.abs(direction))
        step = jnp.where(leads.reshape(direction.shape), jnp.sign(direction), 0)
        return self.center + self.radius * step

    def _vertex_count(self) -> float:
        return 2 * self.center.size

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        offset = x - self.center
        normal = jnp.where(offset < 0, -1, jnp.ones_like(x)) / x.size**0.5
        return (self.radius - jnp.sum(jnp.abs(offset))) / x.size**0.5, normal

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        return [ConicConstraint.of(StandardSet.L1_BALL, self.center, self.radius)]
