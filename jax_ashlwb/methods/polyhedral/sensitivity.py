"""The KKT sensitivity of a polyhedral solution, for the derivative rules.

On the active rows C, the changes dx of the points and dy of the multipliers solve

    P·dx + Cᵀ·dy = rhs,    C·dx = levels

exactly. A penalty in place of the second equation would fail on rows that are nearly dependent.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.polyhedral import basis
from jax_ashlwb.methods.polyhedral.basis import DEPENDENCE_ROUNDINGS, Metric
from jax_ashlwb.methods.polyhedral.pricing import Pricing
from jax_ashlwb.model.linear_constraints import Constraints
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import dot, epsilon

# (rhs, levels) ↦ (dx, dy)
FaceSolve = Callable[[Array, Array], tuple[Array, Array]]
# A direction along a face has at most this many roundings, times √size, along its normals.
FACE_ROUNDINGS = 16


def kkt_solver(
    problem: Problem,
    jacobians: tuple[Any, ...],
    factorise: Callable[[Constraints, Array], FaceSolve],
    sparse: bool,
) -> Callable[[Points, Multipliers], tuple[Points, Multipliers]]:
    """What `Route.sensitivity` returns. `factorise` takes the constraints and the active rows."""
    constraints = Constraints.of(problem, sparse)
    solve = factorise(constraints, _active(problem, constraints, jacobians))

    def solve_kkt(rhs: Points, offsets: Multipliers) -> tuple[Points, Multipliers]:
        levels, own = -constraints.weights(problem, offsets), constraints.unknown(rhs)
        if constraints.pair:
            dx, dy = solve(own, levels)
            return constraints.points(dx, None), constraints.multipliers(problem, dy, dx)
        other = 1 - constraints.sides[0]
        given = -problem.by_side(offsets)[other][0][0]
        dx, dy = solve(own + given, levels)
        on_given = rhs[other] + dx - given
        return constraints.points(dx, given), constraints.multipliers(problem, dy, on_given)

    return solve_kkt


def _active(problem: Problem, constraints: Constraints, jacobians: tuple[Any, ...]) -> Array:
    """The active rows: those normal to a generic vector of the projectors' Jacobians' range."""
    origin, one = problem.origin, jnp.ones((), problem.origin.dtype)
    along = []
    for block, jacobian, zeros in zip(
        problem.blocks, jacobians, problem.no_multipliers(), strict=True
    ):
        generic = 2 + jnp.sin(jnp.arange(zeros.size, dtype=origin.dtype)).reshape(zeros.shape)
        hessian = block.members.hessian(jacobian, one, one, None)
        along.append(generic - block.members.hessian_product(hessian, generic))
    rounding = FACE_ROUNDINGS * epsilon(origin) * len(origin) ** 0.5
    lower, upper = constraints.limits()
    return (jnp.abs(constraints.weights(problem, tuple(along))) <= rounding) | (lower == upper)


def by_pivots(constraints: Constraints, active: Array) -> FaceSolve:
    """For dense constraints. Rows that depend on earlier ones get no multiplier."""
    normals = Pricing.of(constraints, None).normals
    matrix, rows = basis.of_rows(normals, active, DEPENDENCE_ROUNDINGS * epsilon(normals[0]))
    free, metric = rows < 0, Metric.of(matrix, constraints.pair)

    def solve(rhs: Array, levels: Array) -> tuple[Array, Array]:
        onto = dot(jnp.where(free, 0, levels[rows]), matrix)
        parts = dot(matrix, rhs - metric.gradient(onto))
        dy = jnp.zeros_like(levels).at[rows].add(jnp.where(free, 0, parts))
        return onto + dot(jnp.where(free, parts, 0), matrix), dy

    return solve
