"""The ball around 0, from which padding is made."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.jacobians import Jacobian, Round
from jax_ashlwb.model.members.protocols import Bounds, ConicRepresentable, Member, bounds_around
from jax_ashlwb.numerics.linalg import divide, norm


def ball_residual(offset: Array, radius: Array) -> Array:
    """The part of `offset` that lies beyond the ball of this radius around 0."""
    length = norm(offset)
    # A ball of radius 0 has no inside, so all of a small offset lies beyond it too.
    kept = jnp.where(length < radius, 1, divide(radius, length))
    return offset * (1 - kept)


class CentredBall(Member, ConicRepresentable):
    """{x : ‖x‖ ≤ radius}."""

    radius: Array

    def project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _residual(self, x: Array) -> Array:
        return ball_residual(x, self.radius)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        length = jnp.sqrt(jnp.sum(x**2))
        outside = length >= self.radius
        inverse = jnp.where(outside, divide(1, length), 0)
        normal = x * inverse
        jacobian = Round(jnp.where(outside, self.radius * inverse, 1), normal.ravel())
        return normal * (length - self.radius), jacobian

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(origin, self.radius)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        return [ConicConstraint.of(StandardSet.BALL, origin, self.radius)]
