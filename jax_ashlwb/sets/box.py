"""The axis-aligned box."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import clip, tightest_bound
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import (
    Bounds,
    InscribedBall,
    Polyhedral,
    SolidShape,
    SupportMap,
)
from jax_ashlwb.model.solids.table import UNBOUNDED, Solid
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import norm
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Box(BuiltinSet, SupportMap, Polyhedral, SolidShape, InscribedBall):
    """{x : lower ≤ x ≤ upper}. Bounds may be infinite, and one of the two may be a scalar.

    >>> print(ash.Box([0, 0], [1, float("inf")]).project([5, 5]))
    [1. 5.]
    """

    lower: Array
    upper: Array

    def __init__(self, lower: Any, upper: Any) -> None:
        lower, upper = validation.as_arrays("Box", lower=lower, upper=upper)
        self.lower = validation.broadcast(lower, upper.shape)
        self.upper = validation.broadcast(upper, lower.shape)
        validation.check_point("Box", "lower", self.lower)
        validation.check_shape("Box", "upper", self.upper, self.lower.shape, ", like lower")
        self._describe(self.lower.shape, self.lower)

    @classmethod
    def from_center(cls, center: Any, half_extents: Any) -> "Box":
        """The box center ± half_extents, of which one may be a scalar.

        >>> print(ash.Box.from_center([1, 1], [1, 2]).upper)
        [2. 3.]
        """
        owner = "Box.from_center"
        center, half = validation.as_arrays(owner, center=center, half_extents=half_extents)
        center, half = (
            validation.broadcast(center, half.shape),
            validation.broadcast(half, center.shape),
        )
        validation.check_shape(owner, "half_extents", half, center.shape, ", like center")
        _, center, half = validation.namespace(center, half)
        rules = [
            validation.finite("center", center),
            Rule("half_extents", half, half >= 0, "must be >= 0"),
        ]
        validation.enforce(owner, rules)
        return cls(center - half, center + half)

    def _own_rules(self) -> Iterable[Rule]:
        return validation.interval(self.lower, self.upper)

    def _project(self, x: Array) -> Array:
        return clip(x, self.lower, self.upper)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        free = (self.lower < x) & (x < self.upper)
        return self._residual(x), Diagonal(free.ravel().astype(x.dtype))

    def _facets(self, origin: Array) -> Facets:
        return Facets(self.lower.ravel(), self.upper.ravel())

    def _bounds(self, origin: Array) -> Bounds:
        radius = norm(self.upper - self.lower) / 2
        center = jnp.where(jnp.isfinite(radius), (self.lower + self.upper) / 2, origin)
        return Bounds(center, radius, jnp.zeros_like(radius))  # clipping rounds nothing

    def _condition(self) -> Array:
        return jnp.any(self.upper - self.lower >= UNBOUNDED).astype(self.upper.dtype)

    def _solid(self) -> Solid | None:
        return Solid.within(Kind.BOX, self.lower, self.upper)

    def _support(self, direction: Array) -> Array:
        anywhere = clip(jnp.zeros_like(direction), self.lower, self.upper)
        point = jnp.where(direction > 0, self.upper, jnp.where(direction < 0, self.lower, anywhere))
        return jnp.where(jnp.all(jnp.isfinite(point)), point, jnp.nan)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        radius, signs = tightest_bound(x.ravel(), self.lower.ravel(), self.upper.ravel())
        return radius, signs.reshape(x.shape)
