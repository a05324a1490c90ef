"""The depth of two overlapping solids, and the points and the normal behind it."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision import inscribed
from jax_ashlwb.methods.collision.epa import Depth, expand
from jax_ashlwb.methods.collision.gjk import NOISE_ROUNDINGS, STEP_LIMIT, Cores, closest
from jax_ashlwb.methods.collision.polish import polish
from jax_ashlwb.methods.collision.support_map import Pair
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine

# Cores closer than this many times the noise have no reliable direction between them.
TOUCHING = 64
# A disc whose squared tilt is under this many times the noise lies flat against the other shape.
FLAT = 16
# A polish that gains without settling is followed by another, up to this many in all.
ROUNDS = 3


def overlap(pair: Pair, cores: Cores, size: int, goal: Array, limit: Array) -> Cores:
    """Go on from cores that touch or overlap, until the bounds are within `goal`."""
    noise = NOISE_ROUNDINGS * epsilon(goal)

    def support(direction: Triple) -> Triple:
        corner = pair.support(direction)
        return corner.a - corner.b

    proved = jnp.maximum(-cores.upper, inscribed.around_centers(pair))
    start = Depth(cores.normal, -cores.lower, proved, cores.steps)
    depth = expand(support, size, start, goal + noise, limit)
    found = cores._replace(normal=depth.normal, lower=-depth.attained, steps=depth.steps)
    clearance = jnp.maximum(goal, TOUCHING * noise / 4)
    if pair.curved:
        found, _ = lax.while_loop(
            lambda state: state[1] < ROUNDS,
            lambda state: _polished(pair, state[0], clearance, state[1]),
            (found, jnp.int32(0)),
        )
    else:
        found, _ = _behind(pair, found, clearance)

    # Short of an optimum, the translation that makes a and b touch is not along the normal.
    gap = found.b - found.a
    askew = (gap - found.normal * found.lower).length() > 2 * clearance
    radial = -gap.unit(), -gap.length()
    normal, distance = select(askew & (found.lower < 0), radial, (found.normal, found.lower))
    in_ellipsoid = inscribed.in_ellipsoid(pair, size, normal, -distance * (1 - goal))
    return found._replace(
        normal=normal,
        distance=distance,
        lower=jnp.minimum(found.lower, distance),
        upper=-jnp.maximum(depth.proved, in_ellipsoid),
        steps=jnp.minimum(found.steps, limit),
    )


def _behind(pair: Pair, cores: Cores, clearance: Array) -> tuple[Cores, tuple]:
    """The points that are closest once B has been moved out along the normal, and their simplex.

    The polytope cannot give them: among coplanar faces, its nearest one may miss them.
    """
    shift = cores.normal * (clearance - cores.lower)
    moved = Pair(pair.A, dataclasses.replace(pair.B, center=pair.B.center + shift))
    found = closest(moved, cores.normal, jnp.int32(STEP_LIMIT), 0 * clearance, polishing=False)
    own = Cores.of(found)
    cores = cores._replace(
        a=own.a, b=own.b - shift, corners=own.corners, steps=cores.steps + own.steps
    )
    return cores, (tuple(one._replace(b=one.b - shift) for one in found.corners), found.weights)


def _polished(pair: Pair, cores: Cores, clearance: Array, count: Array) -> tuple[Cores, Array]:
    noise = NOISE_ROUNDINGS * epsilon(clearance)
    cores, (corners, weights) = _behind(pair, cores, clearance)
    found = polish(
        pair, cores.normal, corners, weights, jnp.full_like(clearance, FLAT * noise), damped=True
    )
    a, b = (combine(side, found.weights) for side in list(zip(*found.corners, strict=True))[:2])
    check = pair.support(found.normal)
    height = found.normal.dot(check.b - check.a)
    slack = TOUCHING * noise / 8
    exact = found.settled & (height >= jnp.maximum(found.normal.dot(b - a), cores.lower) - slack)
    again = ~exact & (height > cores.lower + slack) & (count + 1 < ROUNDS)
    turned = cores._replace(a=a, b=b, normal=found.normal, lower=height)
    return select(exact | again, turned, cores), jnp.where(again, count + 1, ROUNDS)
