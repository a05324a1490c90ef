"""A padded set as one member."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.members.ball import ball_residual
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.protocols import (
    Bounds,
    InscribedBall,
    Member,
    SupportMap,
    core_of,
    implements,
    inscribed_ball,
)
from jax_ashlwb.numerics.linalg import norm


class PaddedMember(Member, SupportMap, InscribedBall):
    """{x : dist(x, set) ≤ radius}, through the projector of `set`."""

    set: Any
    radius: Array

    def _implements(self, protocol: type) -> bool:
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
