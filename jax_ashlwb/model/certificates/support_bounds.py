"""The certificate from support values, for points that lie in their sets by construction.

Such a pair bounds the distance from above. Any unit normal n bounds it from below, by the height
of B's lowest point along n over A's highest. No projection is needed, and the tolerance is that
of `duality.py`.
"""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.certificates.duality import PROJECTION_ROUNDINGS, Verdict, tolerance
from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.numerics.linalg import epsilon
from jax_ashlwb.solution import Status

# A shallower overlap is measured against this share of the sets' extent. Curved sets that barely
# touch would otherwise need their depth to the last digit.
SHALLOW = 1e-3


def overlap_size(depth: Array, extent: Array) -> Array:
    """The length to which the tolerance of a depth is relative: the depth, not the sets' extent."""
    return jnp.minimum(jnp.maximum(depth, SHALLOW * extent), extent)


def support_verdict(
    lower: Array, upper: Array, scale: Scale, tol: Array, signed: bool = False
) -> Verdict:
    """What a support height and an attained distance prove. With `signed`, both may be negative."""
    allowed = tolerance(scale, tol)
    rounding = PROJECTION_ROUNDINGS * epsilon(upper) * scale.magnitude
    floor = -jnp.inf if signed else 0
    lower = jnp.where(lower > floor, lower, floor)
    upper = jnp.where(upper < jnp.inf, jnp.maximum(upper, lower), jnp.inf)
    met = (upper - lower <= allowed) & (allowed < jnp.inf)
    status = jnp.where(lower > rounding, Status.SEPARATED, Status.INTERSECTING)
    status = jnp.where(met, status, Status.MAX_STEPS).astype(jnp.int32)
    return Verdict(status, jnp.fmax(lower - rounding, floor), jnp.fmin(upper + rounding, jnp.inf))
