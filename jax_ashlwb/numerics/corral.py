"""Wolfe's minimum-norm method on a sum of convex sets, each known by its support points.

The *corral*, in Wolfe's word, holds a few vertices of each set, and a weight for each. The weighted
sum, plus an offset, is the *gap*. A pivot moves the gap towards the point of the corral's affine
hull that is nearest to 0, and drops a vertex whose weight reaches 0 on the way. Once there, it
calls the next set's support oracle for a vertex that leads further. On polytopes this ends after
finitely many pivots.

Each set keeps vertices of its own, rather than the sum keeping sums of them. A face of the sum then
needs no triangulating, and a pivot scans one set only.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import divide, dot, epsilon, first_true, largest, length, smallest
from jax_ashlwb.numerics.vectors import put

# The owner of an empty slot, and that of a direction whose weight may be any positive number.
FREE, RAY = -1, -2
# A vertex is taken only if it leads towards 0 by more than this many roundings.
GAIN_ROUNDINGS = 2
# Among coplanar vertices, rounding can promise gains for ever. Real gains also hide in the rounding
# of a long gap, so a search ends only after this many calls for each slot with neither a shorter
# gap nor a smaller gain.
STALLS_PER_SLOT = 2
# Dropping a nearly dependent vertex leaves its rounding in the factors. They are built anew once
# they have shrunk by eps to this power, and so have lost that share of their digits.
STALE_POWER = 0.25
# Gains under the caller's slack are followed this many times: a polytope soon runs out of them,
# and a curved set never does.
SMALL_GAINS = 8


class SupportVertex(NamedTuple):
    """`owner` is the set's number, or RAY. `label` is the caller's own."""

    point: Array
    owner: Array
    label: Array


class Corral(NamedTuple):
    """`vertices` has one slot a row.

    `basis` = `mix`·points has `rank` orthonormal rows, then zero rows. A row of `mix` sums to 0
    over each set, so it is a change of weights, and `basis` holds what that does to the gap.
    """

    vertices: SupportVertex
    weights: Array
    gap: Array
    basis: Array
    mix: Array
    rank: Array

    def anchor(self, owner: Array | int) -> tuple[Array, Array]:
        """The slot and the point from which this owner's edges start; a ray starts from 0."""
        slot = first_true(self.vertices.owner == owner)
        return jnp.where(owner == RAY, -1, slot), jnp.where(
            owner == RAY, 0, self.vertices.point[slot]
        )

    def share(self, owner: int) -> tuple[Array, Array]:
        """One owner's part of the gap, as its anchor and the way from there."""
        _, anchor = self.anchor(owner)
        weights = jnp.where(self.vertices.owner == owner, self.weights, 0)
        return anchor, dot(weights, self.vertices.point - anchor[None])


class Search(NamedTuple):
    corral: Corral
    calls: Array
    idle: Array  # calls in a row that led nowhere
    record: Array  # the shortest gap
    least_gain: Array
    stalls: Array  # calls since either of those fell
    small_gains: Array
    peak: Array  # the largest entry that `mix` has had
    downdated: Array  # whether a vertex was dropped since the factors were built
    stale: Array


class _Progress(NamedTuple):
    search: Search
    leading: Array  # whether the sets are still held apart by the caller's guess
    checking: Array
    exact: Array


class Result(NamedTuple):
    corral: Corral
    calls: Array
    exact: Array  # whether no set had a better vertex, to rounding


# (number of the set, corral) ↦ the vertex of that set that lies farthest against the gap.
Oracle = Callable[[Array, Corral], SupportVertex]


def _with_edge(corral: Corral, slot: Array, vertex: SupportVertex) -> Corral:
    """The factors with the edge to this vertex, by Gram–Schmidt twice over for thin faces."""
    start, anchor = corral.anchor(vertex.owner)
    edge = vertex.point - anchor
    first = dot(corral.basis, edge)
    rest = edge - dot(first, corral.basis)
    second = dot(corral.basis, rest)
    rest = rest - dot(second, corral.basis)
    slots = jnp.arange(len(corral.weights), dtype=jnp.int32)
    change = (slots == slot).astype(edge.dtype) - (slots == start).astype(edge.dtype)
    scale = divide(1, length(rest))
    return corral._replace(
        basis=put(corral.basis, corral.rank, rest * scale),
        mix=put(corral.mix, corral.rank, (change - dot(first + second, corral.mix)) * scale),
        rank=corral.rank + 1,
    )


