"""Visiting one side's members one at a time."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.problem import Multipliers

# (place in the cycle, member, point, the member's memory) ↦ (point, memory)
Step = Callable[[Array, Group, Array, Array], tuple[Array, Array]]


def cycle(
    groups: Sequence[Group], step: Step, y: Array, memory: Multipliers
) -> tuple[Array, Multipliers]:
    """Apply `step` for each member, in the user's order. `memory` is shaped like multipliers."""
    places = jnp.concatenate([group.index for group in groups])

    def invert(k: Array, order: Array) -> Array:
        return lax.dynamic_update_index_in_dim(order, jnp.int32(k), places[k], 0)

    order = lax.fori_loop(0, len(places), invert, places)  # a sort would rule out one kernel

    def advance(place: Array, state: tuple[Array, Multipliers]) -> tuple[Array, Multipliers]:
        return visit(groups, functools.partial(step, place), order[place], *state)

    return lax.fori_loop(0, len(places), advance, (y, memory))


def visit(
    groups: Sequence[Group],
    step: Callable[[Group, Array, Array], tuple[Array, Array]],
    slot: Array,
    y: Array,
    memory: Multipliers,
) -> tuple[Array, Multipliers]:
    """Apply `step` for one member, counted through the groups as they are stored."""
    owners = np.repeat(np.arange(len(groups), dtype=np.int32), [group.count for group in groups])
    rows = np.concatenate([np.arange(group.count, dtype=np.int32) for group in groups])

    def within(owner: int, row: Array, y: Array, memory: Multipliers) -> tuple[Array, Multipliers]:
        own = lax.dynamic_slice_in_dim(memory[owner], row, 1)
        y, own = step(groups[owner].take(row), y, own)
        updated = lax.dynamic_update_slice_in_dim(memory[owner], own, row, 0)
        return y, (*memory[:owner], updated, *memory[owner + 1 :])

    branches = [functools.partial(within, owner) for owner in range(len(groups))]
    owner, row = (jnp.asarray(table)[slot] for table in (owners, rows))
    return lax.switch(owner, branches, row, y, memory)
