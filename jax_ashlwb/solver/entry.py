"""The compiled calls, for arguments that have been checked. A side is convex or a union."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import pairs
from jax_ashlwb.solver.dispatch import solver_for
from jax_ashlwb.solver.settings import Options, resolve


@on_any_mesh
def values(A: Any, B: Any, init: Any, options: Options) -> Solution:
    """The solution, without derivatives."""
    A, B, init, settings = resolve(A, B, init, options)
    return solver_for(A, B, settings).run(A, B, init, settings)


@on_any_mesh
def with_derivatives(A: Any, B: Any, init: Any, options: Options, solution: Solution) -> Solution:
    A, B, _, settings = resolve(A, B, init, options)
    return solver_for(A, B, settings).differentiable(A, B, solution, settings)


@jax.jit
@on_any_mesh
def solve(A: Any, B: Any, init: Any, options: Options) -> Solution:
    A, B, init, settings = resolve(A, B, init, options)
    solver = solver_for(A, B, settings)
    return solver.differentiable(A, B, solver.run(A, B, init, settings), settings)


@jax.jit
@on_any_mesh
def distance(A: Any, B: Any, init: Any, options: Options) -> tuple[Array, Array]:
    """The distance and the status."""
    A, B, init, settings = resolve(A, B, init, options)
    solver = solver_for(A, B, settings)
    solution = solver.run(A, B, init, settings)
    return solver.differentiable_distance(A, B, solution, settings), solution.status


@jax.jit
@on_any_mesh
def project(C: Any, target: Any, init: Any, options: Options) -> tuple[Array, Array]:
    """The projection and the status."""
    solution = solve(C, target, init, options)
    estimate = options.method is not None or options.max_steps is not None
    usable = jnp.isfinite(solution.distance) if estimate else solution.converged
    return jnp.where(usable, solution.a, jnp.nan), solution.status


@jax.jit
@on_any_mesh
def pairwise(A: Any, B: Any, init: Any, options: Options) -> Solution:
    """`init` is one start for all pairs, or an earlier result."""
    each = isinstance(init, Solution) and init.status.ndim > 0
    A, B, start, settings = resolve(A, B, None if each else init, options)
    return pairs.solve(A, B, init if each else start, settings)
