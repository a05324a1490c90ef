"""A bounding-volume hierarchy over a batch of solids: a complete binary tree of boxes.

Node k has the children 2k + 1 and 2k + 2. The boxes of the last level have `width` parts each,
which are numbered on from the boxes. To fill them evenly, some parts occur twice. Each box is a
row of the table of solids, so the collision kernel measures the distance to it as to any part.

Concrete parts get oriented boxes on the host, as in Gottschalk, Lin and Manocha's OBBTree. Around
a smooth surface these are thin to second order, so a search visits a few boxes on each level.
Traced parts are sorted along a Morton curve inside the program, and get axis-aligned boxes.
"""

import dataclasses
import functools
import itertools
import weakref
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.members.protocols import kind_of, solid_of
from jax_ashlwb.model.solids.table import Kind, Solid, Table, grown
from jax_ashlwb.model.solids.vertices import Vertices
from jax_ashlwb.numerics.linalg import divide, unrolled_dot
from jax_ashlwb.numerics.vectors import take

# A box of the last level has at most this many parts. Fewer double the memory for little time.
LARGEST_WIDTH = 8
# Boxes are grown by this many roundings of their coordinates, so that they hold their parts.
BOX_ROUNDINGS = 8
# Bits for each coordinate of a Morton code; three times as many fit in 32.
MORTON_BITS = 10

# The hierarchies of the arrays that are alive. JAX's arrays never change, so none is ever stale.
_FITTED: dict[Any, "Hierarchy | None"] = {}


class Hierarchy(eqx.Module):
    """The boxes, and the parts' rows of the table of solids in the order of the tree.

    `numbers` has only the `varying` columns of those rows, and `common` the values of the others.
    `codes` has one more column than a table's: the part's row in the batch.
    """

    kind: Kind = eqx.field(static=True)
    varying: tuple[int, ...] = eqx.field(static=True)
    boxes: Array
    numbers: Array
    common: Array
    codes: Array
    valid: Array

    @property
    def leaves(self) -> int:
        """The number of boxes on the last level."""
        return (len(self.boxes) + 1) // 2

    @property
    def width(self) -> int:
        return len(self.codes) // self.leaves

    def at(self, node: Array) -> tuple[Array, Array]:
        """The numbers and the codes of a box or a part."""
        slot = node - len(self.boxes)
        own = dict(zip(self.varying, jnp.unstack(take(self.numbers, slot)), strict=True))
        part = jnp.stack([own.get(k, value) for k, value in enumerate(jnp.unstack(self.common))])
        box = np.array([Kind.BOX, 0, 0, 0], np.int32)
        return (
            jnp.where(slot < 0, take(self.boxes, node), part),
            jnp.where(slot < 0, box, take(self.codes, slot)),
        )


def solid_in_batch(part: Any, row: Array) -> Solid:
    """A part of a batch. A hull is a triangle, or refers to the batch's points end to end."""
    solid: Any = solid_of(part)
    if solid.kind != Kind.HULL:
        return solid
    points = solid.vertices.points
    if len(points) == 3:
        world = solid.center[None] + unrolled_dot(points, solid.frame.T[: points.shape[1]])
        return grown(Solid.triangle(world), solid.radius)  # type: ignore[return-value]
    place = jnp.stack([row * len(points), len(points)]).astype(jnp.int32)
    lower, upper = lax.stop_gradient((solid.lower, solid.upper))
    own = Vertices(None, None, place[None], None, None)  # type: ignore[arg-type]
    return dataclasses.replace(solid, lower=lower, upper=upper, vertices=own)


def _corners(solid: Solid) -> Array:
    """Points whose hull holds the solid without its radius, one a row."""
    few = {
        Kind.POINT: [[0, 0, 0]],
        Kind.SEGMENT: [[0, 0, -1], [0, 0, 1]],
        Kind.TRIANGLE: [[0, 0, 0], [1, 0, 0], [0, 1, 0]],
    }
    if solid.kind in few:
        unit = jnp.array(few[solid.kind], solid.center.dtype)
    else:
        high = np.array(list(itertools.product((False, True), repeat=3)))
        unit = jnp.where(high, solid.upper[None], solid.lower[None])
    return solid.center[None] + unrolled_dot(unit, solid.frame.T)


