"""Two convex sides, signed or not: the solution, and its derivatives."""

import dataclasses
from typing import Any

from jax import Array

from jax_ashlwb.execution.lazy_tangents import with_lazy_derivatives
from jax_ashlwb.model.members.protocols import Lowerable, solid_of
from jax_ashlwb.model.solids.table import Table
from jax_ashlwb.model.solids.vertices import with_active_vertices
from jax_ashlwb.model.unions.poses import Pose
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import (
    depth,
    derivatives,
    driver,
    emptiness,
    signed_derivatives,
    solid_derivatives,
)
from jax_ashlwb.solver.derivatives import Sets, differentiable_if
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.solid_derivatives import Feature, has_derivative

# a, b and the normal.
Points = tuple[Array, Array, Array]


def run(A: Lowerable, B: Lowerable, init: Any, settings: Settings) -> Solution:
    solution = emptiness.checked(A, B, driver.run(A, B, init, settings), settings)
    if not settings.signed or solution.warm_start.vertices:  # the solids' route finds depths itself
        return solution
    return depth.signed(A, B, solution, settings)


def differentiable(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    a, b, normal = _lazy_points((A, B), solution, settings)
    distance = differentiable_distance(A, B, solution, settings)
    return dataclasses.replace(solution, a=a, b=b, normal=normal, distance=distance)


def differentiable_distance(
    A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
) -> Array:
    if solution.warm_start.vertices:
        return solid_derivatives.differentiable_distance(
            (A, B), solution, settings, _feature, _pose, _lazy_points
        )
    rules = signed_derivatives if settings.signed else derivatives
    return rules.differentiable_distance(A, B, solution, settings)


def points_of(solution: Solution) -> Points:
    return solution.a, solution.b, solution.normal


def differentiable_points(sets: Sets, solution: Solution, settings: Settings) -> Points:
    if settings.signed:
        return signed_derivatives.differentiable_points(sets, solution, settings)
    return points_of(derivatives.differentiable(*sets, solution, settings))


def _lazy_points(sets: Sets, solution: Solution, settings: Settings) -> Points:
    values = points_of(solution)
    return with_lazy_derivatives(values, differentiable_points, sets, solution, settings)


def _feature(k: int, side: Lowerable, solution: Solution, settings: Settings) -> Feature:
    corners = solution.warm_start.vertices[k]
    (near,) = with_active_vertices((side,), (corners,))
    near = differentiable_if(has_derivative(solution, settings), near)
    return Feature(Table.of(solid_of(near)), corners)  # type: ignore[arg-type]


def _pose(k: int, side: Lowerable, solution: Solution, settings: Settings) -> Pose:
    given = Pose.of(side, settings.tol.dtype)
    return differentiable_if(has_derivative(solution, settings), given).exact()
