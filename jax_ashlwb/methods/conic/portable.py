"""The conic route without callbacks."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.base import Outcome, Task
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.methods.newton.system import NewtonSystem, allows_small_rho, is_dense
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, scaled

# Derivatives use the penalty eps to the minus this power; conjugate gradients need a milder one.
DENSE_PENALTY_POWER, ITERATIVE_PENALTY_POWER = 0.5, 0.3
REFINEMENTS = 4


@routed
def solve(task: Task) -> Outcome:
    return Newton().run(task)


def sensitivity(
    problem: Problem,
    points: Points,
    multipliers: Multipliers,
    rho: Array,
    rhs: Points,
    shifts: Multipliers,
) -> tuple[Points, Multipliers]:
    """`NewtonSystem.solver` at an infinite penalty, by the method of multipliers."""
    power = DENSE_PENALTY_POWER if is_dense(problem) else ITERATIVE_PENALTY_POWER
    penalty = jnp.full_like(rho, epsilon(rho) ** -power)
    rho = jnp.minimum(rho, penalty) if allows_small_rho(problem) else penalty
    _, jacobians = problem.linearize(add_scaled(problem.images(points), 1 / rho, multipliers))
    accuracy = epsilon(rho) ** ITERATIVE_PENALTY_POWER
    solver = NewtonSystem(problem, jacobians, rho, penalty).solver(jnp.zeros_like(rho), accuracy)
    derivative = NewtonSystem(problem, jacobians, rho, rho).hessian_product  # ρ·D

    def refine(_: Array, guess: tuple[Points, Multipliers]) -> tuple[Points, Multipliers]:
        x, y = guess
        normals = derivative(add_scaled(add_scaled(problem.images(x), 1, shifts), 1 / rho, y))
        residual = add_scaled(rhs, -1, gradient(x, problem.adjoints(normals)))
        move, change = solver(residual, scaled(1 / rho - 1 / penalty, add_scaled(normals, -1, y)))
        return add_scaled((x, normals), 1, (move, change))

    return lax.fori_loop(0, REFINEMENTS, refine, jax.tree.map(jnp.zeros_like, (rhs, shifts)))
