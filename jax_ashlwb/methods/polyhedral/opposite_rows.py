"""Faces that meet at an angle too small for the float type.

Two faces that meet at an angle θ are within rounding of each other for rounding / θ beyond their
common edge. A point there seems to satisfy both rows, so no check of its violations can tell that
it is far from the set. The sign of it is a tight row that is nearly opposite to an active one.
"""

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.polyhedral.pricing import Pricing
from jax_ashlwb.numerics.linalg import epsilon, length
from jax_ashlwb.numerics.vectors import highest, take

# A row is tight within this many roundings of the point's norm.
TIGHT_ROUNDINGS = 4
# Normals this many roundings apart are one row, written at two scales. In float32 that cannot be
# told from a small angle in the user's float64 data, so there it holds for two equalities only.
COPY_ROUNDINGS = 8


def has_nearly_opposite_rows(pricing: Pricing, x: Array, weights: Array, tol: Array) -> Array:
    """Whether rounding may hide that the point lies beyond such an edge by more than `tol`."""
    eps, image, equal = epsilon(x), pricing.image(x), pricing.lower == pricing.upper
    noise, rows = TIGHT_ROUNDINGS * eps * length(x), jnp.arange(pricing.count, dtype=jnp.int32)
    tight = (weights == 0) & (jnp.minimum(pricing.upper - image, image - pricing.lower) <= noise)

    def check(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        row = highest(jnp.where(tight & (rows < state[0]), rows, 0))
        normal, own = pricing.normal(row), take(equal, row)
        side = jnp.sign(2 * take(image, row) - take(pricing.lower, row) - take(pricing.upper, row))
        cosines = pricing.image(normal)
        opposed = (weights != 0) & (equal | own | (side * cosines * weights < 0))
        scores = jnp.where(opposed, jnp.abs(cosines), 0)
        other = highest(jnp.where(scores >= highest(scores), rows, 0))
        angle = length(normal - jnp.sign(take(cosines, other)) * pricing.normal(other))
        copies = (own & take(equal, other)) | (x.dtype.itemsize > 4)
        inexact = angle > jnp.where(copies, COPY_ROUNDINGS * eps, 0)
        thin = take(opposed, other) & inexact & (angle * tol < TIGHT_ROUNDINGS * eps)
        return row, state[1] | thin

    count = jnp.sum(tight, dtype=x.dtype).astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, check, (jnp.int32(len(rows)), jnp.array(False)))[1]
