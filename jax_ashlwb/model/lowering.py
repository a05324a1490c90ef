"""From a set as the user built it to a few groups of like members."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import Mapped
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.validation import BATCH_HINT

Kind = TypeVar("Kind", bound=Part)


def worst_condition(sets: Iterable[Lowerable]) -> Array | float:
    """The largest `_condition`. It stays a Python number while types decide it."""
    found = [convex._condition() for convex in sets]
    known = max((one for one in found if isinstance(one, float)), default=0.0)
    traced = [one for one in found if not isinstance(one, float)]
    return jnp.maximum(functools.reduce(jnp.maximum, traced), known) if traced else known


def member_count(parts: Iterable[Part]) -> int:
    return sum(part.count for part in parts if isinstance(part, Group))


def reindexed(part: Kind, index: Any) -> Kind:
    """The part with index(old places) as its members' places."""
    if not isinstance(part, Group):
        return part
    return eqx.tree_at(lambda group: group.index, part, index(part.index))


def concatenated(lists: Iterable[list[Part]]) -> list[Part]:
    """The parts of several sets, numbered one set after another."""
    result: list[Part] = []
    for parts in lists:
        offset = member_count(result)
        result += [reindexed(part, lambda index, by=offset: index + by) for part in parts]
    return result


def joined(parts: Iterable[Part]) -> list[Group]:
    """The parts that are members, with like ones joined so that compile time stays flat."""
    kinds: dict[Hashable, list[Group]] = {}
    for part in parts:
        if isinstance(part, Group):
            kinds.setdefault(part.kind(), []).append(part)
    return [like[0] if len(like) == 1 else type(like[0]).join(like) for like in kinds.values()]


def is_direct(part: Part) -> bool:
    """Whether the part's members have projectors of their own."""
    return isinstance(part, Group) and not isinstance(part, Mapped)


def groups(convex: Lowerable, shape: tuple[int, ...]) -> list[Group]:
    """The set's members, each with a projector of its own; failing that, the set as a whole."""
    parts = convex._parts(shape, lift=False)
    return joined(parts) if all(map(is_direct, parts)) else [Stack.of(convex, shape)]


def common_shape(owner: str, sets: Sequence[Any]) -> tuple[int, ...] | None:
    """The shape of the sets' points, if any of them knows it."""
    shapes = [shape for convex in sets if (shape := convex._point_shape()) is not None]
    for first, second in itertools.pairwise(shapes):
        if first != second:
            stacked = first[1:] == second or second[1:] == first
            hint = f"Give them the same dimension. {BATCH_HINT}"
            hint = (
                "For many points, pass jax.vmap(Point)(points) to solve_batch." if stacked else hint
            )
            raise ValueError(
                f"{owner}: all sets must have points of one shape. Got {first} and {second}. {hint}"
            )
    return shapes[0] if shapes else None


def guessed_shape(sets: Sequence[Lowerable], dtype: Any) -> tuple[int, ...]:
    """The shape of a point for users' sets alone: a parameter's shape that all of them keep."""
    shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(sets) if jnp.ndim(leaf)]
    candidates = dict.fromkeys(shapes + [shape[1:] for shape in shapes if len(shape) > 1])

    def kept(shape: tuple[int, ...]) -> bool:
        point = jax.ShapeDtypeStruct(shape, dtype)
        try:
            return all(
                jax.eval_shape(lambda x, c=c: c.project(x), point).shape == shape for c in sets
            )
        except (TypeError, ValueError, IndexError):
            return False

    fitting = [shape for shape in candidates if kept(shape)]
    if not fitting:
        raise ValueError(
            "The shape of a point cannot be told from these sets' parameters. Pass a start "
            "point, such as init=jnp.zeros(3)."
        )
    return fitting[0]


def cast(tree: Any, dtype: Any) -> Any:
    """Every float leaf as an array of `dtype`."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, dtype) if eqx.is_inexact_array(leaf) else leaf, tree
    )
