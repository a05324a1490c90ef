"""The exponential cone."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.protocols import ConicRepresentable
from jax_ashlwb.model.members.smooth_cone import Region, SmoothCone
from jax_ashlwb.numerics.linalg import epsilon
from jax_ashlwb.sets.base import BuiltinSet


class ExponentialCone(SmoothCone, BuiltinSet, ConicRepresentable):
    """The closure of {(x, y, z) : y·exp(x/y) ≤ z, y > 0}, in the order of CVXPY and Clarabel.

    >>> print(ash.ExponentialCone().project([-2, -1, 3]) + 0)
    [-2.  0.  3.]
    """

    def __init__(self) -> None:
        self._describe((3,), 0)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        return [ConicConstraint.of(StandardSet.EXPONENTIAL, origin)]

    def _region(self, v: Array) -> Region:
        x, y, z = v
        height = jnp.log(jnp.abs(z))
        inside = (y > 0) & (z > 0) & (x <= y * (height - jnp.log(jnp.abs(y))))
        polar = (x > 0) & (z < 0) & (y <= x * (1 + height - jnp.log(jnp.abs(x))))
        face = (x <= 0) & (y <= 0)  # nearest to the quadrant x ≤ 0, y = 0, z ≥ 0
        kept = jnp.stack([inside | face, inside, inside | (face & (z > 0))])
        return Region(inside | polar | face, kept.astype(v.dtype))

    def _bracket(self, v: Array) -> tuple[Array, Array]:
        # (x, y) is a positive combination of (−s, 1) and (1, 1 + s) between these ends.
        x, y, _ = v
        far = 1 / epsilon(v)  # beyond this, the rays differ by less than a rounding
        lower, upper = jnp.where(y > 0, -x / y, -far), jnp.where(x > 0, y / x - 1, far)
        return jnp.clip(lower, -far, far), jnp.clip(upper, -far, far)

    def _ray(self, s: Array) -> tuple[Array, Array]:
        # For r = x/y = −s: p ∝ (r, 1, eʳ) and d ∝ (1, 1 − r, −e⁻ʳ). Each is divided by its largest
        # entry, or nearly.
        r, one = -s, jnp.ones_like(s)
        size = jnp.where(r > 0, r, -r)
        decay, inverse = jnp.exp(-size), 1 / (1 + size)
        if_positive = [[r * decay, decay, one], [inverse, 2 * inverse - 1, -decay * inverse]]
        otherwise = [[inverse - 1, inverse, decay * inverse], [decay, (1 - r) * decay, -one]]
        p, d = jnp.where(r > 0, jnp.array(if_positive), jnp.array(otherwise))
        return p, d
