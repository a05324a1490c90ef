"""A set's matrix, as the user gives it and as lowering takes it."""

import dataclasses
import math
from typing import Any

from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.sparse import SparseMatrix, sparse_entries
from jax_ashlwb.sets.polyhedron import DENSE_WASTE
from jax_ashlwb.validation import Rule

Matrix = Array | SparseMatrix

# Up to this many entries, a dense product is faster than any scatter.
ALWAYS_DENSE = 1024


def values_of(matrix: Any) -> Any:
    """The numbers of a dense, SciPy or BCOO matrix."""
    return (sparse_entries(matrix) or (matrix,))[0]


def as_matrix(owner: str, name: str, matrix: Any, dtype: Any) -> Matrix:
    values, indices = sparse_entries(matrix) or (matrix, None)
    values = validation.as_array(owner, name, values, dtype)
    if indices is not None and len(matrix.shape) != 2:
        raise ValueError(f"{owner}: a sparse {name} must have two axes. Got shape {matrix.shape}.")
    return values if indices is None else SparseMatrix.of(values, indices, matrix.shape)


def matrix_rule(name: str, matrix: Matrix) -> Rule:
    return validation.finite(name, matrix.data if isinstance(matrix, SparseMatrix) else matrix)


def linear(matrix: Matrix, height: int) -> Linear:
    """The matrix on flat points. Its first axes, of `height` entries, are the result's."""
    size = math.prod(matrix.shape)
    if not isinstance(matrix, SparseMatrix):
        return Dense(matrix.reshape(height, size // height))
    if size <= max(DENSE_WASTE * len(matrix.data), ALWAYS_DENSE):
        return Dense(matrix.todense())
    # Without its pattern, the matrix can be stacked with others of its size.
    return dataclasses.replace(matrix.canonical(), pattern=None)
