"""The method of Gilbert, Johnson and Keerthi, which is Wolfe's on B − A in up to three dimensions.

A simplex of support points gives a pair of points, and so an upper bound. The support point
against their difference gives a lower bound, and joins the simplex. Lengths are those of a `Pair`,
so they are at most about 1.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.polish import LEVEL_ROUNDINGS, polish
from jax_ashlwb.methods.collision.simplex import exact_weights, nearest
from jax_ashlwb.methods.collision.support_map import ROUND, Pair, SupportVertex
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine, inverse_root

# Heights that differ by this many roundings are equal.
NOISE_ROUNDINGS = 4
# Points that are this many roundings off come from a thin simplex, and are worked out again.
SLIVER_ROUNDINGS = 32
# Unpolished, two curved shapes take about 60 steps to reach rounding; more mean a cycle.
STEP_LIMIT = 128
# Polishing is first tried at this gap between the bounds, and then each time it has shrunk so.
FIRST_POLISH, NEXT_POLISH = 3e-2, 0.1


class Closest(NamedTuple):
    """`lower` is B's best height over A. Around the origin, `last` has the rest of the weight."""

    corners: tuple[SupportVertex, ...]
    weights: tuple[Array, ...]
    last: SupportVertex
    normal: Triple
    best: Triple  # the latest normal that attains `lower`
    lower: Array
    upper: Array
    polish_at: Array
    steps: Array
    done: Array

    def points(self) -> tuple[Triple, Triple]:
        """The points of A and of B that the weights give, which lie in them whatever went wrong."""
        (p, q, r), (u, v, w) = self.corners, self.weights
        heaviest = select(u >= jnp.maximum(v, w), p, select(v >= w, q, r))
        base = select(self.upper > 0, heaviest, self.last)
        edges = [(corner.a - base.a, corner.b - base.b) for corner in self.corners]

        def at(weights: Any) -> tuple[Triple, Triple]:
            a, b = (combine(side, weights) for side in zip(*edges, strict=True))
            return base.a + a, base.b + b

        def error(points: tuple[Triple, Triple]) -> Array:
            return (points[1] - points[0] - self.normal * self.upper).square()

        def refined(rough: tuple[Triple, Triple]) -> tuple[Triple, Triple]:
            used = [weight > 0 for weight in self.weights]
            found = exact_weights(base.b - base.a, [b - a for a, b in edges], used)
            found = [jnp.maximum(weight, 0) for weight in found]
            exact = at([weight / jnp.maximum(sum(found), 1) for weight in found])
            return select(error(exact) < error(rough), exact, rough)

        total = jnp.maximum(u + v + w, 1)
        rough = at([jnp.maximum(weight, 0) / total for weight in self.weights])
        sliver = error(rough) > (SLIVER_ROUNDINGS * epsilon(u)) ** 2
        return lax.cond(sliver, refined, lambda same: same, rough)


class Cores(NamedTuple):
    """What is known of two shapes without their radii, in the frame of their `Pair`."""

    a: Triple
    b: Triple
    normal: Triple
    distance: Array
    lower: Array
    upper: Array
    steps: Array
    corners: tuple[tuple[Array, ...], tuple[Array, ...]]

    @classmethod
    def of(cls, found: Closest) -> "Cores":
        a, b = found.points()
        distance = (b - a).length()
        corners = tuple(c.of_a for c in found.corners), tuple(c.of_b for c in found.corners)
        used = [weight > 0 for weight in found.weights]
        some = [jnp.where(used[0], p, jnp.where(used[1], q, r)) for p, q, r in corners]
        first, second = (
            tuple(jnp.where(flag, k, other) for flag, k in zip(used, side, strict=True))
            for side, other in zip(corners, some, strict=True)
        )
        return cls(a, b, found.best, distance, found.lower, distance, found.steps, (first, second))


def closest(
    pair: Pair,
    normal: Triple,
    limit: Array,
    near: Array,
    far: Array | None = None,
    polishing: bool = True,
) -> Closest:
    """Search from a unit normal, for at most `limit` steps.

    It stops once the distance is known to be under `near`, or over `far`.
    """
    zero = jnp.zeros_like(normal.x)
    noise = NOISE_ROUNDINGS * epsilon(zero)

    def advance(state: Closest) -> Closest:
        corner = pair.support(state.normal)
        new = corner.b - corner.a
        height = state.normal.dot(new)
        gap, lower = state.upper - height, jnp.maximum(state.lower, height)
        state = state._replace(best=select(height >= lower - 2 * noise, state.normal, state.best))
        old = [one.b - one.a for one in state.corners]
        used = [weight > 0 for weight in state.weights]
        point, weights, found = nearest(new, old, used)
        rest = 1 - sum(weights)
        square = point.square()
        inverse = inverse_root(square)
        upper = square * inverse
        gained = (
            (gap > LEVEL_ROUNDINGS * epsilon(gap))
            & found
            & (rest > -(noise**0.5))
            & (upper <= state.upper + noise)
        )
        for one, flag in zip(old, used, strict=True):
            gained &= ~(flag & ((one - new).square() <= noise**2))

        free = [~(weight > 0) for weight in weights]
        here = free[0], ~free[0] & free[1], ~free[0] & ~free[1] & free[2]
        slots = zip(here, state.corners, weights, strict=True)
        corners, weights = zip(
            *(select(h, (corner, jnp.maximum(rest, noise**2)), (c, w)) for h, c, w in slots),
            strict=True,
        )
        turned = select(upper > noise, point * inverse, state.normal)
        moved = state._replace(
            corners=corners, weights=weights, last=corner, normal=turned, upper=upper
        )
        done = ~gained | (upper <= near + noise) | (state.steps + 1 >= limit)
        done = done if far is None else done | (lower >= far)
        state = select(gained, moved, state)._replace(lower=lower, steps=state.steps + 1, done=done)
        if not (polishing and pair.curved):
            return state
        curved = pair.A.is_one_of(*ROUND) | pair.B.is_one_of(*ROUND)
        due = ~done & (gap <= state.polish_at) & curved
        return lax.cond(due, polished, lambda same, _: same, state, gap)

    def polished(state: Closest, gap: Array) -> Closest:
        found = polish(pair, state.normal, state.corners, state.weights, gap)
        point = combine([corner.b - corner.a for corner in found.corners], found.weights)
        upper = point.length()
        gained = found.settled & (upper <= state.upper + noise) & (point.dot(found.normal) > noise)
        moved = state._replace(
            corners=found.corners, weights=found.weights, normal=found.normal, upper=upper
        )
        return select(gained, moved, state)._replace(polish_at=gap * NEXT_POLISH)

    limit = jnp.minimum(limit, STEP_LIMIT)
    blank = SupportVertex(pair.A.center, pair.B.center, jnp.int32(0), jnp.int32(0))
    start = Closest(
        corners=(blank,) * 3,
        weights=(zero,) * 3,
        last=blank,
        normal=normal,
        best=normal,
        lower=zero - jnp.inf,
        upper=zero + jnp.inf,
        polish_at=zero + FIRST_POLISH,
        steps=jnp.int32(0),
        done=limit <= 0,
    )
    return lax.while_loop(lambda state: ~state.done, advance, start)
