"""The solid cylinder."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.rows import clip
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.ball import ball_residual
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import outward, tightest
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    SolidShape,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import dot, norm
from jax_ashlwb.sets.arguments import axial
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Cylinder(BuiltinSet, SupportMap, SolidShape, InscribedBall, ConicRepresentable):
    """The solid cylinder between the discs of this `radius` around `start` and `end`.

    >>> print(ash.Cylinder([0, 0], [4, 0], 1).project([6, 4]))
    [4. 1.]
    """

    start: Array
    end: Array
    radius: Array

    def __init__(self, start: Any, end: Any, radius: Any) -> None:
        self.start, self.end, self.radius = axial.parameters(
            "Cylinder", radius, start=start, end=end
        )
        self._describe(self.start.shape, self.start)

    def _own_rules(self) -> Iterable[Rule]:
        return axial.rules(self.radius, True, start=self.start, end=self.end)

    def _residual(self, x: Array) -> Array:
        axis, length, height, radial = axial.split(x, self.start, self.end)
        overhang = height - clip(height, jnp.zeros_like(length), length)
        return overhang * axis + ball_residual(radial, self.radius)

    def _project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _bounds(self, origin: Array) -> Bounds:
        radius = jnp.hypot(norm(self.end - self.start) / 2, self.radius)
        return bounds_around((self.start + self.end) / 2, radius)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        slab, _, across = axial.slab(self.start, self.end)
        offset = -dot(across, self.start)
        return [slab, ConicConstraint(StandardSet.BALL, Dense(across), offset, (self.radius,))]

    def _solid(self) -> Solid | None:
        return Solid.axial(Kind.CYLINDER, self.start, self.end, self.radius)

    def _support(self, direction: Array) -> Array:
        end = jnp.where(dot(direction, self.end - self.start) > 0, self.end, self.start)
        return end + self.radius * axial.across(direction, self.start, self.end)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        axis, length, height, radial = axial.split(x, self.start, self.end)
        side = self.radius - norm(radial) + (jnp.inf if len(x) == 1 else 0)
        normals = jnp.stack([-axis, axis, outward(radial, axis)])
        return tightest(jnp.stack([height, length - height, side]), normals)
