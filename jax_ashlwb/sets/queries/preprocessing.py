"""What is done with concrete sets ahead of compiled code, where their values are still known."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.model.members.protocols import SolidShape
from jax_ashlwb.model.solids.table import Solid, means_unbounded
from jax_ashlwb.model.solids.vertices import Vertices, altered
from jax_ashlwb.model.unions.bundles import Bundles
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.ellipsoid import Ellipsoid
from jax_ashlwb.sets.halfspace import Halfspace, SolidHalfspace
from jax_ashlwb.sets.image import Image
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.padded import Padded
from jax_ashlwb.sets.transformed import Transformed
from jax_ashlwb.validation import Rule

# Smaller hulls come in few sizes anyway.
LEAST_ROUNDED = 16


class Tabulated(ConvexHull):
    """A hull with the table of its support points. It lasts for one call, so it is never stale."""

    vertices: Vertices

    def _own_rules(self) -> Iterable[Rule]:
        return ()  # only finite points are tabulated

    def _solid(self) -> Solid | None:
        return Solid.hull(self.vertices)

    def _stock(self) -> Vertices:
        return self.vertices

    def _with(self, points: Any) -> Any:
        return altered(self, ConvexHull, points=points, vertices=...)


class UnboundedBox(Box):
    """A box that is no solid, because the other side cannot cut it down to size."""

    def _solid(self) -> None:
        return None


def preprocessed(A: Any, B: Any, signed: bool = False) -> tuple[Any, Any]:
    """The sides for the default method, in the forms that the collision kernel takes fastest.

    Hulls of many sizes then share a compilation.
    """
    cores = _core(A), _core(B)
    types = [*map(type, cores)]
    unions = any(isinstance(core, Bundles) for core in cores)
    if unions or (types.count(Halfspace) == 1 and all(map(_is_primitive, cores))):
        A, B = _with_solid_halfspaces(A), _with_solid_halfspaces(B)
    if (signed or unions) and _both_have_unbounded_boxes(A, B):
        least = min(map(_least_bound, _boxes((A, B))))
        A, B = _replaced(
            (A, B), Box, lambda box: altered(box, UnboundedBox) if _dwarfs(box, least) else box
        )
    elif not unions and ConvexHull not in types:
        return A, B
    elif not unions and all(map(_is_primitive, cores)):
        return _tabulated(A), _tabulated(B)
    if not unions:
        return rounded(A), rounded(B)
    dtype = validation.float_dtype((A, B))
    return _tabulated(A, dtype), _tabulated(B, dtype)


def _with_solid_halfspaces(side: Any) -> Any:
    """A half-space that is a whole side or part becomes a solid. Other ones stay rows."""
    core = _core(side)
    if isinstance(core, Bundles):
        if not any(type(_core(bundle.batch)) is Halfspace for bundle in core.bundles):
            return side
        bundles = (altered(b, type(b), batch=_with_solid_halfspaces(b.batch)) for b in core.bundles)
        return altered(side, type(side), bundles=tuple(bundles))
    if type(core) is not Halfspace or core.shape not in ((2,), (3,)):
        return side
    return _replaced(side, Halfspace, lambda plane: altered(plane, SolidHalfspace))


def _core(side: Any) -> Any:
    """The set inside any poses, paddings and maps that keep a solid a solid."""
    while True:
        if isinstance(side, Transformed | Padded) or (
            isinstance(side, Image) and (side.dilation or side._maps_hull())
        ):
            side = side.set
        elif isinstance(side, Intersection) and (only := side._only()) is not None:
            side = only
        else:
            return side


def _is_primitive(core: Any) -> bool:
    if isinstance(core, Image):
        return isinstance(core.set, Ball | Ellipsoid)
    return isinstance(core, SolidShape | Halfspace) and not isinstance(core, Intersection)


def _replaced(tree: Any, kind: type, function: Any) -> Any:
    return jax.tree.map(
        lambda node: function(node) if type(node) is kind else node,
        tree,
        is_leaf=lambda node: type(node) is kind,
    )


def _is_mesh(hull: Any) -> bool:
    """Whether it is one bounded hull in 2-D or 3-D."""
    plain = type(hull) is ConvexHull and hull.shape in ((2,), (3,)) and hull.rays is None
    return plain and np.ndim(hull.points) == 2


def _tabulated(side: Any, dtype: Any = None) -> Any:
    if isinstance(side, Bundles):
        return side._tabulated(dtype)
    if not _is_mesh(hull := _core(side)):
        return side
    vertices = Vertices.tabulated(hull.points, (len(hull.points),))
    if vertices is None:
        return rounded(side)
    ready = altered(hull, Tabulated, points=vertices.points, vertices=vertices)
    return _replaced(side, ConvexHull, lambda _: ready)


def rounded(side: Any) -> Any:
    """The side with its hull's last point repeated, up to a power of two."""
    if not _is_mesh(hull := _core(side)) or len(hull.points) <= LEAST_ROUNDED:
        return side
    count = len(hull.points)
    if not (extra := (1 << (count - 1).bit_length()) - count):
        return side
    xp, points = validation.namespace(hull.points)
    points = xp.concatenate([points, xp.broadcast_to(points[-1:], (extra, points.shape[1]))])
    points = points if xp is jnp else validation.on_device(points)
    return _replaced(side, ConvexHull, lambda hull: altered(hull, ConvexHull, points=points))


def _boxes(tree: Any) -> list[Box]:
    """The boxes whose bounds are concrete."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: type(node) is Box)
    return [node for node in nodes if type(node) is Box and not validation.traced(node)]


def _bound_sizes(box: Box) -> np.ndarray:
    return np.abs(np.concatenate(jax.device_get([box.lower, box.upper]), axis=-1))


def _least_bound(box: Box) -> Any:
    sizes = _bound_sizes(box)
    return np.min(sizes, where=sizes > 0, initial=np.inf)


def _dwarfs(box: Box, least: Any) -> bool:
    return not validation.traced(box) and means_unbounded(_bound_sizes(box).max(), least, np)


def _both_have_unbounded_boxes(A: Any, B: Any) -> bool:
    if not (first := _boxes(A)) or not (second := _boxes(B)):
        return False
    least = min(map(_least_bound, first + second))
    return all(any(_dwarfs(box, least) for box in side) for side in (first, second))
