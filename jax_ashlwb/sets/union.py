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
from jax_ashlwb.model.unions.bundles import Bundle, Bundles, vertices_of, with_points
from jax_ashlwb.sets.arguments.poses import as_pose, pose_rules
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.base import ConvexSet, first_leaf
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
        opened: list[ConvexSet] = []
        for k, part in enumerate(parts):
            if not isinstance(part, ConvexSet | Union):
                raise TypeError(
                    f"Union: argument {k} must be a ConvexSet or a Union. Got {part!r:.200}. "
                    "Unpack a list of sets with Union(*sets)."
                )
            part._check_single(f"Union: argument {k}")
            opened += part.parts if isinstance(part, Union) else [freeze(part)]
        self.shape = common_shape("Union", opened)
        clouds = [vertices_of(part) for part in opened]
        self.counts = tuple(0 if cloud is None else len(cloud) for cloud in clouds)
        self.points = _joined([cloud for cloud in clouds if cloud is not None])
        self.bundles = _bundled(
            part if cloud is None else with_points(part, None)
            for part, cloud in zip(opened, clouds, strict=True)
        )
        self.rank = np.ndim(first_leaf((self.bundles, self.points)))

    @property
    def parts(self) -> tuple[ConvexSet, ...]:
        """The convex parts, in the order given."""
        self._check_single("Union.parts: the union")
        xp, *leaves = validation.namespace(*jax.tree.leaves(self))
        own = jax.tree.unflatten(jax.tree.structure(self), leaves)  # NumPy slices far faster
        found, starts = {}, self._starts()
        for bundle in own.bundles:
            for row, place in enumerate(bundle.places):
                found[place] = bundle.item(row)
                if count := self.counts[place]:
                    found[place] = with_points(found[place], own.points[starts[place] :][:count])
        parts = tuple(found[place] for place in range(len(self)))
        return parts if xp is jnp else validation.on_device(parts)

    def __iter__(self) -> Iterator[ConvexSet]:
        return iter(self.parts)

    def __or__(self, other: "ConvexSet | Union") -> "Union":
        return Union(self, other)

    def __contains__(self, x: Any) -> bool:
        return bool(self.contains(x))

    def contains(self, x: Any, tol: float | None = None) -> Array:
        """Whether a part contains `x`, in the sense of `ConvexSet.contains`."""
        if tol is not None:
            validation.enforce("contains", [validation.nonnegative("tol", tol)])  # type: ignore[arg-type]
        return _contains(self, self._as_point(x), tol)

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
        bundles = _wrap(self.bundles, values, wrap, own, sample)
        return altered(self, Union, bundles=bundles, rank=np.ndim(first_leaf((bundles, points))))

    def _check_single(self, name: str) -> None:
        if np.ndim(leaf := first_leaf(self)) > self.rank:
            raise ValueError(
                f"{name} must be one union. Got a batch of {len(leaf)}. Use solve_batch or "
                "jax.vmap to treat them one by one."
            )

    def _rules(self) -> Iterable[Rule]:
        holds = self._validity()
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


def _bundled(parts: Iterable[ConvexSet]) -> tuple[Bundle, ...]:
    kinds: dict[Hashable, dict[int, list[Any]]] = {}
    for place, part in enumerate(parts):
        leaves, structure = jax.tree.flatten(part)
        kinds.setdefault((structure, *map(np.shape, leaves)), {})[place] = leaves

    def stacked(column: tuple[Any, ...]) -> Array:
        xp, *arrays = validation.namespace(*column)
        return xp.stack(arrays) if xp is jnp else validation.on_device(xp.stack(arrays))

    return tuple(
        Bundle(key[0].unflatten(map(stacked, zip(*rows.values(), strict=True))), tuple(rows))  # type: ignore[index]
        for key, rows in kinds.items()
    )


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
