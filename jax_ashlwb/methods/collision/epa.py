"""The expanding polytope algorithm: the depth of the origin in A − B, between two bounds.

Any direction's support value is a depth that can be attained. Any polytope of support points lies
inside A − B, so its nearest face is no deeper than the truth. Pushing that face out closes the two.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.gjk import NOISE_ROUNDINGS
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.polytope import Polytope
from jax_ashlwb.numerics.triples import Triple


class Depth(NamedTuple):
    """The true depth lies between `proved` and `attained`, the support value along `normal`."""

    normal: Triple
    attained: Array
    proved: Array
    steps: Array

    def after(self, direction: Triple, point: Triple) -> "Depth":
        height = direction.dot(point)
        normal, attained = select(height < self.attained, (direction, height), self[:2])
        return Depth(normal, attained, self.proved, self.steps + 1)


def expand(
    support: Callable[[Triple], Triple], size: int, start: Depth, goal: Array, limit: Array
) -> Depth:
    """Improve the bounds on a set of about size 1, until they are within `goal` of each other."""
    noise = NOISE_ROUNDINGS * epsilon(goal)

    def unfinished(depth: Depth) -> Array:
        return (depth.attained - depth.proved > goal) & (depth.steps < limit)

    # If the first points span too little, the set is flat, and their directions have shown it.
    def seed(state: tuple) -> tuple:
        count, depth, direction, points = state
        point = support(direction)
        axis = (point - points[0]).unit()
        inward = axis.cross(axis.cross(point))
        inward = select(inward.square() > noise**2, inward.unit(), axis.across())
        following = select(count == 0, -direction, inward)
        return count + 1, depth.after(direction, point), following, (point, *points[:-1])

    first = jnp.int32(0), start, start.normal, (start.normal,) * size
    _, depth, _, points = lax.while_loop(lambda s: (s[0] < size) & unfinished(s[1]), seed, first)

    def advance(state: tuple) -> tuple:
        depth, polytope = state
        normal, offset = polytope.nearest()
        direction = Triple.of(normal)
        point = support(direction)
        proved = jnp.where(offset > 0, jnp.maximum(depth.proved, offset), depth.proved)
        depth = depth.after(direction, point)._replace(proved=proved)
        return depth, polytope.insert(jnp.stack(point[:size]), noise)

    polytope = Polytope.flat(jnp.stack([jnp.stack(point[:size]) for point in points]))
    return lax.while_loop(lambda s: unfinished(s[0]) & ~s[1].failed, advance, (depth, polytope))[0]
