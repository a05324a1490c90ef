"""The search for the shortest way out of the difference D = A − B, which holds 0.

The distance between A and B + t projects t onto D. That gives a point of D and, for t outside, a
supporting half-space, whatever the sets are and even if they are unbounded. The half-space's
height bounds the depth from above; balls and polytopes inside D bound it from below.

One loop tries one shift t a pass, so that the solver is compiled once. It *locates* a common
point, *seeks* any way out, *explores* for better ones until the bounds meet, and *descends* from
the best.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.depth.descent import Descent
from jax_ashlwb.methods.depth.explorers import Axes, explorer, skew
from jax_ashlwb.model.certificates.duality import tolerance
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.numerics.linalg import dot, epsilon, length, select
from jax_ashlwb.numerics.polytope import Polytope

# Shifts are this many times the depth, or the set's reach. Longer ones find points nearer to the
# vertices of D, but less accurately.
REACH = 2
# While no way out is known, shifts grow by this factor and then by its powers.
GROWTH = 8
# The bounds are closed to this share of the tolerance; the solves' own errors take the rest.
AIM = 0.5
# Descent goes on until a − b is this share of the tolerance from the normal's line.
ALIGNMENT = 0.05
# A short margin speeds the descent and blurs the normal. It is this share of the depth or size.
MARGIN = 0.125
# Descent ends after this many passes, or after this many in a row without a gain.
DESCENTS, SETBACKS = 100, 4
# A solve that fails has used all its steps, so only a few may. Each retry has another length.
FAILURES = 4


class Phase(enum.IntEnum):
    LOCATE = 0
    SEEK = 1
    EXPLORE = 2
    DESCEND = 3
    DONE = 4


class Sample(NamedTuple):
    """What one shift shows. If it is `sound`, `a` and `b` lie in A and in B, up to `slack`."""

    reach: Array  # the shift's length
    a: Array
    b: Array
    normal: Array
    depth: Array  # along the normal; inf unless the shifted sets are proved apart
    upper: Array  # that depth, with the solve's error
    lower: Array  # the radius of a ball inside D, from the sets' inscribed balls; may be −inf
    hints: Array  # two likely ways out, or zeros
    slack: Array
    scale: Scale
    sound: Array
    projections: Array

    def drift(self) -> Array:
        """How far a − b lies from the normal's line. It is 0 at a local optimum."""
        gap = self.a - self.b
        return length(gap - dot(gap, self.normal) * self.normal)


class Found(NamedTuple):
    """The best sample, and bounds on the depth. `best.depth` is inf if there was no way out."""

    best: Sample
    lower: Array
    upper: Array
    solves: Array
    projections: Array


class _Seek(NamedTuple):
    hints: Array
    size: Array  # of the scene, as far as the common point tells
    reach: Array
    growth: Array
    extent: Array  # the longest a − b so far
    tries: Array

    def direction(self) -> Array:
        """Each hint or, for want of it, a skew direction; then that direction's opposite ways.

        Any D but the whole space lies in a half-space, which one of those two ways leaves.
        """
        turn, spare = self.tries % 4, skew(self.hints[0])
        hint = self.hints[turn % 2]
        usable = (turn < 2) & jnp.any(hint != 0)
        return jnp.where(usable, hint, jnp.where(turn % 2 == 0, spare, -spare))

    def fitting(self, depth: Array) -> Array:
        """The length of a shift that suits this depth."""
        return REACH * jnp.maximum(depth, jnp.minimum(self.size, self.extent))


class _State(NamedTuple):
    phase: Array
    found: Found
    seek: _Seek
    explorer: Polytope | Axes
    slack: Array  # of the explorer's points
    descent: Descent
    descents: Array
    setbacks: Array
    failures: Array


def search(
    solve_at: Callable[[Array], Sample], blank: Sample, guess: Array, tol: Array, limit: Array
) -> Found:
    """`solve_at` takes a shift of B. `blank` is a sample of zeros, and `guess` a likely way out."""
    origin, zero, none = blank.a, blank.depth, jnp.int32(0)
    unknown = blank._replace(depth=zero + jnp.inf)
    start = _State(
        jnp.int32(Phase.LOCATE),
        Found(unknown, zero - jnp.inf, zero + jnp.inf, none, blank.projections),
        _Seek(blank.hints, zero, zero, zero + GROWTH, zero, none),
        explorer(origin, guess),
        zero,
        Descent.start(origin, zero, zero),
        none,
        none,
        none,
    )

    def advance(state: _State) -> _State:
        best, seek = state.found.best, state.seek
        fitting = seek.fitting(best.depth) * (1 + state.failures.astype(zero.dtype) / FAILURES)
        shifts = (
            origin,
            jnp.where(_overshot(best, seek), fitting * best.normal, seek.reach * seek.direction()),
            fitting * state.explorer.direction,
            state.descent.shift,
        )
        return _after(state, solve_at(lax.select_n(state.phase, *shifts)), tol)

    def unfinished(state: _State) -> Array:
        return (state.phase != Phase.DONE) & (state.found.solves < limit)

    return lax.while_loop(unfinished, advance, start).found


