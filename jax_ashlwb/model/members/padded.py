"""A padded set as one member."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.linear.products import hstack
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.members.ball import ball_residual
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    Member,
    SupportMap,
    conic_form,
    core_of,
    has_conic_form,
    implements,
    inscribed_ball,
)
from jax_ashlwb.numerics.linalg import norm


class PaddedMember(Member, SupportMap, InscribedBall, ConicRepresentable):
    """{x : dist(x, set) ≤ radius}, through the projector of `set`."""

    set: Any
    radius: Array

    def _implements(self, protocol: type) -> bool:
        if protocol is ConicRepresentable:
            return has_conic_form(self.set)
        return isinstance(self, protocol) and implements(self.set, protocol)

    def project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _prepare(self) -> "PaddedMember":
        return PaddedMember(self.set._prepare(), self.radius)

    def _residual(self, x: Array) -> Array:
        return ball_residual(self.set._residual(x), self.radius)

    def _bounds(self, origin: Array) -> Bounds:
        center, radius, magnitude = self.set._bounds(origin)
        return Bounds(center, radius + self.radius, magnitude + self.radius)

    def _empty(self, origin: Array) -> Array:
        return self.set._empty(origin)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        # The auxiliary variables are a point u of `set`, and then those of `set` itself.
        def nothing(height: int, width: int) -> Linear:
            corner = jnp.zeros(1, jnp.int32)
            return SparseMatrix(origin.ravel()[:1], (corner, corner), None, (height, width))

        size, inner = origin.size, conic_form(self.set, origin)
        extra = max((c.auxiliary.shape[1] for c in inner if c.auxiliary is not None), default=0)

        def widened(matrix: Linear, own: Linear | None = None) -> Linear:
            return hstack([matrix, own or nothing(matrix.shape[0], extra)]) if extra else matrix

        ball = ConicConstraint.of(StandardSet.BALL, origin, self.radius)
        form = [dataclasses.replace(ball, auxiliary=widened(ball.matrix.entrywise(jnp.negative)))]
        for one in inner:
            auxiliary, matrix = widened(one.matrix, one.auxiliary), nothing(len(one.offset), size)
            form.append(dataclasses.replace(one, matrix=matrix, auxiliary=auxiliary))
        return form

    def _support(self, direction: Array) -> Array:
        return self.set._support(direction) + self.radius * unit(direction)

    def _core(self) -> tuple[Any, Array | float]:
        core, radius = core_of(self.set)
        return core, radius + self.radius

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        (radius, normal), residual = inscribed_ball(self.set, x), self.set._residual(x)
        outside = (radius <= 0) & jnp.any(residual != 0)
        radius = jnp.where(outside, -norm(residual), jnp.maximum(radius, 0))
        return radius + self.radius, jnp.where(outside, unit(residual), normal)
