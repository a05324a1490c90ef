"""Derivatives from the solution, never from the iterations.

With multipliers λ and any proximal parameter ρ > 0, a solution is a stationary point of

    Φ(x, λ; θ) = ½‖a − b‖² + Σ (ρ/2)·dist²(L·x + λ/ρ, member(θ)) − ‖λ‖²/(2ρ),

and Φ = ½·distance² there. So the distance moves as ∂Φ/∂θ, which takes one pass over the
projectors. The points move as the implicit function theorem on ∇Φ = 0 says. Each rule is written
in terms of the differentiable solution, so higher derivatives follow.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import chunked
from jax_ashlwb.methods.newton.system import NewtonSystem, allows_small_rho, is_dense
from jax_ashlwb.model.certificates.duality import proximal_parameter
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.model.solids.vertices import with_active_vertices
from jax_ashlwb.numerics.linalg import (
    add_scaled,
    divide,
    epsilon,
    inner,
    norm,
    scaled,
    symmetric_solve,
    with_derivatives_of,
)
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver.choice import route_for
from jax_ashlwb.solver.settings import Settings

Sets = tuple[Lowerable, Lowerable]
Unknowns = tuple[Points, Multipliers]

# The system is solved with the penalty eps to the minus this power in place of exact
# constraints. Rounding grows with the penalty and bias shrinks with it; refinement removes both.
DENSE_PENALTY_POWER = 0.5
# Conjugate gradients need a milder penalty.
ITERATIVE_PENALTY_POWER = 0.3
REFINEMENTS = 4
# A shared parameter of up to this many numbers is cheap to copy for each problem of a batch.
LARGEST_COPY = 64


def differentiable(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    """The same solution, with derivatives on `distance`, `a`, `b` and `normal`."""
    live = jnp.isfinite(solution.distance)
    (a, b, *_), _ = gated(live, _unknowns, (A, B), solution, settings)
    apart = live & (solution.distance > 0)
    gap = jnp.where(apart, b - a, 0)
    unit = divide(gap, norm(gap)).reshape(settings.shape)
    return dataclasses.replace(
        solution,
        a=a.reshape(settings.shape),
        b=b.reshape(settings.shape),
        normal=with_derivatives_of(solution.normal, unit),
        distance=differentiable_distance(A, B, solution, settings),
    )


def differentiable_distance(
    A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
) -> Array:
    return distance_near(
        with_active_vertices((A, B), solution.warm_start.vertices), (A, B), solution, settings
    )


def distance_near(near: Sets, sets: Sets, solution: Solution, settings: Settings) -> Array:
    """The first derivative needs only sets that agree with the true ones near the pair."""
    live = jnp.isfinite(solution.distance) & (solution.distance > 0)
    return gated(live, _distance, (near, sets), solution, settings)


def differentiable_if(live: Array, tree: Any) -> Any:
    """The same values, with zero derivatives unless `live`.

    Applied on both sides of a rule, this keeps a failed item's NaN out of both modes.
    """

    def gate(leaf: Array) -> Array:
        return (
            jnp.where(live, leaf, lax.stop_gradient(leaf)) if eqx.is_inexact_array(leaf) else leaf
        )

    return jax.tree.map(gate, tree)


def gated(live: Array, function: Callable[..., Any], sets: Any, *others: Any) -> Any:
    """function(sets, *others), with zero derivatives in the sets unless `live`.

    Under `vmap`, `differentiable_if` copies a shared array for each problem. So a large one passes
    through it only if it is being differentiated.
    """
    return _gated(function, live, sets, others)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gated(function: Callable[..., Any], live: Array, sets: Any, others: tuple) -> Any:
    return function(sets, *others)


def _gated_jvp(function: Callable[..., Any], primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    live, sets, others = primals

    def gate(leaf: Array, change: Any) -> Array:
        still = isinstance(change, jax.custom_derivatives.SymbolicZero)
        return leaf if still and jnp.size(leaf) > LARGEST_COPY else differentiable_if(live, leaf)

    def result(sets: Any) -> Any:
        return differentiable_if(live, function(jax.tree.map(gate, sets, tangents[1]), *others))

    return _gated(function, *primals), lazy_jvp(result, sets, tangents[1])


_gated.defjvp(_gated_jvp, symbolic_zeros=True)


def _stored(solution: Solution) -> Unknowns:
    extra, multipliers, _ = solution.warm_start
    return (solution.a.ravel(), solution.b.ravel(), *extra), multipliers


def _rho(problem: Problem, solution: Solution) -> Array:
    points, multipliers = _stored(solution)
    return proximal_parameter(
        Presolve.of(problem).scale(problem, points, problem.images(points), multipliers), 0.0
    )


def _residuals(problem: Problem, unknowns: Unknowns, rho: Array) -> Multipliers:
    points, multipliers = unknowns
    return problem.residuals(add_scaled(problem.images(points), 1 / rho, multipliers))


def lazy_jvp(function: Callable[[Sets], Any], sets: Sets, tangents: Sets) -> Any:
    """The function's tangent, passing over the parameters that do not move."""
    leaves, structure = jax.tree.flatten(sets)
    changes = jax.tree.leaves(tangents)
    moving = [
        k
        for k, change in enumerate(changes)
        if not isinstance(change, jax.custom_derivatives.SymbolicZero)
    ]

    def partial(*values: Array) -> Any:
        new = dict(zip(moving, values, strict=True))
        return function(
            jax.tree.unflatten(structure, [new.get(k, leaf) for k, leaf in enumerate(leaves)])
        )

    return jax.jvp(partial, [leaves[k] for k in moving], [changes[k] for k in moving])[1]