def _without_vertex(corral: Corral, slot: Array) -> Corral:
    """Drop a vertex. One reflection leaves its weight to the last row alone, which then goes."""
    rank = corral.rank - 1
    last = jnp.arange(len(corral.mix), dtype=jnp.int32) == rank
    here = jnp.arange(len(corral.weights), dtype=jnp.int32) == slot
    column = lax.dynamic_index_in_dim(corral.mix, slot, 1, keepdims=False)
    column = divide(column, length(column))
    pivot = column[rank] + jnp.where(column[rank] < 0, -1, 1).astype(column.dtype)
    householder = jnp.where(last, pivot, column)

    def reflected(table: Array) -> Array:
        turned = table - jnp.outer(householder, dot(householder, table) / jnp.abs(pivot))
        return jnp.where(last[:, None], 0, turned)

    return corral._replace(
        vertices=corral.vertices._replace(owner=jnp.where(here, FREE, corral.vertices.owner)),
        weights=jnp.where(here, 0, corral.weights),
        basis=reflected(corral.basis),
        mix=jnp.where(here[None], 0, reflected(corral.mix)),
        rank=rank,
    )


def _rebuilt(corral: Corral, sets: int, offset: Array) -> Corral:
    """The same vertices and weights, with the gap and the factors computed from them alone."""
    owners = corral.vertices.owner
    slots = jnp.arange(len(owners), dtype=jnp.int32)
    edges = owners != FREE
    anchors, ways = offset, corral.share(RAY)[1]
    for owner in range(sets):
        edges &= slots != corral.anchor(owner)[0]
        anchor, way = corral.share(owner)
        anchors, ways = anchors + anchor, ways + way

    def add(state: tuple[Corral, Array]) -> tuple[Corral, Array]:
        slot = first_true(state[1])
        vertex = SupportVertex(*(table[slot] for table in corral.vertices))
        return _with_edge(state[0], slot, vertex), state[1] & (slots != slot)

    blank = corral._replace(
        gap=anchors + ways,
        basis=jnp.zeros_like(corral.basis),
        mix=jnp.zeros_like(corral.mix),
        rank=jnp.zeros_like(corral.rank),
    )
    return lax.while_loop(lambda state: jnp.any(state[1]), add, (blank, edges))[0]


def _pivot(search: Search, oracle: Oracle, sets: int, slack: Array | float) -> Search:
    corral, eps = search.corral, epsilon(search.record)
    along = dot(corral.basis, corral.gap)
    fall = dot(along, corral.mix)
    ratios = jnp.where(fall > corral.weights, corral.weights / fall, jnp.inf)
    blocking = first_true(ratios <= smallest(ratios))
    share = jnp.minimum(ratios[blocking], 1)
    corral = corral._replace(
        weights=jnp.maximum(corral.weights - share * fall, 0),
        gap=corral.gap - share * dot(along, corral.basis),
    )

    def drop() -> Search:
        narrow = _without_vertex(corral, blocking)
        peak = jnp.maximum(search.peak, largest(jnp.abs(corral.mix)))
        stale = largest(jnp.abs(narrow.mix)) < eps**STALE_POWER * peak
        return search._replace(corral=narrow, peak=peak, downdated=jnp.array(True), stale=stale)

    def ask() -> Search:
        # A second pass makes the gap orthogonal to the face to its own rounding, however short.
        gap = corral.gap - dot(dot(corral.basis, corral.gap), corral.basis)
        gap = jnp.where(corral.rank < len(gap), gap, 0)
        arrived, distance = corral._replace(gap=gap), length(gap)
        vertex = oracle(search.calls % sets, arrived)
        edge = vertex.point - corral.anchor(vertex.owner)[1]
        rounding = eps * (GAIN_ROUNDINGS * length(edge) + length(vertex.point))
        gain = -dot(edge, gap) - rounding * distance
        leads, fits = (gain > 0) & (distance > rounding), corral.rank < len(corral.basis)

        def taken() -> Corral:
            slot = first_true(corral.vertices.owner == FREE)
            tables = (
                put(table, slot, row) for table, row in zip(corral.vertices, vertex, strict=True)
            )
            return _with_edge(arrived, slot, vertex)._replace(vertices=SupportVertex(*tables))

        nearer = leads & (gain < search.least_gain)
        small = leads & ((gain < slack * distance**2) | ~fits)
        return search._replace(
            corral=lax.cond(leads & fits, taken, lambda: arrived),
            calls=search.calls + 1,
            idle=jnp.where(leads, 0, search.idle + 1),
            record=jnp.minimum(distance, search.record),
            least_gain=jnp.where(nearer, gain, search.least_gain),
            stalls=jnp.where((distance < search.record) | nearer, 0, search.stalls + 1),
            small_gains=search.small_gains + small.astype(jnp.int32),
        )

    return lax.cond(share < 1, drop, ask)


