"""The route for large polyhedra: interior-point methods on the host, and an exact finish.

Accelerators get no callback. They project by pivots while a dense matrix fits, and leave the rest
to the conic route's portable method.
"""

import functools
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import by_platform
from jax_ashlwb.execution.host import call_host
from jax_ashlwb.methods.base import Outcome, Request, Route, Task
from jax_ashlwb.methods.conic import portable
from jax_ashlwb.methods.newton.system import NewtonSystem
from jax_ashlwb.methods.polyhedral import sensitivity
from jax_ashlwb.methods.polyhedral.active_set import by_pivots
from jax_ashlwb.methods.polyhedral.candidate import Candidate, Start
from jax_ashlwb.methods.polyhedral.fill import affordable
from jax_ashlwb.methods.polyhedral.host import callbacks
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.certificates.farkas import farkas_verdict
from jax_ashlwb.model.linear_constraints import Constraints, is_polyhedral, row_shapes
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import epsilon

# An accelerator pivots if its dense matrices have at most this many entries.
DENSE_ENTRIES = 1 << 25
# Beyond that, derivatives take conjugate gradients to eps^this, with the inverse as the penalty.
PENALTY_POWER = 0.3


class InteriorPoint(Route):
    batches_itself: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        return is_polyhedral(problem) and affordable(row_shapes(problem), len(problem.origin))

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        task, constraints = Task.of(request), Constraints.of(request.problem, sparse=True)
        start = Start.of(task, constraints, request.init)
        return by_platform(_on_host, _portable, (task, constraints, start), lazy=True)

    def sensitivity(self, problem: Problem, jacobians: tuple[Any, ...], rho: Array) -> Any:
        return lambda *rhs: by_platform(
            _sensitivity_on_host, _portable_sensitivity, (problem, jacobians, rho, rhs), lazy=True
        )


def _on_host(arguments: tuple[Task, Constraints, Start]) -> Outcome:
    task, constraints, start = arguments
    # A pair's lower bound gains from knowing its bounded members.
    problem = task.problem if constraints.pair else constraints.problem(task.problem)
    rows = Constraints.of(problem, sparse=True)
    found = _candidate(rows, start, task.tol).certified(problem, rows, task.tol)
    return found.outcome(task, constraints)


def _portable(arguments: tuple[Task, Constraints, Start]) -> Outcome:
    task, constraints, start = arguments
    if constraints.pair or not _fits_densely(constraints):
        return task.measured(portable.solve(task))
    return by_pivots(task, constraints, start)


def _sensitivity_on_host(arguments: tuple) -> tuple[Points, Multipliers]:
    problem, jacobians, _, rhs = arguments
    return sensitivity.kkt_solver(problem, jacobians, _face_on_host, sparse=True)(*rhs)


def _portable_sensitivity(arguments: tuple) -> tuple[Points, Multipliers]:
    problem, jacobians, rho, rhs = arguments
    if _fits_densely(Constraints.of(problem, sparse=True)):
        return sensitivity.kkt_solver(problem, jacobians, sensitivity.by_pivots, sparse=False)(*rhs)
    accuracy = epsilon(rho) ** PENALTY_POWER
    system = NewtonSystem(problem, jacobians, rho, jnp.full_like(rho, 1 / accuracy))
    return system.solver(jnp.zeros_like(rho), accuracy)(*rhs)


def _fits_densely(constraints: Constraints) -> bool:
    count, size = constraints.shape
    return (count + size) * size <= DENSE_ENTRIES


def _candidate(constraints: Constraints, start: Start, tol: Array) -> Candidate:
    lower, upper = constraints.limits()
    warm = jnp.zeros_like(lower) if start.weights is None else start.weights
    x, weights, empty, steps = call_host(
        functools.partial(callbacks.solve, pair=constraints.pair),
        (start.x, warm, jnp.array(False), jnp.int32(0)),
        *(*constraints.entries(), lower, upper, warm, start.x, tol, start.limit),
    )
    verdict = lax.cond(
        empty, lambda: farkas_verdict(constraints, x, weights), lambda: Verdict.open(x.dtype)
    )
    return Candidate(x, jnp.where(empty, 0, weights), verdict, steps)


def _face_on_host(constraints: Constraints, active: Array) -> sensitivity.FaceSolve:
    function = functools.partial(callbacks.sensitivity, pair=constraints.pair)
    return lambda *rhs: call_host(function, rhs, *constraints.entries(), active, *rhs)