def _rows(batch: Any) -> tuple[Table, Array, Array]:
    """The table of the parts, their corners, and whether all obey their rules."""

    def one(part: Any, row: Array) -> tuple[Table, Array, Array]:
        solid = solid_in_batch(part, row)
        table = Table.of(solid)
        table = Table(table.kinds, table.numbers[0], jnp.append(table.codes[0], row), None, None)
        return table, _corners(solid), validation.all_hold(part._rules())

    rows = jnp.arange(len(jax.tree.leaves(batch)[0]), dtype=jnp.int32)
    table, corners, valid = jax.vmap(one)(batch, rows)
    return table, corners, jnp.all(valid)


def _are_solids(batch: Any) -> bool:
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), batch)
    return kind_of(one) is not None


def _layout(count: int) -> tuple[int, np.ndarray]:
    """The depth of the last level of boxes, and which of `count` parts fills each slot below."""
    depth = (-(-count // LARGEST_WIDTH) - 1).bit_length()
    slots = -(-count // 2**depth) << depth
    return depth, (np.arange(slots) * count // slots).astype(np.int32)


def _boxes(xp: Any, axes: Any, lower: Any, upper: Any, radius: Any, size: int, dtype: Any) -> Any:
    """Rows of the table for the boxes {x : lower ≤ axes·x ≤ upper}, grown by the radius."""
    reach = xp.maximum(xp.abs(lower), xp.abs(upper)).sum(axis=1, keepdims=True)
    margin = xp.where(np.arange(3)[None] < size, BOX_ROUNDINGS * np.finfo(dtype).eps * reach, 0)
    columns = xp.zeros_like(lower), axes.reshape(-1, 9), lower - margin, upper + margin
    return xp.concatenate([*columns, xp.full_like(reach, radius)], axis=1).astype(dtype)


def fitted_hierarchy(batch: Any, count: int, dtype: Any) -> Hierarchy | None:
    """Oriented boxes. None unless these are `count` bounded solids, concrete and at hand."""
    leaves, structure = jax.tree.flatten(batch)
    if validation.traced(leaves):
        return None
    if not all(isinstance(leaf, Array) and leaf.is_fully_addressable for leaf in leaves):
        return None
    key = structure, dtype, *map(id, leaves)
    if key not in _FITTED:
        rank = getattr(batch, "rank", None)  # more axes mean a batch of unions
        single = rank is not None and leaves[0].ndim == rank + 1 and len(leaves[0]) == count
        _FITTED[key] = _fitted(batch, dtype) if single and _are_solids(batch) else None
        for leaf in leaves:
            weakref.finalize(leaf, _FITTED.pop, key, None)
    return _FITTED[key]


def _fitted(batch: Any, dtype: Any) -> Hierarchy | None:
    def rows(batch: Any) -> tuple[Table, Array, Array]:
        return _rows(jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, batch))

    # Compiled ahead of time, this runs at once even inside a caller's `jit`.
    table, corners, valid = jax.device_get(jax.jit(rows).lower(batch).compile()(batch))
    size, radii = batch._point_shape()[0], table.numbers[:, -1].astype(float)
    if not (valid and np.all(np.abs(corners) < np.finfo(dtype).max ** 0.25)):
        return None
    order, levels = _median_splits(corners[..., :size].astype(float), radii - radii.min())
    axes, lower, upper = (np.concatenate(column) for column in zip(*levels, strict=True))
    frames = np.tile(np.eye(3), (len(axes), 1, 1))
    frames[:, :size, :size] = axes
    lower, upper = (np.pad(bound, ((0, 0), (0, 3 - size))) for bound in (lower, upper))
    boxes = _boxes(np, frames, lower, upper, radii.min(), size, dtype)
    differs = (table.numbers != table.numbers[:1]).any(axis=0)
    varying = np.union1d(np.flatnonzero(differs), range(3))
    arrays = boxes, table.numbers[:, varying][order], table.numbers[0].copy(), table.codes[order]
    (kind,) = table.kinds
    return Hierarchy(kind, tuple(varying.tolist()), *validation.on_device((*arrays, valid)))


def _median_splits(corners: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, list[tuple]]:
    """The order of the parts, and each level's principal axes and bounds along them.

    Each box is halved at the median of its parts, along its longest axis.
    """
    depth, order = _layout(len(corners))
    each, size = corners.shape[1:]
    # Coordinates, then corners, then parts: reductions run along contiguous memory.
    points, levels = corners.T[:, :, order].copy(), []
    for level in range(depth + 1):
        boxes = 2**level
        own = points.reshape(size, each, boxes, -1).transpose(2, 0, 1, 3).reshape(boxes, size, -1)
        mean = own.mean(axis=2, keepdims=True)
        own = own - mean
        axes = np.linalg.eigh(own @ own.mT)[1].mT
        local, shift = (axes @ own).reshape(boxes, size, each, -1), (axes @ mean)[..., 0]
        padding = radii[order].reshape(boxes, 1, 1, -1) if radii.any() else None
        lower = (local if padding is None else local - padding).min(axis=(2, 3))
        upper = (local if padding is None else local + padding).max(axis=(2, 3))
        levels.append((axes, lower + shift, upper + shift))
        if level < depth:
            keys = local[np.arange(boxes), np.argmax(upper - lower, axis=1)].sum(axis=1)
            moves = np.argpartition(keys, keys.shape[1] // 2, axis=1)
            moves = (moves + keys.shape[1] * np.arange(boxes)[:, None]).ravel()
            points, order = points.take(moves, axis=2), order[moves]
    return order, levels


def morton_hierarchy(batch: Any) -> Hierarchy | None:
    """Axis-aligned boxes, for traced parts too. None unless they are solids."""
    return _morton(lax.stop_gradient(batch)) if _are_solids(batch) else None


@jax.jit
def _morton(batch: Any) -> Hierarchy:
    table, corners, valid = _rows(batch)
    size, radii = batch._point_shape()[0], table.numbers[:, -1:]
    padding = (radii - radii.min()) * (np.arange(3)[None] < size)
    ends = [functools.reduce(f, jnp.unstack(corners, axis=1)) for f in (jnp.minimum, jnp.maximum)]
    # An unbounded part has NaN among its corners.
    lower = jnp.where(jnp.isnan(ends[0]), -jnp.inf, ends[0] - padding)
    upper = jnp.where(jnp.isnan(ends[1]), jnp.inf, ends[1] + padding)
    depth, slots = _layout(len(corners))
    codes = _morton_codes((lower + upper) / 2)
    order = lax.sort_key_val(codes, table.codes[:, -1], is_stable=False)[1][slots]
    levels = [jnp.concatenate([lower, -upper], axis=1)[order].reshape(2**depth, -1, 6).min(axis=1)]
    for _ in range(depth):
        levels.append(levels[-1].reshape(-1, 2, 6).min(axis=1))
    bounds = jnp.concatenate(levels[::-1])
    axes = jnp.broadcast_to(jnp.eye(3, dtype=bounds.dtype), (len(bounds), 3, 3))
    boxes = _boxes(jnp, axes, bounds[:, :3], -bounds[:, 3:], radii.min(), size, bounds.dtype)
    (kind,) = table.kinds
    columns = table.numbers.shape[1]
    varying = (0, 1, 2, columns - 1) if kind == Kind.POINT else tuple(range(columns))
    numbers = jnp.stack([table.numbers[:, k] for k in varying], axis=1)[order]
    return Hierarchy(kind, varying, boxes, numbers, table.numbers[0], table.codes[order], valid)


def _morton_codes(points: Array) -> Array:
    """The interleaved bits of each point's cell in a cubic grid over all of them."""
    points = jnp.where(jnp.isfinite(points), points, 0)
    offsets = points - points.min(axis=0, keepdims=True)
    cells = (offsets * divide(2**MORTON_BITS - 1, offsets.max())).astype(jnp.int32)
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        cells = (cells | (cells << shift)) & mask
    return cells[:, 0] | (cells[:, 1] << 1) | (cells[:, 2] << 2)
