"""The matrix M of a metric, and its Cholesky factor."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.numerics.linalg import matmul

# M and Mᵀ may differ by this share of the diagonal, as a computed inverse does.
ASYMMETRY = 1e-2


class Norm(NamedTuple):
    """‖v‖ = √(vᵀMv) = ‖W·v‖ on flat vectors. An invalid M is replaced by the identity."""

    matrix: Array  # M, or the diagonal of a diagonal M
    whiten: Linear  # W
    unwhiten: Linear  # W⁻¹
    largest: Array  # an upper bound on M's eigenvalues
    least: Array  # a lower bound
    valid: Array

    @classmethod
    def of(cls, matrix: Array) -> "Norm":
        return _dense(matrix) if matrix.ndim == 2 else _diagonal(matrix)

    @property
    def condition(self) -> Array:
        return self.largest / self.least

    def dense(self) -> Array:
        return self.matrix if self.matrix.ndim == 2 else jnp.diag(self.matrix)

    def apply(self, v: Array) -> Array:
        return matmul(self.matrix, v) if self.matrix.ndim == 2 else self.matrix * v

    def magnitudes(self, v: Array) -> Array:
        """|M|·|v|, to which the rounding of M·v and of the factor is relative."""
        return self._replace(matrix=jnp.abs(self.matrix)).apply(jnp.abs(v))

    def apply_accurately(self, v: Array) -> Array:
        """M·v with far less rounding where its terms cancel. It has no derivative.

        This is the splitting of Ozaki, Ogita, Oishi and Rump: the leading slices of M and v have so
        few bits that their products, and the sums of those, are exact.
        """
        matrix, v = lax.stop_gradient((self.matrix, v))
        if matrix.ndim == 1:
            return matrix * v
        bits = (jnp.finfo(v.dtype).nmant - math.ceil(math.log2(len(v)))) // 2
        (m1, m2, m3), (v1, v2, v3) = _slices(matrix, bits), _slices(v, bits)
        leading = matmul(m1, v1) + (matmul(m1, v2) + matmul(m2, v1))
        return leading + (matmul(m1, v3) + matmul(m2, v - v1) + matmul(m3, v))


def _slices(values: Array, bits: int) -> tuple[Array, Array, Array]:
    """Three arrays that add up to the values. In each row, the first two have `bits` bits."""
    _, exponent = jnp.frexp(jnp.max(jnp.abs(values), axis=-1, keepdims=True))
    unit = jnp.ldexp(jnp.ones_like(exponent, values.dtype), exponent - bits)
    first = jnp.round(values / unit) * unit
    second = jnp.round((values - first) / unit * 2**bits) / 2**bits * unit
    return first, second, values - first - second


def _diagonal(weights: Array) -> Norm:
    valid = jnp.all(jnp.isfinite(weights) & (weights > 0))
    weights, eye = jnp.where(valid, weights, 1), identity(len(weights), weights.dtype)
    roots, fixed = jnp.sqrt(weights), lax.stop_gradient(weights)
    factors = eye.scale_columns(roots), eye.scale_columns(1 / roots)
    return Norm(weights, *factors, jnp.max(fixed), jnp.min(fixed), valid)


def _dense(matrix: Array) -> Norm:
    eye, fixed = jnp.eye(len(matrix), dtype=matrix.dtype), lax.stop_gradient(matrix)
    pivots, roots = jnp.diag(jnp.linalg.cholesky(fixed)), jnp.sqrt(jnp.diag(fixed))
    valid = jnp.all(jnp.isfinite(pivots) & (pivots > 0))
    valid &= jnp.all(jnp.abs(fixed - fixed.T) <= ASYMMETRY * jnp.outer(roots, roots))
    matrix = jnp.where(valid, (matrix + matrix.T) / 2, eye)
    whiten = jnp.linalg.cholesky(matrix).T
    unwhiten = solve_triangular(whiten, eye)
    inverse = matmul(unwhiten, unwhiten.T)
    largest, reciprocal = (
        jnp.max(jnp.sum(jnp.abs(lax.stop_gradient(m)), axis=1)) for m in (matrix, inverse)
    )
    return Norm(matrix, Dense(whiten), Dense(unwhiten), largest, 1 / reciprocal, valid)
