"""An interior-point start for Newton's method, where terms have many rows.

With hundreds of generators, the whole difficulty is to find the few that are not at a bound.
Newton's method guesses and corrects, in ever more passes. Mehrotra's predictor-corrector steps
need about a dozen however many there are. Members that are no rows take full Newton steps along
with them. The result is only a start, which Newton's method makes sharp and certifies.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.methods.lifted.barrier import Barrier, Pairs, rows_in
from jax_ashlwb.methods.newton import tuning
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.methods.newton.system import NewtonSystem, is_dense
from jax_ashlwb.model.certificates.duality import (
    DualEstimate,
    membership_tolerance,
    proximal_parameter,
)
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, divide, epsilon, inner, scaled, select

# Up to this many rows on terms, Newton's method alone is as fast, and compiles in less time.
FEW_ROWS = 12
# Twice what hard problems take; beyond it the sets are empty or rounding has taken over.
STEP_LIMIT = 40
# A step goes this share of the way to the nearest bound.
STEP_SHARE = 0.99
# Once the gap is eps to this power of the squared distance, the active rows stand out.
GAP_POWER = 0.6
# Damping grows with the penalty. Near contact the multipliers are small, and it must stay below
# them: eps·penalty is this share of multiplier / size, but the penalty has a floor.
ROUNDING_SHARE, LEAST_PENALTY = 1e-4, 10


class Interior(Route):
    def applies(self, problem: Problem) -> bool:
        rows = [
            b.members.count
            for b in problem.blocks
            if problem.layouts[b.point] and rows_in(b.members)
        ]
        return sum(rows) > FEW_ROWS and is_dense(problem)

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        task = Task.of(request)
        cold = inner(task.multipliers, task.multipliers) == 0
        limit = jnp.where(cold, jnp.minimum(task.max_steps // 2, STEP_LIMIT), 0)
        end = _follow_path(task, limit)
        start = select(end.steps > 0, end[:2], (task.points, task.multipliers))
        task = task.starting_at(*start)._replace(max_steps=task.max_steps - end.steps)
        outcome = task.measured(Newton().run(task))
        steps = end.steps + outcome.steps
        return outcome._replace(
            steps=steps, projections=saturating_product(steps, task.problem.member_count())
        )


class _State(NamedTuple):
    points: Points
    multipliers: Multipliers
    pairs: Pairs
    equations: Array  # the multipliers of thin rows
    steps: Array
    done: Array


class _Rows:
    """Moves between the blocks' arrays and one flat array for all rows."""

    def __init__(self, problem: Problem) -> None:
        found = {k: rows_in(block.members) for k, block in enumerate(problem.blocks)}
        self.groups = {k: rows for k, rows in found.items() if rows is not None}

    def flat(self, arrays: Multipliers) -> Array:
        return jnp.concatenate([arrays[k] for k in self.groups])

    def parted(self, flat: Array) -> dict[int, Array]:
        ends = np.cumsum([rows.upper.size for rows in self.groups.values()])
        return dict(zip(self.groups, jnp.split(flat, ends[:-1]), strict=True))

    def put(self, arrays: Multipliers, flat: Array) -> Multipliers:
        own = self.parted(flat)
        return tuple(own.get(k, array) for k, array in enumerate(arrays))


def _follow_path(task: Task, limit: Array) -> _State:
    problem, rows = task.problem, _Rows(task.problem)
    images = problem.images(task.points)
    outside = problem.residuals(images)
    size = task.presolve.scale(problem, task.points, images, task.multipliers).size
    size = jnp.maximum(size, jnp.sqrt(inner(outside, outside)))
    barrier = Barrier.of(list(rows.groups.values()), rows.flat(images), size)
    pairs = barrier.start(rows.flat(images), size)
    multipliers = rows.put(task.multipliers, barrier.multipliers(pairs))
    zeros = jnp.zeros_like(pairs.duals[0])
    start = _State(task.points, multipliers, pairs, zeros, jnp.int32(0), jnp.array(False))
    return lax.while_loop(
        lambda state: ~state.done & (state.steps < limit),
        lambda state: _step(task, rows, barrier, state),
        start,
    )


def _step(task: Task, rows: _Rows, barrier: Barrier, state: _State) -> _State:
    problem, (points, multipliers, pairs, equations, *_) = task.problem, state
    images, eps = problem.images(points), epsilon(task.tol)
    scale = task.presolve.scale(problem, points, images, multipliers)
    ceiling = ROUNDING_SHARE * scale.multiplier / scale.size / eps
    penalty = jnp.clip(ceiling, LEAST_PENALTY, eps**-tuning.FULL_STEP_POWER)
    rho = jnp.minimum(tuning.RHO_FACTOR * proximal_parameter(scale, task.tol), penalty)
    shifts = scaled(1 / rho, multipliers)
    residuals, jacobians = problem.linearize(add_scaled(images, 1, shifts))
    estimate = DualEstimate.of(problem, residuals, shifts, rho)

    image, gap = rows.flat(images), barrier.gap(pairs)
    excess, mismatch = barrier.primal_residual(pairs, image), barrier.equality_residual(image)
    regularisation = jnp.where(barrier.simple, 0, 1 / penalty)
    weights = barrier.live / (pairs.slacks / pairs.duals + regularisation[None])
    hessian = weights[0] + weights[1] + jnp.where(barrier.thin, penalty, 0)
    given = {k: own.reshape(rows.groups[k].upper.shape) for k, own in rows.parted(hessian).items()}
    solve = NewtonSystem(problem, jacobians, rho, penalty, given).solver(jnp.zeros_like(gap), 0)
    normals = rows.put(estimate.normals, rows.flat(multipliers))
    rhs = scaled(-1, gradient(points, problem.adjoints(normals)))
    errors = scaled(1 - rho / penalty, estimate.errors)

    def direction(products: Array) -> tuple[Points, Multipliers, Pairs, Array]:
        """The step that aims each product of a slack and its dual at these."""
        centring = barrier.live * (products / pairs.duals - pairs.slacks)
        shifts = weights * (excess + centring)
        offset = divide(shifts[0] - shifts[1], hessian) + mismatch
        move, change = solve(rhs, rows.put(errors, offset))
        image_step = rows.flat(problem.images(move))
        duals = shifts + weights * jnp.stack([image_step, -image_step])
        slacks = centring - duals * pairs.slacks / pairs.duals
        return move, change, Pairs(slacks, duals), jnp.where(barrier.thin, rows.flat(change), 0)

    guess = direction(jnp.zeros_like(excess))[2]
    reached = barrier.gap(add_scaled(pairs, jnp.minimum(pairs.longest_step(guess), 1), guess))
    centre = divide(reached, gap) ** 3 * gap / jnp.maximum(jnp.sum(barrier.live), 1)
    move, change, step, equation_step = direction(centre - guess.slacks * guess.duals)
    share = jnp.minimum(STEP_SHARE * pairs.longest_step(step), 1)

    pairs, equations = add_scaled(pairs, share, step), equations + share * equation_step
    aimed = add_scaled(add_scaled(normals, 1, change), -1, multipliers)
    multipliers = rows.put(
        add_scaled(multipliers, share, aimed), barrier.multipliers(pairs) + equations
    )
    # At contact, a row stands out only once the gap is below what may be left of its violation.
    enough = eps**GAP_POWER * scale.distance**2 + membership_tolerance(scale, task.tol) ** 2
    done = ~(barrier.gap(pairs) > enough)
    return _State(
        add_scaled(points, share, move), multipliers, pairs, equations, state.steps + 1, done
    )
