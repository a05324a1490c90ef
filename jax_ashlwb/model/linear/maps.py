"""The interface of a linear map, and dense matrices."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import SHORT, condition, divide, dot

# A matrix's condition is worth a factorisation of up to this many operations.
FACTORISATION_WORK = 600**3


class Linear(eqx.Module):
    """A matrix. The leaves of a stack of them have one more axis, in front."""

    if TYPE_CHECKING:  # a property of a dense matrix, and a field of a sparse one

        @property
        def shape(self) -> tuple[int, int]: ...

    @abc.abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def adjoint(self, y: Array) -> Array:
        """The transpose times y."""

    @abc.abstractmethod
    def todense(self) -> Array: ...

    @abc.abstractmethod
    def entrywise(self, function: Callable[[Array], Array]) -> Self:
        """The function of each entry. It must keep 0."""

    @abc.abstractmethod
    def scale_columns(self, factors: Array) -> "Linear":
        """Each column times its factor."""

    @abc.abstractmethod
    def transposed(self) -> "Linear": ...

    @abc.abstractmethod
    def vstack(self) -> "Linear":
        """The matrices of a stack, one above another."""

    @abc.abstractmethod
    def _row_sums(self, width: int) -> Array:
        """For each block of `width` columns, the sum of each row."""

    @property
    def dtype(self) -> Any:
        return jax.tree.leaves(self)[0].dtype

    def times(self, factor: Array) -> Self:
        return self.entrywise(lambda entries: entries * factor)

    def hstack(self) -> "Linear":
        """The matrices of a stack, side by side."""
        return self.transposed().vstack().transposed()

    def column_sums(self) -> Array:
        return self.adjoint(jnp.ones(self.shape[0], self.dtype))

    def norm_bounds(self, width: int) -> Array:
        """For each block of `width` columns, an upper bound on its norm. It has no derivative."""
        sizes = lax.stop_gradient(self).entrywise(jnp.abs)
        largest = jnp.max(sizes.column_sums().reshape(-1, width), axis=1)
        sizes = sizes.scale_columns(jnp.repeat(divide(1, largest), width))  # squares stay in range
        square = jnp.sum(sizes.entrywise(jnp.square).column_sums().reshape(-1, width), axis=1)
        if width > 1:
            square = jnp.minimum(square, jnp.max(sizes._row_sums(width), axis=1))
        return largest * jnp.sqrt(square)

    def norm_bound(self) -> Array:
        """An upper bound on the norm. It has no derivative."""
        return self.norm_bounds(self.shape[1])[0]

    def imbalance(self) -> Array:
        """The matrix's longest row or column, over its shortest that is not zero."""
        sizes = self.entrywise(jnp.abs)
        ratios = [
            jnp.max(sums) / jnp.min(jnp.where(sums > 0, sums, jnp.inf))
            for sums in (sizes.column_sums(), sizes.transposed().column_sums())
        ]
        return jnp.maximum(jnp.maximum(*ratios), 1)

    def condition(self) -> Array:
        """About the largest singular value over the least that is not 0."""
        height, width = self.shape
        if min(height, width) * height * width > FACTORISATION_WORK:
            return self.imbalance()
        return jnp.maximum(self.imbalance(), condition(self.todense()))


class Dense(Linear):
    entries: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[-2], self.entries.shape[-1]

    def apply(self, x: Array) -> Array:
        return dot(self.entries, x)

    def adjoint(self, y: Array) -> Array:
        return dot(y, self.entries)

    def todense(self) -> Array:
        return self.entries

    def entrywise(self, function: Callable[[Array], Array]) -> "Dense":
        return Dense(function(self.entries))

    def scale_columns(self, factors: Array) -> "Dense":
        return Dense(self.entries * factors[None])

    def transposed(self) -> "Dense":
        return Dense(jnp.swapaxes(self.entries, -1, -2))

    def vstack(self) -> "Dense":
        return Dense(self.entries.reshape(-1, self.shape[1]))

    def _row_sums(self, width: int) -> Array:
        return jnp.sum(self.entries.reshape(self.shape[0], -1, width), axis=2).T

    def column_sums(self) -> Array:
        return jnp.sum(self.entries, axis=0)

    def norm_bound(self) -> Array:
        rough = super().norm_bound()
        if min(self.shape) <= SHORT:
            return rough
        # In many dimensions, entries of mixed signs make that bound far too high.
        wide = self.entries if self.shape[0] <= self.shape[1] else self.entries.T
        wide = divide(lax.stop_gradient(wide), rough)
        return rough * jnp.sqrt(
            jnp.minimum(jnp.max(jnp.sum(jnp.abs(dot(wide, wide.T)), axis=1)), 1)
        )
