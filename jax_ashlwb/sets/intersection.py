"""Intersections of sets."""

from collections.abc import Hashable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.lowering import common_shape, concatenated, member_count, reindexed
from jax_ashlwb.model.members.directions import tightest
from jax_ashlwb.model.members.protocols import (
    InscribedBall,
    SolidShape,
    SupportMap,
    core_of,
    inscribed_ball,
    solid_of,
)
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf, project_by_solving
from jax_ashlwb.validation import Rule

# Above this many sets, like ones are stored stacked: every leaf is an argument of the compiled
# solver, and thousands of arguments are slow to compile and to pass.
LOOSE_LIMIT = 16


class Batch(BuiltinSet, InscribedBall):
    """The intersection of the sets in a `vmap` batch."""

    batch: ConvexSet

    def __init__(self, batch: ConvexSet) -> None:
        self.batch = batch
        self._describe(batch._point_shape(), first_leaf(batch))

    def __len__(self) -> int:
        return len(first_leaf(self.batch))

    def items(self) -> list[ConvexSet]:
        return [jax.tree.map(lambda leaf, k=k: leaf[k], self.batch) for k in range(len(self))]

    def _rules(self) -> Iterable[Rule]:
        holds = jax.vmap(lambda one: validation.all_hold(one._rules()))(self.batch)
        yield Rule("batch", holds, holds, "must hold valid sets")

    def _project(self, x: Array) -> Array:
        return project_by_solving(self, x)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        parts = jax.vmap(lambda one: one._parts(shape, lift))(self.batch)
        groups = [part for part in parts if isinstance(part, Group)]
        if len(groups) < len(parts):  # each set needs an extra point of its own
            return concatenated(one._parts(shape, lift) for one in self.items())
        starts = member_count(parts) * jnp.arange(len(self), dtype=jnp.int32)[:, None]
        return [reindexed(part, lambda index: index + starts).unbatched() for part in groups]

    def _condition(self) -> Array | float:
        first = jax.tree.map(lambda leaf: leaf[0], self.batch)._condition()
        if isinstance(first, float):
            return first
        return jnp.max(lax.map(lambda one: one._condition(), self.batch))

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return tightest(*jax.vmap(lambda one: inscribed_ball(one, x))(self.batch))


