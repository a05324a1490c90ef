"""Derivatives of a signed solution, from those of an ordinary one.

Moved by s·n along the normal n, B lies apart from A, with the same closest points and normal. The
signed distance is that pair's distance less the shift s. It is stationary in n, so its first
derivative is that pair's too. The normal follows from the fixed point n = normal(A, B + s·n).
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.vertices import with_active_vertices
from jax_ashlwb.numerics.linalg import epsilon, length, matmul
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import derivatives, driver
from jax_ashlwb.solver.derivatives import Sets, gated, lazy_jvp
from jax_ashlwb.solver.settings import Settings

# Where several directions are equally deep, the normal's derivative is infinite. Regularising by
# this many roundings keeps it finite.
REGULARISATION_ROUNDINGS = 64


def differentiable_points(
    sets: Sets, solution: Solution, settings: Settings
) -> tuple[Array, Array, Array]:
    """a, b and the normal."""
    return gated(_live(solution), _points, sets, solution, settings)


def differentiable_distance(
    A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
) -> Array:
    """For sets other than two solids, which have a cheaper rule."""
    return gated(_live(solution), _distance, (A, B), solution, settings)


def _live(solution: Solution) -> Array:
    return jnp.isfinite(solution.distance) & jnp.any(solution.normal != 0)


def _apart(sets: Sets, solution: Solution, settings: Settings) -> tuple[Array, Solution, Settings]:
    """The shift s, and the solution and settings of the moved pair."""
    A, B = lax.stop_gradient(sets)
    settings = dataclasses.replace(settings, signed=False)
    problem = settings.problem(A, B).prepare()
    radii = jnp.stack(Presolve.of(problem).radii)
    position = length(solution.a) + jnp.abs(solution.distance)
    # At a gap like the smaller side's radius, neither curvature drowns the other in the KKT
    # system. A gap far below the coordinates would be lost in their rounding.
    least = jnp.min(jnp.where(radii > 0, radii, jnp.inf))
    gap = jnp.maximum(jnp.where(least < jnp.inf, least, position), position / 64)
    shift = jnp.where(gap > 0, gap, 1) - jnp.minimum(solution.distance, 0)
    move, distance = shift * solution.normal, solution.distance + shift
    if not solution.warm_start.vertices:
        return shift, driver.run(A, Similarity(B, translation=move), solution.a, settings), settings
    multiplier = (distance * solution.normal)[None]  # each solid is one member
    apart = dataclasses.replace(
        solution,
        b=solution.b + move,
        distance=distance,
        status=jnp.int32(Status.SEPARATED),
        warm_start=solution.warm_start._replace(multipliers=(multiplier, -multiplier)),
    )
    return shift, apart, settings


@jax.custom_jvp
def _distance(sets: Sets, solution: Solution, settings: Settings) -> Array:
    return solution.distance


def _distance_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    sets, solution, settings = primals
    shift, apart, unsigned = _apart(sets, solution, settings)
    move = shift * _points(sets, solution, settings)[2]

    def distance(near: Sets) -> Array:
        close, whole = ((A, Similarity(B, translation=move)) for A, B in (near, sets))
        return derivatives.distance_near(close, whole, apart, unsigned)

    return _distance(*primals), lazy_jvp(distance, sets, tangents[0])


_distance.defjvp(_distance_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _points(sets: Sets, solution: Solution, settings: Settings) -> tuple[Array, ...]:
    return solution.a, solution.b, solution.normal


def _points_jvp(primals: tuple, tangents: tuple) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    sets, solution, settings = primals
    points = _points(*primals)
    shift, apart, unsigned = _apart(
        with_active_vertices(sets, solution.warm_start.vertices), solution, settings
    )

    def moved(sets: Sets, normal: Array) -> Array:
        move = shift * normal.reshape(settings.shape)
        found = derivatives.differentiable(
            sets[0], Similarity(sets[1], translation=move), apart, unsigned
        )
        return jnp.stack([found.a, found.b - move, found.normal]).reshape(3, -1)

    # With F = moved, dn = ∂F₂/∂θ·dθ + ∂F₂/∂n·dn.
    normal = points[2].ravel()
    direct = lazy_jvp(lambda sets: moved(sets, normal), sets, tangents[0])
    jacobian = jax.jacfwd(moved, 1)(sets, normal)
    diagonal = 1 + REGULARISATION_ROUNDINGS * epsilon(normal)
    identity = diagonal * jnp.eye(len(normal), dtype=normal.dtype)
    turn = matmul(jnp.linalg.inv(identity - jacobian[2]), direct[2])
    return points, tuple((direct + matmul(jacobian, turn)).reshape(3, *settings.shape))


_points.defjvp(_points_jvp, symbolic_zeros=True)