def _after(state: _State, sample: Sample, tol: Array) -> _State:
    locating, seeking, exploring, descending = (state.phase == k for k in range(Phase.DONE))
    old, gap = state.found.best, sample.a - sample.b
    allowed, rounding = tolerance(sample.scale, tol), tolerance(sample.scale, 0.0)
    # Depths tie long before normals agree, so ties go to the sample that is better aligned.
    noise = ALIGNMENT * allowed + rounding
    tie_won = (sample.depth < old.depth + noise) & (sample.drift() < old.drift())
    better = (sample.depth < old.depth - noise) | tie_won
    # A shift that was far too long gave a rough sample, which the next one replaces.
    better |= seeking & (sample.depth < jnp.inf) & _overshot(old, state.seek)
    best = select(better | locating, sample, old)

    seek = _sought(state.seek, sample, best.depth, locating, seeking)
    taken = exploring & sample.sound & ~state.explorer.failed
    grown = lax.cond(
        taken, lambda: state.explorer.insert(gap, rounding / 8), lambda: state.explorer
    )
    slack = jnp.where(taken, jnp.maximum(state.slack, sample.slack), state.slack)
    lower = jnp.fmax(state.found.lower, jnp.fmax(sample.lower, grown.depth - slack))
    found = Found(
        best,
        lower,
        jnp.fmin(state.found.upper, sample.upper),
        state.found.solves + 1,
        jnp.maximum(state.found.projections + sample.projections, sample.projections),
    )

    setbacks = jnp.where(descending & ~better, state.setbacks + 1, 0)
    margin = MARGIN * jnp.maximum(best.depth, jnp.minimum(seek.size, seek.extent))
    margin = jnp.maximum(margin, MARGIN * _least_shift(best.scale))
    margin *= (1 + setbacks.astype(margin.dtype)) ** 2  # a solve that failed may work further out
    descent = select(
        descending & better,
        state.descent.took(sample.normal, sample.depth),
        Descent.start(best.normal, jnp.maximum(best.depth, 0), margin),
    )
    descents = state.descents + descending.astype(jnp.int32)
    failures = state.failures + (~sample.sound).astype(jnp.int32)

    wanted = tolerance(best.scale, tol)
    met = best.depth - lower <= AIM * wanted
    aligned = best.drift() <= ALIGNMENT * wanted + tolerance(best.scale, 0.0)
    # A shorter shift that fails to replace a rough sample is not tried again.
    rough = _overshot(best, seek) & (better | ~_overshot(old, state.seek))
    lost = (best.depth == jnp.inf) | rough | (seek.tries < 2) & ~met
    farthest = (float(jnp.finfo(tol.dtype).max) * epsilon(tol)) ** 0.5  # squares stay in range
    stuck = grown.failed | (failures >= FAILURES)
    choices = (
        (locating & (sample.depth < jnp.inf), Phase.DONE),
        ((failures > FAILURES) | (seek.reach > farthest), Phase.DONE),
        (lost & (locating | seeking), Phase.SEEK),
        (~met & ~stuck & ~descending, Phase.EXPLORE),
        (~aligned & (descents < DESCENTS) & (setbacks < SETBACKS), Phase.DESCEND),
    )
    phase = jnp.int32(Phase.DONE)
    for condition, following in reversed(choices):
        phase = jnp.where(condition, jnp.int32(following), phase)
    return _State(phase, found, seek, grown, slack, descent, descents, setbacks, failures)


def _least_shift(scale: Scale) -> Array:
    """Rounding would blur the normal of a shorter one."""
    return GROWTH * epsilon(scale.size) ** (1 / 3) * scale.magnitude


def _overshot(sample: Sample, seek: _Seek) -> Array:
    return sample.reach > REACH**2 * seek.fitting(sample.depth)


def _sought(seek: _Seek, sample: Sample, depth: Array, locating: Array, seeking: Array) -> _Seek:
    eps = epsilon(depth)
    size = jnp.maximum(jnp.maximum(sample.scale.size, sample.lower), _least_shift(sample.scale))
    # At the origin, nothing may tell the scene's size.
    size = jnp.where(size > jnp.finfo(size.dtype).tiny ** 0.5 / eps, size, 1)
    first = seek._replace(hints=sample.hints, size=size, reach=REACH * size)

    reached = jnp.where(sample.sound, length(sample.a - sample.b), 0)
    seek = seek._replace(
        extent=jnp.maximum(seek.extent, jnp.maximum(reached, eps**0.5 * seek.size))
    )
    tries = seek.tries + seeking.astype(jnp.int32)
    grows = seeking & (tries % 4 == 0) & (depth == jnp.inf)
    reach = jnp.where(grows, seek.reach * seek.growth, seek.reach)
    later = seek._replace(
        reach=jnp.where(depth < jnp.inf, jnp.minimum(reach, seek.fitting(depth)), reach),
        growth=jnp.where(grows, jnp.minimum(seek.growth**2, eps**-0.5), seek.growth),
        tries=tries,
    )
    return select(locating, first, later)
