"""The signed distance of two shapes: GJK, and where they overlap, EPA and the witness points.

Any direction's support value is a depth that can be attained. Any polytope of support points lies
inside A − B, so its nearest face is no deeper than the truth. EPA closes these two bounds.

The polytope cannot give the witness points: among coplanar faces, its nearest one may miss them.
They are the closest pair once B has been moved out along the normal. One loop makes both runs of
GJK, so that it is compiled once.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.gjk import NOISE_ROUNDINGS, STEP_LIMIT, Simplex, closest
from jax_ashlwb.methods.collision.inscribed import in_ellipsoid
from jax_ashlwb.methods.collision.polish import ACCURACY_POWER, polish
from jax_ashlwb.methods.collision.records import Contact, Query
from jax_ashlwb.methods.collision.support_map import Pair
from jax_ashlwb.methods.collision.symmetry import meridian
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.polytope import Polytope
from jax_ashlwb.numerics.triples import Triple, combine

# Shapes closer than this many times the noise have no reliable direction between them.
TOUCHING = 64
# A disc whose squared tilt is under this many times the noise lies flat against the other shape.
FLAT = 16
# The passes of the loop: one for the distance, and up to three for the witness points, since a
# polish that gains without settling is followed by another.
PASSES = 4


def signed_closest(
    pair: Pair,
    normal: Triple,
    query: Query,
    radii: Array,
    far: Array | None,
    goal: Callable[[Array], Array],
    wanted: Array | bool,
) -> Contact:
    """As `closest`, but negative in overlap, if a depth is `wanted`.

    goal(depth) is how close the bounds on that depth should come.
    """
    zero, none = jnp.zeros_like(radii), jnp.int32(0)
    noise, finished = NOISE_ROUNDINGS * epsilon(zero), jnp.int32(PASSES)

    def advance(state: tuple[Array, Contact]) -> tuple[Array, Contact]:
        count, known = state
        first = count == 0
        clearance = lax.max(goal(-known.lower), zero + TOUCHING * noise / 4)
        shift = known.normal * select(first, zero, clearance - known.lower)
        found, anchored, simplex = closest(
            pair.shifted(shift),
            known.normal,
            select(first, query.max_steps, jnp.int32(STEP_LIMIT)),
            zero,
            None if far is None else select(first, far, zero + jnp.inf),
            precise=first,
        )

        def depth() -> tuple[Array, Contact]:
            return count + 1, _expanded(pair, found, query, goal)

        def witnesses() -> tuple[Array, Contact]:
            again: Array | bool
            steps = lax.min(known.steps + found.steps, query.max_steps)
            own, again = (
                known._replace(a=found.a, b=found.b, corners=found.corners, steps=steps),
                False,
            )
            if pair.curved is not False:
                own, again = _polished(anchored.shifted(-shift), own, simplex, pair.curved)
                again &= count + 1 < PASSES
            final = _aligned(pair, own, query.size, clearance, goal)
            return select(again, (count + 1, own), (finished, final))

        touching = found.lower <= TOUCHING * noise
        # Cut short, a pair that may overlap still gets a depth that is attained.
        touching |= (found.steps >= query.max_steps) & (found.lower < radii)
        touching = touching if far is None else touching & (found.lower < far)
        branch = select(first, (touching & wanted).astype(jnp.int32), jnp.int32(2))
        return lax.switch(branch, [lambda: (finished, found), depth, witnesses])

    numbers = ((none,) * 3,) * 2
    blank = Contact(normal, normal, normal, zero, zero, zero, zero, zero, none, numbers, zero)
    return lax.while_loop(lambda state: state[0] < PASSES, advance, (none, blank))[1]


def _expanded(pair: Pair, start: Contact, query: Query, goal: Callable[[Array], Array]) -> Contact:
    """The contact with the bounds and the normal that EPA finds."""
    noise = NOISE_ROUNDINGS * epsilon(start.lower)
    plane = None
    if query.size == 3:
        plane = meridian(pair, lax.max(goal(-start.lower) / 2, 4 * noise * pair.size))

    def support(direction: Triple) -> Triple:
        return -(pair.offset + pair.support(direction).difference())

    def advance(state: tuple) -> tuple:
        best, steps, polytope = state
        direction = Triple.of(polytope.direction)
        if plane is None:
            point = vertex = support(direction)
        else:
            direction, point, vertex = plane.support(support, direction)
        height = direction.dot(point)
        best = select(height < best[0], (height, direction), best)
        return best, steps + 1, polytope.insert(jnp.stack(vertex[: query.size]), noise)

    def unfinished(state: tuple) -> Array:
        (attained, _), steps, polytope = state
        gap = attained - lax.max(polytope.depth, -start.upper)
        return (gap > goal(attained) + noise) & (steps < query.max_steps) & ~polytope.failed

    polytope = Polytope.empty(jnp.stack(start.normal[: query.size]))
    state = (-start.lower, start.normal), start.steps, polytope
    (attained, normal), steps, polytope = lax.while_loop(unfinished, advance, state)
    proved = polytope.depth if plane is None else polytope.depth - plane.error
    upper = lax.min(start.upper, -proved)
    return start._replace(
        normal=normal, lower=-attained, upper=upper, steps=steps, drift=jnp.zeros_like(upper)
    )


def _polished(
    pair: Pair, known: Contact, simplex: Simplex, wanted: Array | bool
) -> tuple[Contact, Array]:
    """The contact after Newton's method on the normal, and whether that gained without settling."""
    noise = NOISE_ROUNDINGS * epsilon(known.lower)

    def run() -> tuple[Contact, Array]:
        tilt = lax.full_like(known.lower, FLAT * noise)
        found = polish(pair, known.normal, simplex.vertices, simplex.weights, tilt, damped=True)
        a = combine([vertex.a for vertex in found.vertices], found.weights)
        b = combine([vertex.b for vertex in found.vertices], found.weights)
        height = found.normal.dot(pair.offset + pair.support(found.normal).difference())
        slack, own = TOUCHING * noise / 8, found.normal.dot(pair.offset + (b - a))
        exact = found.settled & (height >= lax.max(own, known.lower) - slack)
        again = ~exact & (height > known.lower + slack)
        a, b = pair.A.center + a, pair.B.center + b
        turned = known._replace(a=a, b=b, normal=found.normal, lower=height)
        return select(exact | again, turned, known), again

    return run() if wanted is True else lax.cond(wanted, run, lambda: (known, jnp.array(False)))


def _aligned(
    pair: Pair, found: Contact, size: int, clearance: Array, goal: Callable[[Array], Array]
) -> Contact:
    """Short of an optimum, the translation that makes a and b touch is not along the normal."""
    gap = pair.offset + (found.b - found.a)
    # On a curved shape the points are held to the tolerance of its size, however shallow the depth.
    polished = lax.max(epsilon(clearance) ** ACCURACY_POWER * pair.size, goal(pair.size))
    polished = select(pair.curved, polished, clearance)
    askew = (gap - found.normal * found.lower).length() > 2 * lax.max(clearance, polished)
    radial = -gap.unit(), -gap.length()
    normal, distance = select(askew & (found.lower < 0), radial, (found.normal, found.lower))
    upper = lax.min(
        found.upper, -in_ellipsoid(pair, size, normal, -distance - goal(-found.lower) / 2)
    )
    lower = lax.min(found.lower, distance)
    return found._replace(normal=normal, distance=distance, lower=lower, upper=upper)
