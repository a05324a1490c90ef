"""The distance or the depth of one pair of solids."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.gjk import closest
from jax_ashlwb.methods.collision.halfspace import lowest
from jax_ashlwb.methods.collision.penetration import signed_closest
from jax_ashlwb.methods.collision.records import Contact, Query
from jax_ashlwb.methods.collision.support_map import Pair, Row
from jax_ashlwb.model.certificates.support_bounds import overlap_size
from jax_ashlwb.model.solids.table import means_unbounded
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple

__all__ = ["Contact", "Query", "contact"]

# EPA aims at this share of the tolerance, which leaves the rest to the witness points.
AIM = 0.25
# The bounds on a depth need not come closer than this many roundings of the pair's span.
DEPTH_ROUNDINGS = 32


def contact(
    first: Row,
    second: Row,
    query: Query,
    guess: Triple | None = None,
    cutoff: Array | None = None,
    depth: Array | bool = True,
) -> Contact:
    """`guess` is a normal to start from, or 0. It gives up on a distance over `cutoff`.

    Without `depth`, a signed query of overlapping solids proves only its lower bound.
    """
    flat = [row.shape.is_one_of(Kind.HALFSPACE) for row in (first, second)]
    bounded = first.without(Kind.HALFSPACE), second.without(Kind.HALFSPACE)
    return _branch(
        flat[0],
        lambda: _with_halfspace(first, second, query),
        lambda: _branch(
            flat[1],
            lambda: _swapped(_with_halfspace(second, bounded[0], query)),
            lambda: _by_gjk(*bounded, query, guess, cutoff, depth),
        ),
    )


def _branch(flag: Any, then: Callable[[], Contact], otherwise: Callable[[], Contact]) -> Contact:
    if isinstance(flag, bool):
        return then() if flag else otherwise()
    return lax.cond(flag, then, otherwise)


def _swapped(found: Contact) -> Contact:
    return found._replace(a=found.b, b=found.a, normal=-found.normal, corners=found.corners[::-1])


def _with_halfspace(plane: Row, other: Row, query: Query) -> Contact:
    found, normal = lowest(plane, other, query.signed), plane.shape.axes[2]
    radii = plane.radius + other.radius
    height = found.height - radii
    distance = height if query.signed else jnp.maximum(height, 0)
    # With no way out, b is a common point, and the bounds stay apart.
    trapped = distance == -jnp.inf
    b = found.point - normal * other.radius
    a = b - normal * jnp.where(trapped, 0, distance)
    magnitude = found.magnitude + plane.shape.center.length() + radii
    return Contact(
        a,
        b,
        select(trapped, normal * 0, normal),
        distance,
        lower=height,
        upper=jnp.where(trapped, 0, distance),
        extent=radii,
        magnitude=magnitude,
        steps=jnp.int32(1),
        corners=((jnp.int32(0),) * 3, (found.vertex,) * 3),
        drift=jnp.zeros_like(radii),
    )


def _by_gjk(
    first: Row,
    second: Row,
    query: Query,
    guess: Triple | None,
    cutoff: Array | None,
    depth: Array | bool,
) -> Contact:
    given = first, second
    first, second = first.trimmed(second, query.signed), second.trimmed(first, query.signed)
    (origin, own), (center, other) = first.ball(), second.ball()
    own = jnp.where(_both_unbounded(*given, jnp.minimum(own, other)), jnp.nan, own)
    offset, radii = center - origin, first.radius + second.radius
    apart = offset.length()
    span = jnp.maximum(apart + own + other, jnp.finfo(apart.dtype).tiny ** 0.5)
    scale = 1 / span
    zero = jnp.zeros_like(span)
    A, B = (row.centred(Triple(zero, zero, zero), scale) for row in (first, second))
    pair = Pair(A, B, offset * scale, (own + other) * scale)
    normal = select(
        apart > epsilon(span) * span, offset * (1 / apart), Triple(zero + 1, zero, zero)
    )
    normal = normal if guess is None else select(guess.square() > 0.5, guess.unit(), normal)
    far = None if cutoff is None else (cutoff + radii) * scale
    extent = jnp.maximum(own + first.radius, other + second.radius)
    if query.signed:

        def goal(attained: Array) -> Array:
            size = overlap_size(attained + radii * scale, extent * scale)
            return AIM * query.tol * jnp.minimum(size, 1)

        cores = signed_closest(pair, normal, query, radii * scale, far, goal, depth)
    else:
        cores = closest(pair, normal, query.max_steps, radii * scale, far)[0]

    distance = cores.distance * span - radii
    a, b = origin + cores.a * span, center + cores.b * span
    if query.signed:
        ends = a + cores.normal * first.radius, b - cores.normal * second.radius
    else:
        # Where the radii overlap, the two ends become one point that lies in both solids.
        inverse = 1 / jnp.maximum(cores.distance * span, radii)
        ends = a + (b - a) * (first.radius * inverse), b - (b - a) * (second.radius * inverse)
        ends = select(radii > 0, ends, (a, b))
        smaller = select(own + first.radius > other + second.radius, ends[1], ends[0])
        ends, distance = select(distance > 0, ends, (smaller, smaller)), jnp.maximum(distance, 0)
    lower, upper = cores.lower * span - radii, cores.upper * span - radii
    magnitude = jnp.maximum(
        first.offset() + own + first.radius, second.offset() + other + second.radius
    )
    if query.signed:
        least = DEPTH_ROUNDINGS * epsilon(span) * span / query.tol
        size = jnp.maximum(overlap_size(-distance, extent), jnp.minimum(least, extent))
        extent = select(distance < 0, size, extent)
    return cores._replace(
        a=ends[0],
        b=ends[1],
        distance=distance,
        lower=lower,
        upper=upper,
        extent=extent,
        magnitude=magnitude,
        drift=cores.drift * span,
    )


def _both_unbounded(first: Row, second: Row, extent: Array) -> Any:
    """Whether two boxes owe their size to bounds that mean "none". Rounding would hide the rest."""
    boxes = first.shape.is_one_of(Kind.BOX) & second.shape.is_one_of(Kind.BOX)
    if boxes is False:
        return False
    bounds = [jnp.abs(bound) for row in (first, second) for bound in (*row.lower, *row.upper)]
    least = functools.reduce(jnp.minimum, (jnp.where(b > 0, b, jnp.inf) for b in bounds))
    apart = (first.shape.center - second.shape.center).length()
    return boxes & means_unbounded(extent, least) & means_unbounded(extent, apart)
