"""A large sparse matrix's condition number, found on the host once for each matrix.

It takes a dense factorisation, which costs far more than a solve with sparse factors.
"""

import functools

import jax
import numpy as np
import scipy.linalg
import scipy.sparse
from jax import Array

from jax_ashlwb.execution.host import call_host
from jax_ashlwb.numerics.linalg import RANK_ROUNDINGS

# The results for this many matrices are remembered.
REMEMBERED = 32


def condition_on_host(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """As `numerics.linalg.condition`, for a matrix in coordinate form."""

    def on_host(*arrays: np.ndarray) -> float:
        return _condition(shape, *((array.tobytes(), array.dtype) for array in arrays))

    return call_host(on_host, jax.ShapeDtypeStruct((), values.dtype), values, rows, columns)


@functools.lru_cache(REMEMBERED)
def _condition(shape: tuple[int, int], *buffers: tuple[bytes, np.dtype]) -> float:
    values, rows, columns = (np.frombuffer(*buffer) for buffer in buffers)
    if not 0 < np.abs(values).sum() < np.inf:
        return 1.0
    scaled = values.astype(float) / np.abs(values).max()
    matrix = scipy.sparse.csr_array((scaled, (rows, columns)), shape)
    matrix = matrix.T if shape[0] < shape[1] else matrix
    if np.diff(matrix.tocsr().indptr).max() <= 1:  # the columns are orthogonal already
        pivots = np.sqrt(matrix.power(2).sum(axis=0))
    else:
        pivots = np.abs(scipy.linalg.qr(matrix.toarray(), mode="r", pivoting=True)[0].diagonal())
    noise = RANK_ROUNDINGS * np.finfo(values.dtype).eps * np.linalg.norm(scaled)
    return float(pivots.max() / pivots[pivots > noise].min(initial=np.inf))
