"""A union's parts as a few stacks of like sets, so that compile time ignores their number.

A part's *place* is its index in the user's order. A `Bundle` stacks parts that were given one by
one. Hulls of different sizes are alike too: they are stacked without their points, which lie end
to end in one array. A `Block` holds parts that were given as arrays, and nothing in Python grows
with their number.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.protocols import Lowerable, kind_of
from jax_ashlwb.model.solids.table import Kind
from jax_ashlwb.model.solids.vertices import PointCloud, Vertices, altered, is_cloud
from jax_ashlwb.model.unions.hierarchy import Hierarchy, fitted_hierarchy, morton_hierarchy
from jax_ashlwb.model.unions.poses import without_pose

# Fewer parts are scanned as quickly as a tree over them is walked, and the scan compiles sooner.
LEAST_IN_HIERARCHY = 64


def _clouds(tree: Any) -> list[PointCloud]:
    return [node for node in jax.tree.leaves(tree, is_leaf=is_cloud) if is_cloud(node)]


def vertices_of(part: Lowerable) -> Array | None:
    """The points of the one hull in a part, if they are points of the part's own space."""
    clouds = _clouds(part)
    fits = len(clouds) == 1 and clouds[0].points.shape[1:] == part._point_shape()
    return clouds[0].points if fits else None


def with_points(part: Any, points: Any) -> Any:
    """The part with these points in its hull."""
    return jax.tree.map(
        lambda node: node._with(points) if is_cloud(node) else node, part, is_leaf=is_cloud
    )


class Bundle(eqx.Module):
    """Like parts along axis 0, and their places, which ascend."""

    batch: Any
    places: Sequence[int] = eqx.field(static=True)

    @property
    def has_hull(self) -> bool:
        """Whether the parts have a hull whose points are kept apart."""
        return any(cloud.points is None for cloud in _clouds(self.batch))

    def item(self, row: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[row], self.batch)

    def place(self, row: Any) -> Any:
        return (jnp if validation.traced(row) else np).asarray(self.places, np.int32)[row]

    def locate(self, place: Any) -> tuple[Any, Any]:
        """Whether the part is here, and its row if so; else some row. A traced place is one."""
        own = np.array(self.places[:-1], np.int32)
        traced = validation.traced(place)
        row = jnp.sum(own < place, dtype=np.int32) if traced else np.searchsorted(own, place)
        return self.place(row) == place, row.astype(np.int32)

    def wrapped(self, convex: Any) -> Any:
        """The set inside the poses and paddings that all parts share."""
        return convex

    def shifted(self, offset: int) -> "Bundle":
        return Bundle(self.batch, tuple(place + offset for place in self.places))


class Block(Bundle):
    """Parts at a range of places. Their hulls keep their points.

    `wrappers` are the poses and paddings that all parts share, innermost first, each with None for
    its `set`. `hierarchy` is over the parts without them. It is added for the length of one call.
    """

    wrappers: tuple[Any, ...] = ()
    hierarchy: Hierarchy | None = None

    def item(self, row: Any) -> Any:
        return self.wrapped(super().item(row))

    def wrapped(self, convex: Any) -> Any:
        for wrapper in self.wrappers:
            convex = altered(wrapper, type(wrapper), set=convex)
        return convex

    def place(self, row: Any) -> Any:
        return self.places[0] + row

    def locate(self, place: Any) -> tuple[Any, Any]:
        row = (place - self.places[0]).clip(0, len(self.places) - 1)
        return self.place(row) == place, row

    def shifted(self, offset: int) -> "Block":
        start = self.places[0] + offset
        return dataclasses.replace(self, places=range(start, start + len(self.places)))

    def stand_in(self) -> Any:
        """A set with the types and shapes of a part without the wrappers."""
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), self.batch)

    def hull_points(self) -> Array | None:
        """The points of all parts end to end, if the collision kernel takes them as hulls."""
        clouds = _clouds(self.batch)
        if not clouds or clouds[0].points.shape[1] == 3 or kind_of(self.stand_in()) != Kind.HULL:
            return None
        return clouds[0].points.reshape(-1, clouds[0].points.shape[-1])

    @property
    def is_large(self) -> bool:
        return len(self.places) >= LEAST_IN_HIERARCHY


