"""The nearest pair of parts of two unions, among all pairs or a list of them.

All pairs of solids are searched by one kernel. Each other pair of bundles is searched in turn, with
the solver of two convex sets. The solution's multipliers hold the warm start of the best pair of
each, which the derivatives need.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.lazy_tangents import with_lazy_derivatives
from jax_ashlwb.methods.collision.nearest_pair import Forest, nearest_pair
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.unions.bundles import Bundles
from jax_ashlwb.model.unions.poses import Pose
from jax_ashlwb.numerics.linalg import first_true, select, smallest
from jax_ashlwb.numerics.vectors import put, take
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import convex, driver, sides, solid_derivatives
from jax_ashlwb.solver.convex import Points, points_of
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import BundlePair, Side
from jax_ashlwb.solver.solid_derivatives import Feature, has_derivative

Both = tuple[Side, Side]


class Searched(NamedTuple):
    """The best of some pairs, and bounds over all of them and over those left unconverged."""

    best: Solution
    lower: Array
    upper: Array
    unconverged: Array

    @classmethod
    def of(cls, solution: Solution) -> "Searched":
        lower = jnp.where(_is_empty(solution.status), jnp.inf, solution.lower_bound)
        unconverged = jnp.where(solution.status == Status.MAX_STEPS, lower, jnp.inf)
        return cls(solution, lower, solution.upper_bound, unconverged)

    def joined(self, other: "Searched") -> "Searched":
        old, new = self.best.distance, other.best.distance
        best = select((new < old) | jnp.isnan(new), other.best, self.best)
        return Searched(best, *map(jnp.minimum, self[1:], other[1:]))


def _is_empty(status: Array) -> Array:
    return (status == Status.EMPTY_A) | (status == Status.EMPTY_B)


def run(A: Any, B: Any, init: Any, settings: Settings) -> Solution:
    A, B = lax.stop_gradient((A, B))
    pairs = _listed(settings)
    if pairs is None and isinstance(settings.method, Newton):
        A, B = (side._with_trees() if isinstance(side, Bundles) else side for side in (A, B))
    both = Side(A, settings), Side(B, settings)
    valid = settings.valid(init)
    for k, union in enumerate(side.union for side in both):
        own = union._all_valid() if pairs is None else union._validity(np.unique(pairs[:, k]))
        valid &= jnp.all(own)
    has_solids, others = _plan(both, pairs)
    found = [Searched.of(_solids(both, pairs, init, valid, settings))] if has_solids else []
    if not others:
        return found[0].best

    init = sides.stripped(init, init.parts) if isinstance(init, Solution) else init
    record = found[0].best.distance if found else jnp.full_like(settings.tol, jnp.inf)
    warm_starts, statuses, places = [], [], []
    for bundles in others:
        rows = _rows(both, bundles, pairs)
        search = routed(functools.partial(_general, bundles))
        record, own, status = search(A, B, jnp.asarray(rows), init, record, settings)
        found.append(own._replace(best=sides.stripped(own.best, own.best.parts)))
        warm_starts.append(own.best.warm_start)
        statuses.append(status)
        places.append(both[1].bundles[bundles[1]].place(rows[:, 1]))
    empty = None if has_solids else _empty_side(jnp.concatenate(statuses), np.concatenate(places))
    solution = _verdict(functools.reduce(Searched.joined, found), empty, valid)
    warm_start = solution.warm_start._replace(multipliers=tuple(warm_starts))  # type: ignore[arg-type]
    return dataclasses.replace(solution, warm_start=warm_start)


def _listed(settings: Settings) -> np.ndarray | None:
    if settings.pairs is not None and not settings.pairs:
        raise ValueError("solve: pairs must list at least one pair to find the nearest. Got none.")
    return None if settings.pairs is None else np.array(settings.pairs, np.int32)


def _plan(both: Both, pairs: np.ndarray | None) -> tuple[bool, list[BundlePair]]:
    """Whether there are pairs of solids, and the other pairs of bundles."""
    if pairs is not None:
        groups = [bundles for bundles, _ in sides.grouped(both, pairs)]
        return None in groups, [bundles for bundles in groups if bundles is not None]
    every = itertools.product(*(range(len(side.bundles)) for side in both))
    others = [(i, j) for i, j in every if not (both[0].solid[i] and both[1].solid[j])]
    return all(any(side.solid) for side in both), others


def _rows(both: Both, bundles: BundlePair, pairs: np.ndarray | None) -> np.ndarray:
    """The pairs of rows of two bundles that are to be searched."""
    if pairs is not None:
        return sides.rows_of(both, bundles, pairs[dict(sides.grouped(both, pairs))[bundles]])
    lengths = [len(side.bundles[k].places) for side, k in zip(both, bundles, strict=True)]
    return np.indices(lengths, np.int32).reshape(2, -1).T


def _solids(
    both: Both, pairs: np.ndarray | None, init: Any, valid: Array, settings: Settings
) -> Solution:
    roots, first = None, None
    if pairs is None:
        forests = [side.forest() for side in both]
    else:
        pairs = pairs[dict(sides.grouped(both, pairs))[None]]
        places, rows = zip(*(np.unique(own, return_inverse=True) for own in pairs.T), strict=True)
        forests = [side.forest(own) for side, own in zip(both, places, strict=True)]
        roots = jnp.asarray(np.stack(rows, axis=1), jnp.int32)
    balls = [forest.balls() for forest in forests]
    if isinstance(init, Solution):  # the earlier winner is likely to rule out most others
        i, j = map(Forest.root_of, forests, init.parts)
        first = i * len(balls[1]) + j
        if roots is not None:
            first = jnp.argmax((roots[:, 0] == i) & (roots[:, 1] == j)).astype(jnp.int32)
    found, parts = nearest_pair(forests, balls, roots, driver.query(settings), first, valid)
    return sides.of_solids(found, valid, jnp.stack(parts), settings)


def _general(
    bundles: BundlePair, A: Any, B: Any, rows: Array, init: Any, record: Array, settings: Settings
) -> tuple[Array, Searched, Array]:
    """The new least distance, the search of these pairs of rows, and the status of each."""
    both = Side(A, settings), Side(B, settings)

    @functools.partial(jax.jit, inline=True)  # traced once, for its shapes and for its values
    def solve(rows: Array) -> Solution:
        places = [s.bundles[k].place(row) for s, k, row in zip(both, bundles, rows, strict=True)]
        solution = convex.run(*sides.parts_at(both, bundles, rows), init, settings)
        return dataclasses.replace(solution, parts=jnp.stack(places))

    def lowered(record: Array, solution: Solution) -> Array:
        return jnp.where(solution.converged, jnp.fmin(record, solution.distance), record)

    if len(rows) == 1:
        solution = solve(rows[0])
        return lowered(record, solution), Searched.of(solution), solution.status[None]
    bounds = lax.map(
        lambda k: sides.distance_bound(sides.parts_at(both, bundles, k), settings), rows
    )

    def pruned(record: Array, bound: Array) -> Array:
        return ~(bound < record) | ((record <= 0) & (not settings.signed))

    def advance(state: tuple) -> tuple:
        """Solve the waiting pair with the least bound."""
        record, searched, statuses, bounds = state
        k = first_true(bounds <= smallest(bounds))
        solution = solve(take(rows, k))
        own = Searched.of(solution)
        searched = select(searched.best.parts[0] < 0, own, searched.joined(own))
        statuses, bounds = put(statuses, k, solution.status), put(bounds, k, far)
        return lowered(record, solution), searched, statuses, bounds

    far = jnp.full_like(record, jnp.inf)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, rows[0]))
    blank = dataclasses.replace(blank, distance=far, parts=blank.parts - 1)
    bounds = jnp.minimum(bounds, jnp.finfo(far.dtype).max)  # inf marks a pair as solved
    start = record, Searched(blank, far, far, far), jnp.zeros(len(rows), jnp.int32), bounds
    return lax.while_loop(lambda s: ~pruned(s[0], smallest(s[3])), advance, start)[:3]


def _empty_side(statuses: Array, places: np.ndarray) -> tuple[Array, Array]:
    """Whether every pair has an empty part, and the status then. `places` are those in B."""
    distinct, index = np.unique(places, return_inverse=True)
    void = jnp.zeros(len(distinct), bool).at[index].max(statuses == Status.EMPTY_B)
    return jnp.all(_is_empty(statuses)), jnp.where(jnp.all(void), Status.EMPTY_B, Status.EMPTY_A)


def _verdict(searched: Searched, empty: tuple[Array, Array] | None, valid: Array) -> Solution:
    """The best solution. It is converged only if no unconverged pair could beat it."""
    best = searched.best
    rivals = (searched.unconverged < jnp.inf) & ~(searched.unconverged >= best.lower_bound)
    status = jnp.where(rivals, Status.MAX_STEPS, best.status)
    status = status if empty is None else jnp.where(*empty, status)
    return dataclasses.replace(
        best,
        a=jnp.where(valid, best.a, jnp.nan),
        b=jnp.where(valid, best.b, jnp.nan),
        distance=jnp.where(valid, best.distance, jnp.nan),
        lower_bound=jnp.minimum(searched.lower, best.lower_bound),
        upper_bound=jnp.where(valid, searched.upper, jnp.inf),
        status=jnp.where(valid, status, Status.INVALID).astype(jnp.int32),
    )


def differentiable(A: Any, B: Any, solution: Solution, settings: Settings) -> Solution:
    a, b, normal = _lazy_points((A, B), solution, settings)
    distance = differentiable_distance(A, B, solution, settings)
    return dataclasses.replace(solution, a=a, b=b, normal=normal, distance=distance)


def differentiable_distance(A: Any, B: Any, solution: Solution, settings: Settings) -> Array:
    if not solution.warm_start.multipliers:
        return _solids_distance((A, B), solution, settings)
    return with_lazy_derivatives(solution.distance, _distance, (A, B), solution, settings)


def _solids_distance(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Array:
    return solid_derivatives.differentiable_distance(
        sets, solution, settings, _feature, _pose, _lazy_points
    )


def _feature(k: int, side: Any, solution: Solution, settings: Settings) -> Feature:
    corners, live = solution.warm_start.vertices[k], has_derivative(solution, settings)
    return Side(side, settings).feature(solution.parts[k], corners, live)


def _pose(k: int, side: Any, solution: Solution, settings: Settings) -> Pose:
    return Side(side, settings).pose(solution.parts[k], has_derivative(solution, settings))


def _distance(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Array:
    both = Side(sets[0], settings), Side(sets[1], settings)
    has_solids, others = _plan(both, _listed(settings))

    def rule(parts: tuple[Any, Any], whole: Solution, settings: Settings) -> Array:
        return convex.differentiable_distance(*parts, whole, settings)

    won, distance = _of_winner(rule, solution.distance, both, others, solution, settings)
    if not has_solids:
        return distance
    rest = dataclasses.replace(solution, distance=jnp.where(won, jnp.inf, solution.distance))
    return jnp.where(won, distance, _solids_distance(sets, rest, settings))


def _lazy_points(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Points:
    return with_lazy_derivatives(points_of(solution), _points, sets, solution, settings)


def _points(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Points:
    both, pairs = (Side(sets[0], settings), Side(sets[1], settings)), _listed(settings)
    every: Any = itertools.product(*(range(len(side.bundles)) for side in both))
    every = every if pairs is None else dict(sides.grouped(both, pairs, merge_solids=False))
    rule, values = convex.differentiable_points, points_of(solution)
    return _of_winner(rule, values, both, list(every), solution, settings)[1]


def _of_winner(
    rule: Any,
    values: Any,
    both: Both,
    among: list[BundlePair],
    solution: Solution,
    settings: Settings,
) -> tuple[Array, Any]:
    """Whether one of these pairs of bundles won, and rule(parts, solution, settings) or the values.

    Parts are picked ahead of the branches, whose operands `vmap` would copy for each item.
    """
    kept: Any = dict(
        zip(_plan(both, _listed(settings))[1], solution.warm_start.multipliers, strict=True)
    )
    branches, index = [lambda: values], jnp.int32(0)
    for bundles in among:
        columns = zip(both, bundles, solution.parts, strict=True)
        here, rows = zip(
            *(side.bundles[k].locate(place) for side, k, place in columns), strict=True
        )
        if bundles in kept:
            whole = dataclasses.replace(solution, warm_start=kept[bundles])
        else:
            whole = sides.restored(both, bundles, rows, solution)
        index = jnp.where(here[0] & here[1], len(branches), index)
        branches.append(
            functools.partial(rule, sides.parts_at(both, bundles, rows), whole, settings)
        )
    return index > 0, lax.switch(index, branches)
