"""The capsule."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.rows import clip
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.ball import ball_residual
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import outward, unit
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    SolidShape,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.model.solids.table import Solid, grown
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import divide, dot, norm
from jax_ashlwb.sets.arguments import axial
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Capsule(BuiltinSet, SupportMap, SolidShape, InscribedBall, ConicRepresentable):
    """Every point within `radius` of the segment from `start` to `end`, which may be equal.

    >>> print(ash.Capsule([0, 0], [4, 0], 1).project([2, 4]))
    [2. 1.]
    """

    start: Array
    end: Array
    radius: Array

    def __init__(self, start: Any, end: Any, radius: Any) -> None:
        self.start, self.end, self.radius = axial.parameters(
            "Capsule", radius, start=start, end=end
        )
        self._describe(self.start.shape, self.start)

    def _own_rules(self) -> Iterable[Rule]:
        return axial.rules(self.radius, False, start=self.start, end=self.end)

    def _residual(self, x: Array) -> Array:
        axis = self.end - self.start
        along = divide(dot(x - self.start, axis), dot(axis, axis))
        along = clip(along, jnp.zeros_like(along), jnp.ones_like(along))
        return ball_residual(x - self.start - along * axis, self.radius)

    def _project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _bounds(self, origin: Array) -> Bounds:
        radius = norm(self.end - self.start) / 2 + self.radius
        return bounds_around((self.start + self.end) / 2, radius)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        # x − start − t·axis lies in the ball, for an auxiliary 0 ≤ t ≤ length.
        length, axis = norm(self.end - self.start)[None], unit(self.end - self.start)
        ball = ConicConstraint.of(StandardSet.BALL, self.start, self.radius)
        along = Dense(jnp.ones_like(length)[None])
        return [
            dataclasses.replace(ball, auxiliary=Dense(-axis[:, None])),
            ConicConstraint.rows(Dense(origin[None]), 0 * length, length, along),
        ]

    def _solid(self) -> Solid | None:
        return grown(Solid.axial(Kind.SEGMENT, self.start, self.end, self.radius), self.radius)

    def _support(self, direction: Array) -> Array:
        end = jnp.where(dot(direction, self.end - self.start) > 0, self.end, self.start)
        return end + self.radius * unit(direction)

    def _core(self) -> tuple["Capsule", Array]:
        return Capsule(self.start, self.end, jnp.zeros_like(self.radius)), self.radius

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        offset = self._core()[0]._residual(x)
        across = outward(offset, unit(self.end - self.start))
        return self.radius - norm(offset), jnp.where(jnp.any(offset != 0), unit(offset), across)
