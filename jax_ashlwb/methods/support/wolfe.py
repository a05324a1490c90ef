"""Wolfe's method on A − B, in any dimension.

Where a projector is itself a search, as for a hull, Newton's method nests one loop in another.
This route needs support points alone. It ends exactly on polytopes. On a curved set its points
converge only as the square root of its distance, so it leaves them to Newton's method to polish.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.methods.newton.system import is_dense
from jax_ashlwb.methods.support.sensitivity import sensitivity_solver
from jax_ashlwb.model.certificates.duality import PROJECTION_ROUNDINGS, Verdict
from jax_ashlwb.model.certificates.support_bounds import support_verdict
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.protocols import SupportMap, core_of, implements
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.corral import FREE, Corral, SupportVertex, minimum_norm
from jax_ashlwb.numerics.linalg import divide, dot, epsilon, largest, length, select
from jax_ashlwb.solution import Status

# A face of a curved set or a box may need a vertex for each dimension. Beyond this many, Newton's
# method is faster even around a hull's projector.
RANK_LIMIT = 256
# Up to this many vertices in all, sets are cheaper to scan than to project onto in any dimension.
VERTEX_LIMIT = 1 << 24
# A step is one support point of each side for this many dimensions. The pivots grow with the
# dimension, and the default step limit should serve them all.
DIMENSIONS_PER_STEP = 8
# Where a side may be curved, Newton's method takes over after this many calls for each vertex,
# or once the gains are this share of the distance.
CURVED_CALLS = 12
CURVED_SLACK = 1e-5


def _cores(problem: Problem) -> list[tuple[SupportMap, Array | float]]:
    """Each side without its padding, and that radius, if both are one member with support."""
    stacks = [block.members for block in problem.blocks]
    singles = [stack.only() for stack in stacks if isinstance(stack, Stack) and stack.count == 1]
    if len(stacks) == len(singles) == 2 and all(
        implements(single, SupportMap) for single in singles
    ):
        return [core_of(single) for single in singles]
    return []


class Wolfe(Route):
    def applies(self, problem: Problem) -> bool:
        cores = [core for core, _ in _cores(problem)]
        few = sum(core._vertex_count() for core in cores) <= VERTEX_LIMIT
        favoured = any(core._prefers_support() for core in cores)
        return favoured and (few or len(problem.origin) <= RANK_LIMIT)

    def needs_fallback(self, problem: Problem) -> bool:
        return any(core._vertex_count() == math.inf for core, _ in _cores(problem))

    def sensitivity(self, problem: Problem, jacobians: tuple[Any, ...], rho: Array) -> Any:
        return sensitivity_solver(problem, jacobians, rho) if is_dense(problem) else None

    def propose(self, request: Request) -> Outcome:
        task, problem = Task.of(request), request.problem
        (first, first_radius), (second, second_radius) = _cores(problem)
        origin, shape = problem.origin, problem.blocks[0].members.shape  # type: ignore[attr-defined]

        def lowest(side: int, gap: Array) -> Array:
            """The point of A, or of −B, that lies farthest against the gap a − b."""
            core, sign = ((first, 1), (second, -1))[side]
            return sign * core._support(-sign * gap.reshape(shape)).ravel().astype(origin.dtype)

        def oracle(side: Array, corral: Corral) -> SupportVertex:
            gap = unit(corral.gap)
            point = lax.cond(side == 0, lambda: lowest(0, gap), lambda: lowest(1, gap))
            return SupportVertex(point, side, side)

        vertices = first._vertex_count() + second._vertex_count()
        rank, polytopes = int(min(len(origin), vertices - 2)), vertices < math.inf
        pace = 2 * -(-max(rank, 1) // DIMENSIONS_PER_STEP)
        most = jnp.iinfo(jnp.int32).max if polytopes else CURVED_CALLS * (rank + 2)
        guess, lead = _guess(task)
        sides = jnp.arange(2, dtype=jnp.int32)
        corral, calls, exact = minimum_norm(
            oracle,
            SupportVertex(jnp.stack([lowest(0, guess), lowest(1, guess)]), sides, sides),
            origin,
            rank=rank,
            limit=jnp.minimum(request.max_steps, most // pace) * pace,
            slack=0 if polytopes else CURVED_SLACK,
            lead=None if request.init is None else lead,
        )

        # The gap gives the normal to full precision, however short it is.
        normal, radius = -unit(corral.gap), first_radius + second_radius
        a, b = jnp.add(*corral.share(0)), -jnp.add(*corral.share(1))
        apart, extremes = length(b - a), (lowest(0, -normal), lowest(1, -normal))
        lower, upper = -dot(normal, jnp.add(*extremes)) - radius, jnp.maximum(apart - radius, 0)
        way = jnp.where(exact & (apart > radius), normal, divide(b - a, apart))
        share = jnp.minimum(divide(apart, radius + jnp.zeros_like(apart)), 1)
        points = a + share * first_radius * way, b - share * second_radius * way
        multipliers = upper * normal[None], -upper * normal[None]

        scale = task.presolve.scale(task.problem, points, problem.images(points), multipliers)
        # Vertices far beyond the scene, as of a box with sides of 1e20, round by more than it does.
        used = jnp.where(corral.vertices.owner != FREE, length(corral.vertices.point, axis=1), 0)
        reach = largest(jnp.concatenate([used, length(jnp.stack(extremes), axis=1)]))
        rounding = PROJECTION_ROUNDINGS * epsilon(origin) * jnp.maximum(reach - scale.magnitude, 0)
        verdict = support_verdict(lower - rounding, upper + rounding, scale, request.tol)
        # An unbounded set may have had no support point to give.
        verdict = select(jnp.isfinite(apart), verdict, Verdict.open(origin.dtype))
        # Bounds that meet fix the points only to the root of their gap. So a polytope must end
        # exactly, and a projection onto a curved set is left to Newton's method to certify.
        separated = verdict.status == Status.SEPARATED
        projection = problem.query_side is not None
        unproved = ~exact & (polytopes or projection)
        status = jnp.where(separated & unproved, jnp.int32(Status.MAX_STEPS), verdict.status)
        verdict = verdict._replace(status=status)
        return Outcome(
            points,
            multipliers,
            verdict,
            steps=-(-calls // pace),
            projections=saturating_product(calls + 4),
            violation=jnp.where(verdict.status == Status.INTERSECTING, upper, 0),
            rough=separated & (~exact | (projection and not polytopes)),
        )


def _guess(task: Task) -> tuple[Array, Array]:
    """A direction for the gap a − b, and how far a warm start should first hold the sets apart."""
    origin = task.problem.origin
    bounds = [block.members.bounds(origin) for block in task.problem.blocks]
    first, second = (origin if own is None else own.center[0] for own in bounds)
    warm = unit(task.multipliers[1][0])
    scale = task.presolve.scale(
        task.problem, task.points, task.problem.images(task.points), task.multipliers
    )
    # Any direction will do, but with 0 a curved set may give a point from its inside.
    cold = jnp.where(jnp.any(first != second), unit(first - second), unit(origin + 1))
    return jnp.where(jnp.any(warm != 0), warm, cold), scale.size * warm
