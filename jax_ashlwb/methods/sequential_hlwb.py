"""The alternating HLWB algorithm of Aharoni, Censor and Jiang (2018): one member a step."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Task, triangular_count
from jax_ashlwb.methods.first_order import halpern
from jax_ashlwb.methods.first_order.cycle import cycle
from jax_ashlwb.methods.first_order.halpern import Steering
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.problem import Multipliers
from jax_ashlwb.numerics.linalg import scaled


class SequentialHLWB(FirstOrderMethod):
    """Alternating sweeps of y ← τₜ·x + (1 − τₜ)·Pᵢ(y), where i runs through the members in turn.

    In round k each sweep makes k + 1 cycles, so the projections are as many as `ASHLWB`'s. It
    stops after `rounds` rounds, or once it is certified. `steering` and `history` are as there.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{ash.solve(A, ash.Ball([10, 2], 1), method=ash.SequentialHLWB(500)).distance:.1f}")
    5.3
    """

    branch_free: ClassVar[bool] = True

    steering: tuple[Steering, Steering] = eqx.field(static=True)

    def __init__(self, rounds: int = 1000, *, steering: Any = None, history: bool = False) -> None:
        super().__init__(rounds, history)
        self.steering = halpern.steering_pair("SequentialHLWB", steering, self.rounds)

    def run(self, task: Task) -> Outcome:
        problem = task.problem
        of_a, of_b = problem.by_side(problem.no_multipliers())

        def advance(state: tuple, k: Array) -> tuple:
            a, on_a = _sweep(problem.groups(0), self.steering[0], state[0][1], of_a, k + 1)
            b, on_b = _sweep(problem.groups(1), self.steering[1], a, of_b, k + 1)
            return (a, b), on_a + on_b, triangular_count(k + 1, problem.member_count())

        start = task.points, task.multipliers, triangular_count(jnp.int32(0), 1)
        return self._iterate(task, advance, lambda s: s, start)


def _sweep(
    groups: Sequence[Group], steering: Steering, x: Array, zeros: Multipliers, cycles: Array
) -> tuple[Array, Multipliers]:
    """The sweep from the anchor x, and the multipliers that its last cycle suggests."""
    count = sum(group.count for group in groups)

    def one_cycle(k: Array, state: tuple[Array, Multipliers]) -> tuple[Array, Multipliers]:
        def step(place: Array, member: Group, y: Array, _: Array) -> tuple[Array, Array]:
            tau = halpern.term(steering, k * count + place, x.dtype)
            residual = member.residual(member.image(y))
            return tau * x + (1 - tau) * (y - member.adjoint(residual)), residual

        return cycle(groups, step, *state)

    y, residuals = lax.fori_loop(0, cycles, one_cycle, (x, zeros))
    # At a fixed point of a cycle, count·τ·(x − y) ≈ (1 − τ)·Σ residuals.
    tau = halpern.term(steering, cycles * count - 1 - count // 2, x.dtype)
    return y, scaled((1 - tau) / (count * tau), residuals)
