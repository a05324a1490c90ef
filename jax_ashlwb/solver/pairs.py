"""Every pair of parts of two unions, or a list of pairs."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.batching import constant, routed
from jax_ashlwb.execution.lazy_tangents import with_lazy_derivatives
from jax_ashlwb.methods.collision.nearest_pair import outlines, pair_within
from jax_ashlwb.methods.collision.route import one_pair
from jax_ashlwb.model.lowering import cast
from jax_ashlwb.model.unions.bundles import in_order
from jax_ashlwb.model.unions.poses import Pose
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import convex, driver, sides, solid_derivatives
from jax_ashlwb.solver.convex import Points, points_of
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import BundlePair, Side
from jax_ashlwb.solver.solid_derivatives import Feature, has_derivative

Both = tuple[Side, Side]


def solve(A: Any, B: Any, init: Any, settings: Settings) -> Solution:
    chosen, both = settings.pairs, (Side(A, settings), Side(B, settings))
    lead = tuple(len(side.union) for side in both) if chosen is None else (len(chosen),)
    pairs = np.indices(lead).reshape(2, -1).T if chosen is None else np.array(chosen)
    pairs = pairs.astype(np.int32).reshape(-1, 2)
    each = isinstance(init, Solution) and init.status.ndim > 0
    if each:
        if init.a.shape != lead + settings.shape:
            raise ValueError(
                f"pairwise: init must be one start, or a result whose points have shape "
                f"{lead + settings.shape}. Got shape {init.a.shape}."
            )
        init = lax.stop_gradient(cast(init, settings.tol.dtype))
        init = jax.tree.map(lambda leaf: leaf.reshape(len(pairs), *leaf.shape[len(lead) :]), init)
    # With no pairs, one that is thrown away gives the fields their shapes.
    wanted, pairs = len(pairs), pairs if len(pairs) else np.zeros((1, 2), np.int32)

    groups, found = dict(sides.grouped(both, pairs)), []
    for bundles, members in groups.items():
        own = jax.tree.map(lambda leaf, k=members: leaf[k], init) if each and wanted else None
        starts = own, None if each else init
        if bundles is None:
            found.append(_solids((A, B), pairs[members], *starts, settings))
        else:
            found.append(_general(both, bundles, pairs[members], *starts, settings))
    solution = in_order(list(groups.values()), found)
    return jax.tree.map(lambda leaf: leaf[:wanted].reshape(*lead, *leaf.shape[1:]), solution)


def _general(
    both: Both,
    bundles: BundlePair,
    pairs: np.ndarray,
    own: Solution | None,
    common: Any,
    settings: Settings,
) -> Solution:
    """`own` has a start for each pair, and `common` is one for all."""
    limit = settings.max_distance

    def one(places: Array, rows: Array, own: Solution | None) -> Solution:
        A, B = sides.parts_at(both, bundles, rows)
        if limit is None:
            solution = convex.run(A, B, own or common, settings)
            return sides.stripped(convex.differentiable(A, B, solution, settings), places)
        bound = routed(sides.distance_bound)((A, B), settings)
        far = bound > limit + settings.tol * (limit + jnp.abs(bound))
        steps = jnp.where(far, jnp.minimum(settings.max_steps, 1), settings.max_steps)
        solution = convex.run(A, B, own or common, dataclasses.replace(settings, max_steps=steps))
        solution, capped = _beyond(solution, far, limit)
        moving = convex.differentiable(A, B, _frozen(solution, capped), settings)
        return sides.stripped(_thawed(moving, solution, capped), places)

    return jax.vmap(one)(jnp.asarray(pairs), jnp.asarray(sides.rows_of(both, bundles, pairs)), own)


def _solids(
    sets: tuple[Any, Any], pairs: np.ndarray, own: Solution | None, common: Any, settings: Settings
) -> Solution:
    search = constant(functools.partial(_solid_values, pairs))
    solution, capped = search(sets, own, common, settings)
    frozen = _frozen(solution, capped)

    def feature(k: int, side: Any, solutions: Solution, settings: Settings) -> Feature:
        corners, live = solutions.warm_start.vertices[k], has_derivative(solutions, settings)
        return Side(side, settings).features(pairs[:, k], corners, live)

    def pose(k: int, side: Any, solutions: Solution, settings: Settings) -> Pose:
        return Side(side, settings).poses(pairs[:, k], has_derivative(solutions, settings))

    def points(sets: tuple[Any, Any], solutions: Solution, settings: Settings) -> Points:
        rule = functools.partial(_solid_points, pairs)
        return with_lazy_derivatives(points_of(solutions), rule, sets, solutions, settings)

    distance = solid_derivatives.differentiable_distance(
        sets, frozen, settings, feature, pose, points
    )
    a, b, normal = points(sets, frozen, settings)
    moving = dataclasses.replace(solution, a=a, b=b, normal=normal, distance=distance)
    return _thawed(moving, solution, capped)


def _solid_values(
    pairs: np.ndarray, sets: tuple[Any, Any], own: Solution | None, common: Any, settings: Settings
) -> tuple[Solution, Array | None]:
    """The solutions, and which of them are capped at `max_distance`."""
    limit, valid = settings.max_distance, settings.valid(common)
    tables, rows = [], []
    for side, column in zip((Side(side, settings) for side in sets), pairs.T, strict=True):
        places, index = np.unique(column, return_inverse=True)
        tables.append(side.table(places))
        rows.append(jnp.asarray(index, jnp.int32))
        valid = side.union._validity(places)[index] & valid
    balls = None if limit is None else [*map(outlines, tables)]

    def one(places: Array, rows: list[Array], valid: Array, own: Any) -> tuple:
        start, query = own or common, driver.query(settings)
        guess = start.normal if isinstance(start, Solution) else None
        if limit is None:
            return sides.of_solids(
                one_pair(tables, rows, guess, query), valid, places, settings
            ), None
        found, far = pair_within(tables, balls, rows, guess, query, limit)
        return _beyond(sides.of_solids(found, valid, places, settings), far, limit)

    return jax.vmap(one)(jnp.asarray(pairs), rows, valid, own)


def _solid_points(
    pairs: np.ndarray, sets: tuple[Any, Any], solutions: Solution, settings: Settings
) -> Points:
    both = Side(sets[0], settings), Side(sets[1], settings)

    def one(bundles: BundlePair, rows: Array, solution: Solution) -> Points:
        whole = sides.restored(both, bundles, rows, solution)
        return convex.differentiable_points(sides.parts_at(both, bundles, rows), whole, settings)

    groups: Any = dict(sides.grouped(both, pairs, merge_solids=False))
    found = [
        jax.vmap(functools.partial(one, bundles))(
            jnp.asarray(sides.rows_of(both, bundles, pairs[members])), solutions[members]
        )
        for bundles, members in groups.items()
    ]
    return in_order(list(groups.values()), found)


def _beyond(solution: Solution, far: Array, limit: Array) -> tuple[Solution, Array]:
    """The solution with a distance of at most the limit, and whether that capped it.

    `far` says that the pair is known to be farther apart. Empty and invalid pairs stay so.
    """
    valid = limit >= 0
    solved = valid & (solution.converged | (solution.status == Status.MAX_STEPS))
    far = solved & (far | (solution.lower_bound > limit))
    capped = far | (solved & solution.converged & (solution.distance > limit))
    status = jnp.where(far, jnp.int32(Status.SEPARATED), solution.status)
    solution = dataclasses.replace(
        solution,
        distance=jnp.where(valid, jnp.where(capped, limit, solution.distance), jnp.nan),
        lower_bound=jnp.where(far, jnp.maximum(solution.lower_bound, limit), solution.lower_bound),
        status=jnp.where(valid, status, jnp.int32(Status.INVALID)),
    )
    return solution, capped


def _frozen(solution: Solution, capped: Array | None) -> Solution:
    """The solution as the derivative rules should see it: they give 0 at an infinite distance."""
    if capped is None:
        return solution
    return dataclasses.replace(solution, distance=jnp.where(capped, jnp.inf, solution.distance))


def _thawed(moving: Solution, solution: Solution, capped: Array | None) -> Solution:
    if capped is None:
        return moving
    return dataclasses.replace(
        moving, distance=jnp.where(capped, solution.distance, moving.distance)
    )
