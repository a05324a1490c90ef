"""The conic route without callbacks, for accelerators and exported programs.

Rows, balls and second-order cones get a dense interior-point method with an exact finish. Newton's
method takes the other cones, problems too large for dense factors, and whatever is not certified.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods import far_queries
from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.conic.dense import newton
from jax_ashlwb.methods.conic.dense.interior_point import follow
from jax_ashlwb.methods.conic.dense.program import Iterate, Lowering, fits
from jax_ashlwb.methods.conic.program import ConicProgram
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.methods.newton.system import NewtonSystem, allows_small_rho, is_dense
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, length, matmul, scaled, select
from jax_ashlwb.solution import Status

# Derivatives use the penalty eps to the minus this power; conjugate gradients need a milder one.
DENSE_PENALTY_POWER, ITERATIVE_PENALTY_POWER = 0.5, 0.3
REFINEMENTS = 4
# Twice what hard linear programs take; beyond it a side is empty or rounding has taken over.
INTERIOR_STEPS = 120
# From a fair start, only a few constraints still change sides.
FINISH_STEPS = 20
# The starts of the finish, in the order in which they are tried.
WARM, COLD, SHORTENED = range(3)


@routed
def solve(task: Task) -> Outcome:
    """For a problem whose groups are all `conic`. The outcome is not yet measured."""
    if not _is_dense(task.problem):
        return Newton().run(task)
    first = far_queries.solve(by_dense_factors, task)

    def by_newton() -> Outcome:
        second = Newton().run(task._replace(max_steps=task.max_steps - first.steps))
        second = second._replace(verdict=second.verdict.after(first.verdict))
        failed = second.verdict.status == Status.MAX_STEPS
        best = select(failed, first._replace(verdict=second.verdict), second)
        steps = first.steps + second.steps
        return best._replace(steps=steps, projections=saturating_product(steps, members))

    members = task.problem.member_count()
    unsolved = (first.verdict.status == Status.MAX_STEPS) & (first.steps < task.max_steps)
    return lax.cond(unsolved, by_newton, lambda: first)


def _is_dense(problem: Problem) -> bool:
    return fits(jax.eval_shape(ConicProgram.of, problem))


class _Attempt(NamedTuple):
    iterate: Iterate
    verdict: Verdict
    steps: Array
    number: Array


def by_dense_factors(task: Task) -> Outcome:
    """Up to three starts for the finish: a warm one, the central path's end, and that shortened.

    On dependent constraints the path ends in multipliers far longer than they need be, which prove
    little. Newton's steps change them least, so they find short ones from a short start.
    """
    problem, program = task.problem, ConicProgram.of(task.problem)
    lowering = Lowering(problem, program)
    x, y = program.pack(problem, task.points, task.multipliers)
    dense, warm = lowering.dense, lowering.lift(x, y)
    middle = jnp.tile((task.points[0] + task.points[1]) / 2, 2)
    middle = middle if program.given is None else program.vectors.target
    center = lowering.lift(jnp.concatenate([middle, x[len(middle) :]]), y).x
    scale = length(newton.Linearized(dense, dense.image(center)).residual)

    def restored(iterate: Iterate) -> tuple[Points, Multipliers]:
        return program.iterate(problem, *lowering.restore(iterate, y))

    def attempt(last: _Attempt) -> _Attempt:
        left, (x, z) = task.max_steps - last.steps, last.iterate
        limit = jnp.where(last.number == COLD, jnp.minimum(left, INTERIOR_STEPS), 0)
        cold, steps = follow(dense, center, scale, limit)
        cold = select(steps > 0, cold, Iterate(center, jnp.zeros_like(z)))
        share = jnp.fmin(length(matmul(dense.gap, x) - dense.target) / length(z), 1)
        start = Iterate(x, jnp.where(last.number == SHORTENED, share, 1) * z)
        start = select(last.number == COLD, cold, start)
        found, more = newton.finish(dense, start, jnp.minimum(left - steps, FINISH_STEPS))
        verdict = task.certify(*restored(found)).after(last.verdict)
        worse = (last.number == SHORTENED) & (verdict.status == Status.MAX_STEPS)
        found = select(worse, last.iterate, found)
        return _Attempt(found, verdict, last.steps + steps + more, last.number + 1)

    def unfinished(last: _Attempt) -> Array:
        return (last.verdict.status == Status.MAX_STEPS) & (last.number <= SHORTENED)

    number = jnp.where(jnp.all(y == 0), jnp.int32(COLD), WARM)
    first = _Attempt(warm, Verdict.open(x.dtype), jnp.int32(0), number)
    end = lax.while_loop(unfinished, attempt, first)
    projections = saturating_product(end.steps, problem.member_count())
    return Outcome(*restored(end.iterate), end.verdict, end.steps, projections)


def sensitivity(
    problem: Problem,
    points: Points,
    multipliers: Multipliers,
    rho: Array,
    rhs: Points,
    shifts: Multipliers,
) -> tuple[Points, Multipliers]:
    """`NewtonSystem.solver` at an infinite penalty."""
    if not _is_dense(problem) or not _lifts_exactly(problem):
        return _by_multipliers(problem, points, multipliers, rho, rhs, shifts)
    program = ConicProgram.of(problem)
    lowering, (x, y) = Lowering(problem, program), program.pack(problem, points, multipliers)
    at = lowering.lift(x, y)

    def solve(own: Array, shift: Array) -> tuple[Array, Array]:
        move = newton.sensitivity(lowering.dense, at, lowering.padded(own), lowering.shift(shift))
        return lowering.restore(move, y)

    return program.sensitivity(problem, rhs, shifts, solve)


def _lifts_exactly(problem: Problem) -> bool:
    """Whether points and multipliers determine the program's variables.

    Auxiliary variables are lost, and so is the split of a multiplier among several constraints.
    """
    matrices = jax.eval_shape(ConicProgram.of, problem).matrices
    return len(set(matrices.owners)) == len(matrices.owners)


def _by_multipliers(
    problem: Problem,
    points: Points,
    multipliers: Multipliers,
    rho: Array,
    rhs: Points,
    shifts: Multipliers,
) -> tuple[Points, Multipliers]:
    """The method of multipliers on Newton's own system."""
    power = DENSE_PENALTY_POWER if is_dense(problem) else ITERATIVE_PENALTY_POWER
    penalty = jnp.full_like(rho, epsilon(rho) ** -power)
    rho = jnp.minimum(rho, penalty) if allows_small_rho(problem) else penalty
    _, jacobians = problem.linearize(add_scaled(problem.images(points), 1 / rho, multipliers))
    accuracy = epsilon(rho) ** ITERATIVE_PENALTY_POWER
    solver = NewtonSystem(problem, jacobians, rho, penalty).solver(jnp.zeros_like(rho), accuracy)
    derivative = NewtonSystem(problem, jacobians, rho, rho).hessian_product  # ρ·D

    def refine(_: Array, guess: tuple[Points, Multipliers]) -> tuple[Points, Multipliers]:
        x, y = guess
        normals = derivative(add_scaled(add_scaled(problem.images(x), 1, shifts), 1 / rho, y))
        residual = add_scaled(rhs, -1, gradient(x, problem.adjoints(normals)))
        move, change = solver(residual, scaled(1 / rho - 1 / penalty, add_scaled(normals, -1, y)))
        return add_scaled((x, normals), 1, (move, change))

    return lax.fori_loop(0, REFINEMENTS, refine, jax.tree.map(jnp.zeros_like, (rhs, shifts)))
