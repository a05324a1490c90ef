"""A union's parts, sorted into solids, which share one kernel, and bundles of other sets."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.methods.collision.contact import Contact
from jax_ashlwb.methods.collision.nearest_pair import Forest, Tree
from jax_ashlwb.methods.collision.route import outcome
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.groups.base import Group, per_member
from jax_ashlwb.model.lowering import joined
from jax_ashlwb.model.members.protocols import SolidShape, kind_of, solid_of
from jax_ashlwb.model.solids.table import Kind, Solid, Table, spatial
from jax_ashlwb.model.solids.vertices import Vertices, altered
from jax_ashlwb.model.unions.bundles import Block, Bundle, Bundles, outermost_poses
from jax_ashlwb.model.unions.hierarchy import solid_in_batch
from jax_ashlwb.model.unions.poses import Pose, without_pose
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.solution import Solution, WarmStart
from jax_ashlwb.solver import driver
from jax_ashlwb.solver.derivatives import differentiable_if
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.solid_derivatives import Feature

# The index of a bundle of each side.
BundlePair = tuple[int, int]


class _Given(SolidShape):
    """A solid as a set, to which a block's poses and paddings can be applied."""

    solid: Solid

    def _solid(self) -> Solid:
        return self.solid


class Side:
    """A union or a convex set. `solid` says for each bundle whether the kernel takes its parts."""

    def __init__(self, side: Any, settings: Settings) -> None:
        self.union = union = side if isinstance(side, Bundles) else Bundles.of(side)
        self.bundles, self.dtype = union.bundles, settings.tol.dtype
        default = isinstance(settings.method, Newton)
        self.solid = [default and kind_of(self._stand_in(b)) is not None for b in self.bundles]

    def _stand_in(self, bundle: Bundle) -> Any:
        if isinstance(bundle, Block):
            return bundle.stand_in()
        return jax.eval_shape(lambda: self.union._sample(bundle, 0))

    def part(self, bundle: int, row: Array) -> Any:
        return self.union._part(self.bundles[bundle], row)

    def owners(self, places: np.ndarray) -> np.ndarray:
        """The bundle of each of these parts."""
        return sum(k * bundle.locate(places)[0] for k, bundle in enumerate(self.bundles))  # type: ignore[return-value]

    def solid_bundles(self) -> list[Bundle]:
        return [bundle for bundle, solid in zip(self.bundles, self.solid, strict=True) if solid]

    def places(self) -> np.ndarray:
        """The places of the parts that are solids."""
        return _places(self.solid_bundles())

    def table(self, places: np.ndarray, live: Array | None = None) -> Table:
        """A row for each of these solids. Those that are not `live` have zero derivatives."""
        kinds: set[Kind] = set()

        def row(*arguments: Any) -> tuple[Array, ...]:
            kind, arrays = self._row(*arguments)
            kinds.add(kind)
            return arrays

        numbers, codes, pose = self.union._map(row, places, *([] if live is None else [live]))
        if outermost_poses(self.union):
            numbers = jax.vmap(Pose.moved_row)(pose, numbers)
        return self._with_points(Table(frozenset(kinds), numbers, codes, None, None))

    def _with_points(self, table: Table) -> Table:
        points, cells = self._points if Kind.HULL in table.kinds else (None, None)
        return Table(table.kinds, table.numbers, table.codes, points, cells)

    def _row(self, bundle: Bundle, row: Array, live: Array | None = None) -> tuple[Kind, tuple]:
        """A solid's kind, then its numbers without the outermost pose, its codes and that pose."""
        part = self.union._sample(bundle, row)
        part = part if live is None else differentiable_if(live, part)
        inner = without_pose(part)[0]
        solid: Any = solid_in_batch(inner, row) if isinstance(bundle, Block) else solid_of(inner)
        if bundle.has_hull:
            hulls, slot = self._hulls, jnp.asarray(self.union._slots(bundle))[row]
            own = Vertices(None, None, hulls.places[slot][None], None, None)  # type: ignore[arg-type]
            lower, upper = spatial(hulls.lower[slot]), spatial(hulls.upper[slot])
            solid = dataclasses.replace(solid, lower=lower, upper=upper, vertices=own)
        table = Table.of(solid)
        codes = table.codes[0] + np.array([0, self._first_point(bundle), 0], np.int32)
        return solid.kind, (table.numbers[0], codes, Pose.of(part, self.dtype))

    @property
    def _hulls(self) -> Vertices:
        """The bounds and places of the hulls whose points the union keeps apart."""
        points = lax.stop_gradient(self.union.points)
        return (
            points if isinstance(points, Vertices) else Vertices.scanned(points, self.union.counts)
        )

    @property
    def _points(self) -> tuple[Array, Array | None]:
        """The points of all hulls, with those of the blocks last, and their support table."""
        union = self.union
        own = [] if union.points is None else [union._array()]
        clouds = own + [p for block in union._blocks() if (p := block.hull_points()) is not None]
        cells = union.points.table if isinstance(union.points, Vertices) else None
        return jnp.concatenate(clouds), cells

    def _first_point(self, bundle: Bundle) -> int:
        """Where a block's points begin among `_points`."""
        if not isinstance(bundle, Block) or bundle.hull_points() is None:
            return 0
        earlier = (b.hull_points() for b in self.union._blocks() if b.places[0] < bundle.places[0])
        return sum(self.union.counts) + sum(len(p) for p in earlier if p is not None)

    def first_vertex(self, bundle: Bundle, row: Array) -> Any:
        """The number that the kernel gives to a part's first vertex."""
        if isinstance(bundle, Block) and (points := bundle.hull_points()) is not None:
            return self._first_point(bundle) + row * (len(points) // len(bundle.places))
        return jnp.asarray(self.union._starts(bundle))[row] if bundle.has_hull else 0

    def forest(self, places: np.ndarray | None = None) -> Forest:
        """The solids as the search takes them: all of them, or these without trees."""
        trees, bundles = [], []
        for bundle in self.solid_bundles() if places is None else ():
            if isinstance(bundle, Block) and bundle.hierarchy is not None:
                unit: Any = Solid.of(
                    Kind.BALL, jnp.zeros(3, self.dtype), jnp.eye(3, dtype=self.dtype)
                )
                pose = Table.of(solid_of(bundle.wrapped(_Given(unit))))  # type: ignore[arg-type]
                trees.append(
                    Tree(bundle.hierarchy, pose, bundle.places[0], self._first_point(bundle))
                )
            else:
                bundles.append(bundle)
        places = _places(bundles) if bundles else places
        table = Table(frozenset(), None, None, None, None) if places is None else self.table(places)  # type: ignore[arg-type]
        kinds = table.kinds.union(*((Kind.BOX, tree.hierarchy.kind) for tree in trees))
        table = self._with_points(altered(table, Table, kinds=kinds))
        return Forest(table, None if places is None else jnp.asarray(places), tuple(trees))

    def features(self, places: np.ndarray, corners: Array, live: Array) -> Feature:
        """For a stack of solutions, the solids at static places that they touch."""
        used, rows = np.unique(places, return_inverse=True)
        table = self.table(used, jnp.zeros(len(used), bool).at[rows].max(live))
        points = None if table.points is None else table.points[corners]
        numbers, codes = table.numbers[rows][:, None], table.codes[rows][:, None]
        return Feature(Table(table.kinds, numbers, codes, points, None), corners)

    def feature(self, place: Array, corners: Array, live: Array) -> Feature:
        """The solid at a traced place that one solution touches."""
        kinds, found = frozenset[Kind](), tuple[Any, ...]()
        for bundle in self.solid_bundles():
            here, row = bundle.locate(place)
            kind, own = self._row(bundle, row, live & here)
            kinds, found = kinds | {kind}, select(here, own, found) if found else own
        numbers, codes, pose = found
        numbers = pose.moved_row(numbers) if outermost_poses(self.union) else numbers
        points = self._points[0][corners] if Kind.HULL in kinds else None
        return Feature(Table(kinds, numbers[None], codes[None], points, None), corners)

    def poses(self, places: np.ndarray, live: Array) -> Pose:
        """For a stack of solutions, the outermost poses of the parts at static places."""
        used, rows = np.unique(places, return_inverse=True)
        given = self.union._map(self._pose, used, jnp.zeros(len(used), bool).at[rows].max(live))
        return jax.tree.map(lambda leaf: leaf[rows], jax.vmap(Pose.exact)(given))

    def pose(self, place: Array, live: Array) -> Pose:
        """The outermost pose of the solid at a traced place."""
        found = None
        for bundle in self.solid_bundles():
            here, row = bundle.locate(place)
            own = self._pose(bundle, row, live & here)
            found = own if found is None else select(here, own, found)
        return found.exact()  # type: ignore[union-attr]

    def _pose(self, bundle: Bundle, row: Array, live: Array) -> Pose:
        return differentiable_if(live, Pose.of(bundle.item(row), self.dtype))


def _places(bundles: Sequence[Bundle]) -> np.ndarray:
    rows = (bundle.place(np.arange(len(bundle.places), dtype=np.int32)) for bundle in bundles)
    return np.sort(np.concatenate([np.zeros(0, np.int32), *rows]))


def grouped(
    both: Sequence[Side], pairs: np.ndarray, merge_solids: bool = True
) -> Iterator[tuple[BundlePair | None, np.ndarray]]:
    """Two bundles, or None for all solids, with the positions of their pairs of parts."""
    first, second = (side.owners(column) for side, column in zip(both, pairs.T, strict=True))
    solid = np.array(both[0].solid)[first] & np.array(both[1].solid)[second] & merge_solids
    if solid.any():
        yield None, np.flatnonzero(solid)
    width = len(both[1].bundles)
    codes = first * width + second
    for code in np.unique(codes[~solid]).tolist():
        yield divmod(code, width), np.flatnonzero(codes == code)


def rows_of(both: Sequence[Side], bundles: BundlePair, pairs: np.ndarray) -> np.ndarray:
    """Pairs of places as pairs of rows in two bundles."""
    columns = zip(both, bundles, pairs.T, strict=True)
    return np.stack([side.bundles[k].locate(column)[1] for side, k, column in columns], axis=1)


def parts_at(both: Sequence[Side], bundles: BundlePair, rows: Any) -> tuple[Any, Any]:
    return both[0].part(bundles[0], rows[0]), both[1].part(bundles[1], rows[1])


def of_solids(found: Contact, valid: Array, parts: Array, settings: Settings) -> Solution:
    solution = driver.solution(outcome(found, driver.query(settings)), valid, settings)
    return stripped(solution, parts)


def stripped(solution: Solution, parts: Array) -> Solution:
    """The solution without what depends on its parts' types, so that all pairs' look alike."""
    vertices = solution.warm_start.vertices or (jnp.zeros(3, jnp.int32),) * 2
    return dataclasses.replace(solution, parts=parts, warm_start=WarmStart((), (), vertices))


def restored(both: Sequence[Side], bundles: BundlePair, rows: Any, solution: Solution) -> Solution:
    """A stripped solution between two solids, as the route for those two alone gives it."""
    multiplier = (jnp.maximum(solution.distance, 0) * solution.normal)[None]
    columns = zip(solution.warm_start.vertices, both, bundles, rows, strict=True)
    vertices = tuple(own - side.first_vertex(side.bundles[k], row) for own, side, k, row in columns)
    warm_start = WarmStart((), (multiplier, -multiplier), vertices)
    return dataclasses.replace(solution, warm_start=warm_start)


def distance_bound(parts: tuple[Any, Any], settings: Settings) -> Array:
    """A lower bound: how far a ball around one part lies from the farthest member of the other."""
    origin = jnp.zeros(np.prod(settings.shape, dtype=int), settings.tol.dtype)
    groups = [[g.prepare() for g in joined(part._parts(settings.shape, True))] for part in parts]
    bounds = [jnp.full_like(settings.tol, -jnp.inf)]
    for own, others in (groups, groups[::-1]):
        for ball in filter(None, (group.bounds(origin) for group in own)):
            k = jnp.argmin(ball.radius)
            gaps = (_farthest(other, ball.center[k]) for other in others)
            bounds += [jnp.where(gap > 0, gap - ball.radius[k], -jnp.inf) for gap in gaps]
    return jnp.nanmax(jnp.stack(bounds))


def _farthest(group: Group, x: Array) -> Array:
    return jnp.sqrt(jnp.max(per_member(group.residual(group.image(x)) ** 2)))
