"""The solid cone of finite height."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.rows import clip
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.ball import ball_residual
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import outward, tightest, unit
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
from jax_ashlwb.numerics.linalg import divide, dot, norm
from jax_ashlwb.sets.arguments import axial
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Cone(BuiltinSet, SupportMap, SolidShape, InscribedBall, ConicRepresentable):
    """The convex hull of `apex` and the disc of this `radius` around `base`, across the axis.

    >>> print(ash.Cone([0, 0], [2, 0], 2).project([0, 2]).round(3))
    [1. 1.]
    """

    apex: Array
    base: Array
    radius: Array

    def __init__(self, apex: Any, base: Any, radius: Any) -> None:
        self.apex, self.base, self.radius = axial.parameters("Cone", radius, apex=apex, base=base)
        self._describe(self.apex.shape, self.apex)

    def _own_rules(self) -> Iterable[Rule]:
        return axial.rules(self.radius, True, apex=self.apex, base=self.base)

    def _residual(self, x: Array) -> Array:
        # In the half-plane of (height, width) the cone is a triangle. Its nearest point lies on
        # the base, on the slanted side or, for a point inside, at the point itself.
        axis, length, height, radial = axial.split(x, self.apex, self.base)
        width = norm(radial)
        along = (height * length + width * self.radius) / (length**2 + self.radius**2)
        along = clip(along, jnp.zeros_like(along), jnp.ones_like(along))
        slant = (height - along * length) * axis + radial * (1 - divide(along * self.radius, width))
        base = (height - length) * axis + ball_residual(radial, self.radius)
        inside = width * length < height * self.radius
        return jnp.where(height >= length, base, jnp.where(inside, 0, slant))

    def _project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _bounds(self, origin: Array) -> Bounds:
        radius = jnp.hypot(norm(self.base - self.apex) / 2, self.radius)
        return bounds_around((self.apex + self.base) / 2, radius)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        slab, axis, across = axial.slab(self.apex, self.base)
        sine, cosine = unit(jnp.stack([self.radius, norm(self.base - self.apex)]))
        matrix = jnp.concatenate([sine * axis[None], cosine * across])
        offset = -dot(matrix, self.apex)
        return [slab, ConicConstraint(StandardSet.SECOND_ORDER, Dense(matrix), offset)]

    def _solid(self) -> Solid | None:
        return Solid.axial(Kind.CONE, self.base, self.apex, self.radius)

    def _support(self, direction: Array) -> Array:
        rim = self.base + self.radius * axial.across(direction, self.apex, self.base)
        return jnp.where(dot(direction, rim - self.apex) > 0, rim, self.apex)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        axis, length, height, radial = axial.split(x, self.apex, self.base)
        slant = unit(length * outward(radial, axis) - self.radius * axis) if len(x) > 1 else -axis
        radii = jnp.stack([length - height, dot(slant, self.apex - x)])
        return tightest(radii, jnp.stack([axis, slant]))
