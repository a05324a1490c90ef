"""A growing penalty on the squared distances to the members, majorised by projecting."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.coupling import Momentum, coupling_prox
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, scaled

# ρ = (k + 1)^GROWTH. From 2 on, the accelerated steps would have a finite total length.
GROWTH = 1.5
# A step has the length ‖a − b‖/ρ. So that it exceeds the rounding, ρ stops at eps^−CEILING.
CEILING = 2 / 3


class ProximalDistance(FirstOrderMethod):
    """The proximal distance algorithm, for `rounds` rounds or until certified.

    It minimises ½‖a − b‖² + ρ/2m·Σ dist(x, member)², where x is the point of a member's side and m
    the larger side's members. Holding the projections fixed majorises this, and so round k is

        p = x − Σ (x − Pᵢ(x))/m  for each side
        (a, b) ← argmin ½‖a − b‖² + ρ/2·‖(a, b) − p‖²

    The paper names this method from Bauschke, Singh and Wang (2022) and gives no iteration, so
    this is the principle of Keys, Zhou and Lange (2019) with choices of our own: ρ = (k + 1)^1.5
    grows in every round, and Nesterov's momentum restarts when it opposes the step. The points lie
    outside by about m/ρ of the distance. With `history` it keeps the pair after each round.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> solution = ash.solve(A, ash.Ball([10, 2], 1), method=ash.ProximalDistance())
    >>> print(f"{solution.distance:.2f}")
    5.32
    """

    branch_free: ClassVar[bool] = True

    def __init__(self, rounds: int = 20_000, *, history: bool = False) -> None:
        super().__init__(rounds, history)

    def run(self, task: Task) -> Outcome:
        problem, dtype = task.problem, task.tol.dtype
        members = max(problem.count(0), problem.count(1))

        def advance(state: tuple, k: Array) -> tuple:
            pair = state[0]
            penalty = jnp.minimum((k + 1).astype(dtype) ** GROWTH, epsilon(task.tol) ** -CEILING)
            residuals = problem.residuals(problem.images(pair.extrapolated))
            projected = add_scaled(pair.extrapolated, -1 / members, problem.adjoints(residuals))
            reached = coupling_prox(projected, penalty)
            return pair.after(reached), scaled(penalty / members, residuals), k + 1

        def read(state: tuple) -> tuple[Points, Multipliers, Array]:
            pair, multipliers, rounds = state
            return pair.latest, multipliers, saturating_product(rounds, problem.member_count())

        start = Momentum.start(task.points, dtype), task.multipliers, jnp.int32(0)
        return self._iterate(task, advance, read, start)
