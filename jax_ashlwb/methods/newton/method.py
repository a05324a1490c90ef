"""The default method: Newton steps on the projectors, guarded by an augmented Lagrangian.

With multipliers λ and a penalty σ, the closest pair minimises

    φ(a, b) = ½‖a − b‖² + (σ/2)·Σ dist²(L·x + λ/σ, member).

One flat loop evaluates one trial a pass, in one of two modes.

*Bold* passes take full Newton steps in the points and the multipliers together. They probe the
members far outside (see `proximal_parameter`), where curvature and normals are accurate, and
they converge quadratically. Most problems need nothing else. The best trial is the anchor.

When bold passes stop gaining, *safe* passes go back to the anchor and minimise φ for its λ, with
a line search. Once near the minimum they update λ, raise σ and turn bold again. This is the
method of multipliers, which converges from any start.
"""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Method, Outcome, Task, saturating_product
from jax_ashlwb.methods.newton import nearby, tuning
from jax_ashlwb.methods.newton.line_search import LineSearch
from jax_ashlwb.methods.newton.snapping import snapped
from jax_ashlwb.methods.newton.system import NewtonSystem, allows_small_rho, is_dense
from jax_ashlwb.model.certificates.duality import (
    DualEstimate,
    Verdict,
    judge,
    proximal_parameter,
    tolerance,
)
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, inner, scaled, select
from jax_ashlwb.solution import Status


class Iterate(NamedTuple):
    points: Points
    multipliers: Multipliers


class State(NamedTuple):
    trial: Iterate
    anchor: Iterate
    direction: Points
    search: LineSearch
    patience: Array  # bold passes left; from 0 down, it counts safe passes
    record: Array  # the least residual of a bold pass
    penalty: Array  # of the safe passes
    caution: Array  # their damping, in units of gradient / size
    error: Array  # at the last update of λ by safe passes; inf before the first
    verdict: Verdict
    steps: Array

    @property
    def guarded(self) -> Array:
        """Whether safe passes have updated λ yet."""
        return self.error < jnp.inf


class Reading(NamedTuple):
    """What one projection of every member says about the trial."""

    scale: Scale
    estimate: DualEstimate
    jacobians: tuple[Any, ...]
    gradient: Points
    imbalance: Array  # the gradient's norm

    @property
    def residual(self) -> Array:
        return self.imbalance + self.estimate.error

    @property
    def reach(self) -> Array:
        """The size, also at a start from which nothing of the problem is in view yet."""
        return jnp.maximum(self.scale.size, self.estimate.error)


class Newton(Method):
    """What `solve` runs when no method is given, after any route that applies."""

    lifts: ClassVar[bool] = True

    def default_steps(self) -> int:
        return tuning.STEP_LIMIT

    def run(self, task: Task) -> Outcome:
        first = Iterate(task.points, task.multipliers)
        zero, pace = jnp.zeros_like(task.tol), _pace(task.problem)
        start = State(
            trial=first,
            anchor=first,
            direction=tuple(map(jnp.zeros_like, first.points)),
            search=LineSearch.start(zero),
            patience=jnp.int32(pace.first_patience + 1),
            record=zero + jnp.inf,
            penalty=zero + pace.penalty,
            caution=zero + tuning.SAFE_DAMPING,
            error=zero + jnp.inf,
            verdict=Verdict.open(zero.dtype),
            steps=jnp.int32(0),
        )

        def unfinished(state: State) -> Array:
            return (state.verdict.status == Status.MAX_STEPS) & (state.steps < task.max_steps)

        def one_pass(problem: Problem, state: State) -> State:
            return _one_pass(task._replace(problem=problem), state)

        end = nearby.iterate(task.problem, unfinished, one_pass, start)
        projections = saturating_product(end.steps, task.problem.member_count())
        points, multipliers = end.anchor
        if task.problem.has_terms:
            converged = end.verdict.status <= Status.INTERSECTING
            points = select(converged, snapped(task, points, multipliers), points)
        return Outcome(points, multipliers, end.verdict, end.steps, projections)


def _pace(problem: Problem) -> tuning.Pace:
    return tuning.FACTORISED if is_dense(problem) else tuning.MATRIX_FREE


def _one_pass(task: Task, state: State) -> State:
    bold, pace = state.patience > 0, _pace(task.problem)
    reading, verdict = _read(task, state, bold)
    done = verdict.status != Status.MAX_STEPS

    gained = bold & (reading.residual < tuning.GAIN * state.record) & (state.steps > 0)
    patience = jnp.where(
        gained,
        jnp.where(state.guarded, pace.later_patience, pace.first_patience),
        state.patience - 1,
    )
    if not allows_small_rho(task.problem):  # a bold pass can then judge, but not step
        patience = jnp.minimum(patience, 0)
    state = state._replace(
        anchor=select(gained | done, state.trial, state.anchor),
        record=jnp.where(gained, reading.residual, state.record),
        patience=patience,
        verdict=verdict,
        steps=state.steps + 1,
    )

    penalty = jnp.where(bold, _bold_penalty(state, reading), state.penalty)
    system = NewtonSystem(task.problem, reading.jacobians, reading.estimate.rho, penalty)
    weary = (patience < -tuning.WEARY_PASSES) & (
        reading.imbalance <= penalty * tolerance(reading.scale, 0.0)
    )
    slope = inner(reading.gradient, state.direction)
    searching = ~bold & ~weary & ~state.search.accepts(slope)

    def return_to_anchor() -> State:
        """The next trial of the line search, or the anchor itself for the first safe pass."""
        search = state.search.advance(slope, system.curvature(state.direction))
        along = add_scaled(state.anchor.points, search.step, state.direction)
        trial = state.anchor._replace(points=select(searching, along, state.anchor.points))
        fresh = LineSearch.start(jnp.zeros_like(slope))
        return state._replace(trial=trial, search=select(searching, search, fresh))

    retreating = bold & (patience <= 0)
    return lax.cond(
        done | retreating | searching,
        return_to_anchor,
        lambda: _newton_step(state, reading, system, bold, weary),
    )


