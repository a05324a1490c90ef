"""The base of sums and products: any number of sets, with like ones stacked."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jax_ashlwb.model.groups.block_diagonal import map_stack, stack_of_one
from jax_ashlwb.model.lowering import worst_condition
from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet
from jax_ashlwb.sets.intersection import LOOSE_LIMIT, Batch, stacked


def check_operand(owner: str, name: str, convex: Any, hint: str = "") -> None:
    if not isinstance(convex, ConvexSet):
        raise TypeError(
            f"{owner}: {name} must be a ConvexSet. Got {convex!r:.200}. Wrap a point in "
            f"Point(x){hint}."
        )
    convex._check_single(f"{owner}: {name}")


class Operands(BuiltinSet, SupportMap):
    """Stored like an intersection's sets. A `Batch` here is only a stack, not an intersection."""

    stored: tuple[ConvexSet, ...]
    places: tuple[int, ...] | None = eqx.field(static=True, repr=False)

    @classmethod
    def _check_operands(cls, sets: Sequence[Any]) -> None:
        owner = cls.__name__
        if not sets:
            raise ValueError(f"{owner}: needs at least one set. Got none.")
        for k, convex in enumerate(sets):
            check_operand(
                owner, f"argument {k}", convex, f", and unpack a list with {owner}(*sets)"
            )

    def _store(self, sets: Sequence[ConvexSet]) -> None:
        """Keep the sets, with nested ones of this same type flattened."""
        stored: list[ConvexSet] = []
        places: list[int] = []
        for convex in sets:
            if isinstance(convex, type(self)):
                stored += convex.stored
                places += [len(places) + place for place in convex._order()]
            else:
                stored.append(convex)
                count = len(convex) if isinstance(convex, Batch) else 1
                places += range(len(places), len(places) + count)
        if len(stored) > LOOSE_LIMIT:
            stored, places = stacked(freeze(stored), places)
        self.stored = tuple(stored)
        self.places = None if places == sorted(places) else tuple(places)

    def _order(self) -> list[int]:
        """Where each stored set stands in the user's order."""
        count = sum(len(one) if isinstance(one, Batch) else 1 for one in self.stored)
        return list(self.places or range(count))

    @property
    def sets(self) -> tuple[ConvexSet, ...]:
        """The sets, one by one, in the order given."""
        items = [one for s in self.stored for one in (s.items() if isinstance(s, Batch) else [s])]
        return tuple(items[k] for k in np.argsort(self._order()))

    def _children(self) -> tuple[ConvexSet, ...]:
        return self.stored

    def _kinds(self) -> list[tuple[ConvexSet, np.ndarray]]:
        """Stacks of like sets, each with its sets' places, so that each kind is traced once."""
        stored, order = stacked(list(self.stored), self._order())
        ends = np.cumsum([len(one) if isinstance(one, Batch) else 1 for one in stored])
        stacks = [one.batch if isinstance(one, Batch) else one for one in stored]
        return list(zip(stacks, np.split(np.array(order), ends[:-1]), strict=True))

    def _samples(self) -> list[ConvexSet]:
        """One set, or a stack of sets, for questions that the types and shapes answer."""
        return [
            jax.tree.map(lambda leaf: leaf[0], one.batch) if isinstance(one, Batch) else one
            for one in self.stored
        ]

    def _condition(self) -> Array | float:
        return worst_condition(stacked(list(self.stored), self._order())[0])

    def _implements(self, protocol: type) -> bool:
        samples = self._samples() if isinstance(self, protocol) else []
        return bool(samples) and all(implements(one, protocol) for one in samples)

    def _prefers_support(self) -> bool:
        return implements(self, SupportMap)

    def _vertex_count(self) -> float:
        counts = [len(one) if isinstance(one, Batch) else 1 for one in self.stored]
        vertices = [one._vertex_count() for one in self._samples()]
        bits = float(np.dot(counts, np.log2(vertices)))
        return np.inf if np.isinf(bits) else 2.0 ** min(bits, 1000)


def across(function: Callable[..., Any], stack: ConvexSet, *arrays: Any) -> Any:
    """function(set, *rows) for each set of a stack. A set without parameters is a stack of one."""
    if jax.tree.leaves((stack, arrays)):
        return map_stack(function, stack, *arrays)
    return stack_of_one(function(stack))
