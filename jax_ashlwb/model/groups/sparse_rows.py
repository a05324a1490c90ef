"""Sparse linear inequalities, with time and memory linear in the non-zeros."""

import dataclasses
from collections.abc import Callable, Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.base import Group, Repeat
from jax_ashlwb.model.groups.rows import DenseRows, Rows, rescale
from jax_ashlwb.model.linear.compressed import CHUNK, Packed
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.linear.sparse import SparseMatrix, scatter_product


class SparseRows(Rows):
    """Rows that only bound coordinates say so in `bounds_only`."""

    coefficients: SparseMatrix
    bounds_only: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, matrix: SparseMatrix, lower: Array | None, upper: Array) -> "SparseRows":
        """From a canonical matrix, whose rows are then normalised."""
        count, rows = len(upper), matrix.rows
        sizes = jnp.abs(lax.stop_gradient(matrix.data))
        largest = jax.ops.segment_max(sizes, rows, count)
        inverse = 1 / jnp.where(largest > 0, largest, 1)
        square = jax.ops.segment_sum((sizes * inverse[rows]) ** 2, rows, count)
        scale = inverse / jnp.sqrt(jnp.where(largest > 0, square, 1))
        bounds = rescale(lower, scale), rescale(upper, scale)
        index = jnp.arange(count, dtype=jnp.int32)
        return cls(index, *bounds, matrix.entrywise(lambda values: values * scale[rows]))

    @property
    def sparse(self) -> bool:
        return True

    def _product(self, source: Array, target: Array, x: Array, out: Array, power: int = 1) -> Array:
        return scatter_product(self.coefficients.data**power, source, target, x, out)

    def _zeros(self) -> Array:
        return jnp.zeros(self.coefficients.shape[1], self.upper.dtype)

    def image(self, x: Array) -> Array:
        _, rows, columns = self.entries()
        return self._product(columns, rows, x, jnp.zeros_like(self.upper))

    def adjoint(self, multipliers: Array) -> Array:
        return self._product(*self.entries()[1:], multipliers, self._zeros())

    def matrix(self, hessian: Array, identity: Array) -> Array:
        return lax.map(self.operator(hessian), identity)

    def diagonal(self, hessian: Array) -> Array:
        return self._product(*self.entries()[1:], hessian, self._zeros(), power=2)

    def operator(self, hessian: Array) -> Callable[[Array], Array]:
        # Few rows are active, and the operator is applied hundreds of times: pack their entries.
        if len(self.coefficients.data) <= CHUNK:
            return super().operator(hessian)
        active = Packed.of(*self.entries(), jnp.sqrt(hessian))

        def apply(v: Array) -> Array:
            image = active.product(active.columns, active.rows, v, jnp.zeros_like(hessian))
            return active.product(active.rows, active.columns, image, jnp.zeros_like(v))

        return apply

    def enclose(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        # A row's term is at most the row's bound less the least that its other terms can be.
        data, rows, columns = self.entries()
        sides = [(data, self.upper)] + ([] if self.lower is None else [(-data, -self.lower)])
        for values, bound in sides:
            ends = jnp.where(values > 0, lower[columns], upper[columns])
            least = jnp.where(values == 0, 0, values * ends)
            infinite = jnp.isinf(least).astype(jnp.int32)
            least = jnp.where(infinite, 0, least)
            others = jax.ops.segment_sum(least, rows, self.count)[rows] - least
            known = jax.ops.segment_sum(infinite, rows, self.count)[rows] == infinite
            limit = (bound[rows] - others) / values
            upper = upper.at[columns].min(jnp.where(known & (values > 0), limit, jnp.inf))
            lower = lower.at[columns].max(jnp.where(known & (values < 0), limit, -jnp.inf))
        return lower, upper

    def blank(self) -> Array:
        values, rows, _ = self.entries()
        return jax.ops.segment_sum(jnp.abs(values), rows, self.count) == 0

    def entries(self) -> tuple[Array, Array, Array]:
        return self.coefficients.data, self.coefficients.rows, self.coefficients.columns

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        return [self.coefficients]

    def dense(self) -> DenseRows:
        normals = self.coefficients.transposed().todense()
        return DenseRows(self.index, self.lower, self.upper, normals)

    def posed(self, rotation: Array | None, translation: Array | None) -> Group:
        if rotation is not None or translation is None:
            return self.dense().posed(rotation, translation)  # a rotation fills every row
        lower, upper = self.shifted(self.image(translation))
        return dataclasses.replace(self, lower=lower, upper=upper)

    def times(self, factor: Array) -> "SparseRows":
        flipped = self.coefficients.times(jnp.sign(factor))
        return dataclasses.replace(super().times(factor), coefficients=flipped)

    def kind(self) -> Hashable:
        return id(self)  # never joined: that would copy every entry

    def unbatched(self) -> "SparseRows":
        stacked = dataclasses.replace(self, coefficients=self.coefficients.vstack())
        return jax.tree.map(jnp.ravel, stacked)

    def take(self, row: Array) -> DenseRows:
        values, rows, columns = self.entries()
        normal = self._zeros().at[columns].add(jnp.where(rows == row, values, 0))
        lower = None if self.lower is None else self.lower[row][None]
        return DenseRows(self.index[row][None], lower, self.upper[row][None], normal[:, None])
