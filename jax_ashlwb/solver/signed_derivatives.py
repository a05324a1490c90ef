"""Derivatives of a signed solution, from those of an ordinary one.

Moved by push·n along the normal n, B lies apart from A, with the same closest points and normal.
The signed distance is that pair's distance less the push. It is stationary in n, so its first
derivative is that pair's too. The normal follows from the fixed point n = normal(A, B + push·n).
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.members.protocols import (
    Lowerable,
)
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.vertices import with_active_vertices
from jax_ashlwb.numerics.linalg import epsilon, length, matmul
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import derivatives, driver
from jax_ashlwb.solver.derivatives import Sets, differentiable_if, lazy_jvp
from jax_ashlwb.solver.settings import Settings

# Where directions tie, the normal's derivative is infinite. This many roundings keep it finite.
TIE_ROUNDINGS = 64


def differentiable(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    live = _live(solution)
    a, b, normal = differentiable_if(
        live, _points(differentiable_if(live, (A, B)), solution, settings)
    )
    distance = differentiable_distance(A, B, solution, settings)
    return dataclasses.replace(solution, a=a, b=b, normal=normal, distance=distance)


def differentiable_distance(
    A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
) -> Array:
    live, near = _live(solution), with_active_vertices((A, B), solution.warm_start.vertices)
    return differentiable_if(
        live, _distance(*differentiable_if(live, (near, (A, B))), solution, settings)
    )


def _live(solution: Solution) -> Array:
    return jnp.isfinite(solution.distance) & jnp.any(solution.normal != 0)


def _apart(sets: Sets, solution: Solution, settings: Settings) -> tuple[Array, Solution, Settings]:
    """The push, and the solution and settings of the moved pair."""
    A, B = lax.stop_gradient(sets)
    settings = dataclasses.replace(settings, signed=False)
    problem = settings.problem(A, B).prepare()
    radii = jnp.stack(Presolve.of(problem).radii)
    position = length(solution.a) + jnp.abs(solution.distance)
    # A gap like the smaller side keeps the curvatures in view, unless rounding would blur it.
    least = jnp.min(jnp.where(radii > 0, radii, jnp.inf))
    gap = jnp.maximum(jnp.where(least < jnp.inf, least, position), position / 64)
    push = jnp.where(gap > 0, gap, 1) - jnp.minimum(solution.distance, 0)
    shift, distance = push * solution.normal, solution.distance + push
    if not solution.warm_start.vertices:
        return push, driver.run(A, Similarity(B, translation=shift), solution.a, settings), settings
    force = (distance * solution.normal)[None]  # each solid is one member
    apart = dataclasses.replace(
        solution,
        b=solution.b + shift,
        distance=distance,
        status=jnp.int32(Status.SEPARATED),
        warm_start=solution.warm_start._replace(multipliers=(force, -force)),
    )
    return push, apart, settings


@jax.custom_jvp
def _distance(near: Sets, sets: Sets, solution: Solution, settings: Settings) -> Array:
    return solution.distance


def _distance_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    near, sets, solution, settings = primals
    push, apart, unsigned = _apart(near, solution, settings)
    shift = push * _points(sets, solution, settings)[2]

    def distance(near: Sets) -> Array:
        close, whole = ((A, Similarity(B, translation=shift)) for A, B in (near, sets))
        return derivatives.distance_near(close, whole, apart, unsigned)

    return _distance(*primals), lazy_jvp(distance, near, tangents[0])


_distance.defjvp(_distance_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _points(sets: Sets, solution: Solution, settings: Settings) -> tuple[Array, ...]:
    return solution.a, solution.b, solution.normal


def _points_jvp(primals: tuple, tangents: tuple) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    sets, solution, settings = primals
    points = _points(*primals)
    push, apart, unsigned = _apart(
        with_active_vertices(sets, solution.warm_start.vertices), solution, settings
    )

    def moved(sets: Sets, normal: Array) -> Array:
        shift = push * normal.reshape(settings.shape)
        found = derivatives.differentiable(
            sets[0], Similarity(sets[1], translation=shift), apart, unsigned
        )
        return jnp.stack([found.a, found.b - shift, found.normal]).reshape(3, -1)

    normal = points[2].ravel()
    load = lazy_jvp(lambda sets: moved(sets, normal), sets, tangents[0])
    response = jax.jacfwd(moved, 1)(sets, normal)
    identity = (1 + TIE_ROUNDINGS * epsilon(normal)) * jnp.eye(len(normal), dtype=normal.dtype)
    turn = matmul(jnp.linalg.inv(identity - response[2]), load[2])
    return points, tuple((load + matmul(response, turn)).reshape(3, *settings.shape))


_points.defjvp(_points_jvp, symbolic_zeros=True)
