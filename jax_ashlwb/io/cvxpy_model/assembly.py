"""A conic program as the plainest built-in sets that describe it."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from jax_ashlwb.io.cvxpy_model.program import Block, Kind, Program
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.exponential_cone import ExponentialCone
from jax_ashlwb.sets.image import Image
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.polyhedron import Polyhedron
from jax_ashlwb.sets.power_cone import PowerCone
from jax_ashlwb.sets.preimage import Preimage
from jax_ashlwb.sets.product import Product
from jax_ashlwb.sets.psd_cone import PSDCone
from jax_ashlwb.sets.reshaped import Reshaped
from jax_ashlwb.sets.second_order_cone import SecondOrderCone


class _Factor(NamedTuple):
    """matrix·w + offset ∈ set."""

    set: ConvexSet
    matrix: scipy.sparse.csr_array
    offset: np.ndarray


def as_set(program: Program, shape: tuple[int, ...]) -> ConvexSet:
    """The x of this shape for which the program is feasible."""
    width = program.matrix.shape[1]
    members = [*_linear(program), *_curved(program)] or [Box(np.full(width, -np.inf), np.inf)]
    if width > program.size:
        members = [Image(_intersection(members), scipy.sparse.eye_array(program.size, width))]
    return _intersection([_reshaped(member, shape) for member in members])


def _intersection(members: list[ConvexSet]) -> ConvexSet:
    return members[0] if len(members) == 1 else Intersection(*members)


def _reshaped(member: ConvexSet, shape: tuple[int, ...]) -> ConvexSet:
    if len(shape) == 1:
        return member
    if isinstance(member, Box):
        return Box(member.lower.reshape(shape), member.upper.reshape(shape))
    if isinstance(member, Ball):
        return Ball(member.center.reshape(shape), member.radius)
    return Reshaped(member, shape)


def _linear(program: Program) -> list[ConvexSet]:
    """A box for the rows with one entry, and a polyhedron for the others."""
    blocks = [block for block in program.blocks if block.linear]
    rows = np.array([block.rows[0] for block in blocks], int)
    matrix, lower = program.matrix[rows], -program.offset[rows]
    upper = np.where([block.kind is Kind.ZERO for block in blocks], lower, np.inf)
    counts = np.diff(matrix.indptr)
    single, members = counts == 1, list[ConvexSet]()
    bounds = matrix[single]
    ends = np.sort([lower[single] / bounds.data, upper[single] / bounds.data], axis=0)
    least, most = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
    np.maximum.at(least, bounds.indices, ends[0])
    np.minimum.at(most, bounds.indices, ends[1])
    general = (counts > 1) | ((counts == 0) & ((lower > 0) | (upper < 0)))
    if np.any(least > most):  # a box cannot be empty, but rows can
        general |= single
    elif single.any():
        members.append(Box(least + 0.0, most + 0.0))
    if general.any():
        members.append(Polyhedron(_stored(matrix[general]), upper[general], lower[general]))
    return members


def _curved(program: Program) -> list[ConvexSet]:
    """One preimage for each type and size of cone."""
    kinds: dict[tuple[type, int], list[_Factor]] = {}
    for block in program.blocks:
        if not block.linear:
            factor = _factor(block, program)
            kinds.setdefault((type(factor.set), len(factor.offset)), []).append(factor)
    return [_preimage(factors) for factors in kinds.values()]


def _factor(block: Block, program: Program) -> _Factor:
    rows = slice(block.rows.start, block.rows.stop)
    matrix, offset = program.matrix[rows], program.offset[rows]
    # A cone ignores a positive factor, and like units for all keep the stack well conditioned.
    scale = np.abs(matrix.data).max() if matrix.nnz else 1.0
    matrix, offset = matrix / scale, offset / scale
    match block.kind:
        case Kind.EXPONENTIAL:
            return _Factor(ExponentialCone(), matrix, offset)
        case Kind.POWER:
            return _Factor(PowerCone(block.alpha), matrix, offset)
        case Kind.SEMIDEFINITE:
            return _Factor(PSDCone(math.isqrt(len(offset))), matrix, offset)
    varying = np.diff(matrix.indptr) > 0
    height, fixed = offset[0], math.hypot(*offset[1:][~varying[1:]])
    if varying[0] or not varying.any() or height < fixed:
        return _Factor(SecondOrderCone(len(offset)), matrix, offset)
    radius = math.sqrt((height - fixed) * (height + fixed))
    return _Factor(Ball(0.0 - offset[varying], radius), matrix[varying], 0 * offset[varying])


def _preimage(factors: list[_Factor]) -> ConvexSet:
    sets, matrices, offsets = zip(*factors, strict=True)
    matrix, offset = scipy.sparse.vstack(matrices, "csr"), np.concatenate(offsets)
    flat = len(sets) == 1 and not isinstance(sets[0], PSDCone)
    convex = sets[0] if flat else Product(*sets)
    identity = scipy.sparse.eye_array(matrix.shape[1])
    if matrix.shape == identity.shape and not (matrix - identity).count_nonzero():
        return convex - offset if offset.any() else convex
    return Preimage(convex, _stored(matrix), offset if offset.any() else None)


def _stored(matrix: scipy.sparse.csr_array) -> Any:
    """Dense where that is no larger than the values with their two indices."""
    return matrix.toarray() if math.prod(matrix.shape) <= 3 * matrix.nnz else matrix
