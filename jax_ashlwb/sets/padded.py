"""Any set, grown by a radius."""

import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import PaddedLift, Part
from jax_ashlwb.model.lowering import is_direct, member_count
from jax_ashlwb.model.members.padded import PaddedMember
from jax_ashlwb.model.members.protocols import InscribedBall, SolidShape, SupportMap, solid_of
from jax_ashlwb.model.solids.table import Solid, grown
from jax_ashlwb.model.solids.vertices import altered
from jax_ashlwb.model.unions.poses import Posable, without_pose
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf
from jax_ashlwb.validation import Rule


class Padded(BuiltinSet, Posable, SupportMap, SolidShape, InscribedBall):
    """{x : dist(x, set) ≤ radius}, as `ConvexSet.pad` returns it."""

    set: ConvexSet
    radius: Array

    def __init__(self, set: ConvexSet, radius: Any) -> None:
        set._check_single("pad: the set")
        self.set = set
        self.radius = validation.as_array(
            "pad", "radius", radius, validation.float_dtype(set, radius)
        )
        validation.check_shape("pad", "radius", self.radius, ())
        self._describe(set._point_shape(), first_leaf((set, self.radius)))

    def _children(self) -> tuple[ConvexSet, ...]:
        return (self.set,)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.nonnegative("radius", self.radius)

    def _without_pose(self) -> tuple[Any, Any, Any]:
        inner, rotation, translation = without_pose(self.set)  # padding commutes with a pose
        return altered(self, Padded, set=inner), rotation, translation

    def _project(self, x: Array) -> Array:
        return PaddedMember(self.set, self.radius).project(x)

    def _solid(self) -> Solid | None:
        return grown(solid_of(self.set), self.radius)

    def _support(self, direction: Array) -> Array:
        return PaddedMember(self.set, self.radius)._support(direction)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        parts = self.set._parts(shape, lift)
        first = parts[0]
        if len(parts) == 1 == member_count(parts) and isinstance(first, Stack):
            return [Stack.of(PaddedMember(first.only(), self.radius), shape)]
        if not all(is_direct(part) or isinstance(part, PaddedLift) for part in parts):
            origin = jnp.zeros(math.prod(shape), self.radius.dtype)
            return [PaddedLift(self.radius, parts).as_sum(shape, origin)]
        # Padding each member would be too generous at the edges where two of them meet.
        return [
            PaddedLift(self.radius, parts)
            if lift
            else Stack.of(PaddedMember(self.set, self.radius), shape)
        ]

    def _core(self) -> tuple[ConvexSet, Array | float]:
        return PaddedMember(self.set, self.radius)._core()  # type: ignore[return-value]

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return PaddedMember(self.set, self.radius)._inscribed_ball(x)
