"""Parts in other coordinates: scaled by a number, or seen through a matrix."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.block_diagonal import Mapped, map_stack, moved
from jax_ashlwb.model.groups.rows import DenseRows, Rows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.lifting.parts import AffineSum, PaddedLift, Part, Term
from jax_ashlwb.model.lifting.sums import segments
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import composed
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.lowering import joined
from jax_ashlwb.numerics.linalg import epsilon

# A row of a product that is within this many roundings of its factors has cancelled to 0.
CANCELLED_ROUNDINGS = 4


def rows_of(matrix: Linear, lower: Array | None, upper: Array) -> Rows:
    """lower ≤ matrix·x ≤ upper."""
    if isinstance(matrix, SparseMatrix):
        return SparseRows.of(matrix, lower, upper)
    return DenseRows.of(matrix.todense(), lower, upper)


def matrix_of(rows: Rows) -> Linear:
    if isinstance(rows, SparseRows):
        return dataclasses.replace(rows.coefficients, pattern=None)
    return Dense(rows.normals.T)  # type: ignore[attr-defined]


def preimage_of(part: Part, shape: tuple[int, ...], matrix: Linear, offset: Array) -> Part:
    """The x for which matrix·x + offset lies in a part, whose points have this shape."""
    if isinstance(part, PaddedLift):
        part = part.as_sum(shape, jnp.zeros_like(offset))
    if isinstance(part, AffineSum):
        outer = matrix if part.outer is None else composed(part.outer, matrix)
        if outer is None:
            part, outer = AffineSum.of([part], shape, jnp.zeros_like(offset)), matrix
        return AffineSum(part.posed(None, -offset).offset, part.terms, outer)
    group = moved(part, -offset)
    if isinstance(group, Rows) and (product := _rows_times(matrix_of(group), matrix)) is not None:
        return dataclasses.replace(rows_of(product, group.lower, group.upper), index=group.index)
    if (
        isinstance(group, Mapped)
        and isinstance(group.matrices, Dense)
        and isinstance(matrix, Dense)
    ):
        groups, matrices = map_stack(
            lambda g, own: _shrunk(g, composed(own, matrix)), group.groups, group.matrices
        )
        return Mapped(group.index, groups, group.size, matrices)
    return Mapped.through(*_shrunk(group, matrix))


def _rows_times(rows: Linear, matrix: Linear) -> Linear | None:
    """The product without the rows that cancel, whose rounding would become a unit normal."""
    product = composed(rows, matrix)
    if not isinstance(product, Dense):
        return product
    sizes, norm_bounds = lax.stop_gradient((rows.entrywise(jnp.abs), matrix.entrywise(jnp.abs)))
    noise = sizes.apply(norm_bounds.transposed().column_sums()) * epsilon(product.entries)
    kept = jnp.sum(jnp.abs(product.entries), axis=1) > CANCELLED_ROUNDINGS * noise
    return Dense(jnp.where(kept[:, None], product.entries, 0))


def _shrunk(part: Any, matrix: Any) -> tuple[Any, Linear]:
    """The same condition "matrix·x lies in the part", with a matrix of norm at most 1."""
    norm_bound = matrix.norm_bound()
    factor = 1 / jnp.where(norm_bound > 0, norm_bound, 1)
    return part.times(factor), matrix.times(factor)


def balanced(summed: AffineSum) -> AffineSum:
    """The same set, with auxiliary points in the units of x, so that one tolerance serves them all.

    All terms get matrices of one norm, and side by side these have a norm of 1 at most.
    """
    if not summed.terms:  # a sum of points; a linking equality needs a term
        zeros = jnp.zeros_like(summed.offset)
        nothing = segments(zeros, Dense(zeros[:, None]), zeros[:1], zeros[:1])
        summed = AffineSum(summed.offset, nothing.terms, summed.outer)
    if summed.outer is not None:
        summed, outer = _shrunk(summed, summed.outer)
        summed = AffineSum(summed.offset, summed.terms, outer)

    def rescaled(parts: list[Part], factor: Array) -> list[Part]:
        sums = [balanced(part.times(factor)) for part in parts if isinstance(part, AffineSum)]
        return [*(group.times(factor) for group in joined(parts)), *sums]

    norm_bounds = [_norm_bounds(term) for term in summed.terms]
    units = [
        term.matrix.scale_columns(jnp.repeat(1 / own, term.size))
        for term, own in zip(summed.terms, norm_bounds, strict=True)
    ]
    joint = jnp.sqrt(sum(matrix.norm_bound() ** 2 for matrix in units))
    joint = jnp.where(joint > 0, joint, 1)
    terms = [
        Term(matrix.times(1 / joint), map_stack(rescaled, term.parts, joint * own), term.size)
        for term, own, matrix in zip(summed.terms, norm_bounds, units, strict=True)
    ]
    return AffineSum(summed.offset, terms, summed.outer)


def _norm_bounds(term: Term) -> Array:
    """The norm of each summand's matrix, and a typical one in place of those that vanish."""
    norm_bounds = term.matrix.norm_bounds(term.size)
    usable = norm_bounds > jnp.finfo(norm_bounds.dtype).tiny / epsilon(norm_bounds)
    return jnp.where(usable, norm_bounds, jnp.where(jnp.any(usable), jnp.mean(norm_bounds), 1))
