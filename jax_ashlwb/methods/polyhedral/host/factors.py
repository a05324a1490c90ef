"""Factors of the quasi-definite matrix behind every step of the interior-point method,

    [P + diag(stiffness)    Cᵀ              ]
    [C                      −diag(softness) ].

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
DENSE_LEAST = 4000
# The normal equations' diagonal grows by this share, which keeps rounding from making it negative.
DIAGONAL_SHARE = 1e-14


class Factors(abc.ABC):
    """`matrix` is C, `transpose` is Cᵀ, and `magnitudes` has the absolute values of C."""

    matrix: Any
    transpose: Any
    magnitudes: Any

    @staticmethod
    def of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], pair: bool) -> "Factors":
        """For entries at these places, none of which occurs twice."""
        dense = len(rows) >= max(DENSE_LEAST, DENSE_SHARE * shape[0] * shape[1] / (1 + pair))
        return (DenseFactors if dense else SparseFactors)(rows, columns, shape, pair)

    @abc.abstractmethod
    def load(self, values: np.ndarray) -> None:
        """Take the values of C's entries."""

    @abc.abstractmethod
    def factorise(self, hessian: np.ndarray, softness: np.ndarray) -> None: ...

    @abc.abstractmethod
    def solve(self, rhs: np.ndarray) -> np.ndarray: ...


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

    def factorise(self, hessian: np.ndarray, softness: np.ndarray) -> None:
        self.upper.data[self.first], self.upper.data[self.second] = 1 + hessian, -softness
        self.solver.update(self.upper, upper=True)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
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

    def _comply(self, loads: np.ndarray) -> np.ndarray:
        """(P + diag(stiffness))⁻¹ along the last axis."""
        if not self.pair:
            return loads / (1 + self.hessian)
        half = len(self.hessian) // 2
        other = np.roll(self.hessian, half)
        determinant = self.hessian + other + self.hessian * other
        return ((1 + other) * loads + np.roll(loads, half, axis=-1)) / determinant

    def factorise(self, hessian: np.ndarray, softness: np.ndarray) -> None:
        self.hessian, self.softness = hessian, softness
        if self.wide:
            normal, diagonal = self._comply(self.matrix) @ self.transpose, softness
        else:
            rows = self.matrix * softness[:, None] ** -0.5
            normal, diagonal = rows.T @ rows, 1 + hessian
            if self.pair:
                normal -= np.roll(np.eye(len(normal)), len(normal) // 2, axis=0)
        np.fill_diagonal(normal, (normal.diagonal() + diagonal) * (1 + DIAGONAL_SHARE))
        try:  # NumPy's, like the products: the threads of two BLAS libraries would fight
            self.factor = np.linalg.cholesky(normal).T
        except np.linalg.LinAlgError:
            self.factor = np.full_like(normal, np.nan)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        load, target = rhs[: len(self.hessian)], rhs[len(self.hessian) :]
        if self.wide:
            change = self._normal(self.matrix @ self._comply(load) - target)
            return np.concatenate([self._comply(load - self.transpose @ change), change])
        move = self._normal(load + self.transpose @ (target / self.softness))
        return np.concatenate([move, (self.matrix @ move - target) / self.softness])

    def _normal(self, rhs: np.ndarray) -> np.ndarray:
        return dtrsv(self.factor, dtrsv(self.factor, rhs, trans=True))
