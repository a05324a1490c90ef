"""Subgradient steps that each look at one random member of a side."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.cycle import visit
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import add_scaled, divide, scaled

# The step is s = (k + 2)^−DECAY. The error is of the order of s, and the distance covered Σs.
DECAY = 0.8


class StochasticSubgradient(FirstOrderMethod):
    """Stochastic subgradient descent, for `rounds` rounds or until certified.

    Round k draws one member of each side, and descends on ½‖a − b‖² and then on the distances to
    those two. With s = (k + 2)^−0.8:

        a ← Pᵢ(a + s·(b − a)),  b ← Pⱼ(b − s·(b − a))

    The paper names this method from Bauschke, Singh and Wang (2022) and gives no iteration, so
    this is the textbook one with two changes. The step on a distance has Polyak's length, which
    makes it a projection and needs no penalty weight or unit. And the pair that it reports is the
    mean of the iterates, weighted by k², as a single one is noisy.

    Args:
        key: from `jax.random.key` or `PRNGKey`; `key(0)` by default. A batch shares its draws,
            unless the key is mapped too.
        history: whether to keep the pair after each round.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> solution = ash.solve(A, ash.Ball([10, 2], 1), method=ash.StochasticSubgradient())
    >>> print(f"{solution.distance:.1f}")
    5.3
    """

    branch_free: ClassVar[bool] = True

    seeds: Array  # one for each side

    def __init__(self, rounds: int = 20_000, *, key: Any = None, history: bool = False) -> None:
        super().__init__(rounds, history)
        try:
            self.seeds = _seeds(key)
        except (TypeError, ValueError) as error:
            raise TypeError(
                "StochasticSubgradient: key must be one random key, such as jax.random.key(0); "
                f"for several, use jax.vmap. Got {key!r:.200}."
            ) from error

    def run(self, task: Task) -> Outcome:
        problem, dtype = task.problem, task.tol.dtype

        def advance(state: tuple, k: Array) -> tuple:
            (a, b), mean, normals, total, _ = state
            size, weight = (k + 2).astype(dtype) ** -DECAY, (k + 1).astype(dtype) ** 2

            def project(member: Group, y: Array, normal: Array) -> tuple[Array, Array]:
                residual = member.residual(member.image(y))
                return y - member.adjoint(residual), normal + weight / size * residual

            def move(side: int, x: Array) -> tuple[Array, Multipliers]:
                drawn = _draw(self.seeds[side], k, problem.count(side))
                own = problem.by_side(normals)[side]
                return visit(problem.groups(side), project, drawn, x, own)

            (a, on_a), (b, on_b) = move(0, a + size * (b - a)), move(1, b - size * (b - a))
            mean = add_scaled(mean, weight / (total + weight), add_scaled((a, b), -1, mean))
            return (a, b), mean, on_a + on_b, total + weight, k + 1

        def read(state: tuple) -> tuple[Points, Multipliers, Array]:
            _, mean, normals, total, rounds = state
            return mean, scaled(divide(1, total), normals), saturating_product(rounds, 2)

        zero = jnp.zeros((), dtype)
        start = task.points, task.points, problem.no_multipliers(), zero, jnp.int32(0)
        return self._iterate(task, advance, read, start)


@jax.jit
def _seeds(key: Any) -> Array:
    return jax.random.bits(jax.random.key(0) if key is None else key, (2,), jnp.uint32)


def _draw(seed: Array, k: Array, count: int) -> Array:
    """A number below `count`, by MurmurHash3's finaliser: `jax.random` rules out one kernel."""
    x = seed + k.astype(jnp.uint32) * np.uint32(0x9E3779B9)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        x = (x ^ lax.div(x, np.uint32(1 << shift))) * np.uint32(factor)
    return lax.rem(x, np.uint32(count)).astype(jnp.int32)
