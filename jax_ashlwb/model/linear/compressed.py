"""Products with a sparse matrix's entries, and with the few of them that matter at the moment."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.linear.sparse import gather, scatter_product

# Packed entries are visited in chunks of this many: long enough to hide the loop's overhead,
# short enough that the last, partly idle chunk costs little.
CHUNK = 8192
# Numbering entries is the dear part of packing, so it skips idle bunches of this many.
BUNCH = 32


class Packed(NamedTuple):
    """Values, rows and columns in whole chunks. All values after the first `filled` are 0."""

    values: Array
    rows: Array
    columns: Array
    filled: Array

    @classmethod
    def of(cls, values: Array, rows: Array, columns: Array, factors: Array) -> "Packed":
        """The non-zero entries of the rows that have a positive factor, times that factor."""
        total, run = len(values), CHUNK // BUNCH
        capacity = -(-total // CHUNK) * CHUNK
        used = (gather(factors, rows) > 0) & (values != 0)
        busy = jnp.any(jnp.pad(used, (0, capacity - total)).reshape(-1, BUNCH), axis=1)
        bunches = jnp.full(len(busy), len(busy), jnp.int32)
        bunches = bunches.at[_places(busy, 0, len(busy))].set(_numbers(len(busy)), mode="drop")

        def add_run(k: Array, packed: Packed) -> Packed:
            entries = (BUNCH * bunches.reshape(-1, run)[k][:, None] + _numbers(BUNCH)[None]).ravel()
            value, row, column = (
                gather(field, jnp.minimum(entries, total - 1)) for field in (values, rows, columns)
            )
            factor = gather(factors, row)
            wanted = (entries < total) & (factor > 0) & (value != 0)
            places = _places(wanted, packed.filled, capacity)
            return Packed(
                packed.values.at[places].set(factor * value, mode="drop"),
                packed.rows.at[places].set(row, mode="drop"),
                packed.columns.at[places].set(column, mode="drop"),
                packed.filled + jnp.sum(wanted, dtype=jnp.int32),
            )

        first, second, third = (
            jnp.zeros(capacity, field.dtype) for field in (values, rows, columns)
        )
        runs = -(-jnp.sum(busy, dtype=jnp.int32) // run)
        return lax.fori_loop(0, runs, add_run, cls(first, second, third, jnp.int32(0)))

    def product(self, source: Array, target: Array, x: Array, out: Array, power: int = 1) -> Array:
        """As `scatter_product`, with each value raised to the power."""

        def add_chunk(k: Array, sums: Array) -> Array:
            values, *ends = (field.reshape(-1, CHUNK)[k] for field in (self.values, source, target))
            return scatter_product(values**power, ends[0], ends[1], x, sums)

        return lax.fori_loop(0, -(-self.filled // CHUNK), add_chunk, out)


def _numbers(count: int) -> Array:
    return jnp.arange(count, dtype=jnp.int32)


def _places(wanted: Array, first: Array | int, nowhere: int) -> Array:
    """Consecutive places from `first` on for the wanted items."""
    return jnp.where(wanted, first + jnp.cumsum(wanted, dtype=jnp.int32) - 1, nowhere)
