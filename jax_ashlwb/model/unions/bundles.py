"""A union's parts as a few stacks of like sets, so that compile time ignores their number.

Hulls of different sizes are alike too: they are stacked without their points, which lie end to
end in one array.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.protocols import (
    Lowerable,
)
from jax_ashlwb.model.solids.vertices import PointCloud, Vertices, altered, is_cloud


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
    """Like parts along axis 0, and their places in the user's order."""

    batch: Any
    places: tuple[int, ...] = eqx.field(static=True)

    @property
    def has_hull(self) -> bool:
        """Whether the parts have a hull whose points are kept apart."""
        return any(cloud.points is None for cloud in _clouds(self.batch))

    def item(self, row: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[row], self.batch)


class Bundles(eqx.Module):
    """`counts` has each part's number of rows in `points`."""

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
        return len(self.counts)

    def _point_shape(self) -> tuple[int, ...] | None:
        return self.shape

    def _tabulated(self) -> "Bundles":
        """The union with a table of its hulls' support points, if those are concrete."""
        usable = self.shape in ((2,), (3,)) and np.ndim(self.points) == 2
        vertices = Vertices.tabulated(self.points, self.counts) if usable else None
        return self if vertices is None else altered(self, type(self), points=vertices)

    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *self.counts[:-1]], dtype=np.int32)

    def _array(self) -> Array:
        return self.points.points if isinstance(self.points, Vertices) else self.points

    def _sample(self, bundle: Bundle, row: Any) -> Any:
        """One part, with a single point standing in for those of its hull."""
        return (
            with_points(bundle.item(row), self._array()[:1])
            if bundle.has_hull
            else bundle.item(row)
        )

    def _part(self, bundle: Bundle, row: Array) -> Any:
        """One part. A hull repeats its last point, up to the size of the bundle's largest."""
        if not bundle.has_hull:
            return bundle.item(row)
        places = np.array(bundle.places)
        starts, counts = self._starts()[places], np.array(self.counts, np.int32)[places]
        steps = jnp.minimum(jnp.arange(counts.max(), dtype=jnp.int32), jnp.asarray(counts)[row] - 1)
        return with_points(bundle.item(row), self._array()[jnp.asarray(starts)[row] + steps])

    def _by_place(self, bundles: list[Bundle], values: list[Any]) -> Any:
        """Arrays with one row for each of the bundles' parts, as one in the order of the places."""
        order = np.argsort(np.concatenate([bundle.places for bundle in bundles]))
        return jax.tree.map(lambda *rows: jnp.concatenate(rows)[order], *values)

    def _validity(self) -> Array:
        """Whether each part obeys its rules."""

        def of(bundle: Bundle) -> Array:
            def holds(row: Array) -> Array:
                # Only finite points are tabulated.
                part = (self._sample if isinstance(self.points, Vertices) else self._part)(
                    bundle, row
                )
                return validation.all_hold(part._rules())

            return jax.vmap(holds)(jnp.arange(len(bundle.places)))

        return self._by_place(list(self.bundles), [of(bundle) for bundle in self.bundles])
