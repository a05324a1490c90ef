"""The sparse matrix, as sets store it and as solvers multiply by it."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.execution.batching import by_platform
from jax_ashlwb.model.linear.maps import FACTORISATION_WORK, Linear
from jax_ashlwb.model.linear.sparse_condition import condition_on_host
from jax_ashlwb.numerics.linalg import LOOPED


class Pattern:
    """Positions of non-zeros, compared by content so that they can be a static field."""

    def __init__(self, indices: np.ndarray) -> None:
        self.indices = np.array(indices, np.int32)
        self.indices.flags.writeable = False
        self.digest = hashlib.blake2b(self.indices.tobytes()).digest()
        keys = self.indices[:, 0].astype(np.int64) << 32 | self.indices[:, 1]
        self.unique = len(np.unique(keys)) == len(keys)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self.digest == other.digest


class SparseMatrix(Linear):
    """A matrix in coordinate (COO) form: `data[k]` sits at (`rows[k]`, `columns[k]`).

    A set stores the positions that its user gave as a static `pattern`, so that `jax.grad` and
    Optax see float leaves only. Positions that are traced are leaves, in `traced_indices`.
    The operations of `Linear` need the matrix that `canonical` returns.

    In the `form` "selection" or "diagonal", entry k is the only one of row k and of its column.
    """

    data: Array
    traced_indices: tuple[Array, Array] | None
    pattern: Pattern | None = eqx.field(static=True, repr=False)
    shape: tuple[int, int] = eqx.field(static=True)
    form: Literal["general", "selection", "diagonal"] = eqx.field(
        static=True, default="general", repr=False
    )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled no `form`, and traced positions as one array."""
        indices = state["traced_indices"]
        indices = tuple(indices.T) if hasattr(indices, "shape") else indices
        vars(self).update({"form": "general"} | state | {"traced_indices": indices})

    @classmethod
    def of(cls, data: Array, indices: Any, shape: tuple[int, int]) -> "SparseMatrix":
        """From a user's entries, whose `indices` have one row and column on each line."""
        if validation.traced(indices):
            return cls(data, tuple(indices.astype(jnp.int32).T), None, shape)
        return cls(data, None, Pattern(indices), shape)

    @classmethod
    def from_map(cls, matrix: Linear) -> "SparseMatrix":
        if isinstance(matrix, SparseMatrix):
            return matrix
        rows, columns = jnp.indices(matrix.shape, jnp.int32).reshape(2, -1)
        return cls(matrix.todense().ravel(), (rows, columns), None, matrix.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def indices(self) -> Any:
        if self.traced_indices is None:
            return self.pattern.indices  # type: ignore[union-attr]
        return jnp.stack(self.traced_indices, axis=-1)

    @property
    def rows(self) -> Array:
        return self.indices[:, 0] if self.traced_indices is None else self.traced_indices[0]

    @property
    def columns(self) -> Array:
        return self.indices[:, 1] if self.traced_indices is None else self.traced_indices[1]

    def canonical(self) -> "SparseMatrix":
        """The same matrix with BCOO's padding zeroed and repeated positions summed."""
        # The barrier stops XLA from folding, slowly, everything that depends on the pattern.
        rows, columns = lax.optimization_barrier(jnp.asarray(self.indices)).T
        real = (rows < self.shape[0]) & (columns < self.shape[1])
        values, rows, columns = (jnp.where(real, field, 0) for field in (self.data, rows, columns))
        if self.pattern is None or not self.pattern.unique:
            order = jnp.lexsort((columns, rows))
            values, rows, columns = values[order], rows[order], columns[order]
            fresh = (jnp.diff(rows, prepend=-1) != 0) | (jnp.diff(columns, prepend=-1) != 0)
            first = lax.cummax(jnp.where(fresh, jnp.arange(len(values)), 0))
            values = jnp.zeros_like(values).at[first].add(values)
        return SparseMatrix(values, (rows, columns), self.pattern, self.shape)

    def apply(self, x: Array) -> Array:
        zeros = jnp.zeros(self.shape[0], jnp.result_type(self.data, x))
        return scatter_product(self.data, self.columns, self.rows, x, zeros)

    def adjoint(self, y: Array) -> Array:
        return self.transposed().apply(y)

    def todense(self) -> Array:
        zeros = jnp.zeros(self.shape, self.dtype)
        return zeros.at[self.rows, self.columns].add(self.data, mode="drop")

    def entrywise(self, function: Callable[[Array], Array]) -> Self:
        return dataclasses.replace(self, data=function(self.data))

    def scale_columns(self, factors: Array) -> "SparseMatrix":
        return self.entrywise(lambda values: values * factors[self.columns])

    def transposed(self) -> "SparseMatrix":
        form = "general" if self.form == "selection" else self.form
        return SparseMatrix(self.data, (self.columns, self.rows), None, self.shape[::-1], form)

    def vstack(self) -> "SparseMatrix":
        """A `pattern` stays that of one matrix of the stack."""
        count, (height, width) = len(self.data), self.shape
        rows = self.rows + height * jnp.arange(count, dtype=self.rows.dtype)[:, None]
        indices = rows.ravel(), self.columns.ravel()
        return SparseMatrix(self.data.ravel(), indices, self.pattern, (count * height, width))

    def condition(self) -> Array:
        least, most = sorted(self.shape)
        if least <= LOOPED or least * least * most > FACTORISATION_WORK:
            return super().condition()

        def on_host(own: "SparseMatrix") -> Array:
            found = condition_on_host(own.data, own.rows, own.columns, own.shape)
            return jnp.maximum(own.imbalance(), found)

        return by_platform(on_host, Linear.condition, lax.stop_gradient(self))

    def _row_sums(self, width: int) -> Array:
        sums = jnp.zeros((self.shape[1] // width, self.shape[0]), self.dtype)
        return sums.at[self.columns // width, self.rows].add(self.data)


def scatter_product(values: Array, source: Array, target: Array, x: Array, out: Array) -> Array:
    """out[target] += values·x[source], for indices known to be in range."""
    terms = values * gather(x, source)
    return out.at[target].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)


def gather(array: Array, index: Array) -> Array:
    """array[index], for indices known to be in range."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sparse_entries(matrix: Any) -> tuple[Any, Any] | None:
    """The values and positions of a SciPy, BCOO or BCSR matrix; None for anything else."""
    if hasattr(matrix, "tocoo"):
        coo = matrix.tocoo()
        return coo.data, np.stack(coo.coords, axis=1)
    if hasattr(matrix, "to_bcoo"):
        matrix = matrix.to_bcoo()
    if getattr(matrix, "n_batch", 0) or getattr(matrix, "n_dense", 0):
        matrix = matrix.update_layout(n_batch=0, n_dense=0, on_inefficient=None)
    return (matrix.data, matrix.indices) if hasattr(matrix, "indices") else None
