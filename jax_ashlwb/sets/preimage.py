"""The preimage of a set under an affine map."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import Rows
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.change_of_variables import preimage_of, rows_of
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.model.lowering import concatenated, member_count, reindexed
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.sets.affine_set import AffineSet
from jax_ashlwb.sets.algebra.operands import check_operand
from jax_ashlwb.sets.arguments.matrices import Matrix, as_matrix, linear, matrix_rule, values_of
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf, project_by_solving
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.point import Point
from jax_ashlwb.validation import Rule


class Preimage(BuiltinSet):
    """{x : matrix·x + offset ∈ set}. `matrix` has the shape of the set's points plus one axis.

    It is dense, SciPy sparse or BCOO, of any rank. With a `SecondOrderCone` this is the
    constraint ‖A·x + b‖ ≤ cᵀx + d, and with a `PSDCone` a linear matrix inequality.

    >>> cylinder = ash.Preimage(ash.Ball([0, 0], 5), [[1, 0, 0], [0, 1, 0]])
    >>> print(cylinder.project([6, 8, 7]).round())
    [3. 4. 7.]
    """

    set: ConvexSet
    matrix: Matrix
    offset: Array | None

    def __init__(self, set: ConvexSet, matrix: Any, offset: Any = None) -> None:
        check_operand("Preimage", "set", set)
        dtype = validation.float_dtype(set, values_of(matrix), offset)
        self.set, self.matrix = set, as_matrix("Preimage", "matrix", matrix, dtype)
        given = self.matrix.shape
        shape = set._point_shape() or given[:-1]
        if not shape or given[:-1] != shape or 0 in given:
            raise ValueError(
                f"Preimage: matrix must have the shape {shape} of the set's points, and then an "
                f"axis for x. Got shape {given}. {validation.BATCH_HINT}"
            )
        self.offset = None
        if offset is not None:
            self.offset = validation.as_array("Preimage", "offset", offset, dtype)
            validation.check_shape(
                "Preimage", "offset", self.offset, shape, ", like the set's points"
            )
        self._describe(given[-1:], first_leaf((set, self.matrix)))

    def _children(self) -> tuple[ConvexSet, ...]:
        return (self.set,)

    def _own_rules(self) -> Iterable[Rule]:
        yield matrix_rule("matrix", self.matrix)
        if self.offset is not None:
            yield validation.finite("offset", self.offset)

    def _project(self, x: Array) -> Array:
        return project_by_solving(self, x)

    def _condition(self) -> Array:
        matrix = linear(self.matrix, math.prod(self.matrix.shape[:-1]))
        return jnp.maximum(self.set._condition(), 1) * matrix.condition()

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        inner = self.matrix.shape[:-1]
        matrix = linear(self.matrix, math.prod(inner))
        offset = jnp.zeros(inner, matrix.dtype) if self.offset is None else self.offset
        return preimage_parts(self.set._parts(inner, lift=True), inner, matrix, offset.ravel())


def preimage_parts(
    parts: list[Part], shape: tuple[int, ...], matrix: Linear, offset: Array
) -> list[Part]:
    """The parts of a preimage. Polyhedral members become rows, each normalised on its own."""
    found = [preimage_of(_as_rows(part), shape, matrix, offset) for part in parts]
    if member_count(found) == member_count(parts):
        return found
    return concatenated([reindexed(part, in_order)] for part in found)


def in_order(index: Array) -> Array:
    """0, 1, 2, … in place of the members' indices."""
    return jnp.arange(len(index), dtype=jnp.int32)


def _as_rows(part: Part) -> Part:
    if not isinstance(part, Stack):
        return part
    if (rows := jax.vmap(_rows, axis_size=part.count)(part.sets)) is None:
        return part
    group = rows.unbatched()
    return reindexed(group, (lambda _: part.index) if group.count == part.count else in_order)


def _rows(member: Any) -> Rows | None:
    if isinstance(member, Similarity):
        rows = _rows(member.set)
        rows = rows if rows is None or member.factor is None else rows.times(member.factor)
        if member.rotation is None and member.translation is None:
            return rows
        return None if rows is None else rows.posed(member.rotation, member.translation)  # type: ignore[return-value]
    if isinstance(member, AffineSet):
        return rows_of(Dense(member.matrix), member.rhs, member.rhs)
    if isinstance(member, Box | Point):
        bounds = (member.lower, member.upper) if isinstance(member, Box) else (member.position,) * 2
        return rows_of(identity(bounds[0].size, bounds[0].dtype), *map(jnp.ravel, bounds))
    return None
