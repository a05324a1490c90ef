"""Factors of the quasi-definite matrix behind interior-point steps and solves on a face,

    [P + diag(primal)    Cᵀ         ]
    [C                   −diag(dual)].

P is I for a projection, and [[I, −I], [−I, I]] for a pair of points.
"""

import abc
from typing import Any

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg.blas import dtrsv

# With this share of a side's entries present, BLAS on the full matrix beats sparse factors …
DENSE_SHARE = 0.2
# … unless the matrix has fewer entries than this, and the calls cost more than the arithmetic.
DENSE_LEAST = 1000
# The normal equations' diagonal grows by this share, which keeps rounding from making it negative.
DIAGONAL_SHARE = 1e-14
# With a dual entry this large, a unit row adds far less than rounding to the normal equations.
INACTIVE = 1e25
# If rounding cancels a pivot, both diagonals are raised to each of these in turn.
REGULARISATIONS = 1e-10, 1e-8, 1e-6, 1e-4


class Factors(abc.ABC):
    """`matrix` is C, `transpose` is Cᵀ, and `magnitudes` has the absolute values of C."""

    matrix: Any
    transpose: Any
    magnitudes: Any
    valid: bool  # whether the last factorisation succeeded

    @staticmethod
    def of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], pair: bool) -> "Factors":
        """For entries at these places, none of which occurs twice."""
        dense = len(rows) >= max(DENSE_LEAST, DENSE_SHARE * shape[0] * shape[1] / (1 + pair))
        return (DenseFactors if dense else SparseFactors)(rows, columns, shape, pair)

    @abc.abstractmethod
    def load(self, values: np.ndarray) -> None:
        """Take the values of C's entries."""

    def factorise(self, primal: np.ndarray, dual: np.ndarray) -> None:
        """With more regularisation if need be, which the caller's refinement removes."""
        self.valid = self._factorise(primal, dual) or any(
            self._factorise(np.maximum(primal, least), np.maximum(dual, least))
            for least in REGULARISATIONS
        )

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """NaN if there are no factors."""
        return self._solve(rhs) if self.valid else np.full_like(rhs, np.nan)

    @abc.abstractmethod
    def _factorise(self, primal: np.ndarray, dual: np.ndarray) -> bool:
        """Whether that succeeded."""

    @abc.abstractmethod
    def _solve(self, rhs: np.ndarray) -> np.ndarray: ...


class SparseFactors(Factors):
    """QDLDL's LDLᵀ, in an order that it finds once for each pattern."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], pair: bool
    ) -> None:
        count, size = shape
        self.order = np.lexsort((columns, rows))
        self.matrix = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
        self.transpose, self.magnitudes = self.matrix.T, self.matrix.copy()
        cost = 2 * scipy.sparse.eye_array(size)
        if pair:
            cost = cost - scipy.sparse.eye_array(size, k=size // 2)
        blocks = [[cost, self.transpose], [None, -scipy.sparse.eye_array(count)]]
        self.upper = scipy.sparse.block_array(blocks, format="csc")
        self.upper.sort_indices()
        diagonal = self.upper.indptr[1:] - 1
        self.first, self.second = diagonal[:size], diagonal[size:]
        self.entries = np.setdiff1d(np.arange(self.upper.indptr[size], self.upper.nnz), diagonal)
        self.solver = qdldl.Solver(self.upper, upper=True)

    def load(self, values: np.ndarray) -> None:
        values = values[self.order]
        self.matrix.data[:] = self.transpose.data[:] = self.upper.data[self.entries] = values
        self.magnitudes.data[:] = np.abs(values)

    def _factorise(self, primal: np.ndarray, dual: np.ndarray) -> bool:
        self.upper.data[self.first], self.upper.data[self.second] = 1 + primal, -dual
        self.solver.update(self.upper, upper=True)
        # At a zero pivot `update` stops in silence, and leaves the rest of the previous factors.
        pivots = self.solver.factors()[1]
        return bool(pivots.all() and np.isfinite(pivots).all())

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        return self.solver.solve(rhs)


class DenseFactors(Factors):
    """LAPACK's Cholesky factor of the normal equations, on the rows' side if that is smaller."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], pair: bool
    ) -> None:
        self.places, self.matrix = rows * shape[1] + columns, np.zeros(shape)
        self.transpose, self.pair, self.wide = self.matrix.T, pair, shape[0] < shape[1]

    def load(self, values: np.ndarray) -> None:
        self.matrix.reshape(-1)[self.places] = values
        self.magnitudes = np.abs(self.matrix)

    def _primal_solve(self, vectors: np.ndarray) -> np.ndarray:
        """(P + diag(primal))⁻¹ along the last axis."""
        if not self.pair:
            return vectors / (1 + self.primal)
        half = len(self.primal) // 2
        other = np.roll(self.primal, half)
        determinant = self.primal + other + self.primal * other
        return ((1 + other) * vectors + np.roll(vectors, half, axis=-1)) / determinant

    def _factorise(self, primal: np.ndarray, dual: np.ndarray) -> bool:
        self.primal, self.dual = primal, dual
        if self.wide:
            normal, diagonal = self._primal_solve(self.matrix) @ self.transpose, dual
        else:
            active = dual < INACTIVE
            rows = self.matrix[active]
            rows *= dual[active, None] ** -0.5
            normal, diagonal = rows.T @ rows, 1 + primal
            if self.pair:
                normal -= np.roll(np.eye(len(normal)), len(normal) // 2, axis=0)
        np.fill_diagonal(normal, (normal.diagonal() + diagonal) * (1 + DIAGONAL_SHARE))
        try:  # NumPy's, like the products: the threads of two BLAS libraries would compete
            self.factor = np.linalg.cholesky(normal).T
        except np.linalg.LinAlgError:
            return False
        return True

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        top, bottom = rhs[: len(self.primal)], rhs[len(self.primal) :]
        if self.wide:
            dy = self._normal(self.matrix @ self._primal_solve(top) - bottom)
            return np.concatenate([self._primal_solve(top - self.transpose @ dy), dy])
        dx = self._normal(top + self.transpose @ (bottom / self.dual))
        return np.concatenate([dx, (self.matrix @ dx - bottom) / self.dual])

    def _normal(self, rhs: np.ndarray) -> np.ndarray:
        return dtrsv(self.factor, dtrsv(self.factor, rhs, trans=True))
