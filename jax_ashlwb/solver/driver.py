"""One problem, from its two sides to a `Solution` that carries no derivatives."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.execution.batching import constant, in_lanes, routed
from jax_ashlwb.methods.base import Outcome, Request
from jax_ashlwb.methods.collision.contact import Query
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.solution import Solution, Status, WarmStart
from jax_ashlwb.solver import choice
from jax_ashlwb.solver.settings import Settings


def run(A: Lowerable, B: Lowerable, init: Any, settings: Settings) -> Solution:
    fixed = lax.stop_gradient((A, B))
    problem = settings.problem(*fixed)
    route = choice.route_for(settings.method, problem)
    # For a route, what a batch shares is checked once, ahead of the loop.
    valid = None if route is None else _obey_rules(*fixed)
    if route is not None and route.batches_itself:
        return _run_under_vmap(A, B, init, settings, valid)
    return (_run_in_lanes if settings.method.branch_free else _run)(A, B, init, settings, valid)


def _obey_rules(A: Lowerable, B: Lowerable) -> Array:
    return validation.all_hold(A._rules()) & validation.all_hold(B._rules())


def _solve(
    A: Lowerable, B: Lowerable, init: Any, settings: Settings, checked: Array | None
) -> Solution:
    valid = (_obey_rules(A, B) if checked is None else checked) & settings.valid(init)
    problem = settings.problem(A, B)
    steps = jnp.where(valid, settings.max_steps, 0)
    request = Request(problem, init, settings.tol, steps, settings.signed)
    outcome = choice.run(settings.method, request)
    outcome = outcome._replace(gap=outcome.gap or outcome.implied_gap(problem))
    return solution(outcome, valid & outcome.valid, settings)


_run, _run_in_lanes, _run_under_vmap = routed(_solve), in_lanes(_solve), constant(_solve)


def query(settings: Settings) -> Query:
    """The settings as the kernel for solids takes them."""
    return Query(settings.shape[0], settings.signed, settings.tol, settings.max_steps)


def solution(outcome: Outcome, valid: Array, settings: Settings) -> Solution:
    """What users see of an outcome that has its `gap`."""
    assert outcome.gap is not None
    shape, verdict = settings.shape, outcome.verdict
    status = jnp.where(valid, verdict.status, Status.INVALID).astype(jnp.int32)
    a, b, *extra = outcome.points
    b = jnp.where((status == Status.INTERSECTING) & (outcome.gap.distance == 0), a, b)
    empty = (status == Status.EMPTY_A) | (status == Status.EMPTY_B)
    distance = jnp.where(valid, jnp.where(empty, jnp.inf, outcome.gap.distance), jnp.nan)
    bound = jnp.minimum(verdict.lower_bound, distance)
    floor = -jnp.inf if settings.signed else 0
    history = outcome.history
    if history is not None:
        history = history._replace(a=history.a.reshape(-1, *shape), b=history.b.reshape(-1, *shape))
    return Solution(
        a=jnp.where(valid, a, jnp.nan).reshape(shape),
        b=jnp.where(valid, b, jnp.nan).reshape(shape),
        distance=distance,
        lower_bound=jnp.where(bound > floor, bound, floor),
        upper_bound=jnp.where(valid, verdict.upper_bound, jnp.inf),
        normal=jnp.where(valid & ~empty, outcome.gap.normal, 0).reshape(shape),
        violation=jnp.where(valid, outcome.violation, jnp.nan),
        status=status,
        steps=outcome.steps,
        projections=outcome.projections,
        parts=jnp.zeros(2, jnp.int32),
        history=history,
        warm_start=WarmStart(tuple(extra), outcome.multipliers, outcome.vertices),
    )
