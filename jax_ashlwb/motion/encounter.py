"""The distance f(t) of two moving parts: its samples, and lower bounds between them.

For any vector n with ‖n‖ = 1, f(t) ≥ min n·(b(t) − a(t)) over the points of the two parts.

With n fixed at a sample's normal, this gives a line on each side of the sample. Under translations
those are the tangents of the convex f. Under turns they are conservative advancement's bounds.

Between two samples that are h apart, let n run straight from one normal to the other. Then the
second derivative of n·(b − a) is at most K = 2·‖Δn‖·V/h + M, where V bounds the relative speed and
M the acceleration along n. So f is above the chord of the two lower bounds, less K·s·(h − s)/2.
This error is of second order in h, even where a face turns against a vertex.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.motion.algorithms.ray_cast import ray_cast
from jax_ashlwb.motion.chain import Chain, Pose
from jax_ashlwb.motion.rates import Rates, Turning
from jax_ashlwb.motion.separation import ANY_PLANE, Separation, Solids
from jax_ashlwb.numerics.linalg import epsilon, inner, length
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.solver.settings import Settings

# Posing the parts and measuring them is taken to be off by this many roundings of their numbers.
ROUNDINGS = 3
# No answer is asked to be better than this many times that error.
FLOOR = 4


class Sample(NamedTuple):
    """The parts at one time. `lower` and `upper` enclose f(time), rounding included."""

    time: Array
    distance: Array
    lower: Array
    upper: Array
    # For s ≥ 0, f(time + s) ≥ lower + least_slope·s and f(time − s) ≥ lower − most_slope·s.
    least_slope: Array
    most_slope: Array
    slope: Array  # of normal·(b − a), which estimates f′
    acceleration: Array  # a bound along the normal
    tilt: Array
    allowed: Array  # the absolute tolerance
    resolution: Array
    a: Array
    b: Array
    normal: Array
    vertices: Array
    empty: Array

    @classmethod
    def blank(cls, time: Any, origin: Array) -> "Sample":
        """A time at which nothing is known yet."""
        zero = jnp.zeros((), origin.dtype)
        inf, none = zero + jnp.inf, jnp.zeros(6, jnp.int32)
        numbers = inf, -inf, inf, zero, zero, zero, zero, zero + ANY_PLANE, zero, zero
        return cls(zero + time, *numbers, origin, origin, origin, none, none[0])

    @property
    def known(self) -> Array:
        return self.allowed > 0


class Result(NamedTuple):
    """What the search of one pair made of the best so far."""

    best: Any
    wins: Array
    matters: Array  # whether the pair wins, or is not proved to lose
    sample: Sample  # the pair's own, if it matters
    steps: Array
    empty: Array


class Encounter:
    """Two parts, as seen from the last link that moves both alike."""

    def __init__(
        self,
        separation: Callable[[list[Pose | None], Array, Array], Separation],
        chains: list[Chain | None],
        links: list[Any],
        base: Any,
        balls: list[tuple[Array, Array]],
        settings: Settings,
    ) -> None:
        """`balls` has a centre and a radius for each part at t = 0, which may leave out padding."""
        self.separation, self.chains, self.links, self.base = separation, chains, links, base
        self.settings, zero = settings, jnp.zeros_like(settings.tol)
        first, second = (
            Rates.of(chain, link, base, *ball)
            for chain, link, ball in zip(chains, links, balls, strict=True)
        )
        self.turns: list[Turning] = [r.turning for r in (first, second) if r.turning is not None]
        self.translation = second.translation - first.translation
        turning = sum((turn.velocity.whole for turn in self.turns), zero)
        self.straight = turning == 0
        self.speed = length(self.translation) + turning
        self.acceleration = sum((turn.acceleration.whole for turn in self.turns), zero)
        self._angular_speed = sum((turn.angular_speed for turn in self.turns), zero)
        self._travel = length(first.translation) + length(second.translation) + turning
        self._magnitude = sum((turn.magnitude for turn in self.turns), zero)
        self._extent = sum(length(c) + jnp.where(r < jnp.inf, r, 0) for c, r in balls)

    def blank(self, time: Any) -> Sample:
        return Sample.blank(time, jnp.zeros_like(self.translation))

    def travel_rounding(self, t: Array) -> Array:
        """How much the tolerance at the time t owes to the rounding of the way travelled."""
        return FLOOR * ROUNDINGS * epsilon(t) * self._travel * t

    def _poses(self, t: Array) -> list[Pose | None]:
        return [
            None if chain is None else chain.pose(link, t, self.base)
            for chain, link in zip(self.chains, self.links, strict=True)
        ]

    def sample(self, t: Array, guess: Array, cutoff: Array) -> Sample:
        """Measure the parts, starting from a normal. Beyond `cutoff`, the bounds may be loose."""
        slack = epsilon(t) ** 0.5 * (self._extent + self._magnitude + self._travel * jnp.abs(t))
        return self._sample(t, lambda poses: self.separation(poses, guess, cutoff + slack))

    def cast(self, margin: Array, horizon: Array) -> tuple[Array, Sample] | None:
        """For solids that do not turn, a time up to which they are free, and the sample there."""
        if self.turns or not isinstance(solids := self.separation, Solids):
            return None
        time, found = ray_cast(
            solids.first, solids.second, self.translation, margin, horizon, self.settings.tol
        )

        def moved(poses: list[Pose | None]) -> Separation:
            own = poses[0]
            return found._replace(a=own.point(found.a), b=own.point(found.b)) if own else found

        return time, self._sample(jnp.minimum(time, horizon), moved)

    def _sample(self, t: Array, measure: Callable[[list[Pose | None]], Separation]) -> Sample:
        poses, changes = jax.jvp(self._poses, (t,), (jnp.ones_like(t),))
        found, eps = measure(poses), epsilon(t)
        moved = self._magnitude + self._travel * jnp.abs(t)
        rounding = ROUNDINGS * eps * (found.magnitude + moved)
        rounding = jnp.fmax(rounding, jnp.finfo(t.dtype).tiny ** 0.5)
        normal, tilt = found.normal, jnp.fmin(found.tilt, ANY_PLANE)
        slope = jnp.zeros_like(t)
        for sign, x, pose, change in zip((-1, 1), (found.a, found.b), poses, changes, strict=True):
            if pose is not None:
                slope += sign * inner(normal, pose.velocity(change, x))

        middle, spread = inner(normal, self.translation), self._slope_error(tilt, found.distance)
        acceleration = tilt * self.acceleration
        for turn in self.turns:
            spread += turn.velocity.along(turn.axis, Triple.of(normal))
            acceleration += turn.acceleration.along(turn.axis, Triple.of(normal))
        noise = ROUNDINGS * eps * self._travel
        return Sample(
            t,
            found.distance,
            jnp.fmax(found.lower - rounding, -jnp.inf),
            jnp.fmin(found.upper + rounding, jnp.inf),
            jnp.fmax(middle - spread, -self.speed) - noise,
            jnp.fmin(middle + spread, self.speed) + noise,
            slope,
            jnp.fmin(acceleration, self.acceleration),
            tilt,
            jnp.fmax(self.settings.tol * found.size, 0) + FLOOR * rounding,
            jnp.fmax(found.resolution, rounding / 2),
            found.a,
            found.b,
            normal,
            found.vertices,
            found.empty,
        )

    def _slope_error(self, tilt: Array, distance: Array) -> Array:
        """A tilt times the speed at which either closest point can move over the other part."""
        return tilt * (self.speed + self._angular_speed * jnp.maximum(distance, 0))

    def tightened(self, sample: Sample, other: Sample) -> Sample:
        """A convex f stays above the extension of a secant, whatever the normals' errors."""
        step = sample.time - other.time
        secant = (sample.lower - other.upper) / step
        return sample._replace(
            least_slope=jnp.fmax(
                sample.least_slope, jnp.where(self.straight & (step > 0), secant, -jnp.inf)
            ),
            most_slope=jnp.fmin(
                sample.most_slope, jnp.where(self.straight & (step < 0), secant, jnp.inf)
            ),
        )

    def bound(self, left: Sample, right: Sample) -> Array:
        """A lower bound on f between two samples."""
        h, down, up = right.time - left.time, left.least_slope, right.most_slope
        bound = jnp.fmax(
            left.lower + jnp.minimum(down, 0) * h, right.lower - jnp.maximum(up, 0) * h
        )
        crossing = (up * left.lower - down * right.lower + down * up * h) / (up - down)
        bound = jnp.fmax(bound, jnp.where((down < 0) & (up > 0), crossing, -jnp.inf))
        return jnp.fmax(bound, self._under_chord(left, right) if self.turns else -jnp.inf)

    def _under_chord(self, left: Sample, right: Sample) -> Array:
        h, swing = right.time - left.time, length(right.normal - left.normal)
        error = sum(self._slope_error(end.tilt, end.distance) for end in (left, right))
        acceleration = jnp.maximum(left.acceleration, right.acceleration)
        sag = (swing * self.speed + error + acceleration * h / 2) * h
        # The least value of the chord less sag·λ·(1 − λ), for λ from 0 to 1.
        excess = jnp.maximum(sag - jnp.abs(right.lower - left.lower), 0)
        least = jnp.minimum(left.lower, right.lower) - jnp.where(sag > 0, excess**2 / (4 * sag), 0)
        # Between the normals, n is shorter than 1. That matters only to a negative bound.
        shortest = jnp.sqrt(jnp.maximum(1 - (swing + left.tilt + right.tilt) ** 2 / 4, 0))
        planes = jnp.maximum(left.tilt, right.tilt) < ANY_PLANE
        return jnp.where(planes, jnp.where(least < 0, least / shortest, least), -jnp.inf)
