"""The vertices of hulls in 2-D and 3-D, and the table that finds their support points."""

import functools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.numerics.direction_table import tabulate

# A table makes the number of points irrelevant to the time, so sizes are rounded up coarsely:
# to this many points times a power of GROWTH, with ROWS_PER_POINT rows of the table for each.
LEAST_POINTS, GROWTH, ROWS_PER_POINT = 64, 8, 8
# This many sets of points keep their tables. The key is their content, so none is ever stale.
REMEMBERED = 64


class PointCloud(eqx.Module):
    """A set that is made of the rows of `points`."""

    points: Any

    def _with(self, points: Any) -> Self:
        """The same set on other points, unchecked."""
        return altered(self, type(self), points=points)

    def _stock(self) -> Any:
        """The points, as `Vertices` if they are tabulated."""
        return self.points


def altered(module: Any, kind: type, **fields: Any) -> Any:
    """The module as another class or with other fields, unchecked. `...` drops a field."""
    other: Any = object.__new__(kind)
    vars(other).update({k: v for k, v in (vars(module) | fields).items() if v is not ...})
    return other


def is_cloud(node: Any) -> bool:
    return isinstance(node, PointCloud)


def with_active_vertices(sets: tuple[Any, ...], vertices: tuple[Array, ...]) -> Any:
    """Two solids, with each hull cut down to the vertices that make up its closest point."""

    def narrow(side: Any, own: Array) -> Any:
        return jax.tree.map(
            lambda node: node._with(node.points[own]) if is_cloud(node) else node,
            side,
            is_leaf=is_cloud,
        )

    return tuple(map(narrow, sets, vertices)) if vertices else sets


class Vertices(eqx.Module):
    """The points of one or more hulls, end to end. The other fields have one row for each hull.

    With a `table`, `places` has a hull's first row in it and its resolution. Without one, it has
    the hull's first point and its number of points, which are then scanned.
    """

    points: Array
    table: Array | None
    places: Array
    lower: Array
    upper: Array

    @classmethod
    def scanned(cls, points: Array, counts: tuple[int, ...]) -> "Vertices":
        starts = np.cumsum([0, *counts[:-1]])
        places = jnp.asarray(np.stack([starts, counts], axis=1), jnp.int32)
        if len(counts) == 1:
            return cls(points, None, places, points.min(axis=0)[None], points.max(axis=0)[None])
        owners = np.repeat(np.arange(len(counts)), counts)
        ends = (f(points, owners, len(counts)) for f in (jax.ops.segment_min, jax.ops.segment_max))
        return cls(points, None, places, *ends)

    @classmethod
    def tabulated(cls, points: Any, counts: tuple[int, ...]) -> "Vertices | None":
        """None unless the points are concrete, at hand and finite."""
        if validation.traced(points) or not getattr(points, "is_fully_addressable", True):
            return None
        points = np.asarray(jax.device_get(points), validation.float_dtype(points))
        return _tabulated(points.tobytes(), points.dtype, points.shape[1], counts)


@functools.lru_cache(REMEMBERED)
def _tabulated(data: bytes, dtype: Any, size: int, counts: tuple[int, ...]) -> Vertices | None:
    points = np.frombuffer(data, dtype).reshape(-1, size)
    if not np.isfinite(points).all():
        return None
    table, places = tabulate(points, counts)
    capacity = LEAST_POINTS
    while capacity < len(points) or capacity * ROWS_PER_POINT < len(table):
        capacity *= GROWTH
    starts = np.minimum(np.cumsum([0, *counts[:-1]]), len(points) - 1)
    arrays = (
        np.pad(points, ((0, capacity - len(points)), (0, 0)), mode="edge"),
        np.pad(table, ((0, capacity * ROWS_PER_POINT - len(table)), (0, 0))),
        places,
        *(end.reduceat(points, starts) for end in (np.minimum, np.maximum)),
    )
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        return Vertices(*jax.device_put(arrays))