class Bundles(eqx.Module):
    """`counts` has the number of rows in `points` of each part that is in no block."""

    bundles: tuple[Bundle, ...]
    points: Any  # an array, None, or `Vertices` once the array is tabulated
    counts: tuple[int, ...] = eqx.field(static=True, repr=False)
    shape: tuple[int, ...] | None = eqx.field(static=True, repr=False)

    @classmethod
    def of(cls, convex: Lowerable) -> "Bundles":
        """One part."""
        points, stock, shape = vertices_of(convex), None, convex._point_shape()
        if points is not None:
            convex, stock = with_points(convex, None), _clouds(convex)[0]._stock()
        batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], convex)
        return Bundles(
            (Bundle(batch, (0,)),), stock, (0 if points is None else len(points),), shape
        )

    def __len__(self) -> int:
        return sum(len(bundle.places) for bundle in self.bundles)

    def _point_shape(self) -> tuple[int, ...] | None:
        return self.shape

    def _blocks(self) -> list[Block]:
        return [bundle for bundle in self.bundles if isinstance(bundle, Block)]

    def _tabulated(self, dtype: Any = None) -> "Bundles":
        """The union with what its concrete arrays allow: support tables and hierarchies.

        `dtype` is that of the problem, by default the union's own.
        """
        if self.shape not in ((2,), (3,)):
            return self
        union = self
        # The kernel looks up all hulls of a side or none, and those of blocks have no table.
        if np.ndim(self.points) == 2 and all(b.hull_points() is None for b in self._blocks()):
            vertices = Vertices.tabulated(self.points, self.counts)
            union = self if vertices is None else altered(self, type(self), points=vertices)
        if not self._blocks():
            return union
        dtype = dtype or validation.float_dtype(self)
        return union._with_hierarchies(lambda b: fitted_hierarchy(b.batch, len(b.places), dtype))

    def _with_trees(self) -> "Bundles":
        """The union with a hierarchy on each large block of solids, built under tracing."""
        return self._with_hierarchies(lambda block: morton_hierarchy(block.batch))

    def _with_hierarchies(self, build: Callable[[Block], Hierarchy | None]) -> "Bundles":
        def one(bundle: Bundle) -> Bundle:
            if isinstance(bundle, Block) and bundle.is_large and bundle.hierarchy is None:
                return altered(bundle, Block, hierarchy=build(bundle))
            return bundle

        return altered(self, type(self), bundles=tuple(map(one, self.bundles)))

    def _slots(self, bundle: Bundle) -> np.ndarray:
        """The index in `counts` of each of the bundle's parts."""
        places = np.array(bundle.places, np.int32)
        skipped = (len(b.places) * (places > b.places[0]) for b in self._blocks())
        return (places - sum(skipped)).astype(np.int32)

    def _starts(self, bundle: Bundle) -> np.ndarray:
        """The first row in `points` of each of the bundle's parts."""
        return np.cumsum([0, *self.counts[:-1]], dtype=np.int32)[self._slots(bundle)]

    def _array(self) -> Array:
        return self.points.points if isinstance(self.points, Vertices) else self.points

    def _sample(self, bundle: Bundle, row: Any) -> Any:
        """One part, with a single point standing in for those that its hull keeps apart."""
        part = bundle.item(row)
        if not bundle.has_hull:
            return part
        return with_points(part, jnp.zeros((1, *self._array().shape[1:]), self._array().dtype))

    def _part(self, bundle: Bundle, row: Array) -> Any:
        """One part. A hull repeats its last point, up to the size of the bundle's largest."""
        if not bundle.has_hull:
            return bundle.item(row)
        starts, counts = self._starts(bundle), np.array(self.counts, np.int32)[self._slots(bundle)]
        steps = jnp.minimum(jnp.arange(counts.max(), dtype=jnp.int32), jnp.asarray(counts)[row] - 1)
        return with_points(bundle.item(row), self._array()[jnp.asarray(starts)[row] + steps])

    def _map(self, function: Callable[..., Any], places: np.ndarray, *columns: Array) -> Any:
        """function(bundle, row, *entries) along axis 0, for the parts at these static places."""
        found, positions = [], []
        for bundle in self.bundles:
            here, rows = bundle.locate(places)
            if here.any():
                positions.append(np.flatnonzero(here))
                own = (column[positions[-1]] for column in columns)
                found.append(jax.vmap(functools.partial(function, bundle))(rows[here], *own))
        return in_order(positions, found)

    def _validity(self, places: np.ndarray) -> Array:
        """Whether each of these parts obeys its rules."""

        def holds(bundle: Bundle, row: Array) -> Array:
            # Only finite points are tabulated.
            part = (self._sample if isinstance(self.points, Vertices) else self._part)(bundle, row)
            return validation.all_hold(part._rules())

        return self._map(holds, places)

    def _all_valid(self) -> Array:
        """Whether all parts obey their rules. A hierarchy has checked its own."""
        single = [b.places for b in self.bundles if not isinstance(b, Block)]
        valid = jnp.all(self._validity(np.concatenate(single))) if single else jnp.array(True)
        for block in self._blocks():
            valid &= validation.all_hold(r for w in block.wrappers for r in w._own_rules())
            if block.hierarchy is not None:
                valid &= block.hierarchy.valid
            else:
                valid &= jnp.all(jax.vmap(lambda p: validation.all_hold(p._rules()))(block.batch))
        return valid


def outermost_poses(side: Any) -> list[Any]:
    """The leaves of the outermost pose of a convex set, or of each part of a union."""
    sets = [b.wrapped(b.batch) for b in side.bundles] if isinstance(side, Bundles) else [side]
    return jax.tree.leaves([without_pose(convex)[1:] for convex in sets])


def in_order(positions: list[np.ndarray], found: list[Any]) -> Any:
    """Trees of arrays whose rows belong at these ascending positions, as one tree."""
    if len(found) == 1:
        return found[0]
    order = np.argsort(np.concatenate(positions)).astype(np.int32)
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[order], *found)
