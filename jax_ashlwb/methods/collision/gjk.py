"""The method of Gilbert, Johnson and Keerthi, which is Wolfe's on B − A in up to three dimensions.

A simplex of support points gives a pair of points, and so an upper bound. The support point
against their difference gives a lower bound, and joins the simplex. Lengths are those of a `Pair`,
so they are at most about 1.

The bounds meet long before the points are right, above all between small shapes that are far
apart. So the search ends on stationarity: when the chord from the simplex's point to the new
support point is orthogonal to the normal, to rounding. Chords never involve the pair's offset.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.polish import LEVEL_ROUNDINGS, polish
from jax_ashlwb.methods.collision.records import Contact
from jax_ashlwb.methods.collision.simplex import exact_weights, nearest
from jax_ashlwb.methods.collision.support_map import Pair, SupportVertex
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine, inverse_root

# Heights that differ by this many roundings are equal.
NOISE_ROUNDINGS = 4
# A chord whose slope is under this many roundings is level.
SLOPE_ROUNDINGS = 2
# A support point this many roundings of the shapes' size from a vertex of the simplex repeats it.
REPEAT_ROUNDINGS = 16
# Points that are this many roundings off come from a thin simplex, and are worked out again.
SLIVER_ROUNDINGS = 32
# Unpolished, two curved shapes take about 60 steps to reach rounding; more mean a cycle.
STEP_LIMIT = 128
# Gains that hide in the rounding of the heights may be real, or may cycle. This many are followed.
STALL_LIMIT = 24
# Polishing is first tried at this gap between the bounds, relative to the shapes' size, and then
# each time the gap has shrunk by the second factor.
FIRST_POLISH, NEXT_POLISH = 6e-2, 0.1
# On a curved surface, rounding may hide the slope of a chord under this many times √eps.
SHORT_CHORD = 100


class Simplex(NamedTuple):
    """Up to three vertices with weights. Around the origin, `last` has the rest of the weight."""

    vertices: tuple[SupportVertex, ...]
    weights: tuple[Array, ...]
    last: SupportVertex
    normal: Triple
    distance: Array


class _State(NamedTuple):
    simplex: Simplex
    best: Triple  # the latest normal that attains `lower`
    lower: Array  # B's best height over A
    polish_at: Array
    stalls: Array
    steps: Array
    drift: Array  # squared
    done: Array


def closest(
    pair: Pair, normal: Triple, limit: Array, near: Array, far: Array | None, precise: Any = True
) -> tuple[Contact, Pair, Simplex]:
    """Search from a unit normal, for at most `limit` steps.

    It stops once the distance is known to be under `near`, or over `far`. Unless it is `precise`,
    it also stops when the bounds meet. The contact is in the pair's units, with each point
    relative to its shape's origin. The simplex belongs to the anchored pair that is returned.
    """
    zero, eps = jnp.zeros_like(normal.x), epsilon(normal.x)
    noise, size, limit = NOISE_ROUNDINGS * eps, pair.size, lax.min(limit, jnp.int32(STEP_LIMIT))
    pair, anchor = pair.anchored(normal)

    def decided(lower: Array, upper: Array) -> Array:
        return (upper <= near + noise) | (False if far is None else lower >= far)

    def advance(state: _State) -> _State:
        simplex, steps = state.simplex, state.steps + 1
        vertex = pair.support(simplex.normal)
        new = pair.offset + vertex.difference()
        height = simplex.normal.dot(new)
        lower = lax.max(state.lower, height)
        best = select(height >= lower - 2 * noise, simplex.normal, state.best)

        old = [one.difference() for one in simplex.vertices]
        edges = [one - vertex.difference() for one in old]
        chord = combine(edges, simplex.weights)
        gap = simplex.normal.dot(chord)
        used = [weight > 0 for weight in simplex.weights]
        shortest = zero + jnp.inf
        for edge, flag in zip(edges, used, strict=True):
            shortest = select(flag & (edge.square() < shortest), edge.square(), shortest)
        repeated = shortest <= (REPEAT_ROUNDINGS * eps * size) ** 2
        stalled = gap <= LEVEL_ROUNDINGS * eps * size
        descends = (gap > 0) & (gap * gap > (SLOPE_ROUNDINGS * eps) ** 2 * chord.square())
        descends &= ~repeated & (~stalled | (state.stalls > 0))

        point, weights, found = nearest(new, edges, old, used)
        rest, square = 1 - sum(weights), point.square()
        inverse = inverse_root(square)
        upper = square * inverse
        sound = (rest > -(noise**0.5)) & (upper <= simplex.distance + noise)
        gained = descends & found & sound & (upper >= lower - 4 * noise)
        vertices, weights = _with_vertex(
            simplex.vertices, weights, vertex, lax.max(rest, zero + noise**2)
        )
        turned = select(upper > noise, point * inverse, simplex.normal)
        simplex = select(gained, Simplex(vertices, weights, vertex, turned, upper), simplex)

        known = decided(lower, simplex.distance)
        stop, stalls = known | (steps >= limit), state.stalls - stalled.astype(jnp.int32)
        drift = select(~gained | known, zero, chord.square())
        state = _State(simplex, best, lower, state.polish_at, stalls, steps, drift, stop | ~gained)
        if pair.curved is False:
            return state
        doubtful = ~repeated & (shortest <= SHORT_CHORD**2 * eps * size**2) & (stalls > 0)
        doubtful &= stalled
        due = ~stop & (gained | doubtful) & (gap < state.polish_at)
        return lax.cond(due, polished, lambda same, _: same, state, gap)

    def polished(state: _State, gap: Array) -> _State:
        old = state.simplex
        found = polish(pair, old.normal, old.vertices, old.weights, lax.max(gap / size, zero + eps))
        point = pair.offset + combine([one.difference() for one in found.vertices], found.weights)
        upper = point.length()
        gained = found.settled & (upper <= old.distance + noise) & (point.dot(found.normal) > noise)
        new = Simplex(found.vertices, found.weights, old.last, found.normal, upper)
        # A last, small step of the simplex would spoil the polish, so it is always repeated then.
        again = lax.max(gap * NEXT_POLISH, 4 * LEVEL_ROUNDINGS * eps * size)
        return state._replace(
            simplex=select(gained, new, old), polish_at=again, done=state.done & ~gained
        )

    lower, upper = normal.dot(pair.offset), pair.offset.length()
    turned, known = select(upper > noise, pair.offset * (1 / upper), normal), decided(lower, upper)
    start = _State(
        Simplex((anchor,) * 3, (zero + 1, zero, zero), anchor, turned, upper),
        best=normal,
        lower=lower,
        polish_at=select(precise & pair.curved, FIRST_POLISH * size, zero - jnp.inf),
        stalls=select(precise, jnp.int32(STALL_LIMIT), jnp.int32(0)),
        steps=lax.min(limit, jnp.int32(1)),
        drift=select(known, zero, size * size),
        done=known | (limit <= 1),
    )
    end = lax.while_loop(lambda state: ~state.done, advance, start)
    a, b = _points(pair, end.simplex)
    distance = (pair.offset + (b - a)).length()
    found = Contact(
        pair.A.center + a,
        pair.B.center + b,
        end.best,
        distance,
        end.lower,
        distance,
        extent=size,
        magnitude=zero + 1,
        steps=end.steps,
        corners=_numbers(end.simplex),
        drift=lax.sqrt(end.drift),
    )
    return found, pair, end.simplex


def _with_vertex(
    vertices: tuple[SupportVertex, ...],
    weights: tuple[Array, ...],
    new: SupportVertex,
    weight: Array,
) -> tuple[Any, Any]:
    """The new vertex takes the first slot without a weight, if there is one."""
    free = [~(own > 0) for own in weights]
    here = free[0], ~free[0] & free[1], ~free[0] & ~free[1] & free[2]
    slots = [
        select(h, (new, weight), old)
        for h, old in zip(here, zip(vertices, weights, strict=True), strict=True)
    ]
    return tuple(slot[0] for slot in slots), tuple(slot[1] for slot in slots)


def _points(pair: Pair, simplex: Simplex) -> tuple[Triple, Triple]:
    """The points of A and of B that the weights give, which lie in them whatever went wrong."""
    (p, q, r), (u, v, w) = simplex.vertices, simplex.weights
    heaviest = select((u >= v) & (u >= w), p, select(v >= w, q, r))
    base = select(simplex.distance > 0, heaviest, simplex.last)
    edges = [(vertex.a - base.a, vertex.b - base.b) for vertex in simplex.vertices]
    zero, target = jnp.zeros_like(u), simplex.normal * simplex.distance - pair.offset

    def at(weights: Any) -> tuple[Triple, Triple]:
        weights = [lax.max(weight, zero) for weight in weights]
        inverse = 1 / lax.max(sum(weights[1:], weights[0]), zero + 1)
        a, b = (combine(side, weights) * inverse for side in zip(*edges, strict=True))
        return base.a + a, base.b + b

    def error(points: tuple[Triple, Triple]) -> Array:
        return (points[1] - points[0] - target).square()

    def refined(rough: tuple[Triple, Triple]) -> tuple[Triple, Triple]:
        used = [weight > 0 for weight in simplex.weights]
        exact = at(exact_weights(base.difference() - target, [b - a for a, b in edges], used))
        return select(error(exact) < error(rough), exact, rough)

    rough = at(simplex.weights)
    sliver = error(rough) > ((SLIVER_ROUNDINGS * pair.size + NOISE_ROUNDINGS) * epsilon(u)) ** 2
    return lax.cond(sliver, refined, lambda same: same, rough)


def _numbers(simplex: Simplex) -> Any:
    """Each shape's vertex numbers. A slot without a weight repeats one that has a weight."""
    used = [weight > 0 for weight in simplex.weights]
    p, q, r = numbers = [(vertex.of_a, vertex.of_b) for vertex in simplex.vertices]
    some = select(used[0], p, select(used[1], q, r))
    slots = (select(flag, own, some) for flag, own in zip(used, numbers, strict=True))
    return tuple(zip(*slots, strict=True))
