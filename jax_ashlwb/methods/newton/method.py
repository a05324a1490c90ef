"""The default method: semismooth Newton steps, globalised by an augmented Lagrangian.

With multipliers λ and a penalty σ, the closest pair minimises

    φ(a, b) = ½‖a − b‖² + (σ/2)·Σ dist²(L·x + λ/σ, member).

One flat loop evaluates one trial a pass, in one of two modes.

*Full* steps are Newton's on the KKT conditions, in the points and the multipliers together. They
linearise each projector about one problem size outside its member (see `proximal_parameter`), where
curvature and normals are accurate, and they converge quadratically. Most problems need nothing
else. The best trial so far is the incumbent.

When full steps stop gaining, *Lagrangian* steps go back to the incumbent and minimise φ for its λ,
with a line search. Near the minimum they update λ and raise σ, and full steps resume. This is the
method of multipliers, which converges from any start.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods import far_queries
from jax_ashlwb.methods.base import Method, Outcome, Task, saturating_product
from jax_ashlwb.methods.newton import tuning
from jax_ashlwb.methods.newton.line_search import LineSearch
from jax_ashlwb.methods.newton.system import NewtonSystem, allows_small_rho, is_dense
from jax_ashlwb.methods.newton.term_points import projected_terms
from jax_ashlwb.model.certificates.duality import (
    DualEstimate,
    Verdict,
    is_stationary,
    judge,
    point_tolerance,
    proximal_parameter,
    tolerance,
)
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, inner, length, scaled, select
from jax_ashlwb.solution import Status


class Iterate(NamedTuple):
    points: Points
    multipliers: Multipliers


class State(NamedTuple):
    trial: Iterate
    incumbent: Iterate
    direction: Points
    search: LineSearch
    patience: Array  # full steps left; from 0 down, it counts Lagrangian steps
    best_residual: Array  # the least residual of a full step
    penalty: Array  # of the Lagrangian steps
    damping_factor: Array  # their damping, in units of gradient / size
    error: Array  # at the last update of λ by Lagrangian steps; inf before the first
    verdict: Verdict
    steps: Array

    @property
    def guarded(self) -> Array:
        """Whether Lagrangian steps have updated λ yet."""
        return self.error < jnp.inf


class Evaluation(NamedTuple):
    """What one projection of every member says about the trial."""

    scale: Scale
    estimate: DualEstimate
    jacobians: tuple[Any, ...]
    gradient: Points
    stationarity: Array  # the gradient's norm

    @property
    def residual(self) -> Array:
        return self.stationarity + self.estimate.error

    @property
    def reach(self) -> Array:
        """The size, also at a start that is far from every member."""
        return jnp.maximum(self.scale.size, self.estimate.error)


class Newton(Method):
    """What `solve` runs when no method is given, after any route that applies."""

    lifts: ClassVar[bool] = True
    # Without fallbacks, a problem that would need one ends in MAX_STEPS, and less is compiled.
    fallbacks: bool = eqx.field(static=True, default=True)

    def default_steps(self) -> int:
        return tuning.STEP_LIMIT

    def run(self, task: Task) -> Outcome:
        return far_queries.solve(self._iterate, task)

    def _iterate(self, task: Task) -> Outcome:
        first = Iterate(task.points, task.multipliers)
        zero, schedule = jnp.zeros_like(task.tol), _schedule(task.problem)
        start = State(
            trial=first,
            incumbent=first,
            direction=tuple(map(jnp.zeros_like, first.points)),
            search=LineSearch.start(zero),
            patience=jnp.int32(schedule.first_patience + 1),
            best_residual=zero + jnp.inf,
            penalty=zero + schedule.penalty,
            damping_factor=zero + tuning.LAGRANGIAN_DAMPING,
            error=zero + jnp.inf,
            verdict=Verdict.open(zero.dtype),
            steps=jnp.int32(0),
        )

        def unfinished(state: State) -> Array:
            return (state.verdict.status == Status.MAX_STEPS) & (state.steps < task.max_steps)

        end = lax.while_loop(unfinished, lambda state: _one_pass(task, state), start)
        projections = saturating_product(end.steps, task.problem.member_count())
        points, multipliers = end.incumbent
        if task.problem.has_terms:
            converged = end.verdict.status <= Status.INTERSECTING
            points = select(converged, projected_terms(task, points, multipliers), points)
        return Outcome(points, multipliers, end.verdict, end.steps, projections)


def _schedule(problem: Problem) -> tuning.Schedule:
    return tuning.FACTORISED if is_dense(problem) else tuning.MATRIX_FREE


def _one_pass(task: Task, state: State) -> State:
    full, schedule = state.patience > 0, _schedule(task.problem)
    evaluation, verdict = _evaluate(task, state, full)
    done = verdict.status != Status.MAX_STEPS

    gained = full & (evaluation.residual < tuning.GAIN * state.best_residual) & (state.steps > 0)
    patience = jnp.where(
        gained,
        jnp.where(state.guarded, schedule.later_patience, schedule.first_patience),
        state.patience - 1,
    )
    if not allows_small_rho(task.problem):  # a full step can then judge, but not step
        patience = jnp.minimum(patience, 0)
    state = state._replace(
        incumbent=select(gained | done, state.trial, state.incumbent),
        best_residual=jnp.where(gained, evaluation.residual, state.best_residual),
        patience=patience,
        verdict=verdict,
        steps=state.steps + 1,
    )

    penalty = jnp.where(full, _full_step_penalty(task.problem, state, evaluation), state.penalty)
    system = NewtonSystem(task.problem, evaluation.jacobians, evaluation.estimate.rho, penalty)
    stagnant = (patience < -tuning.STAGNANT_PASSES) & (
        evaluation.stationarity <= penalty * tolerance(evaluation.scale, 0.0)
    )
    slope = inner(evaluation.gradient, state.direction)
    searching = ~full & ~stagnant & ~state.search.accepts(slope)

    def backtrack() -> State:
        """The next trial of the line search, or the incumbent for the first Lagrangian step."""
        search = state.search.advance(slope, system.curvature(state.direction))
        along = add_scaled(state.incumbent.points, search.step, state.direction)
        trial = state.incumbent._replace(points=select(searching, along, state.incumbent.points))
        fresh = LineSearch.start(jnp.zeros_like(slope))
        return state._replace(trial=trial, search=select(searching, search, fresh))

    retreating = full & (patience <= 0)
    return lax.cond(
        done | retreating | searching,
        backtrack,
        lambda: _newton_step(state, evaluation, system, full, stagnant),
    )


def _evaluate(task: Task, state: State, full: Array) -> tuple[Evaluation, Verdict]:
    problem, (points, multipliers) = task.problem, state.trial
    more = state.steps + 1 < task.max_steps
    images = problem.images(points)
    scale = task.presolve.scale(problem, points, images, multipliers)
    apart = scale.distance > tuning.AIM_LIMIT * tolerance(scale, task.tol)
    at_rounding = apart & (state.error <= tolerance(scale, 0.0))
    aiming = more & (state.steps < _schedule(problem).aiming_steps) & ~at_rounding
    aim = min(tuning.AIM * len(problem.origin) ** 0.5, tuning.AIM_LIMIT)
    tol = jnp.where(aiming, task.tol / aim, task.tol)

    # A step at rounding level is no motion, also where the gap itself is hardly larger.
    motion = jnp.maximum(inner(state.direction, state.direction) - tolerance(scale, 0.0) ** 2, 0)
    drift = jnp.minimum(tuning.DRIFT * motion / scale.size**2, 1)
    rho = jnp.where(
        full, tuning.RHO_FACTOR * jnp.fmax(proximal_parameter(scale, tol), drift), state.penalty
    )
    shifts = scaled(1 / rho, multipliers)
    residuals, jacobians = problem.linearize(add_scaled(images, 1, shifts))
    estimate = DualEstimate.of(problem, residuals, shifts, rho)
    slope = gradient(points, estimate.adjoints)
    stationarity = jnp.sqrt(inner(slope, slope))

    def judged() -> Verdict:
        verdict = judge(problem, task.presolve, points, scale, estimate, tol).after(state.verdict)
        # The distance is right long before the points are, so wait for them too.
        settled = is_stationary(points, scale, estimate, tol)
        if scale.extent is not None and problem.has_terms:
            # Nearly dependent generators amplify a residual. The last step shows by how much.
            moved = length(state.direction[0 if problem.query_side else 1])
            gaining = full & (stationarity + estimate.error < tuning.GAIN * state.best_residual)
            settled &= ~gaining | (moved <= point_tolerance(scale, tol))
        early = (verdict.status == Status.SEPARATED) & ~settled & more
        return verdict._replace(
            status=jnp.where(early, jnp.int32(Status.MAX_STEPS), verdict.status)
        )

    promising = (estimate.error <= tolerance(scale, tol)) | (full & state.guarded)
    due = promising | (state.steps >= task.max_steps - tuning.LAST_JUDGED)
    return Evaluation(scale, estimate, jacobians, slope, stationarity), lax.cond(
        due, judged, lambda: state.verdict
    )


def _full_step_penalty(problem: Problem, state: State, evaluation: Evaluation) -> Array:
    eps = epsilon(state.penalty)
    ceiling = jnp.minimum(
        tuning.ROUNDING_SHARE * evaluation.scale.multiplier / evaluation.scale.size / eps,
        eps**-tuning.FULL_STEP_POWER,
    )
    if problem.has_terms and problem.query_side is not None:
        ceiling = jnp.minimum(ceiling, tuning.TERM_ROUNDING / eps)
    quadratic = jnp.minimum(
        tuning.FULL_STEP_PENALTY * evaluation.reach / evaluation.residual, ceiling
    )
    floor = jnp.maximum(
        jnp.where(state.guarded, state.penalty, tuning.LEAST_PENALTY), evaluation.estimate.rho
    )
    return jnp.maximum(quadratic, floor)


def _newton_step(
    state: State, evaluation: Evaluation, system: NewtonSystem, full: Array, stagnant: Array
) -> State:
    estimate, penalty, eps = evaluation.estimate, system.penalty, epsilon(state.penalty)
    schedule = _schedule(system.problem)
    searched = ~full & (state.search.descent > 0)
    shortfall = jnp.clip(
        tuning.AIMED_STEP / state.search.step, 1 / tuning.DAMPING_FACTOR, tuning.DAMPING_FACTOR
    )
    damping_factor = jnp.clip(
        state.damping_factor * jnp.where(searched, shortfall, 1), eps, tuning.DAMPING_LIMIT
    )
    # Damping leaves a remainder in the normals, so a full step has none for mere rounding.
    signal = jnp.maximum(evaluation.stationarity - tolerance(evaluation.scale, 0.0), 0)
    damping = jnp.where(
        full, tuning.FULL_STEP_DAMPING * signal, damping_factor * evaluation.stationarity
    )
    damping /= evaluation.reach
    offset = scaled(1 - estimate.rho / penalty, estimate.errors)
    move, change = system.solver(damping, tuning.STEP_ACCURACY)(
        scaled(-1, evaluation.gradient), offset
    )
    descent = -inner(evaluation.gradient, move)

    rounding = eps * evaluation.scale.magnitude
    solved = descent <= penalty * ((tuning.INNER_SHARE * estimate.error) ** 2 + rounding**2)
    update = ~full & (solved | stagnant) & jnp.isfinite(descent)
    multipliers = select(
        full | update, add_scaled(estimate.normals, 1, change), state.trial.multipliers
    )
    following = Iterate(add_scaled(state.trial.points, 1, move), multipliers)

    ratio = estimate.error / state.error
    growth = jnp.where(
        ratio > tuning.STALLED,
        schedule.stall_growth,
        jnp.where(ratio > tuning.FAST, schedule.growth, 1),
    )
    growth = jnp.where(
        estimate.error > tolerance(evaluation.scale, 0.0), growth, 1 / schedule.growth
    )
    raised = jnp.clip(state.penalty * growth, schedule.penalty, tuning.PENALTY_LIMIT / eps)
    keep = full | ~jnp.isfinite(evaluation.stationarity)
    return state._replace(
        trial=following,
        incumbent=select(update, following, select(keep, state.incumbent, state.trial)),
        direction=move,
        damping_factor=damping_factor,
        search=LineSearch.start(descent),
        patience=jnp.where(update, schedule.later_patience + 1, state.patience),
        penalty=jnp.where(update, raised, state.penalty),
        error=jnp.where(update, estimate.error, state.error),
    )
