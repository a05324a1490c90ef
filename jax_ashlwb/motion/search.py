"""One query on two sides. All their solids share one kernel; other parts go bundle by bundle."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.sharing import sharing_scalars
from jax_ashlwb.methods.collision.nearest_pair import Forest
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.unions.bundles import Bundles
from jax_ashlwb.motion.chain import WORLD, Chain, common_links
from jax_ashlwb.motion.pairs import Query, Record, item, scan
from jax_ashlwb.motion.parts import Ball, Sweep, around_bundle, around_solid
from jax_ashlwb.motion.separation import Sets, Solids
from jax_ashlwb.numerics.linalg import length, select
from jax_ashlwb.numerics.vectors import put, take
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import BundlePair, Side, grouped, rows_of

# The default limits on the queries for one pair, each about a second's work. Only a turn at a
# constant gap comes near them.
SOLID_STEPS, GENERAL_STEPS = 500_000, 10_000
# A bounding box that this many queries do not rule out is opened.
BOX_STEPS = 16


def run(best: Any, shapes: list[Any], chains: list[Chain | None], settings: Settings) -> Record:
    """`best` is the `Impact` or the `Minimum` to start from. `max_steps` may be None."""
    pairs = None if settings.pairs is None else np.array(settings.pairs, np.int32).reshape(-1, 2)
    if pairs is None and isinstance(settings.method, Newton):
        shapes = [shape._with_trees() if isinstance(shape, Bundles) else shape for shape in shapes]
    sides, common = [Side(shape, settings) for shape in shapes], common_links(*chains)

    def query(steps: int) -> Query:
        limit = jnp.int32(steps) if settings.max_steps is None else settings.max_steps
        return Query(chains, common, dataclasses.replace(settings, max_steps=limit, pairs=None))

    valid, none = query(1).settings.valid(None) & best.valid(), jnp.int32(0)
    for side, chain in zip(sides, chains, strict=True):
        valid &= side.union._all_valid() & (chain is None or chain.finite())
    record = Record(best, jnp.zeros(2, jnp.int32), none + WORLD, none, none, none != 0, valid)
    for bundles, own in _groups(sides, pairs):
        if bundles is None:
            record = _solids(sides, own, query(SOLID_STEPS), record)
        else:
            record = _sets(sides, bundles, own, query(GENERAL_STEPS), record)
    return record


def _groups(sides: list[Side], pairs: np.ndarray | None) -> list[tuple[BundlePair | None, Any]]:
    """Two bundles, or None for all solids, with their share of the pairs."""
    if pairs is not None:
        found = grouped(sides, pairs) if len(pairs) else ()
        return [(bundles, pairs[positions]) for bundles, positions in found]
    every = itertools.product(*(range(len(side.bundles)) for side in sides))
    others = [((i, j), None) for i, j in every if not (sides[0].solid[i] and sides[1].solid[j])]
    return [(None, None), *others] if all(any(side.solid) for side in sides) else [*others]


def _swept(
    places: list[Array], balls: list[Ball], query: Query, record: Record
) -> tuple[list[Sweep], Record]:
    """The sweeps of the parts. The record becomes invalid if one turns and is unbounded."""
    sweeps, valid = [], record.valid
    for chain, own, ball in zip(query.chains, places, balls, strict=True):
        looped = chain is not None and chain.carriers is not None
        sweeps.append(
            jax.vmap(routed(Sweep.of) if looped else Sweep.of, (None, 0, 0))(chain, own, ball)
        )
        if chain is not None and chain.turns is not None:
            turning = jnp.any(chain.paths() & jnp.any(chain.turns != 0, axis=1)[None], axis=1)
            valid &= jnp.all((ball.radius < jnp.inf) | ~turning[jax.vmap(chain.carrier)(own)])
    return sweeps, record._replace(valid=valid)


def _sets(
    sides: list[Side], bundles: BundlePair, pairs: Any, query: Query, record: Record
) -> Record:
    settings = query.settings
    places = [np.array(s.bundles[k].places, np.int32) for s, k in zip(sides, bundles, strict=True)]
    listed = None if pairs is None else jnp.asarray(rows_of(sides, bundles, pairs))
    balls = [
        around_bundle(side, k, settings, needed=chain is not None and chain.turns is not None)
        for side, k, chain in zip(sides, bundles, query.chains, strict=True)
    ]
    sweeps, record = _swept([*map(jnp.asarray, places)], balls, query, record)
    # A part that has a ball is not empty, so this covers the pairs that are passed over.
    bounded = [jnp.any(ball.radius < jnp.inf) for ball in balls]
    record = record._replace(nonempty=record.nonempty | (bounded[0] & bounded[1]))
    search = routed(functools.partial(_search_sets, bundles))
    return search([side.union for side in sides], balls, sweeps, listed, query, record)


def _search_sets(
    bundles: BundlePair,
    unions: list[Any],
    balls: list[Ball],
    sweeps: list[Sweep],
    listed: Array | None,
    query: Query,
    record: Record,
) -> Record:
    own = [union.bundles[k] for union, k in zip(unions, bundles, strict=True)]

    def visit(rows: Any, record: Record) -> Record:
        first, second = (u._part(b, row) for u, b, row in zip(unions, own, rows, strict=True))
        places = [bundle.place(row) for bundle, row in zip(own, rows, strict=True)]
        pair = query.encounter(
            Sets(first, second, query.settings), places, [*map(item, balls, rows)]
        )
        return record.after(pair, places, record.best.improved(pair))

    return scan(visit, sweeps, listed, record, query.settings.signed)


def _solids(sides: list[Side], pairs: Any, query: Query, record: Record) -> Record:
    if pairs is None:
        forests, listed = [side.forest() for side in sides], None
    else:
        places, rows = zip(*(np.unique(own, return_inverse=True) for own in pairs.T), strict=True)
        forests = [side.forest(own) for side, own in zip(sides, places, strict=True)]
        listed = jnp.asarray(np.stack(rows, axis=1), jnp.int32)
    tops, balls = zip(*(_roots(forest, record.best.sample.a) for forest in forests), strict=True)
    sweeps, record = _swept(list(tops), list(balls), query, record)
    alone = len(tops[0]) * len(tops[1]) == 1
    return _search_solids(forests, None if alone else sweeps, listed, query, record)


def _roots(forest: Forest, origin: Array) -> tuple[Array, Ball]:
    """The place of each root that is a part, and a ball around each root."""

    def single(root: Array) -> Ball:
        return around_solid(Row.at(forest.table, root), origin)

    found = (
        [(forest.places, jax.vmap(single)(jnp.arange(forest.singles)))] if forest.singles else []
    )
    for root in range(forest.singles, forest.singles + len(forest.trees)):
        row, place = forest.at(jnp.int32(root), jnp.int32(0))
        found.append(jax.tree.map(lambda leaf: leaf[None], (place, around_solid(row, origin))))
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *found)


@routed
@sharing_scalars
def _search_solids(
    forests: list[Forest], sweeps: Any, listed: Array | None, query: Query, record: Record
) -> Record:
    def visit(roots: Any, record: Record) -> Record:
        if any(forest.trees for forest in forests):
            return _descend(forests, roots, query, record)
        rows, places = zip(*map(Forest.at, forests, roots, (0, 0)), strict=True)
        balls = [around_solid(row, record.best.sample.a) for row in rows]
        pair = query.encounter(Solids(rows[0], rows[1], query.settings), places, balls)
        return record.after(pair, places, record.best.improved(pair))

    return scan(
        visit, sweeps, listed, record._replace(nonempty=jnp.array(True)), query.settings.signed
    )


class _Stack(NamedTuple):
    """Pairs of nodes that wait, each with the gap of its sweeps."""

    size: Array
    nodes: Array
    gaps: Array

    def pushed(self, nodes: Any, gap: Array, level: Array) -> "_Stack":
        return _Stack(
            self.size + ((gap <= level) & (gap < jnp.inf)).astype(jnp.int32),
            put(self.nodes, self.size, jnp.stack(nodes)),
            put(self.gaps, self.size, gap),
        )

    def pruned(self, level: Array) -> "_Stack":
        def pruned(size: Array) -> Array:
            return (size > 0) & (take(self.gaps, size - 1) > level)

        return self._replace(size=lax.while_loop(pruned, lambda size: size - 1, self.size))


def _descend(forests: list[Forest], roots: Any, query: Query, record: Record) -> Record:
    """The record after all pairs of parts below two roots of bounding-volume hierarchies.

    A box is searched as a part is, until it is ruled out or would win. Then it is opened.
    """
    settings, origin = query.settings, record.best.sample.a

    def visit(state: tuple[_Stack, Record]) -> tuple[_Stack, Record]:
        stack, record = state
        stack = stack._replace(size=stack.size - 1)
        nodes = tuple(jnp.unstack(take(stack.nodes, stack.size)))
        rows, places = zip(*map(Forest.at, forests, roots, nodes), strict=True)
        families = list(map(Forest.children, forests, roots, nodes))
        boxes = (families[0][1] > 0) | (families[1][1] > 0)
        limit = jnp.where(boxes, jnp.minimum(settings.max_steps, BOX_STEPS), settings.max_steps)
        limited = query._replace(settings=dataclasses.replace(settings, max_steps=limit))
        balls = [around_solid(row, origin) for row in rows]
        pair = limited.encounter(Solids(rows[0], rows[1], settings), places, balls)
        result = record.best.improved(pair, boxes)
        opened = boxes & result.matters
        kept = record._replace(steps=record.steps + result.steps)
        record = select(opened, kept, record.after(pair, places, result))

        # The larger box is opened. Its child nearest to the other's closest point goes first.
        first: Any = bool(forests[0].trees)
        if all(forest.trees for forest in forests):
            larger = balls[0].radius >= balls[1].radius
            first = (families[0][1] > 0) & (larger | (families[1][1] == 0))
        level, horizon, sample = record.best.level(), record.best.horizon(), result.sample

        def children(k: int, stack: _Stack) -> _Stack:
            chain, other = (
                query.chains[k],
                Sweep.of(query.chains[1 - k], places[1 - k], balls[1 - k]),
            )
            target = (sample.b, sample.a)[k]
            if chain is not None:
                target = chain.pose(0, sample.time, pair.base).inverse().point(target)

            def child(node: Array, state: tuple) -> tuple:
                """Push this child or the nearest one so far, and hold the other back."""
                stack, held = state
                ball = around_solid(forests[k].at(roots[k], node)[0], origin)
                gap = Sweep.of(chain, places[k], ball).gap(other, horizon)
                key = jnp.where(gap <= level, length(ball.center - target), jnp.inf)
                new = key, ((node, nodes[1]) if k == 0 else (nodes[0], node)), gap
                held, rest = select(key < held[0], (new, held), (held, new))
                return stack.pushed(rest[1], rest[2], level), held

            start, count = families[k]
            stop = start + jnp.where(opened & (first == (k == 0)), count, 0)
            nothing = jnp.full_like(level, jnp.inf)
            stack, held = lax.fori_loop(start, stop, child, (stack, (nothing, nodes, nothing)))
            return stack.pushed(held[1], held[2], level)

        for k, forest in enumerate(forests):
            stack = children(k, stack) if forest.trees else stack
        return stack.pruned(level), record

    size = sum(forest.stack_size() for forest in forests) + 2
    start = _Stack(jnp.int32(1), jnp.zeros((size, 2), jnp.int32), jnp.zeros(size, origin.dtype))

    def unfinished(state: tuple[_Stack, Record]) -> Array:
        return (state[0].size > 0) & state[1].open(settings.signed)

    return lax.while_loop(unfinished, visit, (start, record))[1]
