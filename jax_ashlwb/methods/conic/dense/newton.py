"""Semismooth Newton steps and their linearisation, as in `host/newton.py`, with dense factors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.conic import projectors
from jax_ashlwb.methods.conic.dense.program import DenseProgram, Iterate
from jax_ashlwb.methods.conic.program import flat
from jax_ashlwb.numerics.linalg import add_scaled, divide, epsilon, length, matmul, select

# The penalty is eps to the minus this power, and the least damping is its inverse.
PENALTY_POWER = 0.75
# The damping is this share of the relative residual, which keeps steps along flat directions short.
DAMPING_GAIN = 1e-3
# One more step follows a residual of this many roundings, so that the normals cancel exactly.
GOAL_ROUNDINGS = 4
# The steps end once this many in a row have not halved the residual.
PATIENCE = 4
# Each gains about a quarter of the digits.
REFINEMENTS = 6


class Linearized:
    """The projector's residual at u, and functions of its derivative D."""

    def __init__(self, program: DenseProgram, u: Array) -> None:
        box, *cones = program.by_run(u)
        self.program, self.penalty = program, epsilon(u) ** -PENALTY_POWER
        self.runs = [projectors.box(jnp, box, program.lower, program.upper)]
        self.runs += [projectors.second_order(jnp, own, None) for own in cones]
        self.residual = flat([run.residual for run in self.runs])

    def apply(self, function: Callable[[Any], Any], v: Array) -> Array:
        """function(D)·v, for a function of the eigenvalues that keeps 0."""
        products = []
        for run, own in zip(self.runs, self.program.by_run(v), strict=True):
            normal, ray = (0 if w is None else w * (w * own).sum(1, keepdims=True) for w in run[2:])
            products.append(function(run.diagonal) * (own - normal - ray) + function(1.0) * normal)
        return flat(products)

    def solver(self, damping: Any) -> Callable[[Array, Array], Iterate]:
        """(gradient, error) ↦ the step in x, and in the normals."""
        program = self.program

        def weight(d: Any) -> Any:
            return d / (1 - d + d / self.penalty)

        solve = program.solver(lambda v: self.apply(lambda d: weight(d) ** 0.5, v), damping)

        def step(gradient: Array, error: Array) -> Iterate:
            def refine(_: Array, last: Iterate) -> Iterate:
                curvature = matmul(matmul(program.gap, last.x), program.gap) + damping * last.x
                move = -solve(gradient + curvature + matmul(last.z, program.matrix))
                change = self.apply(weight, matmul(program.matrix, move))
                return Iterate(last.x + move, last.z + change)

            start = Iterate(jnp.zeros_like(gradient), self.apply(weight, error))
            return lax.fori_loop(0, 3, refine, start)

        return step


class _State(NamedTuple):
    trial: Iterate
    best: Iterate
    least: Array  # the relative residual of `best`
    idle: Array
    steps: Array


def finish(program: DenseProgram, start: Iterate, limit: Array) -> tuple[Iterate, Array]:
    """The best iterate within `limit` steps from a fair start, and the steps taken."""
    eps = epsilon(start.x)

    def advance(state: _State) -> _State:
        x, z = state.trial
        v = program.image(x)
        local = Linearized(program, v + z)
        gradient, error = program.gradient(x, local.residual), local.residual - z
        total = length(gradient) + length(error)
        relative = jnp.where(total == 0, 0, total / (length(x) + length(v) + length(z)))
        damping = jnp.maximum(DAMPING_GAIN * divide(total, total + length(z)), 1 / local.penalty)
        reached = jnp.maximum(relative, state.least) <= GOAL_ROUNDINGS * eps
        trial = lax.cond(
            ~reached,
            lambda: add_scaled(
                Iterate(x, local.residual), 1, local.solver(damping)(gradient, error)
            ),
            lambda: state.trial,
        )
        return _State(
            trial,
            select(reached | (relative < state.least), state.trial, state.best),
            jnp.fmin(relative, state.least),
            jnp.where(reached, PATIENCE, jnp.where(2 * relative < state.least, 0, state.idle + 1)),
            state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return (state.idle < PATIENCE) & (state.steps < limit)

    first = _State(start, start, jnp.full((), jnp.inf, start.x.dtype), jnp.int32(0), jnp.int32(0))
    end = lax.while_loop(unfinished, advance, first)
    return end.best, end.steps


def sensitivity(program: DenseProgram, at: Iterate, rhs: Array, shift: Array) -> Iterate:
    """How a solution moves when the gradient falls by `rhs` and `shift` is added to the offset."""
    local = Linearized(program, program.image(at.x) + at.z)
    solve = local.solver(1 / local.penalty)

    def refine(_: Array, last: Iterate) -> Iterate:
        normals = local.apply(lambda d: d, matmul(program.matrix, last.x) + shift + last.z)
        curvature = matmul(matmul(program.gap, last.x), program.gap)
        gradient = curvature + matmul(normals, program.matrix) - rhs
        return add_scaled(Iterate(last.x, normals), 1, solve(gradient, normals - last.z))

    return lax.fori_loop(
        0, REFINEMENTS, refine, Iterate(jnp.zeros_like(rhs), jnp.zeros_like(shift))
    )
