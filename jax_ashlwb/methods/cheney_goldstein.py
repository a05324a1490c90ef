"""Alternating projections (Cheney and Goldstein, 1959), with Dykstra's algorithm inside."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.cycle import cycle
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.problem import Multipliers
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, inner

# A projection ends once a cycle changes its multipliers by this share of the first cycle's
# change. It resumes from them next round, so its error shrinks along with the outer steps.
INNER_REDUCTION = 1e-2
# On an empty intersection the cycles never converge, and only the outer loop can prove that.
CYCLE_LIMIT = 100


class CheneyGoldstein(FirstOrderMethod):
    """a ← P_A(b), b ← P_B(a), for `rounds` rounds or until certified.

    It is quick for curved sets that lie well apart, and slow near contact. With `history` it
    keeps the pair after each round.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{ash.distance(A, ash.Ball([10, 2], 1), method=ash.CheneyGoldstein()):.3f}")
    5.325
    """

    def __init__(self, rounds: int = 10_000, *, history: bool = False) -> None:
        super().__init__(rounds, history)

    def run(self, task: Task) -> Outcome:
        problem = task.problem

        def advance(state: tuple, _: Array) -> tuple:
            (_, b), multipliers, spent = state
            on_a, on_b = problem.by_side(multipliers)
            a, on_a, cycles_a = dykstra(problem.groups(0), b, on_a)
            b, on_b, cycles_b = dykstra(problem.groups(1), a, on_b)
            total = (
                spent
                + saturating_product(cycles_a, problem.count(0))
                + saturating_product(cycles_b, problem.count(1))
            )
            return (a, b), on_a + on_b, jnp.maximum(total, spent)

        start = task.points, task.multipliers, saturating_product(0)
        return self._iterate(task, advance, lambda s: s, start)


def dykstra(
    groups: Sequence[Group], x: Array, multipliers: Multipliers
) -> tuple[Array, Multipliers, Array]:
    """The projection y of x, multipliers that sum to x − y, and the cycles that it took."""
    limit = CYCLE_LIMIT if sum(group.count for group in groups) > 1 else 1

    def step(_: Array, member: Group, y: Array, old: Array) -> tuple[Array, Array]:
        new = member.residual(member.image(y) + old)
        return y + member.adjoint(old - new), new

    def advance(state: tuple) -> tuple:
        y, old, cycles, first, _ = state
        y, new = cycle(groups, step, y, old)
        difference = add_scaled(new, -1, old)
        change = inner(difference, difference)
        first = jnp.where(cycles == 0, change, first)
        return (
            y,
            new,
            cycles + 1,
            first,
            change > INNER_REDUCTION**2 * first + epsilon(x) ** 2 * inner(y, y),
        )

    y = x - sum(group.adjoint(own) for group, own in zip(groups, multipliers, strict=True))
    start = y, multipliers, jnp.int32(0), jnp.zeros((), x.dtype), jnp.array(True)
    return lax.while_loop(lambda s: s[4] & (s[2] < limit), advance, start)[:3]