@jax.custom_jvp
def _distance(near_and_whole: tuple[Sets, Sets], solution: Solution, settings: Settings) -> Array:
    return solution.distance


def _distance_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (sets, whole), solution, settings = primals
    distance, unknowns = _distance(*primals), _unknowns(whole, solution, settings)
    rho = _rho(settings.problem(*lax.stop_gradient(sets)).prepare(), solution)

    def potential(sets: Sets) -> Array:
        residuals = _residuals(settings.problem(*sets), unknowns, rho)
        return rho / 2 * inner(residuals, residuals)

    return distance, divide(lazy_jvp(potential, sets, tangents[0][0]), distance)


_distance.defjvp(_distance_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _unknowns(sets: Sets, solution: Solution, settings: Settings) -> Unknowns:
    return _stored(solution)


def _unknowns_jvp(primals: tuple, tangents: tuple) -> tuple[Unknowns, Unknowns]:
    sets, solution, settings = primals
    unknowns, problem = _unknowns(*primals), settings.problem(*sets)
    fixed = settings.problem(*lax.stop_gradient(sets)).prepare()
    power = DENSE_PENALTY_POWER if is_dense(fixed) else ITERATIVE_PENALTY_POWER
    penalty = jnp.full_like(solution.distance, epsilon(solution.distance) ** -power)
    route = route_for(settings.method, fixed)
    exact = route is not None and route.exact_derivatives
    small_rho = exact or allows_small_rho(fixed)
    rho = jnp.minimum(_rho(fixed, solution), penalty) if small_rho else penalty

    def stationarity(problem: Problem, unknowns: Unknowns) -> Unknowns:
        residuals = _residuals(problem, unknowns, rho)
        gradients = gradient(unknowns[0], problem.adjoints(scaled(rho, residuals)))
        return gradients, add_scaled(residuals, -1 / rho, unknowns[1])

    rhs_tangent = lazy_jvp(
        lambda sets: stationarity(settings.problem(*sets), unknowns), sets, tangents[0]
    )
    _, hessian = jax.linearize(lambda z: stationarity(problem, z), unknowns)

    @chunked  # a factorisation for each problem of a batch would not fit in memory
    def solve(rhs: Unknowns) -> Unknowns:
        points, multipliers = _stored(solution)
        if route is not None and exact:
            solver = route.exact_sensitivity(fixed, points, multipliers, rho)
            move, change = solver(rhs[0], scaled(-1, rhs[1]))
            return move, add_scaled(change, -rho, rhs[1])
        _, jacobians = fixed.linearize(add_scaled(fixed.images(points), 1 / rho, multipliers))
        sensitivity = None if route is None else route.sensitivity(fixed, jacobians, rho)
        regularisation = jnp.zeros_like(rho)
        if sensitivity is None:
            system = NewtonSystem(fixed, jacobians, rho, penalty)
            accuracy = epsilon(rho) ** ITERATIVE_PENALTY_POWER
            sensitivity, regularisation = (
                system.solver(jnp.zeros_like(rho), accuracy),
                rho / penalty,
            )

        def refine(_: Array, guess: Unknowns) -> Unknowns:
            gradients, errors = add_scaled(rhs, -1, hessian(guess))
            move, change = sensitivity(gradients, scaled(regularisation - 1, errors))
            return add_scaled(guess, 1, (move, add_scaled(change, -rho, errors)))

        return lax.fori_loop(0, REFINEMENTS, refine, jax.tree.map(jnp.zeros_like, rhs))

    return unknowns, symmetric_solve(hessian, scaled(-1, rhs_tangent), solve)


_unknowns.defjvp(_unknowns_jvp, symbolic_zeros=True)
