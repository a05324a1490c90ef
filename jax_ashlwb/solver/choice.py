"""Which algorithm runs: the user's method, or the first route that applies and then Newton."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jax_ashlwb.execution.batching import anywhere, routed
from jax_ashlwb.methods import conic, lifted, polyhedral, support
from jax_ashlwb.methods.base import Method, Outcome, Request, Route, Task
from jax_ashlwb.methods.collision.route import Solids
from jax_ashlwb.methods.direct import Direct
from jax_ashlwb.methods.lifted import product_space
from jax_ashlwb.methods.newton.constraint_generation import ConstraintGeneration
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.solution import Status

ROUTES: tuple[Route, ...] = (
    Solids(),
    *support.ROUTES,
    Direct(),
    *polyhedral.ROUTES,
    *conic.ROUTES,
    *lifted.ROUTES,
    ConstraintGeneration(),
)


def route_for(method: Method, problem: Problem) -> Route | None:
    routes = ROUTES if isinstance(method, Newton) else ()
    return next((route for route in routes if route.applies(problem)), None)


def run(method: Method, request: Request) -> Outcome:
    route = route_for(method, request.problem)
    if route is None:
        task = Task.of(request)
        direct = method.lifts or not task.problem.has_terms
        return task.measured(method.run(task) if direct else product_space.run(method, task))
    if route.batches_itself:
        request = request._replace(problem=request.problem.prepare())
    first = route.propose(request)
    # Newton's method knows no depths.
    if not route.needs_fallback(request.problem) or (request.signed and first.gap is not None):
        return first
    # A route that reports `rough` points needs Newton's method as a rule, not as a fallback.
    if not method.fallbacks and first.rough is False:  # type: ignore[attr-defined]
        unsolved = _unsolved(first, request.max_steps)
        status = jnp.where(unsolved, jnp.int32(Status.MAX_STEPS), first.verdict.status)
        return first._replace(verdict=first.verdict._replace(status=status))
    arguments = method, request.problem, request.tol, request.max_steps, first
    if not route.batches_itself:
        return _fall_back(*arguments)
    wanted = anywhere(_unsolved(first, request.max_steps))
    return lax.cond(wanted, lambda: _routed_fall_back(*arguments), lambda: first)


def _unsolved(outcome: Outcome, limit: Any) -> Any:
    return ((outcome.verdict.status == Status.MAX_STEPS) | outcome.rough) & (outcome.steps < limit)


def _fall_back(method: Method, problem: Problem, tol: Any, limit: Any, first: Outcome) -> Outcome:
    certified = first.verdict.status != Status.MAX_STEPS

    def finish() -> Outcome:
        task = Task.of(Request(problem, None, tol, limit - first.steps))
        task = task.starting_at(first.points, first.multipliers)
        second = task.measured(method.run(task))
        failed = second.verdict.status == Status.MAX_STEPS
        second = second._replace(verdict=second.verdict.after(first.verdict), rough=first.rough)
        if first.gap is not None:
            second = second._replace(gap=second.implied_gap(task.problem), vertices=first.vertices)
        # A pair's distance stands without Newton's polish. So does a projection by support points,
        # if there is no working projector to check it with.
        stands = (problem.query_side is None) | jnp.isnan(second.violation)
        fallback_failed = certified & failed & stands
        return select(fallback_failed, first, second)._replace(
            steps=first.steps + second.steps,
            projections=jnp.maximum(first.projections + second.projections, second.projections),
            valid=first.valid,
        )

    return lax.cond(_unsolved(first, limit), finish, lambda: first)


_routed_fall_back = routed(_fall_back)