def _read(task: Task, state: State, bold: Array) -> tuple[Reading, Verdict]:
    problem, (points, multipliers) = task.problem, state.trial
    more = state.steps + 1 < task.max_steps
    images = problem.images(points)
    scale = task.presolve.scale(problem, points, images, multipliers)
    apart = scale.distance > tuning.AIM_LIMIT * tolerance(scale, task.tol)
    hopeless = apart & (state.error <= tolerance(scale, 0.0))
    aiming = more & (state.steps < _pace(problem).aiming_steps) & ~hopeless
    aim = min(tuning.AIM * len(problem.origin) ** 0.5, tuning.AIM_LIMIT)
    tol = jnp.where(aiming, task.tol / aim, task.tol)

    # A step at rounding level is no motion, also where the gap itself is hardly larger.
    motion = jnp.maximum(inner(state.direction, state.direction) - tolerance(scale, 0.0) ** 2, 0)
    drift = jnp.minimum(tuning.DRIFT * motion / scale.size**2, 1)
    rho = jnp.where(
        bold, tuning.RHO_FACTOR * jnp.fmax(proximal_parameter(scale, tol), drift), state.penalty
    )
    shifts = scaled(1 / rho, multipliers)
    residuals, jacobians = problem.linearize(add_scaled(images, 1, shifts))
    estimate = DualEstimate.of(problem, residuals, shifts, rho)
    slope = gradient(points, estimate.adjoints)
    imbalance = jnp.sqrt(inner(slope, slope))

    def judged() -> Verdict:
        verdict = judge(problem, task.presolve, points, scale, estimate, tol).after(state.verdict)
        # The distance is right long before the points are, so wait for them too.
        settled = (
            imbalance
            <= tolerance(scale, tol) + tolerance(scale, 0.0) * scale.multiplier / scale.size
        )
        early = (verdict.status == Status.SEPARATED) & ~settled & more
        return verdict._replace(
            status=jnp.where(early, jnp.int32(Status.MAX_STEPS), verdict.status)
        )

    promising = (estimate.error <= tolerance(scale, tol)) | (bold & state.guarded)
    due = promising | (state.steps >= task.max_steps - tuning.LAST_JUDGED)
    return Reading(scale, estimate, jacobians, slope, imbalance), lax.cond(
        due, judged, lambda: state.verdict
    )


def _bold_penalty(state: State, reading: Reading) -> Array:
    eps = epsilon(state.penalty)
    ceiling = jnp.minimum(
        tuning.SOFT_SHARE * reading.scale.multiplier / reading.scale.size / eps,
        eps**-tuning.BOLD_POWER,
    )
    eager = jnp.minimum(tuning.BOLD_PENALTY * reading.reach / reading.residual, ceiling)
    floor = jnp.maximum(
        jnp.where(state.guarded, state.penalty, tuning.LEAST_PENALTY), reading.estimate.rho
    )
    return jnp.maximum(eager, floor)


def _newton_step(
    state: State, reading: Reading, system: NewtonSystem, bold: Array, weary: Array
) -> State:
    estimate, penalty, eps = reading.estimate, system.penalty, epsilon(state.penalty)
    pace = _pace(system.problem)
    searched = ~bold & (state.search.descent > 0)
    shortfall = jnp.clip(
        tuning.AIMED_STEP / state.search.step, 1 / tuning.DAMPING_FACTOR, tuning.DAMPING_FACTOR
    )
    caution = jnp.clip(state.caution * jnp.where(searched, shortfall, 1), eps, tuning.DAMPING_LIMIT)
    # Damping leaves a remainder in the normals, so a bold step has none for mere rounding.
    signal = jnp.maximum(reading.imbalance - tolerance(reading.scale, 0.0), 0)
    damping = jnp.where(bold, tuning.BOLD_DAMPING * signal, caution * reading.imbalance)
    damping /= reading.reach
    offset = scaled(1 - estimate.rho / penalty, estimate.errors)
    move, change = system.solver(damping, tuning.STEP_ACCURACY)(
        scaled(-1, reading.gradient), offset
    )
    descent = -inner(reading.gradient, move)

    rounding = eps * reading.scale.magnitude
    solved = descent <= penalty * ((tuning.INNER_SHARE * estimate.error) ** 2 + rounding**2)
    update = ~bold & (solved | weary) & jnp.isfinite(descent)
    multipliers = select(
        bold | update, add_scaled(estimate.normals, 1, change), state.trial.multipliers
    )
    following = Iterate(add_scaled(state.trial.points, 1, move), multipliers)

    ratio = estimate.error / state.error
    growth = jnp.where(
        ratio > tuning.STALLED, pace.stall_growth, jnp.where(ratio > tuning.FAST, pace.growth, 1)
    )
    growth = jnp.where(estimate.error > tolerance(reading.scale, 0.0), growth, 1 / pace.growth)
    raised = jnp.clip(state.penalty * growth, pace.penalty, tuning.PENALTY_ROOM / eps)
    keep = bold | ~jnp.isfinite(reading.imbalance)
    return state._replace(
        trial=following,
        anchor=select(update, following, select(keep, state.anchor, state.trial)),
        direction=move,
        caution=caution,
        search=LineSearch.start(descent),
        patience=jnp.where(update, pace.later_patience + 1, state.patience),
        penalty=jnp.where(update, raised, state.penalty),
        error=jnp.where(update, estimate.error, state.error),
    )
