"""The route for small polyhedra: a dual active-set method, inside the compiled program."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.base import Outcome, Request, Route, Task
from jax_ashlwb.methods.polyhedral import pivots, sensitivity, shared_equalities
from jax_ashlwb.methods.polyhedral.candidate import Candidate, Start
from jax_ashlwb.methods.polyhedral.opposite_rows import has_nearly_opposite_rows
from jax_ashlwb.methods.polyhedral.pricing import Pricing
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.certificates.farkas import farkas_verdict
from jax_ashlwb.model.linear_constraints import (
    Constraints,
    is_polyhedral,
    row_shapes,
    unknown_sides,
)
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import SHORT, epsilon, largest, length, select
from jax_ashlwb.solution import Status

# Up to this many unknowns, pivots beat the interior-point method and its callback …
UNKNOWNS_LIMIT = 180
# … unless sparse rows, written out, would have more entries than this.
SPARSE_ENTRIES_LIMIT = 100_000
# With a dense row for every two unknowns, it has no zeros to exploit, and pivots win up to here;
# for a pair, up to half as many.
DENSE_UNKNOWNS_LIMIT = 800
# Pivots grow with the unknowns and the step limit does not, so a step is one pivot for every so
# many unknowns.
UNKNOWNS_PER_STEP = 64
# About one float32 projection in 50,000 needs a restart, and few of those need another.
RESTARTS = 2


class ActiveSet(Route):
    """A pair is regularised, so Newton's method finishes it if it is not certified as it stands."""

    batches_itself: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        if not is_polyhedral(problem):
            return False
        points = len(unknown_sides(problem))
        unknowns = points * len(problem.origin)
        groups = [block.members for block in problem.blocks]
        if sparse := sum(group.count for group in groups if group.sparse):
            return unknowns <= UNKNOWNS_LIMIT and sparse * unknowns <= SPARSE_ENTRIES_LIMIT
        if not UNKNOWNS_LIMIT < unknowns <= DENSE_UNKNOWNS_LIMIT // points:
            return unknowns <= UNKNOWNS_LIMIT
        rows = [group for side in row_shapes(problem) for group in side if not group.sparse]
        return 2 * sum(group.count for group in rows) >= unknowns

    def needs_fallback(self, problem: Problem) -> bool:
        return len(unknown_sides(problem)) == 2

    def propose(self, request: Request) -> Outcome:
        task, constraints = Task.of(request), Constraints.of(request.problem, sparse=False)
        return by_pivots(task, constraints, Start.of(task, constraints, request.init))

    def sensitivity(self, problem: Problem, jacobians: tuple[Any, ...], rho: Array) -> Any:
        return sensitivity.kkt_solver(problem, jacobians, sensitivity.by_pivots, sparse=False)


class SmallPair(ActiveSet):
    """Two sides in few dimensions, which are fastest from end to end in one kernel."""

    batches_itself: ClassVar[bool] = False

    def applies(self, problem: Problem) -> bool:
        if not (super().applies(problem) and len(problem.origin) <= SHORT):
            return False
        # Factorisations and sparse rows have no place in a kernel.
        prepared = jax.eval_shape(Problem.prepare, problem)
        plain = len({jax.tree.structure(one) for one in (problem, prepared)}) == 1
        sparse = any(block.members.sparse for block in problem.blocks)
        return self.needs_fallback(problem) and plain and not sparse

    def propose(self, request: Request) -> Outcome:
        task, constraints = Task.of(request), Constraints.of(request.problem, sparse=False)
        start = Start.of(task, constraints, request.init)
        return _solve(task.problem, start, None, task.tol).outcome(task, constraints)


def by_pivots(task: Task, constraints: Constraints, start: Start) -> Outcome:
    """For a route that batches itself."""
    # A pair's lower bound gains from knowing its bounded members.
    problem = task.problem if constraints.pair else constraints.dense().problem(task.problem)
    initial = shared_equalities.initial(Pricing.of(constraints.dense(), None), start.x)
    return _solve_with_restarts(problem, start, initial, task.tol).outcome(task, constraints)


def _solve(problem: Problem, start: Start, initial: pivots.Initial | None, tol: Array) -> Candidate:
    """The candidate with its verdict. Checking is a step, as it is for Newton's method."""
    constraints = Constraints.of(problem, sparse=False)
    pricing = Pricing.of(constraints, None if start.weights is None else start.weights != 0)
    x, limit = start.x, start.limit
    if constraints.pair:
        x, limit = (x + jnp.roll(x, len(x) // 2)) / 2, limit // 2
    stride = -(-len(x) // UNKNOWNS_PER_STEP)
    limit = jnp.minimum(limit, jnp.iinfo(jnp.int32).max // stride) * stride
    x, weights, infeasible, count = pivots.solve(pricing, x, initial, limit)
    verdict, doubtful = lax.cond(
        infeasible,
        lambda: (farkas_verdict(constraints, x, weights), jnp.array(False)),
        lambda: (Verdict.open(x.dtype), has_nearly_opposite_rows(pricing, x, weights, tol)),
    )
    steps = jnp.minimum(-(-count // stride) + 1, start.limit)
    found = Candidate(x, jnp.where(infeasible, 0, weights), verdict, steps)
    verdict = found.certified(problem, constraints, tol).verdict
    if constraints.pair:  # Newton's method cannot tell such rows apart either, so it gets no steps
        steps = jnp.where(doubtful, start.limit, steps)
    else:  # the tolerance grows with the distance, but the point must be feasible at its own scale
        outside = largest(jnp.abs(constraints.rows[0][0].residual(constraints.image(x))))
        doubtful |= outside > tol * length(x) + epsilon(x) ** 3 * length(start.x)
    unproved = Verdict.open(x.dtype)._replace(lower_bound=verdict.lower_bound)
    verdict = select(doubtful & (verdict.status <= Status.INTERSECTING), unproved, verdict)
    return found._replace(verdict=verdict, steps=steps)


@routed
def _solve_with_restarts(
    problem: Problem, start: Start, initial: pivots.Initial | None, tol: Array
) -> Candidate:
    """In float32, an uncertified projection is solved again from its own active rows.

    Rounding on the way may decide a near tie between two multipliers wrongly. The shorter way
    from a warm start gathers less of it.
    """
    constraints = Constraints.of(problem, sparse=False)
    if constraints.pair or start.x.dtype.itemsize > 4:
        return _solve(problem, start, initial, tol)

    def attempt(state: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        last, number = state
        found = _solve(
            problem, Start(start.x, last.weights, start.limit - last.steps), initial, tol
        )
        return found._replace(steps=last.steps + found.steps), number + 1

    def unfinished(state: tuple[Candidate, Array]) -> Array:
        last, number = state
        # Half of the steps must be left, so that a restart does not end behind the first attempt.
        again = (last.verdict.status == Status.MAX_STEPS) & (last.steps < start.limit // 2)
        return (number == 0) | (again & (number <= RESTARTS))

    weights = jnp.zeros_like(constraints.limits()[0]) if start.weights is None else start.weights
    first = Candidate(start.x, weights, Verdict.open(start.x.dtype), jnp.int32(0))
    return lax.while_loop(unfinished, attempt, (first, jnp.int32(0)))[0]
