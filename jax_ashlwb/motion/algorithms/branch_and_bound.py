"""The least distance of two parts over the whole motion, by branch and bound on the time.

Intervals are halved, depth first and the lower bound first, until no bound is under the best
distance by more than the tolerance. The interval into which the best sample descends is halved
further, since the derivative needs the minimum bracketed closely.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.motion.encounter import Encounter, Result, Sample
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.vectors import put, take

# At most one interval of each length waits, so this is about the number of bits of a time.
CAPACITY = 48
# The search takes this share of the tolerance. The rest is left to the distance queries.
SHARE = 0.5
# The parts move by size·tol^this within the last bracket. Its ends still differ by over rounding.
BRACKET_POWER = 2 / 3


class LowerBound(NamedTuple):
    """A bound on all times. Convergence is judged without the rounding that grows with time."""

    proved: Array
    but_for_rounding: Array

    def least(self, other: "LowerBound") -> "LowerBound":
        return jax.tree.map(jnp.minimum, self, other)


class Minimum(NamedTuple):
    """The best sample, its neighbour on the side to which it descends, and a bound on all times."""

    sample: Sample
    neighbour: Sample
    lower: LowerBound

    @classmethod
    def start(cls, origin: Array) -> "Minimum":
        blank = Sample.blank(0, origin)
        return cls(blank, blank, LowerBound(blank.distance, blank.distance))

    def valid(self) -> bool:
        return True

    def horizon(self) -> Array:
        return jnp.ones_like(self.sample.time)

    def level(self) -> Array:
        """Pairs that stay farther apart do not matter."""
        return _attained(self.sample)

    def final(self, signed: bool) -> Array:
        return self.level() <= (-jnp.inf if signed else 0)

    def improved(self, pair: Encounter, coarse: Any = False) -> Result:
        """The lower of this minimum and the pair's. A `coarse` search ends once the pair wins."""
        none = jnp.full_like(self.sample.time, jnp.inf)
        end = _minimise(pair, self._replace(lower=LowerBound(none, none)), coarse)
        matters = end.wins | (end.best.lower.proved < self.level() - SHARE * self.sample.allowed)
        best = end.best._replace(lower=self.lower.least(end.best.lower))
        sample = select(end.wins, best.sample, end.last)
        return Result(best, end.wins, matters, sample, end.steps, end.last.empty)


def _attained(sample: Sample) -> Array:
    return jnp.where(sample.upper < jnp.inf, sample.distance, jnp.inf)


class Interval(NamedTuple):
    left: Sample
    right: Sample
    bound: Array


class _Stack(NamedTuple):
    """Intervals as rows of floats and of integers, which a loop updates in place."""

    rows: list[Array]
    height: Array

    @classmethod
    def empty(cls, like: Interval) -> "_Stack":
        rows = [jnp.zeros((CAPACITY, len(row)), row.dtype) for row in _packed(like)]
        return cls(rows, jnp.int32(0))

    def pushed(self, interval: Interval, wanted: Array) -> "_Stack":
        rows = [
            put(all_, self.height, row)
            for all_, row in zip(self.rows, _packed(interval), strict=True)
        ]
        return _Stack(rows, self.height + wanted.astype(jnp.int32))

    def top(self, like: Interval) -> Interval:
        leaves, structure = jax.tree.flatten(like)
        pieces = {}
        for kind, rows in zip("fi", self.rows, strict=True):
            sizes = [leaf.size for leaf in leaves if leaf.dtype.kind == kind]
            pieces[kind] = iter(jnp.split(take(rows, self.height - 1), np.cumsum(sizes)[:-1]))
        return jax.tree.unflatten(
            structure, [next(pieces[x.dtype.kind]).reshape(x.shape) for x in leaves]
        )


def _packed(interval: Interval) -> list[Array]:
    leaves = jax.tree.leaves(interval)
    return [jnp.concatenate([x.ravel() for x in leaves if x.dtype.kind == kind]) for kind in "fi"]


class _State(NamedTuple):
    current: Interval
    stack: _Stack
    best: Minimum
    wins: Array  # whether the best sample is this pair's
    last: Sample
    steps: Array
    done: Array


