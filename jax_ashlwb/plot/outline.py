"""Points on the boundary of any convex set."""

import jax
import jax.numpy as jnp
import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.calls.batch import solve_batch
from jax_ashlwb.model.members.protocols import (
    SupportMap,
    implements,
)
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.queries.preprocessing import rounded
from jax_ashlwb.sets.union import Union

# Every query has this many points, so that a set compiles once.
SAMPLES = 1024


def parts(side: ConvexSet | Union) -> tuple[ConvexSet, ...]:
    return side.parts if isinstance(side, Union) else (side,)


def spread(size: int) -> np.ndarray:
    """Even unit vectors: around the circle, or on a spiral that turns by the golden angle."""
    k = np.arange(SAMPLES) + 0.5
    if size == 2:
        return np.stack([np.cos(2 * np.pi * k / SAMPLES), np.sin(2 * np.pi * k / SAMPLES)], axis=1)
    height, angle = 1 - 2 * k / SAMPLES, np.pi * (3 - np.sqrt(5)) * k
    ring = np.sqrt(1 - height**2)
    return np.stack([ring * np.cos(angle), ring * np.sin(angle), height], axis=1)


@jax.jit
def _supports(convex: ConvexSet, directions: jax.Array) -> jax.Array:
    return jax.vmap(convex.support_point)(directions)


def support_points(convex: ConvexSet, size: int) -> np.ndarray | None:
    """The set's outline if it is bounded and that needs no solver."""
    if not implements(convex, SupportMap):
        return None
    directions = jnp.asarray(spread(size), validation.float_dtype(convex))
    points = np.asarray(_supports(rounded(convex), directions), float)
    return points if np.isfinite(points).all() else None


def nearest_points(convex: ConvexSet, targets: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The targets' projections onto the part of the set within bounds; none if that is empty."""
    dtype = validation.float_dtype(convex)
    points = jax.vmap(Point)(jnp.asarray(np.resize(targets, (SAMPLES, len(bounds[0]))), dtype))
    found = solve_batch(convex & Box(*bounds.astype(dtype)), points, in_axes=(None, 0))
    return np.asarray(found.a, float)[np.isfinite(found.distance)]


def outline(convex: ConvexSet, bounds: np.ndarray) -> np.ndarray:
    """Points whose hull is the set, as far as it lies between the lower and the upper bounds."""
    points, reach = support_points(convex, len(bounds[0])), np.linalg.norm(bounds[1] - bounds[0])
    if points is not None and np.abs(points - bounds.mean(axis=0)).max() <= reach:
        return points
    return nearest_points(convex, bounds.mean(axis=0) + 2 * reach * spread(len(bounds[0])), bounds)
