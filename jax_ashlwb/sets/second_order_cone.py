"""The second-order (Lorentz) cone."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import negligible, outward, unit
from jax_ashlwb.model.members.protocols import ConicRepresentable, InscribedBall, SupportPoint
from jax_ashlwb.numerics.linalg import divide, dot, norm
from jax_ashlwb.sets.base import BuiltinSet


class SecondOrderCone(BuiltinSet, SupportPoint, InscribedBall, ConicRepresentable):
    """{x ∈ ℝ^dim : ‖x[1:]‖ ≤ x[0]}. The height comes first, as in Clarabel and SCS.

    >>> print(ash.SecondOrderCone(2).project([0, 2]))
    [1. 1.]
    """

    dim: int = eqx.field(static=True)

    def __init__(self, dim: int) -> None:
        self.dim = validation.as_count("SecondOrderCone", "dim", dim)
        self._describe((self.dim,), 0)

    def _project(self, x: Array) -> Array:
        height, width = x[0], norm(x[1:])
        level = (height + width) / 2
        side = jnp.concatenate([level[None], x[1:] * divide(level, width)])
        return jnp.where(width < height, x, jnp.where(width <= -height, 0, side))

    def _support(self, direction: Array) -> Array:
        direction = unit(direction)
        bounded = negligible(direction[0] + norm(direction[1:]), direction)
        return jnp.where(bounded, jnp.zeros_like(direction), jnp.nan)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        inward = jnp.ones_like(x[:1])
        normal = unit(-inward if self.dim == 1 else jnp.concatenate([-inward, outward(x[1:])]))
        return -dot(normal, x), normal

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        if self.dim == 1:
            return [ConicConstraint.of(StandardSet.BOX, origin, origin, origin + jnp.inf)]
        return [ConicConstraint.of(StandardSet.SECOND_ORDER, origin)]
