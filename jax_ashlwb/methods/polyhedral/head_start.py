"""Pivots before the interior-point method, for dense projections on which few rows are active.

Shapes do not tell how many rows will be active, and pivots win by ten times where few are. So they
get about the time that the interior-point method would take, unless that is plainly too little.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from jax_ashlwb.execution.batching import anywhere
from jax_ashlwb.methods.base import Task
from jax_ashlwb.methods.polyhedral.active_set import pivoted, pivots_per_step
from jax_ashlwb.methods.polyhedral.candidate import Candidate, Start
from jax_ashlwb.model.linear_constraints import Constraints
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.solution import Status

# The interior-point method's time, in units of what a pivot spends on one entry of its n × n
# matrix: for a call, for each entry of the rows, and for each product in the rows' Gram matrix.
CALL, ENTRY, PRODUCT = 4e6, 100, 1.5
# Fewer steps than this are not worth compiling.
LEAST_STEPS = 4
# The rows and that matrix may have this many entries.
ENTRIES_LIMIT = 1 << 24


def _affordable_steps(task: Task, constraints: Constraints) -> int:
    count, size = constraints.shape
    sparse = any(block.members.sparse for block in task.problem.blocks)
    if sparse or constraints.pair or (count + size) * size > ENTRIES_LIMIT:
        return 0
    rows = sum(group.count for group in constraints.groups() if not group.sparse)
    time = CALL + rows * size * (ENTRY + PRODUCT * min(rows, size))
    return int(time / size**2) // pivots_per_step(size)


def pivots_first(
    task: Task, constraints: Constraints, start: Start, search: Callable[[Start], Candidate]
) -> Candidate:
    """The pivots' candidate if it is certified in time, and else that of `search`."""
    steps = _affordable_steps(task, constraints)
    if steps < LEAST_STEPS:
        return search(start)
    if start.weights is None:
        (lower, upper), image = constraints.limits(), constraints.image(start.x)
        expected = (image < lower) | (image > upper)
    else:
        expected = start.weights != 0
    size = len(start.x)
    pivots = jnp.minimum(jnp.sum(expected, dtype=jnp.int32), size)
    hopeful = pivots <= steps * pivots_per_step(size)
    # Half of the step limit stays for the search.
    limit = jnp.where(hopeful, jnp.minimum(start.limit // 2, steps), 0)
    dense = constraints.dense().problem(task.problem)
    first = pivoted(dense, start._replace(limit=limit), task.tol)
    unsolved = (first.verdict.status == Status.MAX_STEPS) | (limit == 0)

    def finish() -> Candidate:
        second = search(start._replace(limit=jnp.where(unsolved, start.limit - first.steps, 0)))
        return select(unsolved, second._replace(steps=first.steps + second.steps), first)

    return lax.cond(anywhere(unsolved), finish, lambda: first)
