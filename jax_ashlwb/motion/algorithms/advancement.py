"""The first time at which two parts come within a margin, by conservative advancement.

The front moves only over times that a lower bound proves free, so it is never late. Under
translations each step is Newton's, from the left on a convex function. Under turns such steps can
be short, so longer ones are tried, and kept if the bound between the two samples allows.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.motion.encounter import Encounter, Result, Sample
from jax_ashlwb.numerics.linalg import divide, inner, select

# A trial step reckons with this many times the points' acceleration, since the normal turns too.
CURVATURE_MARGIN = 4
# Where that is more cautious, it still goes this share of Newton's step.
DAMPING = 0.8
# Parts that start in contact show their normal when they are drawn back by this many tolerances.
RETREAT = 4


class Impact(NamedTuple):
    """The earliest time that is not proved free, and the last sample up to it."""

    time: Array
    sample: Sample
    converged: Array
    margin: Array

    @classmethod
    def start(cls, origin: Array, margin: Array) -> "Impact":
        blank = Sample.blank(0, origin)
        return cls(blank.time + jnp.inf, blank, jnp.array(True), margin)

    def valid(self) -> Array:
        return (self.margin >= 0) & (self.margin < jnp.inf)

    def horizon(self) -> Array:
        return jnp.minimum(self.time, 1)

    def level(self) -> Array:
        """Pairs that stay farther apart up to the horizon do not matter."""
        return self.margin

    def final(self, signed: bool) -> Array:
        return self.time <= 0

    def improved(self, pair: Encounter, coarse: Any = False) -> Result:
        """The earlier of this impact and the pair's."""
        return _advance(pair, self)


class _State(NamedTuple):
    front: Sample
    normal: Array  # the latest that was accurate
    free: Array  # all earlier times are proved free
    trial: Array
    stride: Array  # the longest step to try
    steps: Array
    done: Array


def _advance(pair: Encounter, best: Impact) -> Result:
    horizon, margin, limit = best.horizon(), best.margin, pair.settings.max_steps

    def within_tolerance(front: Sample, time: Array) -> Array:
        return front.upper + pair.speed * (time - front.time) - margin <= front.allowed

    def step(state: _State) -> _State:
        old, t = state.front, state.trial
        cutoff = margin + pair.speed * jnp.maximum(horizon - t, t - old.time)
        # From afar, the first plane that separates the parts is nearly as good as the best one.
        cutoff = jnp.where(pair.straight & (t == 0), margin, cutoff)
        new = pair.tightened(pair.sample(t, old.normal, cutoff), old)
        kept = (t <= state.free) | (pair.bound(old, new) > margin)
        retreated = t < 0
        front = select(kept & ~retreated, new, old)
        accurate = kept & _is_accurate(new)
        normal = jnp.where(accurate & (~retreated | (new.lower > 0)), new.normal, state.normal)

        gap, closing = front.lower - margin, jnp.abs(jnp.minimum(front.least_slope, 0))
        free = jnp.fmax(state.free, _reach(front, margin))
        # Aim just short of the margin, where the normal is still accurate.
        aim = jnp.maximum(gap - front.resolution, gap / 2)
        length = aim / closing
        stride = jnp.where(state.steps > 0, (t - old.time) * jnp.where(kept, 2, 0.5), horizon)
        if pair.turns:
            length = jnp.maximum(length, jnp.fmin(stride, _promising(pair, front, aim)))
        trial = jnp.minimum(front.time + length, horizon)
        # Newton's last step squares the error. Under turns the last step is shorter than that.
        arrived = (pair.straight | (gap <= 2 * front.resolution)) & within_tolerance(front, free)
        done = (free > horizon) | arrived | ~(trial > front.time) | (new.empty != 0)

        back = -RETREAT * divide(front.allowed, pair.speed)
        blind = (free <= 0) & ~_is_unit(normal) & (state.steps == 0) & (back < 0) & (new.empty == 0)
        done = (done & ~blind) | retreated | (state.steps + 1 >= limit)
        trial = jnp.where(blind, back, trial)
        return _State(front, normal, free, trial, stride, state.steps + 1, done)

    blank = pair.blank(0)
    zero = blank.time
    start = _State(blank, blank.normal, zero, zero, zero, jnp.int32(0), jnp.array(False))
    if (cast := pair.cast(margin, horizon)) is not None:
        time, sample = cast
        free = jnp.fmax(time, _reach(sample, margin))
        done = (time > horizon) | (
            (time > 0) & _is_accurate(sample) & within_tolerance(sample, free)
        )
        guess = blank._replace(normal=jnp.where(time > 0, sample.normal, 0))
        ended = _State(sample, sample.normal, free, time, zero, jnp.int32(1), done)
        start = select(done, ended, start._replace(front=guess, free=time, trial=time))
    front, normal, free, _, _, steps, _ = lax.while_loop(lambda state: ~state.done, step, start)
    close = within_tolerance(front, front.time)
    time = jnp.where(close & ~within_tolerance(front, free), front.time, free)
    wins = (free <= horizon) & (free < best.time) & (front.empty == 0)
    found = Impact(time, front._replace(normal=normal), close, margin)
    return Result(select(wins, found, best), wins, wins, front, steps, front.empty)


def _reach(sample: Sample, margin: Array) -> Array:
    """The time up to which the sample's plane keeps the parts apart."""
    gap, closing = sample.lower - margin, jnp.abs(jnp.minimum(sample.least_slope, 0))
    return sample.time + jnp.where(gap > 0, gap / closing, 0)


def _is_accurate(sample: Sample) -> Array:
    """Whether the normal is that of a plane which attains the distance."""
    return (sample.distance - sample.lower <= sample.allowed) & _is_unit(sample.normal)


def _is_unit(normal: Array) -> Array:
    return inner(normal, normal) > 0.5


def _promising(pair: Encounter, front: Sample, gap: Array) -> Array:
    """A step that is likely to close the gap and not to overshoot."""
    closing = jnp.abs(jnp.minimum(front.slope, 0))
    root = jnp.sqrt(closing**2 + 2 * CURVATURE_MARGIN * pair.acceleration * gap)
    return jnp.maximum(2 * gap / (closing + root), DAMPING * gap / closing)
