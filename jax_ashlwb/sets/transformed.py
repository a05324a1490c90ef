"""Rigid motions of any set."""

from collections.abc import Iterable
from typing import Any

from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.members.protocols import InscribedBall, SolidShape, SupportMap, core_of
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.model.unions.poses import Posable, exact_rotation
from jax_ashlwb.sets.arguments.poses import as_pose, pose_rules
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf
from jax_ashlwb.validation import Rule


class Transformed(BuiltinSet, Posable, SupportMap, SolidShape, InscribedBall):
    """rotation·set + translation, as `ConvexSet.transform` returns it."""

    set: ConvexSet
    rotation: Array | None
    translation: Array | None

    def __init__(self, set: ConvexSet, rotation: Any = None, translation: Any = None) -> None:
        set._check_single("transform: the set")
        dtype = validation.float_dtype(set, rotation, translation)
        shape = set._point_shape()
        rotation, translation = as_pose(rotation, translation, shape, dtype)
        shape = shape or (None if rotation is None else rotation.shape[:1])
        shape = shape or (None if translation is None else translation.shape)
        self.set, self.rotation, self.translation = set, rotation, translation
        self._describe(shape, first_leaf((set, rotation, translation)))

    def _children(self) -> tuple[ConvexSet, ...]:
        return (self.set,)

    def _own_rules(self) -> Iterable[Rule]:
        return pose_rules(self.rotation, self.translation)

    def _without_pose(self) -> tuple[ConvexSet, Array | None, Array | None]:
        return self.set, self.rotation, self.translation

    def _exact_rotation(self) -> Array | None:
        return None if self.rotation is None else exact_rotation(self.rotation)

    def _posed(self) -> Similarity:
        return Similarity(self.set, self._exact_rotation(), self.translation)

    def _project(self, x: Array) -> Array:
        return self._posed().project(x)

    def _solid(self) -> Solid | None:
        return self._posed()._solid()

    def _support(self, direction: Array) -> Array:
        return self._posed()._support(direction)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return self._posed()._parts(shape, lift)

    def _core(self) -> tuple[ConvexSet, Array | float]:
        core, radius = core_of(self.set)
        return Transformed(core, self.rotation, self.translation), radius

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return self._posed()._inscribed_ball(x)
