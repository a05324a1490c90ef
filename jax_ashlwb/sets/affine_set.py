"""The solutions of a linear system."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.members.affine import Flat
from jax_ashlwb.model.members.directions import negligible, unit
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.protocols import Polyhedral, SupportPoint
from jax_ashlwb.numerics.linalg import divide, dot, epsilon, implicit, norm, with_derivatives_of
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule

# Singular values and inconsistencies below this many roundings, times the root of the matrix's
# longer side, come from rounding the entries.
RANK_ROUNDINGS = 8


class AffineSet(BuiltinSet, SupportPoint, Polyhedral):
    """{x : matrix·x = rhs}. Rows may depend on each other; if they disagree, the set is empty.

    >>> print(ash.AffineSet([[1, 1], [2, 2]], [2, 4]).project([0, 0]).round(3))
    [1. 1.]
    """

    matrix: Array
    rhs: Array

    def __init__(self, matrix: Any, rhs: Any) -> None:
        self.matrix, self.rhs = validation.as_arrays("AffineSet", matrix=matrix, rhs=rhs)
        validation.check_rank("AffineSet", "matrix", self.matrix, 2, "rows × dimension")
        validation.check_shape(
            "AffineSet", "rhs", self.rhs, self.matrix.shape[:1], ", one entry a row"
        )
        self._describe(self.matrix.shape[1:], self.matrix)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("matrix", self.matrix)
        yield validation.finite("rhs", self.rhs)

    def _orthonormal(self) -> tuple[Array, Array, Array, Array]:
        """An equivalent system with orthonormal or zero rows, which rows are kept, and emptiness.

        The row operations are constants, so derivatives do not pass through the SVD.
        """
        rows = DenseRows.of(self.matrix, self.rhs, self.rhs)
        matrix, rhs = lax.stop_gradient((rows.normals.T, rows.upper))
        left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
        rounding = RANK_ROUNDINGS * epsilon(matrix) * max(matrix.shape) ** 0.5 * values[0]
        kept = values > rounding
        mix = left.T * divide(1, jnp.where(kept, values, 0))[:, None]
        basis = with_derivatives_of(jnp.where(kept[:, None], right, 0), dot(mix, rows.normals.T))
        levels = dot(mix, rows.upper)
        mismatch = norm(rhs - dot(left, jnp.where(kept, dot(rhs, left), 0)))
        empty = (mismatch > rounding * norm(levels)) | rows.empty(rhs)
        return basis, levels, kept, empty

    def _prepare(self) -> Flat:
        basis, levels, _, empty = self._orthonormal()
        return Flat(basis, levels, empty)

    def _project(self, x: Array) -> Array:
        basis, levels, kept, empty = self._orthonormal()
        excess = dot(basis, x) - levels

        def conditions(weights: Array) -> Array:
            return jnp.where(kept, dot(basis, dot(weights, basis)) - excess, weights)

        weights = implicit(conditions, lax.stop_gradient(excess), lambda rhs: rhs)
        return jnp.where(empty, jnp.nan, x - dot(weights, basis))

    def _facets(self, origin: Array) -> Facets:
        return self._prepare()._facets(origin)

    def _empty(self, origin: Array) -> Array:
        return self._orthonormal()[3]

    def _support(self, direction: Array) -> Array:
        basis, direction = lax.stop_gradient((self._orthonormal()[0], unit(direction)))
        bounded = negligible(norm(direction - dot(dot(basis, direction), basis)), direction)
        return jnp.where(bounded, self._project(jnp.zeros_like(direction)), jnp.nan)
