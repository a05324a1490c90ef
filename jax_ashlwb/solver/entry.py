"""The compiled calls, for arguments that have been checked. A side is convex or a union.

Under a JAX transformation a call is one jitted function with derivative rules. A plain call needs
no derivatives, and compiles its route's fallbacks only once a problem has needed them.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb.execution import plain_call
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.solution import Solution, Status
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


def solve(A: Any, B: Any, init: Any, options: Options) -> Solution:
    found = _plain_solve(A, B, init, options)
    return _solve(A, B, init, options) if found is None else found


def distance(A: Any, B: Any, init: Any, options: Options) -> tuple[Array, Array]:
    """The distance and the status."""
    found = _plain_solve(A, B, init, options)
    return _distance(A, B, init, options) if found is None else (found.distance, found.status)


def project(C: Any, target: Any, init: Any, options: Options) -> tuple[Array, Array]:
    """The projection and the status."""
    found = _plain_solve(C, target, init, options)
    if found is None:
        return _project(C, target, init, options)
    if jax.device_get(found.status) <= Status.INTERSECTING:
        return found.a, found.status
    return jax.jit(_usable)(found, options), found.status


def pairwise(A: Any, B: Any, init: Any, options: Options) -> Solution:
    """`init` is one start for all pairs, or an earlier result."""
    found = _plain_pairwise(A, B, init, options)
    return _traced_pairwise(A, B, init, options) if found is None else found


@jax.jit
@on_any_mesh
def _solve(A: Any, B: Any, init: Any, options: Options) -> Solution:
    A, B, init, settings = resolve(A, B, init, options)
    solver = solver_for(A, B, settings)
    return solver.differentiable(A, B, solver.run(A, B, init, settings), settings)


@jax.jit
@on_any_mesh
def _distance(A: Any, B: Any, init: Any, options: Options) -> tuple[Array, Array]:
    A, B, init, settings = resolve(A, B, init, options)
    solver = solver_for(A, B, settings)
    solution = solver.run(A, B, init, settings)
    return solver.differentiable_distance(A, B, solution, settings), solution.status


@jax.jit
@on_any_mesh
def _project(C: Any, target: Any, init: Any, options: Options) -> tuple[Array, Array]:
    solution = _solve(C, target, init, options)
    return _usable(solution, options), solution.status


def _usable(solution: Solution, options: Options) -> Array:
    """The projection if it converged, or if the user chose a method or a limit; else NaN."""
    estimate = options.method is not None or options.max_steps is not None
    usable = jnp.isfinite(solution.distance) if estimate else solution.converged
    return jnp.where(usable, solution.a, jnp.nan)


@on_any_mesh
def _pairwise(A: Any, B: Any, init: Any, options: Options) -> Solution:
    each = isinstance(init, Solution) and init.status.ndim > 0
    A, B, start, settings = resolve(A, B, None if each else init, options)
    return pairs.solve(A, B, init if each else start, settings)


def _plain(function: Callable[..., Solution]) -> Callable[..., Solution | None]:
    """The function for plain calls. It returns None under a transformation."""

    def without_fallbacks(A: Any, B: Any, init: Any, options: Options) -> Solution:
        return function(A, B, init, dataclasses.replace(options, method=Newton(fallbacks=False)))

    lean, full = plain_call.Tiered(without_fallbacks), plain_call.Tiered(function)
    needed: set[Any] = set()  # the signatures for which a call has needed its fallbacks

    def call(A: Any, B: Any, init: Any, options: Options) -> Solution | None:
        leaves, structure = jax.tree.flatten((A, B, init, options))
        if not plain_call.is_plain(leaves):
            return None
        if options.method is not None:  # these take thousands of steps, even on small arrays
            return full.optimised(structure, leaves)
        key = plain_call.signature(structure, leaves)
        if options.max_steps is None and hash(key) not in needed:
            found = lean(key, structure, leaves)
            if not np.any(jax.device_get(found.status) == Status.MAX_STEPS):
                return found
            needed.add(hash(key))
        return full(key, structure, leaves)

    return call


_plain_solve, _plain_pairwise = _plain(values), _plain(_pairwise)
_traced_pairwise = jax.jit(_pairwise)
