"""Equalities whose normals a batch shares, made active once for all of its projections.

A layer often has fixed equations E·x = e, of which only e varies. Each item would spend a pivot on
each of them, and arrive at the same basis.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.polyhedral import basis
from jax_ashlwb.methods.polyhedral.pivots import Face, Initial
from jax_ashlwb.methods.polyhedral.pricing import EQUALITY, Pricing
from jax_ashlwb.numerics.linalg import dot

# With fewer unknowns, a pivot costs too little to compile a second loop for.
LEAST_UNKNOWNS = 48
# A row at a smaller angle to the earlier ones is left to the pivots, which skip it if it holds.
LEAST_ANGLE = 1e-2


def initial(pricing: Pricing, x: Array) -> Initial | None:
    """Where the pivots for the projection of x begin; None for x itself, with no active row."""
    if pricing.pair or len(x) < LEAST_UNKNOWNS:
        return None
    padded = pricing.padded()
    return _initial(padded, padded.resized(x))


@jax.custom_batching.custom_vmap
def _initial(pricing: Pricing, x: Array) -> Initial:
    return Initial.cold(x, pair=False)


@_initial.def_vmap
def _for_batch(size: int, batched: list, pricing: Pricing, x: Array) -> tuple[Initial, Initial]:
    axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
    if batched[0].normals[0]:
        found = jax.vmap(_initial.fun, axes, axis_size=size)(pricing, x)
        return found, jax.tree.map(lambda _: True, found)
    equal = jax.vmap(lambda one: one.lower == one.upper, axes[:1], axis_size=size)(pricing)
    matrix, rows = basis.of_rows(pricing.normals, jnp.all(equal, axis=0), LEAST_ANGLE)
    active, normals = rows >= 0, pricing.normals[0][:, rows]

    def onto_face(pricing: Pricing, x: Array) -> tuple[Array, Array]:
        step = dot(jnp.where(active, dot(x, normals) - pricing.upper[rows], 0), matrix)
        return x - step, jnp.where(active, dot(matrix, step), 0)

    points, weights = jax.vmap(onto_face, axes, axis_size=size)(pricing, x)
    face = Face(matrix, rows, EQUALITY * active.astype(x.dtype), weights)
    return Initial(points, face), Initial(True, Face(False, False, False, True))  # type: ignore[arg-type]
