"""Balls around a side's convex parts, and the volumes that those sweep."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.motion.chain import WORLD, Chain, like
from jax_ashlwb.motion.rates import Rates
from jax_ashlwb.numerics.linalg import divide, epsilon, inner, length
from jax_ashlwb.sets.queries.support_point import farthest_point
from jax_ashlwb.solver.settings import Options, Settings, resolve
from jax_ashlwb.solver.sides import Side

# A ball around support points is widened by this share, as they may have taken a solve.
WIDENING = 1 / 32
# A swept ball is widened by this many roundings of its numbers.
SWEEP_ROUNDINGS = 16


class Ball(NamedTuple):
    """The part lies within `padding` of a set inside this ball. The radius may be inf."""

    center: Array
    radius: Array
    padding: Array

    @classmethod
    def of(cls, center: Array, radius: Array, padding: Array) -> "Ball":
        finite = radius < jnp.inf
        return cls(jnp.where(finite, center, 0), jnp.where(finite, radius, jnp.inf), padding)


def around_solid(row: Row, origin: Array) -> Ball:
    center, radius = row.ball()
    return Ball.of(like(center, origin), radius, row.radius)


def around_bundle(side: Side, bundle: int, settings: Settings, needed: bool) -> Ball:
    """Unless the balls are `needed`, those that would take a solve or many axes are infinite."""
    origin, zero = jnp.zeros(settings.shape, settings.tol.dtype), jnp.zeros_like(settings.tol)
    own = side.union.bundles[bundle]

    def one(row: Array) -> Ball:
        part = side.union._part(own, row)
        if not (needed or (implements(part, SupportMap) and settings.shape in ((2,), (3,)))):
            return Ball(origin.ravel(), zero + jnp.inf, zero)
        axes = jnp.eye(len(origin), dtype=origin.dtype)
        ends = jax.vmap(functools.partial(farthest_point, part))(jnp.concatenate([axes, -axes]))
        upper, lower = (jnp.diagonal(half) for half in jnp.split(ends, 2))
        return Ball.of((upper + lower) / 2, (1 + WIDENING) * length(upper - lower) / 2, zero)

    return jax.vmap(one)(jnp.arange(len(own.places), dtype=jnp.int32))


@jax.jit(static_argnums=1)
def is_bounded(shape: Any, point_shape: tuple[int, ...]) -> Array:
    """Whether every part of the set or union has a ball."""

    @on_any_mesh
    def check(shape: Any) -> Array:
        shape, _, _, settings = resolve(shape, shape, jnp.zeros(point_shape), Options())
        side = Side(shape, settings)
        radii = [side.forest().balls()[:, 3]] if any(side.solid) else []
        others = (k for k, solid in enumerate(side.solid) if not solid)
        radii += [around_bundle(side, k, settings, needed=True).radius for k in others]
        return jnp.all(jnp.concatenate(radii) < jnp.inf)

    return check(shape)


class Sweep(NamedTuple):
    """At each time t, a part lies within `radius` of start + t·shift."""

    start: Array
    shift: Array
    radius: Array

    @classmethod
    def of(cls, chain: Chain | None, part: Array, ball: Ball) -> "Sweep":
        center, zero = ball.center, jnp.zeros_like(ball.radius)
        shift, radius, magnitude = jnp.zeros_like(center), ball.radius + ball.padding, zero
        if chain is not None:
            link = chain.carrier(part)
            shift = chain.pose(link, zero + 1).point(center) - center
            if (turning := Rates.of(chain, link, WORLD, center, zero).turning) is not None:
                # A curve strays from its chord by at most an eighth of its acceleration.
                radius += jnp.minimum(turning.acceleration.whole / 8, 2 * turning.displacement)
                magnitude = turning.magnitude + turning.velocity.whole
        magnitude += length(center) + length(shift) + radius
        return cls(center, shift, radius + SWEEP_ROUNDINGS * epsilon(zero) * magnitude)

    def gap(self, other: "Sweep", horizon: Array) -> Array:
        """A lower bound on the two parts' signed distance, from t = 0 to the horizon."""
        offset, shift = other.start - self.start, other.shift - self.shift
        t = jnp.clip(divide(-inner(offset, shift), inner(shift, shift)), 0, horizon)
        return jnp.fmax(length(offset + t * shift) - self.radius - other.radius, -jnp.inf)
