"""Constraint generation, for thousands of members in a few dimensions.

About one member for each dimension is active at the solution, but on the whole problem Newton's
method spends most of its passes on nearly active ones. So solve on a sample of the members, add
the most violated of the rest, and repeat. The others' multipliers are 0, so once the pair lies in
all members, the sample's certificate is that of the whole problem.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.base import Outcome, Request, Route, Task, saturating_product
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.certificates.duality import Verdict, membership_tolerance
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.solution import Status

# Up to this many members, a pass over all is quick and Newton's method needs few.
LEAST_MEMBERS = 1200
# In more dimensions, the members that matter would fill too much of the sample.
DIMENSION_LIMIT = 8
# The sample's size, and how many of its members one round may replace.
SAMPLE, ADDED_PER_ROUND = 128, 32


class _Sample(NamedTuple):
    """The members of a large group that are in the sample, and the round in which each joined."""

    members: Array
    since: Array

    def renewed(self, violations: Array, weights: Array, now: Array) -> "_Sample":
        """With violated members in the place of the oldest that have no weight."""
        entering = _best_of_each(violations, ADDED_PER_ROUND)
        leaving = jnp.argsort(jnp.where(weights > 0, now, self.since))[:ADDED_PER_ROUND]
        swap = (violations[entering] > 0) & (weights[leaving] == 0)
        leaving = jnp.where(swap, leaving, SAMPLE)
        return _Sample(
            self.members.at[leaving].set(entering, mode="drop"),
            self.since.at[leaving].set(now, mode="drop"),
        )


class _State(NamedTuple):
    points: Points
    multipliers: Multipliers
    samples: dict[int, _Sample]
    verdict: Verdict
    steps: Array
    rounds: Array


def _large_groups(problem: Problem) -> list[int]:
    groups = enumerate(block.members for block in problem.blocks)
    return [k for k, group in groups if isinstance(group, Stack) and group.count > LEAST_MEMBERS]


def _best_of_each(scores: Array, classes: int) -> Array:
    """The index of the best score in each class modulo `classes`, which needs no sort."""
    table = jnp.pad(scores, (0, -len(scores) % classes), constant_values=-1).reshape(-1, classes)
    return jnp.argmax(table, axis=0).astype(jnp.int32) * classes + jnp.arange(
        classes, dtype=jnp.int32
    )


_solve = routed(Newton().run)


class ConstraintGeneration(Route):
    def applies(self, problem: Problem) -> bool:
        return (
            bool(_large_groups(problem))
            and len(problem.origin) <= DIMENSION_LIMIT
            and not problem.has_terms
        )

    def needs_fallback(self, problem: Problem) -> bool:
        return False

    def propose(self, request: Request) -> Outcome:
        task, zero = Task.of(request), jnp.int32(0)
        samples = {
            k: _Sample(
                _best_of_each(per_member(task.multipliers[k] ** 2), SAMPLE),
                jnp.zeros(SAMPLE, jnp.int32),
            )
            for k in _large_groups(task.problem)
        }
        start = _State(
            task.points, task.multipliers, samples, Verdict.open(task.tol.dtype), zero, zero
        )
        end = lax.while_loop(
            lambda state: (
                (state.verdict.status == Status.MAX_STEPS) & (state.steps < task.max_steps)
            ),
            lambda state: _one_round(task, state),
            start,
        )
        count = task.problem.member_count()
        sampled = count - sum(task.problem.blocks[k].members.count - SAMPLE for k in samples)
        projections = jnp.maximum(
            saturating_product(end.steps, sampled) + saturating_product(end.rounds, count), 0
        )
        return task.measured(
            Outcome(end.points, end.multipliers, end.verdict, end.steps, projections)
        )


def _one_round(task: Task, state: _State) -> _State:
    problem = task.problem

    def sampled(blockwise: Any) -> Any:
        return tuple(
            jax.tree.map(lambda leaf, k=k: leaf[state.samples[k].members], own)
            if k in state.samples
            else own
            for k, own in enumerate(blockwise)
        )

    few = dataclasses.replace(problem, blocks=sampled(problem.blocks), sets=None)  # type: ignore[arg-type]
    presolve = dataclasses.replace(task.presolve, magnitudes=sampled(task.presolve.magnitudes))
    limit = task.max_steps - state.steps
    found = _solve(Task(few, presolve, state.points, sampled(state.multipliers), task.tol, limit))

    scale = presolve.scale(few, found.points, few.images(found.points), found.multipliers)
    margin = membership_tolerance(scale, task.tol)
    multipliers, samples, held = list(found.multipliers), {}, jnp.array(True)
    for k, sample in state.samples.items():
        block, own = problem.blocks[k], found.multipliers[k]
        multipliers[k] = jnp.zeros_like(state.multipliers[k]).at[sample.members].set(own)
        residuals = block.members.residual(block.members.image(block.argument(found.points)))
        squares = per_member(residuals**2).at[sample.members].set(0)
        held &= jnp.all(squares <= margin**2)
        samples[k] = sample.renewed(squares, per_member(own**2), state.rounds + 1)

    # A sample's lower bound and emptiness hold for the whole; its pair does only if feasible.
    verdict = found.verdict.after(state.verdict)
    early = (verdict.status <= Status.INTERSECTING) & ~held
    verdict = verdict._replace(
        status=jnp.where(early, jnp.int32(Status.MAX_STEPS), verdict.status),
        upper_bound=jnp.where(held, found.verdict.upper_bound, jnp.inf),
    )
    steps = state.steps + found.steps
    return _State(found.points, tuple(multipliers), samples, verdict, steps, state.rounds + 1)
