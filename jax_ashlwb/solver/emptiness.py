"""Whether a polyhedral side is empty, whatever the other side is.

Against a curved set, Newton's method cannot tell a barely empty polyhedron from a small one. The
polyhedral routes can, at the polyhedron's own scale. So unless a point of the side is at hand, they
project the origin onto it: phase 1, in the terms of linear programming.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import anywhere, routed
from jax_ashlwb.methods import polyhedral
from jax_ashlwb.methods.base import Request, Route
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.blocks import Block
from jax_ashlwb.model.certificates.duality import FLOOR_ROUNDINGS
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.sums import Constant
from jax_ashlwb.model.linear_constraints import is_polyhedral
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import divide, dot, epsilon, inner
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver.settings import Settings

# Steps this much longer than a projection land inside a set that has an interior, and halve the
# error of an equality.
RELAXATION = 1.5
# Enough halvings to take a converged point down to rounding.
STEP_LIMIT = 40


def checked(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    """The solution, or that of an empty side if phase 1 finds one."""
    problem, method = settings.problem(*lax.stop_gradient((A, B))), settings.method
    if not isinstance(method, Newton) or is_polyhedral(problem):
        return solution
    for side, point in enumerate((solution.a, solution.b)):
        if (phase_one := _phase_one(problem, side)) is None:
            continue
        route, alone = phase_one
        undecided = (solution.status <= Status.INTERSECTING) | (solution.status == Status.MAX_STEPS)
        undecided &= ~_leads_inside(alone.groups(0), point.ravel())
        if method.fallbacks:
            empty = undecided & _is_empty(route, alone, anywhere(undecided), settings)
            solution = _ended(solution, empty, (Status.EMPTY_A, Status.EMPTY_B)[side])
        else:
            status = jnp.where(undecided, jnp.int32(Status.MAX_STEPS), solution.status)
            solution = dataclasses.replace(solution, status=status)
    return solution


def _phase_one(problem: Problem, side: int) -> tuple[Route, Problem] | None:
    """The projection of the origin onto a side of several polyhedral members, and its route."""
    blocks = [block for block in problem.blocks if block.side == side]
    plain = problem.sides.count(side) == 1 and all(block.members.polyhedral for block in blocks)
    if not plain or problem.count(side) == 1:
        return None
    origin = Block(Stack.of(Constant(problem.origin), problem.origin.shape), 1, 1)
    blocks = [*(Block(block.members, 0, 0) for block in blocks), origin]
    alone = Problem(tuple(blocks), problem.paddings[:2], problem.origin, (0, 1), None)  # type: ignore[arg-type]
    route = next((route for route in polyhedral.ROUTES if route.applies(alone)), None)
    return None if route is None else (route, alone.prepare())


@routed
def _leads_inside(groups: list[Group], x: Array) -> Array:
    """Whether the relaxation method finds a point near x that satisfies all members to rounding."""
    rounding = (FLOOR_ROUNDINGS * epsilon(x)) ** 2 * dot(x, x)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, x, _ = state
        found = [group.residual(group.image(x)) for group in groups]
        gradient = sum(group.adjoint(own) for group, own in zip(groups, found, strict=True))
        step = RELAXATION * divide(inner(found, found), inner(gradient, gradient)) * gradient
        return count + 1, x - step, inner(found, found) <= rounding

    first = jnp.int32(0), x, jnp.array(False)
    return lax.while_loop(lambda state: ~state[2] & (state[0] < STEP_LIMIT), advance, first)[2]


def _is_empty(route: Route, alone: Problem, wanted: Array, settings: Settings) -> Array:
    def solve() -> Array:
        steps = jnp.int32(Newton().default_steps())
        outcome = route.propose(Request(alone, None, settings.tol, steps))
        return outcome.verdict.status == Status.EMPTY_A

    return lax.cond(wanted, solve, lambda: jnp.array(False))


def _ended(solution: Solution, empty: Array, status: Status) -> Solution:
    return dataclasses.replace(
        solution,
        status=jnp.where(empty, jnp.int32(status), solution.status),
        distance=jnp.where(empty, jnp.inf, solution.distance),
        upper_bound=jnp.where(empty, jnp.inf, solution.upper_bound),
        normal=jnp.where(empty, 0, solution.normal),
    )
