"""Which directions the depth search tries, and what depth the points found there prove."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.members.directions import outward, unit
from jax_ashlwb.numerics.linalg import dot
from jax_ashlwb.numerics.polytope import Polytope

# Each direction costs a solve, so in many dimensions only this many axes are tried.
AXIS_LIMIT = 16


def skew(origin: Array) -> Array:
    """A unit vector that no symmetry of a scene is likely to share."""
    return unit(jnp.cos(jnp.arange(1, len(origin) + 1, dtype=origin.dtype) ** 2))


class Axes(NamedTuple):
    """What stands in for EPA's polytope beyond three dimensions, and on the line.

    It tries a guess, and each axis both ways. That proves a depth only on the line.
    """

    direction: Array
    depth: Array
    failed: Array  # whether all directions have been tried
    least: Array  # the least height of a point along its own direction
    tried: Array

    def insert(self, point: Array, noise: Array) -> "Axes":
        least, size = jnp.minimum(self.least, dot(point, self.direction)), len(point)
        axis = (jnp.arange(size, dtype=jnp.int32) == self.tried // 2).astype(point.dtype)
        spent = self.tried >= 2 * min(size, AXIS_LIMIT)
        depth = jnp.where(spent & (size == 1), least, -jnp.inf)
        return Axes(
            jnp.where(self.tried % 2 == 0, axis, -axis), depth, spent, least, self.tried + 1
        )


def explorer(origin: Array, guess: Array) -> Polytope | Axes:
    if len(origin) in (2, 3):
        return Polytope.empty(skew(origin))
    infinity = jnp.full((), jnp.inf, origin.dtype)
    return Axes(outward(guess), -infinity, jnp.array(False), infinity, jnp.int32(0))
