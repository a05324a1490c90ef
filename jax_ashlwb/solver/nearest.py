"""The nearest pair of parts of two unions."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.collision.nearest_pair import nearest_pair, outlines
from jax_ashlwb.model.groups.base import Group, per_member
from jax_ashlwb.model.lowering import joined
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import convex, driver, sides
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import MOVING, Fields, Side


def run(A: Any, B: Any, init: Any, settings: Settings) -> Solution:
    A, B = lax.stop_gradient((A, B))
    both = Side(A, settings), Side(B, settings)
    valid = settings.valid(init) & jnp.all(jnp.concatenate([s.union._validity() for s in both]))
    found, record = [], jnp.full_like(settings.tol, jnp.inf)
    if all(len(side.solids) for side in both):
        best = _solids(both, init, valid, settings)
        if all(side.solid.all() for side in both):
            return best
        found, record = [jax.tree.map(lambda leaf: leaf[None], best)], best.distance
    for bundles in _bundle_pairs(both):
        if not all(side.solid[k] for side, k in zip(both, bundles, strict=True)):
            search = routed(functools.partial(_general, bundles))
            record, solutions = search(A, B, init, record, settings)
            found.append(solutions)
    solutions = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *found)
    return _best(solutions, len(both[1].union), valid)


def _bundle_pairs(both: tuple[Side, Side]) -> list[tuple[int, int]]:
    return list(itertools.product(range(len(both[0].bundles)), range(len(both[1].bundles))))


def _solids(both: tuple[Side, Side], init: Any, valid: Array, settings: Settings) -> Solution:
    tables, first = [side.table() for side in both], None
    if isinstance(init, Solution):  # the earlier winner is likely to rule out most others
        i, j = (
            jnp.argmax(side.solids == k).astype(jnp.int32)
            for side, k in zip(both, init.parts, strict=True)
        )
        first = i * len(both[1].solids) + j
    found, *rows = nearest_pair(tables, [*map(outlines, tables)], driver.query(settings), first)
    parts = [jnp.asarray(side.solids)[row] for side, row in zip(both, rows, strict=True)]
    return sides.of_solids(found, valid, jnp.stack(parts), settings)


def _general(
    bundles: tuple[int, int], A: Any, B: Any, init: Any, record: Array, settings: Settings
) -> tuple[Array, Solution]:
    """The new least distance, and a solution for each pair of two bundles, likely winners first."""
    both = Side(A, settings), Side(B, settings)
    places = [np.array(s.bundles[k].places, np.int32) for s, k in zip(both, bundles, strict=True)]
    rows = jnp.asarray(np.indices([len(own) for own in places], np.int32).reshape(2, -1).T)

    def solve(rows: Array) -> Solution:
        where = jnp.stack([jnp.asarray(own)[row] for own, row in zip(places, rows, strict=True)])
        first, second = sides.parts_at(both, bundles, rows)
        return sides.stripped(convex.run(first, second, init, settings), where)

    if len(rows) == 1:
        solution = solve(rows[0])
        return jnp.fmin(record, solution.distance), jax.tree.map(lambda x: x[None], solution)
    bounds = lax.map(lambda rows: _bound(sides.parts_at(both, bundles, rows), settings), rows)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, rows[0]))

    def visit(record: Array, k: Array) -> tuple[Array, Solution]:
        far = jnp.full_like(record, jnp.inf)
        skipped = dataclasses.replace(blank, distance=far, lower_bound=record, upper_bound=far)
        hopeless = (bounds[k] >= record) | ((record <= 0) & (not settings.signed))
        solution = lax.cond(hopeless, lambda _: skipped, solve, rows[k])
        return jnp.where(solution.converged, jnp.fmin(record, solution.distance), record), solution

    return lax.scan(visit, record, jnp.argsort(bounds))


def _bound(parts: tuple[Any, Any], settings: Settings) -> Array:
    """A lower bound: how far a ball around one part lies from the farthest member of the other."""
    origin = jnp.zeros(np.prod(settings.shape, dtype=int), settings.tol.dtype)
    groups = [[g.prepare() for g in joined(part._parts(settings.shape, True))] for part in parts]
    bounds = [jnp.full_like(settings.tol, -jnp.inf)]
    for own, others in (groups, groups[::-1]):
        for ball in filter(None, (group.bounds(origin) for group in own)):
            k = jnp.argmin(ball.radius)
            gaps = (_farthest(other, ball.center[k]) for other in others)
            bounds += [jnp.where(gap > 0, gap - ball.radius[k], -jnp.inf) for gap in gaps]
    return jnp.nanmax(jnp.stack(bounds))


def _farthest(group: Group, x: Array) -> Array:
    return jnp.sqrt(jnp.max(per_member(group.residual(group.image(x)) ** 2)))


def _best(solutions: Solution, width: int, valid: Array) -> Solution:
    """The nearest of the solutions. It is converged only if no unfinished pair could beat it."""
    distances = jnp.where(jnp.isnan(solutions.distance), -jnp.inf, solutions.distance)
    best = jax.tree.map(lambda leaf: leaf[jnp.argmin(distances)], solutions)
    empty = (solutions.status == Status.EMPTY_A) | (solutions.status == Status.EMPTY_B)
    lowers = jnp.where(empty, jnp.inf, solutions.lower_bound)
    rivals = (solutions.status == Status.MAX_STEPS) & ~(lowers >= best.lower_bound)
    status = jnp.where(jnp.any(rivals), Status.MAX_STEPS, best.status)
    # If every pair has an empty part, then all parts of one side are empty.
    void = jnp.zeros(width, bool).at[solutions.parts[:, 1]].max(solutions.status == Status.EMPTY_B)
    side = jnp.where(jnp.all(void), Status.EMPTY_B, Status.EMPTY_A)
    status = jnp.where(valid, jnp.where(jnp.all(empty), side, status), Status.INVALID)
    return dataclasses.replace(
        best,
        **{name: jnp.where(valid, getattr(best, name), jnp.nan) for name in MOVING[:3]},
        lower_bound=jnp.minimum(jnp.min(lowers), best.lower_bound),
        upper_bound=jnp.where(valid, jnp.min(solutions.upper_bound), jnp.inf),
        status=status.astype(jnp.int32),
    )


def differentiable(A: Any, B: Any, solution: Solution, settings: Settings) -> Solution:
    return sides.attached(functools.partial(_fields, MOVING), (A, B), solution, settings, MOVING)


def differentiable_distance(A: Any, B: Any, solution: Solution, settings: Settings) -> Array:
    names = MOVING[:1]
    rule = functools.partial(_fields, names)
    return sides.attached(rule, (A, B), solution, settings, names).distance


def _fields(
    names: tuple[str, ...], both: tuple[Side, Side], solution: Solution, settings: Settings
) -> Fields:
    i, j = (jnp.asarray(side.owners)[k] for side, k in zip(both, solution.parts, strict=True))
    branches = [
        functools.partial(sides.fields, both, bundles, solution, settings, names)
        for bundles in _bundle_pairs(both)
    ]
    return lax.switch(i * len(both[1].bundles) + j, branches)
