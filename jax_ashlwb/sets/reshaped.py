"""A set whose points are laid out in another shape."""

import math
from typing import Any

from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import PaddedLift, Part
from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.sets.algebra.operands import check_operand
from jax_ashlwb.sets.algebra.summands import origin_of
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf
from jax_ashlwb.sets.preimage import preimage_parts


class Reshaped(BuiltinSet):
    """{x.reshape(shape) : x ∈ set}. `from_cvxpy` returns this for a matrix variable."""

    set: ConvexSet

    def __init__(self, set: ConvexSet, shape: Any) -> None:
        check_operand("Reshaped", "set", set)
        shape, own = validation.as_shape("Reshaped", shape), set._point_shape()
        if own is None or math.prod(own) != math.prod(shape):
            raise ValueError(
                f"Reshaped: shape must have as many entries as the set's points, of shape {own}. "
                f"Got {shape}."
            )
        self.set = set
        self._describe(shape, first_leaf(set))

    def _children(self) -> tuple[ConvexSet, ...]:
        return (self.set,)

    def _project(self, x: Array) -> Array:
        return self.set.project(x.reshape(self.set._point_shape())).reshape(x.shape)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        own = self.set._point_shape() or shape
        parts = self.set._parts(own, lift=True)
        if not any(isinstance(part, Stack | PaddedLift) for part in parts):
            return parts  # rows, preimages and sums know only flat points
        zero = origin_of(self, shape).ravel()
        return preimage_parts(parts, own, identity(len(zero), zero.dtype), zero)
