"""The Euclidean ball."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.ball import CentredBall, ball_residual
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import outward, unit
from jax_ashlwb.model.members.jacobians import Jacobian
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    SolidShape,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.model.solids.table import Kind, Solid, grown
from jax_ashlwb.numerics.linalg import divide, norm
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.sets.point import Point
from jax_ashlwb.validation import Rule


class Ball(BuiltinSet, SupportMap, SolidShape, InscribedBall, ConicRepresentable):
    """{x : ‖x − center‖ ≤ radius}. The radius may be 0.

    >>> print(ash.Ball([0, 0], 5).project([6, 8]))
    [3. 4.]
    """

    center: Array
    radius: Array

    def __init__(self, center: Any, radius: Any) -> None:
        self.center, self.radius = validation.as_arrays("Ball", center=center, radius=radius)
        validation.check_point("Ball", "center", self.center)
        validation.check_shape("Ball", "radius", self.radius, ())
        self._describe(self.center.shape, self.center)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("center", self.center)
        yield validation.nonnegative("radius", self.radius)

    def _project(self, x: Array) -> Array:
        offset = x - self.center
        length = norm(offset)
        return jnp.where(
            length < self.radius, x, self.center + offset * divide(self.radius, length)
        )

    def _residual(self, x: Array) -> Array:
        return ball_residual(x - self.center, self.radius)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        return CentredBall(self.radius)._linearize(x - self.center)

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(self.center, self.radius)

    def _solid(self) -> Solid | None:
        return grown(Solid.of(Kind.POINT, self.center), self.radius)

    def _support(self, direction: Array) -> Array:
        return self.center + self.radius * unit(direction)

    def _core(self) -> tuple[Point, Array]:
        return Point(self.center), self.radius

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return self.radius - norm(x - self.center), outward(x - self.center)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        return [ConicConstraint.of(StandardSet.BALL, self.center, self.radius)]
