"""Selection matrices, and products and concatenations of dense and sparse ones."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.numerics.linalg import LOOPED, SHORT, dot


def selection(start: Any, count: int, size: int, dtype: Any) -> Linear:
    """Takes `count` entries from `start` on. Small ones are dense, which needs no scatter."""
    rows = jnp.arange(count, dtype=jnp.int32)
    if size <= LOOPED:
        hits = (rows + start)[:, None] == jnp.arange(size, dtype=jnp.int32)[None]
        return Dense(hits.astype(dtype))
    form: Any = "diagonal" if count == size else "selection"
    return SparseMatrix(jnp.ones(count, dtype), (rows, rows + start), None, (count, size), form)


def identity(size: int, dtype: Any) -> Linear:
    return selection(0, size, size, dtype)


def composed(outer: Linear, inner: Linear) -> Linear | None:
    """outer·inner, or None where the product's pattern would depend on the operands' values."""
    if isinstance(inner, SparseMatrix) and inner.form == "diagonal":
        return outer.scale_columns(inner.data)
    if isinstance(outer, SparseMatrix) and outer.form == "diagonal":
        return inner.transposed().scale_columns(outer.data).transposed()
    if isinstance(inner, SparseMatrix) and inner.form == "selection":
        own = SparseMatrix.from_map(outer).scale_columns(inner.data)
        sides = outer.shape[0], inner.shape[1]
        return SparseMatrix(own.data, (own.rows, inner.columns[own.columns]), None, sides)
    if isinstance(outer, Dense) and isinstance(inner, Dense):
        left, right = outer.entries, inner.entries
        if not 0 < len(right) <= SHORT:
            return Dense(dot(left, right))
        # Over hundreds of stacked terms, a reduction would be too long for one kernel.
        first, *rest = (left[:, k, None] * right[None, k] for k in range(len(right)))
        return Dense(sum(rest, first))
    if isinstance(outer, Dense):
        return Dense(jax.vmap(inner.adjoint)(outer.entries))
    if isinstance(inner, Dense):
        return Dense(jax.vmap(outer.apply, 1, 1)(inner.entries))
    return None


def hstack(matrices: Sequence[Linear]) -> Linear:
    """Matrices of one height, side by side."""
    if all(isinstance(matrix, Dense) for matrix in matrices):
        return Dense(jnp.concatenate([matrix.todense() for matrix in matrices], axis=1))
    starts = np.cumsum([0] + [matrix.shape[1] for matrix in matrices]).tolist()
    fields = [
        (own.data, own.rows, own.columns + start)
        for own, start in zip(map(SparseMatrix.from_map, matrices), starts, strict=False)
    ]
    values, rows, columns = map(jnp.concatenate, zip(*fields, strict=True))
    return SparseMatrix(values, (rows, columns), None, (matrices[0].shape[0], starts[-1]))
