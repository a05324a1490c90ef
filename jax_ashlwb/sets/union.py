"""Unions of convex parts."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.model.solids.vertices import altered
from jax_ashlwb.model.unions.bundles import Block, Bundle, Bundles, vertices_of, with_points
from jax_ashlwb.sets.arguments.poses import as_pose, pose_rules
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, checked_tolerance, first_leaf
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.point import Point
from jax_ashlwb.validation import Rule


class Union(Bundles):
    """The points that lie in any of the convex parts. `A | B` is `Union(A, B)`.

    A union is no `ConvexSet`. Solvers find its nearest part. Nested unions are opened.

    >>> world = ash.Ball([0, 9], 1) | ash.Box([3, -1], [4, 1])
    >>> solution = ash.solve(ash.Point([0, 0]), world)
    >>> print(f"{solution.distance:.3f}", solution.parts)
    3.000 [0 1]
    """

    # The rank of the first leaf at construction. A batch made by `vmap` has a higher one.
    rank: int = eqx.field(static=True, repr=False)

    def __init__(self, *parts: "ConvexSet | Union") -> None:
        if not parts:
            raise ValueError("Union: needs at least one part. Got none.")
        for k, part in enumerate(parts):
            if not isinstance(part, ConvexSet | Union):
                raise TypeError(
                    f"Union: argument {k} must be a ConvexSet or a Union. Got {part!r:.200}. "
                    "Unpack a list of sets with Union(*sets)."
                )
            part._check_single(f"Union: argument {k}")
        self.shape = common_shape("Union", parts)
        self.bundles, self.points, self.counts = _merged(parts)
        self.rank = np.ndim(first_leaf((self.bundles, self.points)))

    @classmethod
    def from_batch(cls, batch: ConvexSet) -> "Union":
        """The union of all sets in a batch, such as `jax.vmap(Ball)(centers, radii)`.

        >>> balls = jax.vmap(ash.Ball)(jnp.array([[0.0, 3], [5, 0]]), jnp.array([1.0, 2]))
        >>> print(len(ash.Union.from_batch(balls)))
        2
        """
        if not isinstance(batch, ConvexSet):
            raise TypeError(
                f"from_batch: batch must be a ConvexSet built by jax.vmap. Got {batch!r:.200}. "
                "For a list of sets, use Union(*sets)."
            )
        batch = freeze(batch)
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(batch)]
        lengths = {shape[0] if shape else 0 for shape in shapes}
        wrong_rank = isinstance(batch, BuiltinSet) and np.ndim(first_leaf(batch)) != batch.rank + 1
        if wrong_rank or len(lengths) != 1 or 0 in lengths:
            raise ValueError(
                "from_batch: batch must have one leading axis of length 1 or more on every "
                f"parameter. Got parameters of shapes {shapes}. Build it with jax.vmap, and wrap "
                "from_batch in jax.vmap for each further axis."
            )
        batch = jax.tree.map(
            lambda x: x if isinstance(x, Array) else validation.on_device(x), batch
        )
        blocks = (Block(batch, range(lengths.pop())),)
        union = Bundles(blocks, None, (), batch._point_shape())
        return altered(union, cls, rank=np.ndim(first_leaf(batch)))

    @classmethod
    def from_points(cls, points: Any, radius: Any = 0) -> "Union":
        """A point cloud, or the balls around its points: of one radius, or one for each.

        >>> print(len(ash.Union.from_points([[0, 0, 1], [0, 2, 0]], radius=0.1)))
        2
        """
        owner = "from_points"
        points, radius = validation.as_arrays(owner, points=points, radius=radius)
        validation.check_rank(owner, "points", points, 2, "an array, one point a row")
        if radius.ndim:
            validation.check_shape(owner, "radius", radius, (len(points),), ", one for each point")
        rules = validation.finite("points", points), validation.nonnegative("radius", radius)
        validation.enforce(owner, rules)
        origin = np.zeros(points.shape[1], points.dtype)
        if radius.ndim:
            return cls.from_batch(altered(Ball(origin, 0), Ball, center=points, radius=radius))
        cloud = cls.from_batch(altered(Point(origin), Point, position=points))
        return cloud.pad(radius) if validation.traced(radius) or jax.device_get(radius) else cloud

    @classmethod
    def from_triangles(cls, vertices: Any, faces: Any) -> "Union":
        """The triangles `vertices[faces]`. They are a surface: a closed mesh has no inside.

        Each part is the `ConvexHull` of three vertices, which may coincide or lie on a line.

        >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
        >>> print(len(ash.Union.from_triangles(corners, [[0, 1, 2], [1, 3, 2]])))
        2
        """
        owner = "from_triangles"
        (vertices,) = validation.as_arrays(owner, vertices=vertices)
        validation.check_rank(owner, "vertices", vertices, 2, "an array, one vertex a row")
        validation.enforce(owner, [validation.finite("vertices", vertices)])
        xp, vertices, faces = validation.namespace(vertices, _as_faces(faces, len(vertices)))
        if xp is np:
            corners = validation.on_device(vertices[faces])
        else:  # a traced index out of range gives NaN, and so INVALID
            corners = jnp.take(vertices, jnp.where(faces < 0, len(vertices), faces), axis=0)
        triangle = ConvexHull(np.zeros(corners.shape[1:], corners.dtype))
        return cls.from_batch(altered(triangle, ConvexHull, points=corners))

    @property
    def parts(self) -> tuple[ConvexSet, ...]:
        """The convex parts, in the order given."""
        self._check_single("Union.parts: the union")
        xp, own = self._on_host()
        found = own._single_parts()
        for block in own._blocks():
            found |= {place: block.item(row) for row, place in enumerate(block.places)}
        parts = tuple(found[place] for place in range(len(self)))
        return parts if xp is jnp else validation.on_device(parts)

    def _pieces(self) -> list[ConvexSet | Block]:
        """The parts in their order, with those that came as arrays left in their blocks."""
        self._check_single("The union")
        xp, own = self._on_host()
        found: Any = own._single_parts()
        found = found if xp is jnp else validation.on_device(found)
        found |= {block.places[0]: block for block in self._blocks()}
        return [found[place] for place in sorted(found)]

    def _part_at(self, place: int) -> ConvexSet:
        for block in self._blocks():
            if place in block.places:
                return block.item(place - block.places[0])
        return self._single_parts()[place]

    def _on_host(self) -> tuple[Any, "Union"]:
        """NumPy and the union with its arrays, which slice far faster; `jax.numpy` if traced."""
        xp, *leaves = validation.namespace(*jax.tree.leaves(self))
        return xp, jax.tree.unflatten(jax.tree.structure(self), leaves)

    def _single_parts(self) -> dict[int, ConvexSet]:
        """The parts that are in no block, by their places."""
        found = {}
        for bundle in self.bundles[: len(self.bundles) - len(self._blocks())]:
            slots, starts = self._slots(bundle), self._starts(bundle)
            for row, place in enumerate(bundle.places):
                found[place] = bundle.item(row)
                if count := self.counts[slots[row]]:
                    found[place] = with_points(found[place], self.points[starts[row] :][:count])
        return found

    def __iter__(self) -> Iterator[ConvexSet]:
        return iter(self.parts)

    def __or__(self, other: "ConvexSet | Union") -> "Union":
        return Union(self, other)

    def __contains__(self, x: Any) -> bool:
        return bool(self.contains(x))

    def contains(self, x: Any, tol: float | None = None) -> Array:
        """Whether a part contains `x`, in the sense of `ConvexSet.contains`."""
        return _contains(self, self._as_point(x), checked_tolerance(tol))

    def pad(self, radius: Any) -> "Union":
        """Every point within `radius` of the union: one radius, or one for each part."""
        radius = validation.as_array("pad", "radius", radius, validation.float_dtype(self, radius))
        if radius.ndim:
            validation.check_shape("pad", "radius", radius, (len(self),), ", one for each part")
        validation.enforce("pad", [validation.nonnegative("radius", radius)])
        return self._wrapped(ConvexSet.pad, (radius, 0))

    def transform(self, rotation: Any = None, translation: Any = None) -> "Union":
        """The union moved by one pose, or each part by its own, from a stack along axis 0."""
        dtype = validation.float_dtype(self, rotation, translation)
        rotation, translation = as_pose(rotation, translation, self.shape, dtype, len(self))
        validation.enforce("transform", pose_rules(rotation, translation))
        rank = len(self.shape or (1,))
        return self._wrapped(ConvexSet.transform, (rotation, 2), (translation, rank))

    def _wrapped(self, wrap: Callable[..., ConvexSet], *arguments: tuple[Any, int]) -> "Union":
        """wrap(part, *values) for each part. An argument is a value and its rank for one part."""
        self._check_single("The union")
        values = [value for value, _ in arguments]
        own = tuple(value is not None and value.ndim > rank for value, rank in arguments)
        points = self.points
        sample = None if points is None else (points.shape[1:], points.dtype)
        blocks = self._blocks()
        single = self.bundles[: len(self.bundles) - len(blocks)]
        bundles = _wrap(single, values, wrap, own, sample) if single else ()
        bundles += tuple(_wrap_block(block, values, wrap, own) for block in blocks)
        return altered(self, Union, bundles=bundles, rank=np.ndim(first_leaf((bundles, points))))

    def _check_single(self, name: str) -> None:
        if np.ndim(leaf := first_leaf(self)) > self.rank:
            raise ValueError(
                f"{name} must be one union. Got a batch of {len(leaf)}. Use solve_batch or "
                "jax.vmap to treat them one by one."
            )

    def _rules(self) -> Iterable[Rule]:
        holds = self._all_valid()
        yield Rule("parts", holds, holds, "must be valid sets")

    def _as_point(self, x: Any) -> Array:
        self._check_single("Union")
        x = validation.as_array("Union", "x", x, validation.float_dtype(x, self))
        if self.shape is not None:
            validation.check_argument("Union", x, self.shape)
        return x


def _joined(arrays: list[Any]) -> Array | None:
    """The arrays end to end. Concrete ones stay so, and cost no compilation."""
    if not arrays:
        return None
    xp, *arrays = validation.namespace(*arrays)
    joined = xp.concatenate(arrays, dtype=validation.float_dtype(arrays))
    return joined if xp is jnp else validation.on_device(joined)


def _as_faces(faces: Any, count: int) -> Any:
    wanted = "from_triangles: faces must be integers of shape (triangles, 3)."
    try:
        array = (
            jnp.asarray(faces) if validation.traced(faces) else np.asarray(jax.device_get(faces))
        )
    except ValueError as error:
        raise ValueError(f"{wanted} Got rows of different lengths; triangulate them.") from error
    if array.dtype.kind not in "iu" or array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise ValueError(f"{wanted} Got {array.dtype} of shape {array.shape}.")
    requirement = f"must index the {count} vertices, from 0"
    inside = (array >= 0) & (array < count)
    validation.enforce("from_triangles", [Rule("faces", array, inside, requirement)])
    return array


def _merged(parts: Iterable[Any]) -> tuple[tuple[Bundle, ...], Array | None, tuple[int, ...]]:
    """The bundles, points and counts of sets and unions in a row. Blocks come last."""
    like: dict[Hashable, tuple[list[int], list[list[Any]]]] = {}
    blocks: list[Bundle] = []
    counts: list[int] = []
    clouds, offset = [], 0

    def add(batch: Any, places: Iterable[int]) -> None:
        leaves, structure = jax.tree.flatten(batch)
        key = structure, *(leaf.shape[1:] for leaf in leaves)
        known, stacks = like.setdefault(key, ([], []))
        known += places
        stacks.append(leaves)

    for part in parts:
        if isinstance(part, Union):
            for bundle in (bundle.shifted(offset) for bundle in part.bundles):
                if isinstance(bundle, Block):
                    blocks.append(bundle)
                else:
                    add(bundle.batch, bundle.places)
            cloud, own, length = part.points, part.counts, len(part)
        else:
            part = freeze(part)
            cloud = vertices_of(part)
            part = part if cloud is None else with_points(part, None)
            add(jax.tree.map(lambda leaf: validation.namespace(leaf)[1][None], part), [offset])
            own, length = (0 if cloud is None else len(cloud),), 1
        clouds += [] if cloud is None else [cloud]
        counts += own
        offset += length

    def stacked(column: tuple[Any, ...]) -> Array:
        xp, *arrays = validation.namespace(*column)
        return xp.concatenate(arrays) if xp is jnp else validation.on_device(xp.concatenate(arrays))

    bundles = (
        Bundle(key[0].unflatten(map(stacked, zip(*stacks, strict=True))), tuple(places))  # type: ignore[index]
        for key, (places, stacks) in like.items()
    )
    return (*bundles, *blocks), _joined(clouds), tuple(counts)


def _wrap_block(block: Block, values: list[Any], wrap: Any, own: tuple[bool, ...]) -> Block:
    """What all parts share is stored once, so that their arrays and their hierarchy stay."""
    if not any(own):
        wrapper = wrap(block.wrapped(block.stand_in()), *values)
        wrappers = *block.wrappers, altered(wrapper, type(wrapper), set=None)
        return Block(block.batch, block.places, wrappers)
    start, stop = block.places[0], block.places[-1] + 1
    with jax.ensure_compile_time_eval():  # concrete arrays stay so
        mine = [v[start:stop] if stacked else v for v, stacked in zip(values, own, strict=True)]
        axes = (0, *(0 if stacked else None for stacked in own))
        batch = jax.vmap(lambda part, *v: wrap(block.wrapped(part), *v), axes)(block.batch, *mine)
    return Block(batch, block.places)


@jax.jit(static_argnums=(2, 3, 4))
def _wrap(
    bundles: tuple[Bundle, ...], values: list[Any], wrap: Any, own: tuple[bool, ...], sample: Any
) -> tuple[Bundle, ...]:
    def one(bundle: Bundle) -> Bundle:
        def item(part: ConvexSet, place: Any) -> ConvexSet:
            mine = [v[place] if stacked else v for v, stacked in zip(values, own, strict=True)]
            if not bundle.has_hull:
                return wrap(part, *mine)
            stand_in = jnp.zeros((1, *sample[0]), sample[1])
            return with_points(wrap(with_points(part, stand_in), *mine), None)

        return Bundle(jax.vmap(item)(bundle.batch, np.array(bundle.places)), bundle.places)

    return tuple(map(one, bundles))


@jax.jit
@on_any_mesh
def _contains(union: Union, x: Array, tol: Any) -> Array:
    def any_of(bundle: Bundle) -> Array:
        rows = jnp.arange(len(bundle.places))
        return jnp.any(jax.vmap(lambda row: union._part(bundle, row).contains(x, tol))(rows))

    return jnp.any(jnp.stack([any_of(bundle) for bundle in union.bundles]))
