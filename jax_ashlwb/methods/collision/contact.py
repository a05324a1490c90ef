"""The distance or the depth of one pair of solids."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.gjk import NOISE_ROUNDINGS, Cores, closest
from jax_ashlwb.methods.collision.halfspace import lowest
from jax_ashlwb.methods.collision.penetration import TOUCHING, overlap
from jax_ashlwb.methods.collision.support_map import Pair, Row
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.model.solids.table import Kind, means_unbounded
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple

# The polytope aims at this share of the tolerance, which leaves room for what follows.
AIM = 0.25


class Query(eqx.Module):
    """What is asked of a pair, whose points have `size` coordinates."""

    size: int = eqx.field(static=True)
    signed: bool = eqx.field(static=True)
    tol: Array
    max_steps: Array


class Contact(NamedTuple):
    """`distance` is that of a and b. `lower` and `upper` enclose the true one, but for rounding."""

    a: Triple
    b: Triple
    normal: Triple
    distance: Array
    lower: Array
    upper: Array
    extent: Array
    magnitude: Array
    steps: Array
    corners: tuple[tuple[Array, ...], tuple[Array, ...]]

    def scale(self) -> Scale:
        distance = jnp.abs(self.distance)
        return Scale(distance, jnp.maximum(distance, self.extent), self.magnitude, distance)


def contact(
    first: Row, second: Row, query: Query, guess: Triple | None = None, cutoff: Array | None = None
) -> Contact:
    """`guess` is a normal to start from, or 0. It gives up on a distance over `cutoff`."""
    flat = [row.shape.is_one_of(Kind.HALFSPACE) for row in (first, second)]
    bounded = first.without(Kind.HALFSPACE), second.without(Kind.HALFSPACE)
    return _branch(
        flat[0],
        lambda: _with_halfspace(first, second, query),
        lambda: _branch(
            flat[1],
            lambda: _swapped(_with_halfspace(second, bounded[0], query)),
            lambda: _by_gjk(*bounded, query, guess, cutoff),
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
    )


def _by_gjk(
    first: Row, second: Row, query: Query, guess: Triple | None, cutoff: Array | None
) -> Contact:
    given = first, second
    first, second = first.trimmed(second, query.signed), second.trimmed(first, query.signed)
    (origin, own), (center, other) = first.ball(), second.ball()
    own = jnp.where(_both_unbounded(*given, jnp.minimum(own, other)), jnp.nan, own)
    offset, radii = center - origin, first.radius + second.radius
    apart = offset.length()
    span = jnp.maximum(apart + own + other, jnp.finfo(apart.dtype).tiny ** 0.5)
    scale = 1 / span
    pair = Pair(first.centred(offset * 0, scale), second.centred(offset * scale, scale))
    zero = jnp.zeros_like(span)
    normal = select(
        apart > epsilon(span) * span, offset * (1 / apart), Triple(zero + 1, zero, zero)
    )
    normal = normal if guess is None else select(guess.square() > 0.5, guess.unit(), normal)
    far = None if cutoff is None else (cutoff + radii) * scale
    near = zero if query.signed else radii * scale
    cores = Cores.of(closest(pair, normal, query.max_steps, near, far))

    extent = jnp.maximum(own + first.radius, other + second.radius)
    if query.signed:
        touching = cores.lower <= TOUCHING * NOISE_ROUNDINGS * epsilon(span)
        # Cut short, a pair that may overlap still gets a depth that is attained.
        touching |= (cores.steps >= query.max_steps) & (cores.lower < radii * scale)
        touching = touching if far is None else touching & (cores.lower < far)
        goal = AIM * query.tol * jnp.minimum(extent * scale, 1)
        cores = lax.cond(
            touching, lambda: overlap(pair, cores, query.size, goal, query.max_steps), lambda: cores
        )

    distance = cores.distance * span - radii
    a, b = origin + cores.a * span, origin + cores.b * span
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
    return Contact(*ends, cores.normal, distance, lower, upper, extent, magnitude, *cores[-2:])


def _both_unbounded(first: Row, second: Row, extent: Array) -> Any:
    """Whether two boxes owe their size to bounds that mean "none". Rounding would hide the rest."""
    boxes = first.shape.is_one_of(Kind.BOX) & second.shape.is_one_of(Kind.BOX)
    if boxes is False:
        return False
    bounds = [jnp.abs(bound) for row in (first, second) for bound in (*row.lower, *row.upper)]
    least = functools.reduce(jnp.minimum, (jnp.where(b > 0, b, jnp.inf) for b in bounds))
    apart = (first.shape.center - second.shape.center).length()
    return boxes & means_unbounded(extent, least) & means_unbounded(extent, apart)
