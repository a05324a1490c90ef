"""Every pair of parts of two unions, or a list of pairs."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.methods.collision.route import one_pair
from jax_ashlwb.model.lowering import cast
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import convex, driver, sides
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import MOVING, Fields, Side


def solve(A: Any, B: Any, init: Any, settings: Settings) -> Solution:
    chosen = settings.pairs
    both = tuple(Side(side, settings) for side in lax.stop_gradient((A, B)))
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

    def starts(members: np.ndarray) -> Any:
        return jax.tree.map(lambda leaf: leaf[members], init) if each and wanted else None

    groups = list(_grouped(both, pairs, merge_solids=True))
    found = [
        _run(both, bundles, pairs[members], starts(members), None if each else init, settings)
        for bundles, members in groups
    ]
    rule = functools.partial(_fields, pairs)
    solution = sides.attached(rule, (A, B), _in_order(groups, found), settings, MOVING)
    return jax.tree.map(lambda leaf: leaf[:wanted].reshape(*lead, *leaf.shape[1:]), solution)


def _grouped(both: tuple[Side, ...], pairs: np.ndarray, merge_solids: bool) -> Iterator[tuple]:
    """Two bundles, or None for all solids, with the positions of their pairs."""
    owners = np.stack([side.owners[column] for side, column in zip(both, pairs.T, strict=True)], 1)
    solid = both[0].solid[owners[:, 0]] & both[1].solid[owners[:, 1]] & merge_solids
    if solid.any():
        yield None, np.flatnonzero(solid)
    for bundles in np.unique(owners[~solid], axis=0):
        yield tuple(bundles.tolist()), np.flatnonzero((owners == bundles).all(axis=1))


def _in_order(groups: list[tuple], found: list[Any]) -> Any:
    if len(found) == 1:
        return found[0]
    order = np.argsort(np.concatenate([members for _, members in groups]))
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[order], *found)


def _run(
    both: tuple[Side, ...],
    bundles: tuple[int, int] | None,
    pairs: np.ndarray,
    own: Solution | None,
    common: Any,
    settings: Settings,
) -> Solution:
    """`own` has a start for each pair, and `common` is one for all."""
    columns, parts = list(zip(both, pairs.T, strict=True)), jnp.asarray(pairs)
    if bundles is not None:

        def general(parts: Array, rows: list[Array], own: Solution | None) -> Solution:
            A, B = sides.parts_at(both, bundles, rows)
            return sides.stripped(convex.run(A, B, own or common, settings), parts)

        return jax.vmap(general)(
            parts, [jnp.asarray(side.rows[column]) for side, column in columns], own
        )

    tables = [side.table() for side in both]
    first, second = (side.union._validity()[column] for side, column in columns)

    def solids(parts: Array, rows: list[Array], valid: Array, own: Solution | None) -> Solution:
        start = own or common
        guess = start.normal if isinstance(start, Solution) else None
        return sides.of_solids(
            one_pair(tables, rows, guess, driver.query(settings)), valid, parts, settings
        )

    rows = [
        jnp.asarray(np.searchsorted(side.solids, column), jnp.int32) for side, column in columns
    ]
    return jax.vmap(solids)(parts, rows, first & second & settings.valid(common), own)


def _fields(
    pairs: np.ndarray, both: tuple[Side, Side], solutions: Solution, settings: Settings
) -> Fields:
    def of(bundles: tuple[int, int], members: np.ndarray) -> Fields:
        own = jax.tree.map(lambda leaf: leaf[members], solutions)
        return jax.vmap(
            lambda one, parts: sides.fields(
                both, bundles, sides.stripped(one, parts), settings, MOVING
            )
        )(own, jnp.asarray(pairs[members]))

    groups = list(_grouped(both, pairs, merge_solids=False))
    return _in_order(groups, [of(*group) for group in groups])
