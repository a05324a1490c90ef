"""Two convex sides, signed or not: the solution, and its derivatives."""

from typing import Any

from jax import Array

from jax_ashlwb.model.members.protocols import (
    Lowerable,
)
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import depth, derivatives, driver, signed_derivatives
from jax_ashlwb.solver.settings import Settings


def run(A: Lowerable, B: Lowerable, init: Any, settings: Settings) -> Solution:
    solution = driver.run(A, B, init, settings)
    if not settings.signed or solution.warm_start.vertices:  # the solids' route finds depths itself
        return solution
    return depth.signed(A, B, solution, settings)


def differentiable(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    rules = signed_derivatives if settings.signed else derivatives
    return rules.differentiable(A, B, solution, settings)


def differentiable_distance(
    A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
) -> Array:
    rules = signed_derivatives if settings.signed else derivatives
    return rules.differentiable_distance(A, B, solution, settings)
