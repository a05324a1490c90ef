"""The alternating simultaneous HLWB algorithm of Censor, Mansour and Reem.

    M[x](y)  = τ·x + (1 − τ)·Σ wᵢ·Pᵢ(y)                   the S-HLWB operator, with anchor x
    Q̂(x)     = M_{s−1}[x] ∘ … ∘ M₀[x] (x)                 a sweep of s steps
    round k:   a ← Q̂_A(b), then b ← Q̂_B(a)                with s = k + 1

The anchor stays fixed through a sweep. The paper also expands Q̂ as a product of the operators
τ·Id + (1 − τ)·Σ wᵢ·Pᵢ, which moves the anchor and converges to another pair.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.methods.base import Outcome, Task, triangular_count
from jax_ashlwb.methods.first_order import halpern
from jax_ashlwb.methods.first_order.halpern import Steering
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.groups.base import Group, weighted
from jax_ashlwb.model.problem import Multipliers
from jax_ashlwb.solution import History


class Family(NamedTuple):
    """One side: its members, their weights w, and its steering sequence τ."""

    groups: Sequence[Group]
    weights: Sequence[Array]
    steering: Steering

    def residuals(self, y: Array) -> Multipliers:
        """wᵢ·(y − Pᵢ(y)) for each member."""
        pairs = zip(self.groups, self.weights, strict=True)
        return tuple(weighted(w, group.residual(group.image(y))) for group, w in pairs)

    def operator(self, anchor: Array, y: Array, tau: Array) -> Array:
        """M[anchor](y)."""
        pairs = zip(self.groups, self.residuals(y), strict=True)
        average = y - sum(group.adjoint(residual) for group, residual in pairs)  # Σ wᵢ·Pᵢ(y)
        return tau * anchor + (1 - tau) * average

    def sweep(self, x: Array, steps: Any) -> Array:
        """Q̂(x)."""

        def step(t: Array, y: Array) -> Array:
            return self.operator(x, y, halpern.term(self.steering, t, x.dtype))

        return lax.fori_loop(0, steps, step, x)

    def multipliers(self, y: Array, steps: Array) -> Multipliers:
        """Near a fixed point of M[x], x − y is the sum of these normals."""
        tau = halpern.term(self.steering, jnp.maximum(steps - 1, 0), y.dtype)
        return tuple((1 - tau) / tau * residual for residual in self.residuals(y))


class ASHLWB(FirstOrderMethod):
    """The paper's algorithm, for exactly `rounds` rounds. `solve`'s `init` is its x⁰.

    Its error falls like 1/rounds, and it makes (I + J)·rounds·(rounds + 1)/2 projections onto
    the I + J members. It reports convergence only if its last pair meets `tol`.

    Args:
        steering: a function from the step t = 0, 1, … to τₜ in (0, 1), or one for each side.
            The default is 1/(t + 2); see `steering` for others.
        weights: positive numbers that sum to 1, one for each member, or such a vector for each
            side. Each row of a polyhedron is a member. The default is equal weights.
        history: whether to keep the pair after each round.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{ash.solve(A, ash.Ball([10, 2], 1), method=ash.ASHLWB(1000)).distance:.1f}")
    5.3
    """

    branch_free: ClassVar[bool] = True

    steering: tuple[Steering, Steering] = eqx.field(static=True)
    weights: tuple[Array | None, Array | None]

    def __init__(
        self, rounds: int, *, steering: Any = None, weights: Any = None, history: bool = False
    ) -> None:
        super().__init__(rounds, history)
        self.steering = halpern.steering_pair("ASHLWB", steering, self.rounds)
        self.weights = halpern.weights_pair("ASHLWB", weights)

    def _family(self, task: Task, side: int) -> Family:
        groups = task.problem.groups(side)
        weights = halpern.group_weights(self.weights[side], groups, "AB"[side], task.tol.dtype)
        return Family(groups, weights, self.steering[side])

    def run(self, task: Task) -> Outcome:
        A, B = self._family(task, 0), self._family(task, 1)
        rounds, members = jnp.minimum(task.max_steps, self.rounds), task.problem.member_count()

        def alternate(b: Array, steps: Array) -> tuple[Array, Array]:
            a = A.sweep(b, steps)
            return a, B.sweep(a, steps)

        def one_round(carry: tuple[Array, Any], _: None) -> tuple[Any, History | None]:
            k, pair = carry
            pair = lax.cond(k < rounds, lambda: alternate(pair[1], k + 1), lambda: pair)
            spent = triangular_count(jnp.minimum(k + 1, rounds), members)
            return (k + 1, pair), History(pair[0], pair[1], spent) if self.history else None

        (_, (a, b)), history = lax.scan(one_round, (jnp.int32(0), task.points), length=self.rounds)

        multipliers = A.multipliers(a, rounds) + B.multipliers(b, rounds)
        verdict = task.certify((a, b), multipliers)
        rules = [rule for w in self.weights if w is not None for rule in halpern.weight_rules(w)]
        valid = validation.all_hold(rules)
        return Outcome(
            (a, b), multipliers, verdict, rounds, triangular_count(rounds, members), history, valid
        )
