"""The cone of positive semidefinite matrices."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import negligible, unit
from jax_ashlwb.model.members.jacobians import Hessian, Jacobian
from jax_ashlwb.model.members.protocols import ConicRepresentable, SupportPoint
from jax_ashlwb.numerics.linalg import divide, dot, implicit
from jax_ashlwb.sets.base import BuiltinSet


class PSDCone(BuiltinSet, SupportPoint, ConicRepresentable):
    """The symmetric dim × dim matrices without negative eigenvalues, among all dim × dim ones.

    >>> print(ash.PSDCone(2).project([[2, 0], [0, -1]]))
    [[2. 0.]
     [0. 0.]]
    """

    dim: int = eqx.field(static=True)

    def __init__(self, dim: int) -> None:
        self.dim = validation.as_count("PSDCone", "dim", dim)
        self._describe((self.dim, self.dim), 0)

    def _project(self, x: Array) -> Array:
        # P(X) = (X + |X|) / 2, and |X|² = X². Differentiating that equation avoids the
        # eigenvectors' derivatives, which are infinite at repeated eigenvalues.
        x = (x + x.T) / 2
        values, vectors = jnp.linalg.eigh(lax.stop_gradient(x))
        sizes = jnp.abs(values)
        gains = divide(1, sizes[:, None] + sizes[None])
        absolute = implicit(
            lambda root: dot(root, root) - dot(x, x),
            dot(vectors * sizes[None], vectors.T),
            lambda rhs: _in_basis(vectors, gains, rhs),
        )
        return (x + (absolute + absolute.T) / 2) / 2

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        values, vectors = jnp.linalg.eigh((x + x.T) / 2)
        negative = dot(vectors * jnp.minimum(values, 0)[None], vectors.T)
        kept, sizes = jnp.maximum(values, 0), jnp.abs(values)
        keep = divide(kept[:, None] + kept[None], sizes[:, None] + sizes[None])
        return (x - x.T + negative + negative.T) / 2, _Spectral(vectors, keep)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        def combined(rows: np.ndarray, columns: np.ndarray, sign: int) -> SparseMatrix:
            """Rows of unit length along x[i, j] + sign·x[j, i]."""
            weights = np.where(rows == columns, 0.5, 0.5**0.5)
            values = jnp.asarray(np.r_[weights, sign * weights], origin.dtype)
            places = np.r_[rows * self.dim + columns, columns * self.dim + rows]
            indices = np.array([np.tile(np.arange(len(rows)), 2), places], np.int32)
            return SparseMatrix(values, tuple(jnp.asarray(indices)), None, (len(rows), origin.size))

        symmetric = combined(*np.tril_indices(self.dim), 1)
        zeros = jnp.zeros(symmetric.shape[0], origin.dtype)
        form = [ConicConstraint(StandardSet.PSD, symmetric, zeros)]
        if self.dim > 1:
            skew, zeros = combined(*np.tril_indices(self.dim, -1), -1), zeros[self.dim :]
            form.append(ConicConstraint.rows(skew, zeros, zeros))
        return form

    def _support(self, direction: Array) -> Array:
        direction = unit(lax.stop_gradient(direction))
        bounded = negligible(jnp.linalg.eigvalsh((direction + direction.T) / 2)[-1], direction)
        return jnp.where(bounded, jnp.zeros_like(direction), jnp.nan)


def _in_basis(vectors: Array, gains: Array, matrix: Array) -> Array:
    """Scale each entry of the matrix, written in the basis `vectors`, by its gain."""
    # XLA:CPU would fold the transpose into a product that is three times slower.
    rows = lax.optimization_barrier(vectors.T)
    return dot(dot(vectors, gains * dot(dot(rows, matrix), vectors)), rows)


class _Spectral(Jacobian):
    """J scales a symmetric matrix by `keep` in the eigenbasis, and removes a skew one."""

    vectors: Array
    keep: Array

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        gains = rho * penalty * (1 - self.keep) / (rho * (1 - self.keep) + penalty * self.keep)
        return _SpectralHessian(self.vectors, gains, penalty)


class _SpectralHessian(Hessian):
    vectors: Array
    gains: Array
    penalty: Array

    def apply(self, v: Array) -> Array:
        matrix = v.reshape(self.gains.shape)
        symmetric = _in_basis(self.vectors, self.gains, (matrix + matrix.T) / 2)
        return (symmetric + self.penalty * (matrix - matrix.T) / 2).ravel()

    def diagonal(self, size: int) -> Array:
        squares = self.vectors**2
        return dot(dot(squares, self.gains), squares.T).ravel()
