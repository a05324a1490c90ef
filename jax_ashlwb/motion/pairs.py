"""The scan over pairs of parts, which passes over those whose swept balls stay too far apart."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.motion.chain import Chain, common_base
from jax_ashlwb.motion.encounter import Encounter
from jax_ashlwb.motion.parts import Ball, Sweep
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.vectors import take
from jax_ashlwb.solver.settings import Settings


class Query(NamedTuple):
    """All but the sets. `common` is as `common_links` gives it."""

    chains: list[Chain | None]
    common: Array | None
    settings: Settings

    def encounter(self, separation: Any, places: Any, balls: list[Ball]) -> Encounter:
        chains = self.chains
        links = [chain and chain.carrier(k) for chain, k in zip(chains, places, strict=True)]
        base = common_base(chains[0], self.common, *links)
        return Encounter(separation, chains, links, base, [b[:2] for b in balls], self.settings)


class Record(NamedTuple):
    """The best of the pairs so far."""

    best: Any  # an `Impact` or a `Minimum`
    parts: Array
    base: Array  # the link in whose frame the best samples lie
    steps: Array
    empty: Array  # the greatest status of a pair with an empty part, or 0
    nonempty: Array  # whether a pair has none
    valid: Array

    def after(self, pair: Encounter, places: Any, result: Any) -> "Record":
        """The record with the `Result` of one more pair."""
        own = jnp.stack(places), jnp.int32(pair.base)
        return Record(
            result.best,
            *select(result.wins, own, (self.parts, self.base)),
            self.steps + result.steps,
            jnp.maximum(self.empty, result.empty),
            self.nonempty | (result.empty == 0),
            self.valid,
        )

    def open(self, signed: bool) -> Array:
        """Whether another pair could change it."""
        return self.valid & ~self.best.final(signed)


def item(batch: Any, row: Array) -> Any:
    return jax.tree.map(lambda leaf: take(leaf, row), batch)


def scan(
    visit: Callable[[Any, Record], Record],
    sweeps: list[Sweep] | None,
    listed: Array | None,
    record: Record,
    signed: bool,
) -> Record:
    """Visit the `listed` pairs of rows of the sweeps, or all. Without sweeps, there is one pair."""
    zero = jnp.int32(0)
    if sweeps is None:
        return lax.cond(record.open(signed), lambda r: visit((zero, zero), r), lambda r: r, record)
    # A position is two rows, or a row of the list and 0.
    height, width = (len(own.radius) for own in sweeps) if listed is None else (len(listed), 1)

    def rows(position: Any) -> Any:
        return position if listed is None else tuple(jnp.unstack(take(listed, position[0])))

    def following(position: Any) -> Any:
        i, j = position
        return select(j + 1 < width, (i, j + 1), (i + 1, zero))

    def gap(position: Any, record: Record) -> Array:
        first, second = map(item, sweeps, rows(position))
        return first.gap(second, record.best.horizon())

    def nearer(state: tuple) -> tuple:
        position, own = state[0], gap(state[0], record)
        return following(position), select(own < state[1][0], (own, position), state[1])

    # The pair whose balls come closest goes first, as it is likely to rule out most others.
    start = (zero, zero), (jnp.full((), jnp.inf, sweeps[0].radius.dtype), (zero, zero))
    first = lax.while_loop(lambda state: state[0][0] < height, nearer, start)[1][1]

    def advance(state: tuple) -> tuple:
        current, position, record = state
        record = visit(rows(current), record)

        def pruned(position: Any) -> Array:
            done = (position[0] == first[0]) & (position[1] == first[1])
            return (position[0] < height) & (done | (gap(position, record) > record.best.level()))

        current = lax.while_loop(pruned, following, position)
        return current, following(current), record

    def unfinished(state: tuple) -> Array:
        return (state[0][0] < height) & state[2].open(signed)

    return lax.while_loop(unfinished, advance, (first, (zero, zero), record))[2]
