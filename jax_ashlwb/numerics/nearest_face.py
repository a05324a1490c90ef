"""The face of a hull of points and rays that lies nearest to a target."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.corral import RAY, Corral, SupportVertex, minimum_norm
from jax_ashlwb.numerics.linalg import dot, first_true, smallest

# Each vertex is added and dropped a few times at most; beyond this many, the search has failed.
CALLS_PER_VERTEX = 100


class Face(NamedTuple):
    """`corners` index the generators, and `anchor` is one of them that is a point.

    `basis` = `mix`·generators[corners] spans the face with `rank` orthonormal rows, then zero rows.
    `residual` is target − projection, or NaN if the search failed.
    """

    corners: Array
    anchor: Array
    rank: Array
    basis: Array
    mix: Array
    residual: Array


@functools.partial(jax.jit, static_argnums=1)  # traced once, though derivatives call it often
def nearest_face(generators: Array, points: int, target: Array) -> Face:
    """The face nearest to `target`. The first `points` generators are points, the rest rays."""
    total, size = generators.shape
    squares = jnp.sum((generators[:points] - target[None]) ** 2, axis=1)
    nearest = first_true(squares <= smallest(squares))
    center = generators[nearest]
    is_point = jnp.arange(total, dtype=jnp.int32) < points
    centered = generators - jnp.where(is_point[:, None], center[None], 0)

    def oracle(owner: Array, corral: Corral) -> SupportVertex:
        heights = dot(centered, corral.gap)
        if points < total:
            heights -= jnp.where(is_point, dot(corral.anchor(owner)[1], corral.gap), 0)
        best = first_true(heights <= smallest(heights))
        return SupportVertex(centered[best], jnp.where(best < points, owner, RAY), best)

    first = SupportVertex(jnp.zeros_like(center)[None], jnp.zeros(1, jnp.int32), nearest[None])
    rank = min(size, total - 1)
    corral, _, exact = minimum_norm(
        oracle, first, center - target, rank=rank, limit=CALLS_PER_VERTEX * (rank + 1)
    )
    labels, residual = corral.vertices.label, jnp.where(exact, -corral.gap, jnp.nan)
    anchor = labels[corral.anchor(0)[0]]
    return Face(labels, anchor, corral.rank, corral.basis, corral.mix, residual)
