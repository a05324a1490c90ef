"""Points on the boundary of any convex set."""

import jax
import jax.numpy as jnp
import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.calls.batch import solve_batch
from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.model.unions.bundles import Block
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.queries.preprocessing import rounded
from jax_ashlwb.sets.transformed import Transformed
from jax_ashlwb.sets.union import Union

# Every query has this many points, so that a set compiles once.
SAMPLES = 1024
# A block's parts share this many points, which Matplotlib draws in seconds. With fewer than
# LEAST_SAMPLES each, they are a crowd.
BLOCK_SAMPLES, LEAST_SAMPLES = 1 << 15, 32


def parts(side: ConvexSet | Union) -> tuple[ConvexSet, ...]:
    return side.parts if isinstance(side, Union) else (side,)


def part_at(side: ConvexSet | Union, place: int) -> ConvexSet:
    return side._part_at(place) if isinstance(side, Union) else side


def pieces(side: ConvexSet | Union, size: int) -> list[ConvexSet | np.ndarray]:
    """The parts to draw. Those that came as arrays are one array of outlines, where possible."""
    found: list[ConvexSet | np.ndarray] = []
    for piece in side._pieces() if isinstance(side, Union) else [side]:
        if not isinstance(piece, Block):
            found.append(piece)
        elif (outlines := _outlines(piece, size)) is not None:
            found.append(outlines)
        else:
            found += map(piece.item, range(len(piece.places)))
    return found


def _outlines(block: Block, size: int) -> np.ndarray | None:
    """For each part, points whose hull it is. In a crowd, only triangles are more than a dot."""
    batch, count = block.batch, len(block.places)
    crowd = count * LEAST_SAMPLES > BLOCK_SAMPLES
    poses = [wrapper for wrapper in block.wrappers if isinstance(wrapper, Transformed)]
    is_bare = crowd or len(poses) == len(block.wrappers)
    if is_bare and (points := _corners(batch)) is not None:
        for pose in poses:
            points = points if pose.rotation is None else points @ np.asarray(pose.rotation).T
            points = points if pose.translation is None else points + np.asarray(pose.translation)
        return points
    if not implements(batch, SupportMap):
        return None
    directions = spread(size, 2 * size if crowd else min(BLOCK_SAMPLES // count, SAMPLES))
    points = np.asarray(_block_supports(block, directions.astype(validation.float_dtype(block))))
    if not np.isfinite(points).all():
        return None
    return points.mean(axis=1, keepdims=True, dtype=float) if crowd else points.astype(float)


def _corners(batch: ConvexSet) -> np.ndarray | None:
    """Those of a batch of points, segments or triangles."""
    if type(batch) is Point:
        return np.asarray(batch.position, float)[:, None]
    if type(batch) is ConvexHull and batch.rays is None and batch.points.shape[1] <= 3:
        return np.asarray(batch.points, float)
    return None


@jax.jit
def _block_supports(block: Block, directions: jax.Array) -> jax.Array:
    return jax.vmap(lambda part: _supports(block.wrapped(part), directions))(block.batch)


def spread(size: int, count: int = SAMPLES) -> np.ndarray:
    """Even unit vectors: around the circle, or on a spiral that turns by the golden angle."""
    k = np.arange(count) + 0.5
    if size == 2:
        return np.stack([np.cos(2 * np.pi * k / count), np.sin(2 * np.pi * k / count)], axis=1)
    height, angle = 1 - 2 * k / count, np.pi * (3 - np.sqrt(5)) * k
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