def minimum_norm(
    oracle: Oracle,
    first: SupportVertex,
    offset: Array,
    *,
    rank: int,
    limit: Array | int,
    slack: Array | float = 0,
    lead: Array | None = None,
) -> Result:
    """The point nearest to 0 in the sum of the sets and `offset`.

    Args:
        first: one vertex of each set, along axis 0.
        rank: the most edges that a face may need.
        limit: the most calls of the oracle.
        slack: the share of the gap's length that is not worth following for long.
        lead: a guess at the gap's direction, as long as the sets are wide, or 0. A first search
            with the sets this much further apart meets few vertices but those of the right face.
    """
    sets, dtype = len(first.point), offset.dtype
    spare, zero, no = max(rank, 1), jnp.int32(0), jnp.array(False)
    stall_limit = STALLS_PER_SLOT * (spare + sets)
    corral = Corral(
        SupportVertex(
            jnp.pad(first.point, ((0, spare), (0, 0))),
            jnp.pad(first.owner, (0, spare), constant_values=FREE),
            jnp.pad(first.label, (0, spare)),
        ),
        jnp.pad(jnp.ones(sets, dtype), (0, spare)),
        offset,
        jnp.zeros((spare, len(offset)), dtype),
        jnp.zeros((spare, spare + sets), dtype),
        zero,
    )

    def rested(search: Search) -> Array:
        return (search.idle >= sets) | (search.stalls > stall_limit)

    def allowed(search: Search) -> Array:
        return (search.calls < limit) & (search.small_gains <= SMALL_GAINS)

    def run(state: _Progress) -> _Progress:
        """Pivots on fresh factors, until they go stale or nothing leads further."""
        shift = offset if lead is None else offset + jnp.where(state.leading, lead, 0)
        fresh = _rebuilt(state.search.corral, sets, shift)
        end = lax.while_loop(
            lambda search: allowed(search) & ~rested(search) & ~search.stale,
            lambda search: _pivot(search, oracle, sets, jnp.where(state.leading, 0, slack)),
            state.search._replace(
                corral=fresh, idle=zero, peak=jnp.zeros((), dtype), downdated=no, stale=no
            ),
        )
        # Downdates cost the factors digits, so the first stop after them is checked afresh.
        rest = rested(end)
        exact = rest & ~state.leading & (~end.downdated | state.checking)
        end = end._replace(
            record=jnp.where(rest, jnp.inf, end.record),
            least_gain=jnp.where(rest, jnp.inf, end.least_gain),
            stalls=jnp.where(rest, 0, end.stalls),
        )
        return _Progress(end, state.leading & ~rest, state.checking | rest & ~state.leading, exact)

    infinity = jnp.full((), jnp.inf, dtype)
    search = Search(corral, zero, zero, infinity, infinity, zero, zero, infinity, no, no)
    start = _Progress(search, no if lead is None else jnp.any(lead != 0), no, no)
    end = lax.while_loop(lambda state: allowed(state.search) & ~state.exact, run, start)
    return Result(end.search.corral, end.search.calls, end.exact)
