"""Reductions and single entries of vectors, in the forms that suit a loop in one CPU kernel."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

# XLA:CPU turns a reduction of more entries than this into windows, which compile and run slowly.
WINDOW = 32
# Folding takes this many slices at a time; more would only lengthen the code.
SLICES = 8


def highest(values: Array) -> Array:
    """The largest entry of a vector. A long one is folded: its slices meet entry by entry."""
    while len(values) > WINDOW:
        width = -(-len(values) // (SLICES * SLICES)) * SLICES
        starts = [*range(0, len(values) - width, width), len(values) - width]
        values = functools.reduce(jnp.maximum, (values[k : k + width] for k in starts))
    return jnp.max(values)


def take(array: Any, index: Any, axis: int = 0) -> Array:
    """One entry or row. An index out of range gives the nearest one."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array, axis: int = 0) -> Array:
    """The array with one entry or row replaced."""
    return lax.dynamic_update_index_in_dim(array, value, index, axis, allow_negative_indices=False)
