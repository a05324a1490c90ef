"""The ways to run one problem's jaxpr for a whole batch, and which of them each platform takes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax import lax
from jax.extend import core

from jax_ashlwb.execution import jaxprs, memory
from jax_ashlwb.execution.jaxprs import Flags
from jax_ashlwb.execution.kernel import one_kernel
from jax_ashlwb.execution.lockstep.blocks import in_blocks, vectorises
from jax_ashlwb.execution.lockstep.lanes import Lanes


class Level(NamedTuple):
    """One `vmap`: its size, and which arguments have its axis in front."""

    size: Any
    flags: Flags


# From the outermost `vmap` inward.
Levels = tuple[Level, ...]
# (jaxpr, level, *args) ↦ the results, with the level's axis in front.
Way = Callable[..., Any]


def mapped(ways: Sequence[Way], jaxpr: Any, levels: Levels, *args: Any) -> Any:
    """The jaxpr's results for every problem, by one way for each level."""
    if not levels:
        return jax.core.eval_jaxpr(*jaxprs.opened(jaxpr), *args)
    (size, flags), *inner = levels
    if inner:
        types = [
            core.mapped_aval(size, 0, jax.typeof(x)) if flag else jax.typeof(x)
            for x, flag in zip(args, flags, strict=True)
        ]
        jaxpr = jax.make_jaxpr(functools.partial(mapped, ways[1:], jaxpr, levels[1:]))(*types)
    return ways[0](jaxpr, levels[0], *args)


def in_turn(jaxpr: Any, level: Level, *args: Any) -> Any:
    """One problem after another, so that none waits for a slower one."""
    item, rows = _item(jaxpr, level, args)
    return lax.map(item, rows) if any(level.flags) else jax.vmap(item, axis_size=level.size)(rows)


def by_vmap(jaxpr: Any, level: Level, *args: Any) -> Any:
    """JAX's own batching, in chunks of bounded memory."""
    item, rows = _item(jaxpr, level, args)
    length = memory.chunk_length(jaxpr, level.flags, level.size)
    if length == level.size:
        return jax.vmap(item, axis_size=level.size)(rows)
    return lax.map(item, rows, batch_size=length)


def in_lockstep(jaxpr: Any, level: Level, *args: Any) -> Any:
    """Blocks as wide as an accelerator's memory allows."""
    lanes = Lanes(memory.chunk_length(jaxpr, level.flags, level.size), cpu=False)
    return in_blocks(jaxpr, level.flags, level.size, lanes, *args)


def in_vector_lanes(jaxpr: Any, level: Level, *args: Any) -> Any:
    """Blocks that fit a CPU's cache."""
    lanes = Lanes(memory.lane_count(jaxpr, level.flags, level.size), cpu=True)
    return in_blocks(jaxpr, level.flags, level.size, lanes, *args)


def _item(jaxpr: Any, level: Level, args: Sequence[Any]) -> tuple[Callable[..., Any], list[Any]]:
    """The jaxpr as a function of one problem's own arguments, and those of all problems."""

    def item(rows: list[Any]) -> Any:
        merged = (arg if row is None else row for arg, row in zip(args, rows, strict=True))
        return jax.core.eval_jaxpr(*jaxprs.opened(jaxpr), *merged)

    return item, [arg if flag else None for arg, flag in zip(args, level.flags, strict=True)]


def throughout(way: Way, jaxpr: core.Jaxpr, levels: Levels, *args: Any) -> Any:
    """`mapped`, by the same way for all levels."""
    return mapped([way] * len(levels), jaxpr, levels, *args)


def serial_kernel(jaxpr: core.Jaxpr, levels: Levels, *args: Any) -> Any:
    """A loop over the problems, as one CPU kernel."""
    return one_kernel(jaxpr, lambda work, *args: throughout(in_turn, work, levels, *args), *args)


def vector_kernel(jaxpr: core.Jaxpr, levels: Levels, *args: Any) -> Any:
    """One CPU kernel with the largest level in vector lanes, where they pay."""
    if not levels or any(jax.export.is_symbolic_dim(level.size) for level in levels):
        return serial_kernel(jaxpr, levels, *args)
    size, flags = widest = max(levels, key=lambda level: level.size)
    if not vectorises(jaxpr, flags) or memory.lane_count(jaxpr, flags, size) == 1:
        return serial_kernel(jaxpr, levels, *args)
    ways = [in_vector_lanes if level is widest else in_turn for level in levels]
    whole = jax.make_jaxpr(functools.partial(mapped, ways, jaxpr, levels))(*args)
    return serial_kernel(jaxprs.with_constants_first(whole), (), *whole.consts, *args)
