"""The outer loop of the first-order methods."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.methods.base import Method, Outcome, Task
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.solution import History, Status

State = TypeVar("State")

# A certificate costs about two plain steps, so it is sought once in this many rounds.
CHECK_EVERY = 8


class FirstOrderMethod(Method):
    """A method that runs for at most `rounds` rounds, and with `history` keeps each one's pair."""

    rounds: int = eqx.field(static=True)
    history: bool = eqx.field(static=True)

    def __init__(self, rounds: int, history: bool) -> None:
        self.rounds = validation.as_count(type(self).__name__, "rounds", rounds)
        self.history = bool(history)

    def default_steps(self) -> int:
        return self.rounds

    def _iterate(
        self,
        task: Task,
        advance: Callable[[State, Array], State],
        read: Callable[[State], tuple[Points, Multipliers, Array]],
        start: State,
    ) -> Outcome:
        """Call advance(state, round) until the state is certified or the rounds are spent.

        `read` gives a state's points, multipliers and count of projections. A history has one entry
        for each of the `rounds`; after the end, the last one repeats.
        """
        limit = jnp.minimum(task.max_steps, self.rounds)

        def unfinished(carry: tuple[Array, State, Verdict]) -> Array:
            return (carry[0] < limit) & (carry[2].status == Status.MAX_STEPS)

        def once(count: Array, state: State, verdict: Verdict) -> tuple[Array, State, Verdict]:
            state, count = advance(state, count), count + 1

            def check() -> Verdict:
                return task.certify(*read(state)[:2]).after(verdict)

            return (
                count,
                state,
                lax.cond((count % CHECK_EVERY == 0) | (count == limit), check, lambda: verdict),
            )

        def recorded(carry: tuple[Array, State, Verdict], count: Array) -> tuple[tuple, History]:
            carry = lax.cond(unfinished(carry), lambda: once(count, *carry[1:]), lambda: carry)
            (a, b), _, projections = read(carry[1])  # type: ignore[assignment]
            return carry, History(a, b, projections)

        first, record = (jnp.int32(0), start, Verdict.open(task.tol.dtype)), None
        if self.history:
            (count, state, verdict), record = lax.scan(
                recorded, first, jnp.arange(self.rounds, dtype=jnp.int32)
            )
        else:
            count, state, verdict = lax.while_loop(unfinished, lambda carry: once(*carry), first)
        points, multipliers, projections = read(state)
        return Outcome(points, multipliers, verdict, count, projections, record)
