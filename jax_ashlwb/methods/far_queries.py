"""Projections of points that are so far away that their rounding exceeds the tolerance.

A solve from the distance d leaves an error of about eps·d in the projection p, even at a vertex.
But p = P(x) exactly when p = P(p + t·(x − p)) for any t > 0. So move the query in along the normal,
to a distance t·d whose rounding is harmless, and repeat until p stays put. This is the projected
gradient method with the step t. A last move δ makes p the projection of a point δ/t from x.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.model.certificates.duality import FLOOR_ROUNDINGS, Verdict, tolerance
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.sums import Constant
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import divide, epsilon, length, scaled, select
from jax_ashlwb.solution import Status

# A moved query's rounding is this many times below the tolerance. It also stays this many times
# farther than the set's own numbers are large, and is moved only if that gains this factor.
MARGIN = 4
# Each solve gains about as many digits as the float type has, and one more confirms the point.
SOLVE_LIMIT = 12


class _State(NamedTuple):
    points: Points  # with the query of the next solve
    multipliers: Multipliers
    shrink: Array  # the t of that query
    verdict: Verdict
    steps: Array
    projections: Array
    solves: Array
    done: Array


def solve(run: Callable[[Task], Outcome], task: Task) -> Outcome:
    """`run(task)`, repeated from nearer queries if the task is the projection of a far point."""
    given = task.problem.query_side
    if given is None:
        return run(task)
    x, own = task.problem.query(), 1 - given

    def placed(points: Points, query: Array) -> Points:
        return (*points[:given], query, *points[given + 1 :])

    def advance(state: _State) -> _State:
        first = state.solves == 0
        nearer = _with_query(task, jnp.where(first, x, state.points[given]))._replace(
            points=state.points,
            multipliers=state.multipliers,
            max_steps=task.max_steps - state.steps,
        )
        found = run(nearer)
        p, status = found.points[own], found.verdict.status
        scale, reach = _local_scale(nearer, found)
        distance = length(x - p)
        shrink = jnp.minimum(divide(reach, distance), 1)

        still = length(p - state.points[own]) <= tolerance(scale, task.tol / 2)
        near = MARGIN * shrink >= state.shrink
        settled = (near & (first | still)) | (first & (status == Status.INTERSECTING))
        steps = state.steps + found.steps
        stuck = (status > Status.INTERSECTING) | (steps >= task.max_steps)
        done = settled | stuck | (state.solves + 1 >= SOLVE_LIMIT)

        # The bounds on the distance are those of the first solve, whose query was the true one.
        verdict = select(first, found.verdict, state.verdict)
        failure = jnp.where(
            first & (status > Status.INTERSECTING), status, jnp.int32(Status.MAX_STEPS)
        )
        failed = done & (~settled | (status > Status.INTERSECTING))
        verdict = verdict._replace(status=jnp.where(failed, failure, verdict.status))
        shrink = jnp.where(done, 1, shrink)
        query = jnp.where(done, jnp.where(first, found.points[given], x), p + shrink * (x - p))
        return _State(
            placed(found.points, query),
            scaled(shrink / state.shrink, found.multipliers),
            shrink,
            verdict,
            steps,
            jnp.maximum(state.projections + found.projections, found.projections),
            state.solves + 1,
            done,
        )

    zero, verdict = jnp.int32(0), Verdict.open(x.dtype)
    counts = zero, saturating_product(0), zero
    start = _State(
        task.points, task.multipliers, jnp.ones_like(task.tol), verdict, *counts, jnp.array(False)
    )
    end = lax.while_loop(lambda state: ~state.done, advance, start)
    return Outcome(end.points, end.multipliers, end.verdict, end.steps, end.projections)


def _with_query(task: Task, query: Array) -> Task:
    """The task of projecting another point onto the same set."""
    problem, presolve = task.problem, task.presolve
    blocks, magnitudes = list(problem.blocks), list(presolve.magnitudes)
    k = next(k for k, block in enumerate(blocks) if block.side == problem.query_side)
    blocks[k] = dataclasses.replace(blocks[k], members=Stack.of(Constant(query), query.shape))
    magnitudes[k] = length(query)[None]
    reaches = [reach + length(query - presolve.center) for reach in presolve.reaches]
    reaches[blocks[k].side] = jnp.zeros_like(task.tol)
    return task._replace(
        problem=dataclasses.replace(problem, blocks=tuple(blocks)),
        presolve=dataclasses.replace(
            presolve, center=query, reaches=tuple(reaches), magnitudes=tuple(magnitudes)
        ),
    )


def _local_scale(task: Task, found: Outcome) -> tuple[Scale, Array]:
    """The solve's scale with the set's extent as its size, and the distance for the next query."""
    problem, presolve, points = task.problem, task.presolve, found.points
    images = problem.images(points)
    scale = presolve.scale(problem, points, images, found.multipliers)
    assert scale.extent is not None
    # Without the query, the magnitude is that of the set's own numbers.
    p = points[0 if problem.query_side else 1]
    multipliers = tuple(
        jnp.zeros_like(y) if block.side == problem.query_side else y
        for block, y in zip(problem.blocks, found.multipliers, strict=True)
    )
    magnitude = presolve.scale(problem, (p, p, *points[2:]), images, multipliers).magnitude
    harmless = task.tol * scale.extent / (MARGIN * FLOOR_ROUNDINGS * epsilon(p))
    return scale._replace(size=scale.extent), jnp.maximum(
        harmless, MARGIN * (magnitude + scale.extent)
    )
