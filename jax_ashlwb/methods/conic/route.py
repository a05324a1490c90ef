"""The route for problems whose members all have a conic form, and are coupled by large matrices.

A CPU solves them on the host, with sparse factors. Accelerators and exported programs get the dense
method of `portable.py`.
"""

import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import anywhere, by_platform
from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.methods.conic import portable
from jax_ashlwb.methods.conic.host import callbacks
from jax_ashlwb.methods.conic.program import ConicProgram
from jax_ashlwb.methods.conic.suitability import suits
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.certificates.presolve import CONDITION_MARGIN
from jax_ashlwb.model.lowering import worst_condition
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.solution import Status


class Conic(Route):
    batches_itself: ClassVar[bool] = True
    exact_derivatives: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        return suits(problem)

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        task = Task.of(request)
        return task.measured(by_platform(_on_host, portable.solve, task, lazy=True))

    def exact_sensitivity(
        self, problem: Problem, points: Points, multipliers: Multipliers, rho: Array
    ) -> Any:
        at = problem, points, multipliers, rho
        return lambda *rhs: by_platform(
            lambda own: _sensitivity_on_host(*own),
            lambda own: portable.sensitivity(*own),
            (*at, *rhs),
            lazy=True,
        )


def _sensitivity_on_host(
    problem: Problem,
    points: Points,
    multipliers: Multipliers,
    _: Array,
    rhs: Points,
    shifts: Multipliers,
) -> tuple[Points, Multipliers]:
    program = ConicProgram.of(problem)
    solve = functools.partial(
        callbacks.sensitivity, program, *program.pack(problem, points, multipliers)
    )
    return program.sensitivity(problem, rhs, shifts, solve)


class _Attempt(NamedTuple):
    x: Array
    y: Array
    verdict: Verdict
    steps: Array
    number: Array


def _on_host(task: Task) -> Outcome:
    """A candidate from the host and, if the certificate refuses it, a more careful one."""
    problem, program = task.problem, ConicProgram.of(task.problem)

    def undecided(last: _Attempt) -> Array:
        return (last.verdict.status == Status.MAX_STEPS) & (last.steps <= task.max_steps)

    def attempt(last: _Attempt) -> _Attempt:
        limit = jnp.where(undecided(last), task.max_steps - last.steps, 0)
        x, y, steps, empty = callbacks.solve(program, last.x, last.y, limit, last.number)
        judge = _with_condition(task, anywhere(empty) | (last.number > 0))
        verdict = judge.certify(*program.iterate(problem, x, y))
        kept = select(undecided(last), (x, y, verdict), last[:3])
        return _Attempt(*kept, last.steps + steps, last.number + 1)

    x, y = program.pack(problem, task.points, task.multipliers)
    start = _Attempt(x, y, Verdict.open(x.dtype), jnp.int32(0), jnp.int32(0))
    end = lax.while_loop(lambda last: anywhere(undecided(last)) & (last.number < 2), attempt, start)
    projections = saturating_product(end.steps, problem.member_count())
    return Outcome(*program.iterate(problem, end.x, end.y), end.verdict, end.steps, projections)


def _with_condition(task: Task, wanted: Array) -> Task:
    """The task with the maps' condition number only if `wanted`, and else the worst there can be.

    It can cost more than the solve. An exact projection needs it only to bound the points of terms.
    """
    if task.presolve.condition is None or task.problem.query_side is None or task.problem.has_terms:
        return task
    worst = jnp.full_like(task.tol, 1 / epsilon(task.tol))

    def estimated() -> Array:
        return CONDITION_MARGIN * jnp.asarray(worst_condition(task.problem.sets), worst.dtype)

    condition = lax.cond(wanted, estimated, lambda: worst)
    return task._replace(presolve=dataclasses.replace(task.presolve, condition=condition))
