"""Where to look for a shorter way out of A − B, and how deep the points found prove it to be."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.members.directions import outward, unit
from jax_ashlwb.numerics.linalg import dot, select
from jax_ashlwb.numerics.polytope import ROOM, Polytope

# Each direction costs a solve, so in many dimensions only this many axes are tried.
AXIS_LIMIT = 16


def skew(origin: Array) -> Array:
    """A unit vector that no symmetry of a scene is likely to share."""
    return unit(jnp.cos(jnp.arange(1, len(origin) + 1, dtype=origin.dtype) ** 2))


class Facets(NamedTuple):
    """The expanding polytope of the plane and of space. Its nearest facet bounds the depth."""

    first: Array  # the points of the flat polytope from which it starts
    polytope: Polytope
    taken: Array

    @classmethod
    def of(cls, origin: Array, guess: Array) -> "Facets":
        first = jnp.zeros((len(origin), len(origin)), origin.dtype)
        return cls(first, Polytope.flat(first), jnp.int32(0))

    def direction(self) -> Array:
        # A point found along a direction lies ahead of 0 in it, so these three are independent.
        both_ways = jnp.where(self.taken == 0, 1, -jnp.ones_like(self.first[0, 0]))
        edge = unit(self.first[1] - self.first[0])
        across = outward(dot(self.first[0], edge) * edge - self.first[0], edge)
        opening = jnp.where(self.taken < 2, both_ways * skew(edge), across)
        return jnp.where(self.taken < len(self.first), opening, self.polytope.nearest()[0])

    def took(self, point: Array, noise: Array) -> "Facets":
        size = len(point)
        here = jnp.arange(size, dtype=jnp.int32) == self.taken
        first = jnp.where(here[:, None], point[None], self.first)
        polytope = lax.cond(
            self.taken < size,
            lambda: Polytope.flat(first),
            lambda: self.polytope.insert(point, noise),
        )
        return Facets(first, polytope, self.taken + 1)

    def depth(self) -> Array:
        offset = self.polytope.nearest()[1]
        return jnp.where(self.polytope.failed | ~(offset > 0), -jnp.inf, offset)

    def spent(self) -> Array:
        return (self.taken >= ROOM) | (self.taken >= len(self.first)) & self.polytope.failed


class Axes(NamedTuple):
    """A guess, and each axis both ways. They prove a depth only on the line."""

    guess: Array
    reached: Array  # the least height of a point along its own direction
    taken: Array

    @classmethod
    def of(cls, origin: Array, guess: Array) -> "Axes":
        return cls(outward(guess), jnp.full((), jnp.inf, origin.dtype), jnp.int32(0))

    def direction(self) -> Array:
        here = jnp.arange(len(self.guess), dtype=jnp.int32) == (self.taken - 1) // 2
        axis = here.astype(self.guess.dtype)
        return select(self.taken == 0, self.guess, jnp.where(self.taken % 2 == 1, axis, -axis))

    def took(self, point: Array, noise: Array) -> "Axes":
        reached = jnp.minimum(self.reached, dot(point, self.direction()))
        return Axes(self.guess, reached, self.taken + 1)

    def depth(self) -> Array:
        return jnp.where(self.spent() & (len(self.guess) == 1), self.reached, -jnp.inf)

    def spent(self) -> Array:
        return self.taken > 2 * min(len(self.guess), AXIS_LIMIT)


def explorer(origin: Array, guess: Array) -> Facets | Axes:
    return (Facets if len(origin) in (2, 3) else Axes).of(origin, guess)
