"""A union's parts, sorted into solids, which share one kernel, and bundles of other sets."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb.methods.collision.contact import Contact
from jax_ashlwb.methods.collision.route import outcome
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.members.protocols import (
    kind_of,
)
from jax_ashlwb.model.solids.table import Table, spatial
from jax_ashlwb.model.solids.vertices import Vertices
from jax_ashlwb.model.unions.bundles import Bundle, Bundles
from jax_ashlwb.solution import Solution, WarmStart
from jax_ashlwb.solver import convex, driver
from jax_ashlwb.solver.derivatives import lazy_jvp
from jax_ashlwb.solver.settings import Settings

Fields = dict[str, Array]
MOVING = ("distance", "a", "b", "normal")


class Side:
    """`owners` has each part's bundle, and `rows` its row there."""

    def __init__(self, side: Any, settings: Settings) -> None:
        self.union = union = side if isinstance(side, Bundles) else Bundles.of(side)
        self.bundles = union.bundles
        self.owners, self.rows = np.zeros((2, len(union)), np.int32)
        for k, bundle in enumerate(self.bundles):
            self.owners[list(bundle.places)] = k
            self.rows[list(bundle.places)] = range(len(bundle.places))
        self.solid = np.array(
            [
                isinstance(settings.method, Newton)
                and kind_of(jax.eval_shape(lambda b=bundle: union._sample(b, 0))) is not None
                for bundle in self.bundles
            ]
        )
        # The parts that are solids, in the order of the table's rows.
        self.solids = np.flatnonzero(self.solid[self.owners]).astype(np.int32)

    def part(self, bundle: int, row: Array) -> Any:
        return self.union._part(self.bundles[bundle], row)

    def table(self) -> Table:
        union = self.union
        vertices = union.points
        if vertices is not None and not isinstance(vertices, Vertices):
            vertices = Vertices.scanned(vertices, union.counts)

        def one(bundle: Bundle, row: Any, place: Any) -> Table:
            solid = union._sample(bundle, row)._solid()
            if bundle.has_hull:
                own = Vertices(None, None, vertices.places[place][None], None, None)  # type: ignore[arg-type]
                lower, upper = spatial(vertices.lower[place]), spatial(vertices.upper[place])
                solid = dataclasses.replace(solid, lower=lower, upper=upper, vertices=own)
            return Table.of(solid)

        bundles = [bundle for bundle, solid in zip(self.bundles, self.solid, strict=True) if solid]
        tables = [
            jax.vmap(functools.partial(one, b))(np.arange(len(b.places)), np.array(b.places))
            for b in bundles
        ]
        rows = union._by_place(bundles, [(t.numbers[:, 0], t.codes[:, 0]) for t in tables])
        shared = (None, None) if vertices is None else (vertices.points, vertices.table)
        return Table(frozenset().union(*(table.kinds for table in tables)), *rows, *shared)


def parts_at(sides: Sequence[Side], bundles: tuple[int, int], rows: Any) -> tuple[Any, Any]:
    return sides[0].part(bundles[0], rows[0]), sides[1].part(bundles[1], rows[1])


def of_solids(found: Contact, valid: Array, parts: Array, settings: Settings) -> Solution:
    solution = driver.solution(outcome(found, driver.query(settings)), valid, settings)
    return stripped(solution, parts)


def stripped(solution: Solution, parts: Array) -> Solution:
    """The solution without what depends on its parts' types, so that all pairs' look alike."""
    vertices = solution.warm_start.vertices or (jnp.zeros(3, jnp.int32),) * 2
    return dataclasses.replace(solution, parts=parts, warm_start=WarmStart((), (), vertices))


def fields(
    sides: tuple[Side, Side],
    bundles: tuple[int, int],
    solution: Solution,
    settings: Settings,
    names: tuple[str, ...],
) -> Fields:
    """The named fields of a stripped solution between two bundles, with their derivatives."""
    rows = [jnp.asarray(side.rows)[k] for side, k in zip(sides, solution.parts, strict=True)]
    A, B = parts_at(sides, bundles, rows)
    if all(side.solid[bundle] for side, bundle in zip(sides, bundles, strict=True)):
        force = (jnp.maximum(solution.distance, 0) * solution.normal)[None]
        vertices = tuple(
            found - jnp.asarray(side.union._starts())[k]
            for found, side, k in zip(
                solution.warm_start.vertices, sides, solution.parts, strict=True
            )
        )
        whole = dataclasses.replace(solution, warm_start=WarmStart((), (force, -force), vertices))
    elif settings.signed:  # its rule solves a moved pair anyway
        whole = dataclasses.replace(solution, warm_start=WarmStart((), ()))
    else:  # the multipliers were not kept
        whole = driver.run(A, B, None, settings)
    if names == MOVING[:1]:
        return {"distance": convex.differentiable_distance(A, B, whole, settings)}
    moving = convex.differentiable(A, B, whole, settings)
    return {name: getattr(moving, name) for name in names}


def attached(
    rule: Callable[[tuple[Side, Side], Solution, Settings], Fields],
    sets: tuple[Any, Any],
    solution: Solution,
    settings: Settings,
    names: tuple[str, ...],
) -> Solution:
    """The solution with the derivatives of the rule's fields. Values alone never trace the rule."""

    @jax.custom_jvp
    def moving(sets: Any, solution: Solution, settings: Settings) -> Fields:
        return {name: getattr(solution, name) for name in names}

    def tangents(primals: tuple, changes: tuple) -> tuple[Fields, Fields]:
        sets, solution, settings = primals

        def found(sets: Any) -> Fields:
            return rule((Side(sets[0], settings), Side(sets[1], settings)), solution, settings)

        return moving(*primals), lazy_jvp(found, sets, changes[0])

    moving.defjvp(tangents, symbolic_zeros=True)
    # Without the checkpoint, an eager gradient of the distance would run the points' rule too.
    return dataclasses.replace(solution, **jax.checkpoint(moving)(sets, solution, settings))
