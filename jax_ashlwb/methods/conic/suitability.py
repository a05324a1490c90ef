"""Which problems gain from the conic route. Only types and shapes decide.

Newton's method is ahead while its dense matrices are small, and matrix-free while few rows couple
the members. It falls behind where many rows of sparse or ill-conditioned matrices meet curved sets.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax

from jax_ashlwb.methods.newton.system import is_dense
from jax_ashlwb.methods.polyhedral.fill import affordable
from jax_ashlwb.model.blocks import LinkingEquality
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal, Mapped
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.linear_constraints import is_polyhedral
from jax_ashlwb.model.members.conic_form import StandardSet
from jax_ashlwb.model.members.protocols import ConicRepresentable, conic_form, implements
from jax_ashlwb.model.problem import Problem

# Up to this many coordinates or rows, Newton's method is done before a call to the host would be.
FEW = 32
# With this many dense rows for each coordinate, BLAS on the normal equations beats sparse factors.
TALL = 4
# The most operations that sparse factors may take for one dense matrix, or for one PSD cone.
DENSE_WORK = 600**3
# Beyond this many unknowns or sparse entries, matrix-free steps need far less memory.
ENTRIES_LIMIT = 500_000


def suits(problem: Problem) -> bool:
    if is_polyhedral(problem):
        return False
    chains = [list(_nested(block.members)) for block in problem.blocks]
    maps = [m for chain in chains for group in chain if (m := _matrices(group)) is not None]
    for block in problem.blocks:
        if isinstance(block, LinkingEquality):
            maps += [m for m in (block.outer, *block.matrices) if m is not None]
    if not maps:
        return False
    sets = [(chain, *found) for chain in chains for found in _standard_sets(chain[-1], problem)]
    smooth = any(kind in (StandardSet.EXPONENTIAL, StandardSet.POWER) for _, kind, _ in sets)
    return (
        (smooth or _is_strongly_coupled(problem, chains, maps))
        and all(_is_cheap(chain, size) for chain, kind, size in sets if kind is StandardSet.PSD)
        and all(map(_is_affordable, maps))
        and sum(map(len, jax.eval_shape(problem.zeros))) <= ENTRIES_LIMIT
        and all(block.members.conic for block in problem.blocks)
    )


def _nested(group: Group) -> Iterator[Group]:
    """The group and those inside it, each with one more axis in front."""
    yield group
    if isinstance(group, BlockDiagonal):
        yield from _nested(group.groups)


def _matrices(group: Group) -> Linear | None:
    if isinstance(group, DenseRows):
        *stack, size, count = group.normals.shape
        shape: Any = jax.ShapeDtypeStruct((*stack, count, size), group.normals.dtype)
        return Dense(shape)
    if isinstance(group, SparseRows):
        return group.coefficients
    return group.matrices if isinstance(group, Mapped) else None


def _standard_sets(group: Group, problem: Problem) -> list[tuple[StandardSet, int]]:
    """The kind and size of each constraint of the group's members, if they name them."""
    if not isinstance(group, Stack) or not implements(group.sets, ConicRepresentable):
        return []
    one = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape[group.index.ndim :], leaf.dtype), group.sets
    )
    form = jax.eval_shape(conic_form, one, jax.ShapeDtypeStruct(group.shape, problem.origin.dtype))
    return [(constraint.kind, constraint.offset.size) for constraint in form]


def _height(stack: Any) -> int:
    """The rows of all matrices in a stack."""
    front = stack.entries.shape[:-2] if isinstance(stack, Dense) else stack.data.shape[:-1]
    return math.prod(front) * stack.shape[0]


def _is_strongly_coupled(problem: Problem, chains: list[list[Group]], maps: list[Linear]) -> bool:
    width = max([len(problem.origin), *(layout.size for layout in problem.layouts if layout)])
    height = sum(map(_height, maps))
    if min(width, height) <= FEW:
        return False
    if not is_dense(problem):
        return True
    fronted = any(isinstance(group, Mapped | SparseRows) for chain in chains for group in chain)
    return fronted and sum(_height(m) for m in maps if isinstance(m, Dense)) <= TALL * width


def _is_cheap(chain: list[Group], size: int) -> bool:
    """Whether a PSD cone is worth the dense block of this `size` that it puts into the factors.

    Not if it holds the point itself, or is a dense matrix inequality in few unknowns: projecting
    takes only an eigendecomposition.
    """
    maps = [group.matrices for group in chain if isinstance(group, Mapped)]
    narrow = any(isinstance(matrix, Dense) and matrix.shape[1] < size for matrix in maps)
    return bool(maps) and not narrow and size**3 <= DENSE_WORK


def _is_affordable(stack: Linear) -> bool:
    if not isinstance(stack, SparseMatrix):
        return min(stack.shape) ** 2 * max(stack.shape) <= DENSE_WORK
    if stack.data.size > ENTRIES_LIMIT:
        return False
    if stack.pattern is None or max(stack.shape) ** 3 <= DENSE_WORK:
        return True
    places = stack.pattern.indices
    data, index = (jax.ShapeDtypeStruct((n,), stack.dtype) for n in (len(places), stack.shape[0]))
    rows = SparseRows(index, None, index, dataclasses.replace(stack, data=data))  # type: ignore[arg-type]
    return affordable([(rows,)], stack.shape[1])
