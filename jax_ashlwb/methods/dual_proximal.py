"""Proximal gradient steps on the dual problem."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.coupling import Momentum, coupling_prox
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import add_scaled, inner, scaled, select

# ε, the proximal weight. With a smaller one, the centre moves further but waits more rounds.
REGULARISATION = 0.25
# The centre moves once a step's length is this share of the pair's distance from it.
SETTLED = 0.05


class DualProximal(FirstOrderMethod):
    """The fast dual proximal gradient method, for `rounds` rounds or until certified.

    A proximal term around a centre c makes the objective strongly convex, and so its dual smooth.
    Member i has a multiplier λᵢ, x is the point of its side, and m the larger side's members:

        (a, b) = argmin ½‖a − b‖² + ε/2·‖(a, b) − c‖² + Σ ⟨λᵢ, x⟩
        λᵢ ← t·(u − Pᵢ(u)),  where u = x + λᵢ/t and t = ε/m

    The paper names this method from Bauschke, Singh and Wang (2022) and gives no iteration, so
    this is the textbook one with two changes. Nesterov's momentum on λ restarts when it opposes
    the step. And c moves to (a, b) whenever λ has settled, since a fixed centre would bias the
    pair by about ε. With `history` it keeps the pair after each round.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> solution = ash.solve(A, ash.Ball([10, 2], 1), method=ash.DualProximal())
    >>> print(f"{solution.distance:.2f}")
    5.32
    """

    def __init__(self, rounds: int = 20_000, *, history: bool = False) -> None:
        super().__init__(rounds, history)

    def run(self, task: Task) -> Outcome:
        problem, dtype = task.problem, task.tol.dtype
        step = REGULARISATION / max(problem.count(0), problem.count(1))

        def pair(centre: Points, multipliers: Multipliers) -> Points:
            shifted = add_scaled(centre, -1 / REGULARISATION, problem.adjoints(multipliers))
            return coupling_prox(shifted, REGULARISATION)

        def advance(state: tuple, k: Array) -> tuple:
            centre, dual, _, _ = state
            images = problem.images(pair(centre, dual.extrapolated))
            reached = scaled(
                step, problem.residuals(add_scaled(images, 1 / step, dual.extrapolated))
            )
            points = pair(centre, reached)
            error, offset = (
                add_scaled(reached, -1, dual.extrapolated),
                add_scaled(points, -1, centre),
            )
            settled = inner(error, error) <= (SETTLED * step) ** 2 * inner(offset, offset)
            moved = points, Momentum.start(reached, dtype)
            return *select(settled, moved, (centre, dual.after(reached))), points, k + 1

        def read(state: tuple) -> tuple[Points, Multipliers, Array]:
            _, dual, points, rounds = state
            return points, dual.latest, saturating_product(rounds, problem.member_count())

        start = task.points, Momentum.start(task.multipliers, dtype), task.points, jnp.int32(0)
        return self._iterate(task, advance, read, start)