def _minimise(pair: Encounter, best: Minimum, coarse: Any) -> _State:
    settings = pair.settings
    floor = -jnp.inf if settings.signed else 0

    def between(left: Sample, right: Sample) -> Interval:
        return Interval(left, right, jnp.maximum(pair.bound(left, right), floor))

    def brackets(interval: Interval, state: _State) -> Array:
        """Whether the best sample is an end of the interval, and descends into it."""
        best = state.best.sample
        end = jnp.where(best.slope < 0, interval.left.time, interval.right.time)
        return state.wins & (best.time == end) & (best.slope != 0) & (best.distance > floor)

    def unsettled(interval: Interval, state: _State) -> Array:
        (left, right, bound), best = interval, state.best.sample
        width, known = right.time - left.time, left.known & right.known
        promising = bound < state.best.level() - SHARE * best.allowed
        # Halving cannot raise a bound above those of the ends.
        ends = jnp.minimum(left.lower, right.lower)
        improvable = ~known | (bound < ends - SHARE / 2 * jnp.minimum(left.allowed, right.allowed))
        wide = pair.speed * width > best.allowed * settings.tol ** (BRACKET_POWER - 1)
        possible = (width > 2 * epsilon(width) * right.time) & (state.steps < settings.max_steps)
        possible &= (state.stack.height < CAPACITY - 1) & (state.last.empty == 0)
        possible &= ~(state.wins & coarse)
        return possible & ((promising & improvable) | (brackets(interval, state) & wide))

    def lowered(lower: LowerBound, interval: Interval, flag: Array) -> LowerBound:
        bound = jnp.where(flag, interval.bound, jnp.inf)
        return lower.least(LowerBound(bound, bound + pair.travel_rounding(interval.left.time)))

    def closed(state: _State, interval: Interval, flag: Array) -> _State:
        lower = lowered(state.best.lower, interval, flag & (state.last.empty == 0))
        return state._replace(best=state.best._replace(lower=lower))

    def step(state: _State) -> _State:
        (left, right, _), best = state.current, state.best
        # The middle comes first, since it alone often rules the pair out. Then come the ends.
        t = jnp.where(left.known, right.time, left.time)
        t = jnp.where(left.known == right.known, (left.time + right.time) / 2, t)
        cutoff = best.level() + pair.speed * jnp.maximum(t - left.time, right.time - t)
        new = pair.sample(t, jnp.where(left.known, left.normal, right.normal), cutoff)
        new = pair.tightened(pair.tightened(new, left), right)
        better = ((_attained(new) < best.level()) | ~best.sample.known) & (new.empty == 0)
        best = best._replace(neighbour=select(brackets(state.current, state), new, best.neighbour))
        best = select(better, Minimum(new, select(new.slope < 0, right, left), best.lower), best)
        state = state._replace(best=best, wins=state.wins | better, last=new, steps=state.steps + 1)

        halves = between(left, new), between(new, right)
        first, second = select(halves[0].bound <= halves[1].bound, halves, halves[::-1])
        waits, goes = unsettled(second, state), unsettled(first, state)
        state = closed(closed(state, first, ~goes), second, ~waits)
        stack = state.stack.pushed(second, waits)
        state = state._replace(current=first, stack=stack, done=~goes)
        return state._replace(**popped(state))

    def popped(state: _State) -> dict[str, Any]:
        """If the current interval is done, the next that is not; the best may have improved."""

        def pop(carry: tuple) -> tuple:
            _, height, lower, _ = carry
            interval = state.stack._replace(height=height).top(state.current)
            goes = unsettled(
                interval, state._replace(stack=state.stack._replace(height=height - 1))
            )
            return interval, height - 1, lowered(lower, interval, ~goes), ~goes

        start = state.current, state.stack.height, state.best.lower, state.done
        current, height, lower, done = lax.while_loop(lambda c: c[3] & (c[1] > 0), pop, start)
        stack, best = state.stack._replace(height=height), state.best._replace(lower=lower)
        return {"current": current, "stack": stack, "best": best, "done": done}

    whole = Interval(pair.blank(0), pair.blank(1), pair.blank(0).lower)
    no = jnp.array(False)
    start = _State(whole, _Stack.empty(whole), best, no, whole.left, jnp.int32(0), no)
    return lax.while_loop(lambda state: ~state.done, step, start)