class Intersection(BuiltinSet, SupportMap, SolidShape, InscribedBall):
    """The points that lie in all of the sets. `A & B` is `Intersection(A, B)`.

    Solvers project onto the members only. `sets` lists them, with nested intersections opened.

    >>> lens = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{lens.project([9, 0])[0]:.3f}")
    4.000
    """

    stored: tuple[ConvexSet, ...]
    # Where each stored set stands in the user's order, if stacking has changed that order.
    places: tuple[int, ...] | None = eqx.field(static=True, repr=False)

    def __init__(self, *sets: ConvexSet) -> None:
        if not sets:
            raise ValueError("Intersection: needs at least one set. Got none.")
        stored: list[ConvexSet] = []
        places: list[int] = []
        for k, convex in enumerate(sets):
            if not isinstance(convex, ConvexSet):
                raise TypeError(
                    f"Intersection: argument {k} must be a ConvexSet. Got {convex!r:.200}. "
                    "Unpack a list of sets with Intersection(*sets)."
                )
            convex._check_single(f"Intersection: argument {k}")
            inside = convex.stored if isinstance(convex, Intersection) else (convex,)
            order = convex.places if isinstance(convex, Intersection) else None
            places += [len(places) + place for place in order or range(sum(map(_length, inside)))]
            stored += inside
        shape = common_shape("Intersection", sets)
        if len(stored) > LOOSE_LIMIT:
            stored, places = stacked(freeze(stored), places)
        self.stored = tuple(stored)
        self.places = None if places == sorted(places) else tuple(places)
        self._describe(shape, first_leaf(stored))

    @classmethod
    def from_batch(cls, batch: ConvexSet) -> "Intersection":
        """The intersection of all sets in a batch, such as `jax.vmap(Ball)(centers, radii)`.

        >>> balls = jax.vmap(ash.Ball)(jnp.array([[0.0, 3], [0, -3]]), jnp.array([5.0, 5]))
        >>> print(ash.Intersection.from_batch(balls).contains([3, 0]))
        True
        """
        if not isinstance(batch, ConvexSet):
            raise TypeError(
                f"from_batch: batch must be a ConvexSet built by jax.vmap. Got {batch!r:.200}. "
                "For a list of sets, use Intersection(*sets)."
            )
        batch = freeze(batch)
        shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(batch)]
        lengths = {shape[0] if shape else 0 for shape in shapes}
        wrong_rank = isinstance(batch, BuiltinSet) and jnp.ndim(first_leaf(batch)) != batch.rank + 1
        if wrong_rank or len(lengths) != 1 or 0 in lengths:
            raise ValueError(
                "from_batch: batch must have one leading axis of length 1 or more on every "
                f"parameter. Got parameters of shapes {shapes}. Build it with jax.vmap, and wrap "
                "from_batch in jax.vmap for each further axis."
            )
        return cls(Batch(batch))

    @property
    def sets(self) -> tuple[ConvexSet, ...]:
        """The sets, one by one, in the order given."""
        items = [one for s in self.stored for one in (s.items() if isinstance(s, Batch) else [s])]
        return tuple(items if self.places is None else [items[k] for k in np.argsort(self.places)])

    def _children(self) -> tuple[ConvexSet, ...]:
        return self.stored

    def _only(self) -> ConvexSet | None:
        first = self.stored[0]
        return first if len(self.stored) == 1 and not isinstance(first, Batch) else None

    def _project(self, x: Array) -> Array:
        only = self._only()
        return project_by_solving(self, x) if only is None else only.project(x)

    def _solid(self) -> Solid | None:
        only = self._only()
        return None if only is None else solid_of(only)

    def _implements(self, protocol: type) -> bool:
        return self._only() is not None and super()._implements(protocol)

    def _support(self, direction: Array) -> Array:
        return self.stored[0]._support(direction)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        lists = [convex._parts(shape, lift) for convex in self.stored]
        parts = concatenated(lists)
        if self.places is None:
            return parts
        lengths = [_length(convex) for convex in self.stored]
        counts = [member_count(own) // length for own, length in zip(lists, lengths, strict=True)]
        owners = np.repeat(self.places, np.repeat(counts, lengths))
        ranks = jnp.asarray(np.argsort(np.argsort(owners, kind="stable")), jnp.int32)
        return [reindexed(part, lambda index: ranks[index]) for part in parts]

    def _core(self) -> tuple[ConvexSet, Array | float]:
        only = self._only()
        return (self, 0.0) if only is None else core_of(only)

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        radii, normals = zip(*(inscribed_ball(convex, x) for convex in self.stored), strict=True)
        return tightest(jnp.stack(radii), jnp.stack(normals))


def _length(convex: ConvexSet) -> int:
    return len(convex) if isinstance(convex, Batch) else 1


def stacked(sets: list[ConvexSet], places: list[int]) -> tuple[list[ConvexSet], list[int]]:
    """Like sets joined into batches, and the places in the new order."""
    kinds: dict[Hashable, tuple[list[list[Any]], list[int]]] = {}
    remaining = iter(places)
    alone: list[tuple[ConvexSet, int]] = []
    for convex in sets:
        leaves, structure = jax.tree.flatten(convex.batch if isinstance(convex, Batch) else convex)
        if not leaves:
            alone.append((convex, next(remaining)))
            continue
        xp, *leaves = validation.namespace(*leaves)
        leaves = (
            leaves if isinstance(convex, Batch) else [xp.asarray(leaf)[None] for leaf in leaves]
        )
        rows, own = kinds.setdefault((structure, *(leaf.shape[1:] for leaf in leaves)), ([], []))
        rows.append(leaves)
        own += [next(remaining) for _ in range(_length(convex))]
    stored, order = [convex for convex, _ in alone], [place for _, place in alone]
    for (structure, *_), (rows, own) in kinds.items():  # type: ignore[misc]
        xp = jnp if validation.traced(rows) else np
        leaves = [jnp.asarray(xp.concatenate(column)) for column in zip(*rows, strict=True)]
        stored.append(Batch(jax.tree.unflatten(structure, leaves)))
        order += own
    return stored, order
