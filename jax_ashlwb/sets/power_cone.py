"""The power cone."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.jacobians import Rotated
from jax_ashlwb.model.members.protocols import ConicRepresentable
from jax_ashlwb.model.members.smooth_cone import Region, SmoothCone
from jax_ashlwb.numerics.linalg import epsilon, with_derivatives_of
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class PowerCone(SmoothCone, BuiltinSet, ConicRepresentable):
    """{(x, y, z) : x^α·y^(1−α) ≥ |z|, x ≥ 0, y ≥ 0}, for 0 < `alpha` < 1.

    >>> print(ash.PowerCone(0.5).project([0, 0, 3]).round(3))
    [1. 1. 1.]
    """

    alpha: Array

    def __init__(self, alpha: Any) -> None:
        self.alpha = validation.as_parameter("PowerCone", "alpha", alpha)
        validation.check_shape("PowerCone", "alpha", self.alpha, ())
        self._describe((3,), self.alpha)

    def _own_rules(self) -> Iterable[Rule]:
        _, alpha = validation.namespace(self.alpha)
        yield Rule("alpha", alpha, (alpha > 0) & (alpha < 1), "must lie strictly between 0 and 1")

    # The cone is symmetric in z, so the methods of `SmoothCone` see the half with z ≥ 0.

    def _project(self, x: Array) -> Array:
        signs = _mirror(x)
        nearest = super()._project(signs * x)
        in_plane = jnp.array([False, False, True]) & (x == 0)
        return signs * with_derivatives_of(jnp.where(in_plane, 0, nearest), nearest)

    def _linearize(self, x: Array) -> tuple[Array, Rotated]:
        signs = _mirror(x)
        residual, jacobian = super()._linearize(signs * x)
        return signs * residual, Rotated(jacobian.jacobian, signs[:, None] * jacobian.rotation)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        return [ConicConstraint.of(StandardSet.POWER, origin, self.alpha)]

    def _weights(self, like: Array) -> Array:
        alpha = self.alpha.astype(like.dtype)
        return jnp.stack([alpha, 1 - alpha])

    def _region(self, v: Array) -> Region:
        weights, logs = self._weights(v), jnp.log(jnp.abs(v))
        inside = jnp.all(v[:2] >= 0) & (jnp.sum(weights * logs[:2]) >= logs[2])
        polar = jnp.all(v[:2] <= 0) & (jnp.sum(weights * (logs[:2] - jnp.log(weights))) >= logs[2])
        return Region(inside | polar, jnp.full(3, inside, v.dtype))

    def _located(self, v: Array) -> tuple[Region, Array]:
        """At z = 0 the root is infinite, so z is raised to a rounding of the other coordinates."""
        region, v = super()._located(v)
        shortfall = jnp.maximum(epsilon(v) - lax.stop_gradient(v[2]), 0)
        return region, v + jnp.array([0, 0, 1], v.dtype) * shortfall

    def _bracket(self, v: Array) -> tuple[Array, Array]:
        # (x, z) and (y, z) must each be a positive combination of those entries of p and d.
        weights, logs = self._weights(v), jnp.log(jnp.abs(v))
        ratios = logs[:2] - logs[2]
        ends = jnp.where(v[:2] > 0, ratios, jnp.log(weights) - ratios) / weights[::-1]
        far = -2 * jnp.log(jnp.asarray(epsilon(v), v.dtype)) / jnp.min(weights)
        ends = jnp.where(v[:2] == 0, far, ends) * jnp.array([1, -1], v.dtype)
        is_lower = jnp.stack([v[0] > 0, v[1] <= 0])
        ends = jnp.clip(ends, -far, far)
        return jnp.max(jnp.where(is_lower, ends, -far)), jnp.min(jnp.where(is_lower, far, ends))

    def _ray(self, s: Array) -> tuple[Array, Array]:
        # For s = log(x/y): p ∝ (X, Y, 1) and d ∝ (−α/X, −(1 − α)/Y, 1), with X = e^((1−α)s) and
        # Y = e^(−αs). Each is divided by its largest entry, or nearly.
        alpha, beta = self._weights(s)
        above, below = jnp.where(s > 0, s, 0), jnp.where(s > 0, 0, s)
        p = jnp.exp(jnp.stack([below, -above, alpha * below - beta * above]))
        d = jnp.exp(jnp.stack([-above, below, beta * below - alpha * above]))
        return p, d * jnp.stack([-alpha, -beta, jnp.ones_like(s)])


def _mirror(x: Array) -> Array:
    """The signs that make z non-negative."""
    return jnp.where(jnp.array([False, False, True]) & (x < 0), -1, jnp.ones_like(x))
