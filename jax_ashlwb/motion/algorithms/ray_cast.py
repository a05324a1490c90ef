"""The GJK ray cast of van den Bergen, for two solids that do not turn.

It is GJK in which B advances whenever a support plane shows a gap, and keeps its simplex. So a cast
of two polytopes costs little more than one distance query. It has no polish, and leaves the last
digits of curved shapes to Newton's steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.simplex import nearest
from jax_ashlwb.methods.collision.support_map import Row, SupportVertex
from jax_ashlwb.model.solids.unit_shapes import ROUND, Kind
from jax_ashlwb.motion.chain import like
from jax_ashlwb.motion.separation import Separation, resolution
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine, inverse_root

# B stops at least this many roundings short, which covers the error of every plane on its way.
STANDOFF_ROUNDINGS = 16
# Polytopes take about a dozen steps. More mean a cycle, which Newton's steps get out of.
STEP_LIMIT = 32
# Within this share of the smaller shape's size, Newton's steps are quicker on curved shapes.
CURVED_GAP = 3e-3


class Cast(NamedTuple):
    """Times before `time` are free. `separation` is at that time, as seen from the first solid."""

    time: Array
    separation: Separation


class _Simplex(NamedTuple):
    """Vertices at t = 0, with the weights, the direction and the length of the nearest point."""

    vertices: tuple[SupportVertex, ...]
    weights: tuple[Array, ...]
    normal: Triple
    distance: Array


class _State(NamedTuple):
    time: Array
    simplex: _Simplex
    lower: Array  # B's height over A along the normal, once it has arrived
    steps: Array
    done: Array


def ray_cast(
    first: Row, second: Row, shift: Array, margin: Array, horizon: Array, tol: Array
) -> Cast:
    """The second solid moves by t·shift. With an unbounded solid, the time stays 0."""
    (origin, own), (center, other) = first.ball(), second.ball()
    first, second = first.without(Kind.HALFSPACE), second.without(Kind.HALFSPACE)
    offset, radii = center - origin, first.radius + second.radius
    span = offset.length() + own + other + radii + margin
    scale, zero = 1 / span, jnp.zeros_like(span)
    A, B = first.centred(offset * 0, scale), second.centred(offset * scale, scale)
    velocity = Triple.of(shift) * scale
    # A box counts only as far as the other solid reaches, as it does in the distance query.
    extents = own + first.radius, other + second.radius
    boxes = first.shape.is_one_of(Kind.BOX) | second.shape.is_one_of(Kind.BOX)
    size = select(boxes, jnp.minimum(*extents), jnp.maximum(*extents))
    magnitude = jnp.maximum(first.offset(), second.offset()) + span
    standoff = jnp.maximum(resolution(size, tol), STANDOFF_ROUNDINGS * epsilon(span) * magnitude)
    level, standoff = (radii + margin + standoff) * scale, standoff * scale
    curved = A.is_one_of(*ROUND) | B.is_one_of(*ROUND)
    enough = select(
        curved, level + CURVED_GAP * jnp.minimum(*extents) * scale, level - standoff / 2
    )

    def advance(state: _State) -> _State:
        t, old = state.time, state.simplex
        (a, of_a), (b, of_b) = A.support(old.normal), B.support(-old.normal)
        height = old.normal.dot(b - a + velocity * t)
        arrived = (old.distance <= level + standoff) & (old.distance - height <= standoff / 2)
        closing = jnp.abs(jnp.minimum(old.normal.dot(velocity), 0))
        t += jnp.where((height > level) & ~arrived, (height - level) / closing, 0)
        new = _with_vertex(old, SupportVertex(a, b, of_a, of_b), velocity * t)
        done = arrived | (t > horizon) | ~(new.distance > enough) | (state.steps >= STEP_LIMIT)
        lower = jnp.where(arrived, height, -jnp.inf)
        return _State(t, select(arrived, old, new), lower, state.steps + 1, done)

    blank = SupportVertex(A.center, B.center, jnp.int32(0), jnp.int32(0))
    normal = select(offset.square() > 0, offset.unit(), Triple(zero + 1, zero, zero))
    empty = _Simplex((blank,) * 3, (zero,) * 3, normal, zero + jnp.inf)
    start = _State(zero, empty, zero - jnp.inf, jnp.int32(1), ~((span > 0) & (span < jnp.inf)))
    t, end, lower, _, _ = lax.while_loop(lambda state: ~state.done, advance, start)

    of_first, of_second, *numbers = zip(*end.vertices, strict=True)
    a = combine(of_first, end.weights)
    gap = combine(of_second, end.weights) + velocity * jnp.minimum(t, horizon) - a
    distance = jnp.maximum(gap.length() * span - radii, 0)
    b = origin + (a + gap) * span - end.normal * second.radius
    a = origin + a * span + end.normal * first.radius
    # A slot without a weight repeats the number of one that has it.
    used = [weight > 0 for weight in end.weights]
    vertices = [
        jnp.where(flag, own, jnp.where(used[0], p, jnp.where(used[1], q, r)))
        for p, q, r in numbers
        for flag, own in zip(used, (p, q, r), strict=True)
    ]
    separation = Separation(
        a=like(a, shift),
        b=like(b, shift),
        normal=like(end.normal, shift),
        distance=distance,
        lower=lower * span - radii,
        upper=distance,
        tilt=zero,
        size=size,
        magnitude=magnitude,
        resolution=standoff * span,
        vertices=jnp.stack(vertices),
        empty=jnp.int32(0),
    )
    return Cast(t, separation)


def _with_vertex(simplex: _Simplex, vertex: SupportVertex, travel: Triple) -> _Simplex:
    """The simplex with one more vertex, and its nearest point once B has moved by `travel`."""
    new, old = vertex.difference(), [one.difference() for one in simplex.vertices]
    used = [weight > 0 for weight in simplex.weights]
    point, weights, found = nearest(new + travel, [one - new for one in old], old, used)
    # After a move, the new vertex may have no weight. Any point of the old face then serves.
    total = sum(weights)
    beyond = ~found | ~(total < 1)
    shares = select(found & (total < jnp.inf), tuple(w / total for w in weights), simplex.weights)
    free = [~(weight > 0) for weight in weights]
    here = free[0], ~free[0] & free[1], ~free[0] & ~free[1] & free[2]
    slots = zip(here, simplex.vertices, weights, strict=True)
    vertices, weights = zip(
        *(select(h, (vertex, 1 - total), (v, w)) for h, v, w in slots), strict=True
    )
    face = simplex.vertices, shares, combine(old, shares) + travel
    vertices, weights, point = select(beyond, face, (vertices, weights, point))
    square = point.square()
    inverse = inverse_root(square)
    normal = select(inverse > 0, point * inverse, simplex.normal)
    return _Simplex(vertices, weights, normal, square * inverse)
