"""The route for a point against one polyhedral set that has a projector of its own."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.model.certificates.duality import certify
from jax_ashlwb.model.linear_constraints import is_polyhedral, position, unknown_sides
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import length

# A projection has the rounding of the point that it came from. It is projected again if it is this
# many times shorter than that point.
ZOOM = 4


class Direct(Route):
    batches_itself: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        single = problem.count(0) == problem.count(1) == 1
        return single and is_polyhedral(problem) and len(unknown_sides(problem)) == 1

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        task, problem = Task.of(request), request.problem
        (side,) = unknown_sides(problem)
        group, target = problem.groups(side)[0], position(problem, 1 - side)

        def project(state: tuple[Array, Array]) -> tuple[Array, Array]:
            x = state[0]
            return x - group.adjoint(group.residual(group.image(x))), length(x)

        def far(state: tuple[Array, Array]) -> Array:
            return ZOOM * length(state[0]) < state[1]

        normal = group.residual(group.image(target))
        x = lax.while_loop(far, project, (target - group.adjoint(normal), length(target)))[0]
        points, multipliers = (x, target), (normal, -group.adjoint(normal)[None])
        if side == 1:
            points, multipliers = points[::-1], multipliers[::-1]
        verdict = certify(problem, task.presolve, points, multipliers, task.tol)
        steps = jnp.minimum(task.max_steps, 1)
        return task.measured(
            Outcome(points, multipliers, verdict, steps, saturating_product(steps, 2))
        )
