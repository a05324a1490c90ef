"""The support point of any set.

Without a closed form, it is the set's closest point to a half-space that lies beyond it. A search
finds one that is about as far off as the set is large, where that point is most accurate.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.execution.batching import constant
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.lowering import member_count
from jax_ashlwb.model.members.directions import negligible, unit
from jax_ashlwb.model.members.protocols import (
    Lowerable,
    SupportMap,
    SupportPoint,
    core_of,
    implements,
)
from jax_ashlwb.numerics.linalg import dot, epsilon, inner, length, select
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import driver
from jax_ashlwb.solver.derivatives import differentiable
from jax_ashlwb.solver.settings import Options, Settings, resolve
from jax_ashlwb.validation import Rule

# The half-space may be this many times nearer or farther than the set is large. It recedes by this
# factor at first, and then by its powers, so that an unbounded set costs a few solves only.
SPREAD = 16
# Each move back to the set's scale gains half the digits; this many cover any overshoot.
RETURNS = 4
# Receding and returning end long before this many solves, except on sets without a farthest point.
SOLVE_LIMIT = 24


@jax.jit
@on_any_mesh
def farthest_point(convex: ConvexSet, direction: Array) -> Array:
    # A user's own `support_point` comes here only by calling that of the base class.
    builtin = isinstance(convex, BuiltinSet)
    convex, _, _, settings = resolve(convex, convex, direction, Options())  # type: ignore[assignment]
    direction = direction.astype(settings.tol.dtype)
    if builtin and implements(convex, SupportMap):
        point = convex._support(direction)
    else:
        core, radius = core_of(convex)
        known = _closed_form(core, direction) if builtin else None
        point = _by_solving(core, unit(direction), settings) if known is None else known
        point += radius * unit(direction)
    valid = validation.all_hold(convex._rules()) & jnp.all(jnp.isfinite(direction))
    return jnp.where(valid, point, jnp.nan)


def _closed_form(convex: ConvexSet, direction: Array) -> Array | None:
    parts = convex._parts(direction.shape, lift=False)
    first = parts[0]
    if len(parts) == 1 == member_count(parts):
        if isinstance(first, Stack):
            member: Any = first.only()
            return member._support(direction) if implements(member, SupportPoint) else None
        if isinstance(first, DenseRows):
            return _on_slab(first.two_sided(), unit(direction).ravel()).reshape(direction.shape)
    return None


def _on_slab(row: DenseRows, direction: Array) -> Array:
    """One row has a farthest point only along its normal, on the side where it has a bound."""
    normal, lower, upper = row.normals[:, 0], jnp.ravel(row.lower)[0], row.upper[0]  # type: ignore[arg-type]
    along = dot(normal, direction)
    level = jnp.where(along > 0, upper, jnp.where(along < 0, lower, jnp.clip(0, lower, upper)))
    exists = jnp.isfinite(level) & negligible(length(direction - along * normal), direction)
    return jnp.where(exists & ~row.empty(normal), jnp.where(exists, level, 0) * normal, jnp.nan)


class _Beyond(Lowerable):
    """{x : ⟨normal, x⟩ ≥ level} for a unit normal; all of space for a zero one."""

    normal: Array
    level: Array

    def _row(self) -> DenseRows:
        upper = jnp.where(jnp.any(self.normal != 0), -self.level, 0)
        return DenseRows.of(-self.normal.reshape(1, -1), None, upper[None])

    def project(self, x: Array) -> Array:
        return x + jnp.maximum(self.level - inner(self.normal, x), 0) * self.normal

    def _rules(self) -> Iterable[Rule]:
        yield validation.finite("direction", self.normal)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return [self._row()]


def _by_solving(convex: ConvexSet, normal: Array, settings: Settings) -> Array:
    found = constant(_search)(convex, normal, settings)
    solution = differentiable(convex, _Beyond(normal, found.level), found.solution, settings)
    return jnp.where(found.exists, solution.a, jnp.nan)


class _Found(NamedTuple):
    solution: Solution
    level: Array
    exists: Array


class _State(NamedTuple):
    found: _Found
    height: Array  # of a point of the set, or a guess at it
    gap: Array  # from there to the next half-space
    growth: Array
    returns: Array
    solves: Array
    done: Array


def _search(convex: ConvexSet, normal: Array, settings: Settings) -> _Found:
    zero, eps = jnp.zeros_like(settings.tol), epsilon(normal)
    presolve = Presolve.of(settings.problem(convex, _Beyond(normal, zero)).prepare())
    radius = jnp.where(presolve.radii[0] < jnp.inf, presolve.radii[0], 0)
    farthest = float(jnp.finfo(normal.dtype).max) ** 0.5 * eps**0.5  # squares must stay in range

    def attempt(level: Array) -> Solution:
        return driver.run(convex, _Beyond(normal, level), None, settings)

    def advance(state: _State) -> _State:
        level = state.height + state.gap
        solution = attempt(level)
        apart, reached = (solution.status == s for s in (Status.SEPARATED, Status.INTERSECTING))
        anywhere = reached & jnp.all(normal == 0)
        distance, size = solution.distance, jnp.maximum(length(solution.a), radius)
        fitting = (distance <= SPREAD * size) & (size <= SPREAD * distance)
        # A point at the origin says nothing of the set's size.
        settled = fitting | (size <= eps * distance) | (state.returns >= RETURNS)
        gap = jnp.where(
            apart,
            jnp.maximum(size, eps**0.5 * distance),
            jnp.minimum(jnp.maximum(state.gap, size) * state.growth, farthest),
        )
        receding = reached & ~anywhere & (state.gap < farthest)
        found = state.found._replace(exists=state.found.exists & ~receding)
        return _State(
            select(apart | anywhere, _Found(solution, level, apart | anywhere), found),
            inner(normal, solution.a),
            gap,
            jnp.where(apart, SPREAD, jnp.minimum(state.growth**2, eps**-0.5)),
            state.returns + apart.astype(jnp.int32),
            state.solves + 1,
            ~receding & ~(apart & ~settled),
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, zero))
    size = jnp.maximum(2 * radius, length(presolve.center))
    no, none = jnp.array(False), jnp.int32(0)
    height, gap = dot(normal.ravel(), presolve.center), jnp.where(size > 0, size, 1)
    start = _State(_Found(blank, zero, no), height, gap, zero + SPREAD, none, none, no)
    return lax.while_loop(lambda s: ~s.done & (s.solves < SOLVE_LIMIT), advance, start).found
