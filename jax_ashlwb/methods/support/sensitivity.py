"""The linear system of the derivatives, for one member on each side.

Between thin hulls, the two closest faces are nearly parallel. The Newton system holds the square
of their angle beside a large penalty, and loses it in rounding. Here each point moves along its
own surface only, and a QR factorisation sees the angle itself.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from jax_ashlwb.model.members.jacobians import JACOBIAN_ROUNDINGS
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, divide, dot, epsilon


def sensitivity_solver(
    problem: Problem, jacobians: tuple[Any, ...], rho: Array
) -> Callable[[Points, Multipliers], tuple[Points, Multipliers]]:
    """(load, offset) ↦ (dx, dy), as from `NewtonSystem.solver` at an infinite penalty."""
    size, eps = len(problem.origin), epsilon(rho)
    identity, one = jnp.eye(size, dtype=rho.dtype), jnp.ones_like(rho)
    noise = JACOBIAN_ROUNDINGS * eps
    tangents, curvatures = [], []
    for block, jacobian in zip(problem.blocks, jacobians, strict=True):
        members = block.members
        # I − J for the projector's Jacobian J: 1 across the boundary, and 0 along a flat face.
        complement, frame = jnp.linalg.eigh(
            members.matrix(members.hessian(jacobian, one, one, identity), identity)
        )
        free = complement < 1 - noise
        tangents.append(jnp.where(free[None], frame, 0))
        # On parallel faces the points are not unique, and a small curvature picks one pair.
        curvature = rho * (
            divide(jnp.where(complement > noise, complement, 0), 1 - complement) + eps**0.5
        )
        curvatures.append(jnp.where(free, curvature, 1))
    coupling = jnp.concatenate([tangents[0], -tangents[1]], axis=1)
    regularisation = jnp.diag(jnp.sqrt(jnp.concatenate(curvatures)))
    factor = jnp.linalg.qr(jnp.concatenate([coupling, regularisation]), mode="r")

    def solve(load: Points, offset: Multipliers) -> tuple[Points, Multipliers]:
        shifts = problem.adjoints(offset)
        loads = zip(gradient(shifts, load), tangents, strict=True)
        along = cho_solve((factor, False), jnp.concatenate([dot(*pair) for pair in loads]))
        tangential = dot(tangents[0], along[:size]), dot(tangents[1], along[size:])
        move = add_scaled(tangential, -1, shifts)
        adjoints = gradient((-move[0], -move[1]), load)
        return move, (adjoints[0][None], adjoints[1][None])

    return solve
