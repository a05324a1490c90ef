"""The route for a point against one member, whose projector gives the answer."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods import far_queries
from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.model.lowering import is_direct
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import length

# A projection has the rounding of the point that it came from. It is projected again if it is this
# many times shorter than that point.
CANCELLATION = 4


class Direct(Route):
    batches_itself: ClassVar[bool] = True

    def applies(self, problem: Problem) -> bool:
        single = len(problem.sides) == problem.member_count() == 2
        direct = all(is_direct(block.members) for block in problem.blocks)
        return single and direct and problem.query_side is not None

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        return _solve(Task.of(request))


@routed
def _solve(task: Task) -> Outcome:
    # One projection is one step, however often a far query is moved.
    outcome = far_queries.solve(_project, task._replace(max_steps=jnp.int32(1)))
    return task.measured(outcome._replace(steps=jnp.minimum(task.max_steps, 1)))


def _project(task: Task) -> Outcome:
    given, query = task.problem.query_side, task.problem.query()
    group = task.problem.groups(0 if given else 1)[0]

    def project(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x = state[0]
        return x - group.adjoint(group.residual(group.image(x))), length(x)

    def cancelled(state: tuple[Array, Array]) -> Array:
        return CANCELLATION * length(state[0]) < state[1]

    normal = group.residual(group.image(query))
    x = lax.while_loop(cancelled, project, (query - group.adjoint(normal), length(query)))[0]
    points, multipliers = (x, query), (normal, -group.adjoint(normal)[None])
    if given == 0:
        points, multipliers = points[::-1], multipliers[::-1]
    verdict = task.certify(points, multipliers)
    return Outcome(points, multipliers, verdict, jnp.int32(0), saturating_product(2))
