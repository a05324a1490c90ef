"""What a polyhedral algorithm starts from, and how its result meets the certificate."""

from typing import Any, NamedTuple

from jax import Array

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.model.certificates.duality import Verdict, certify
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.linear_constraints import Constraints
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.solution import Solution, Status


class Start(NamedTuple):
    """`x` is the point to project, or else the pair to begin at. Cold starts have no weights."""

    x: Array
    weights: Array | None
    limit: Array

    @classmethod
    def of(cls, task: Task, constraints: Constraints, init: Any) -> "Start":
        problem, warm = task.problem, isinstance(init, Solution)
        target = constraints.target(problem)
        return cls(
            constraints.unknown(task.points) if target is None else target,
            constraints.weights(problem, task.multipliers) if warm else None,
            task.max_steps,
        )


class Candidate(NamedTuple):
    x: Array
    weights: Array
    verdict: Verdict
    steps: Array

    def iterate(self, problem: Problem, constraints: Constraints) -> tuple[Points, Multipliers]:
        target = constraints.target(problem)
        on_given = self.x if target is None else self.x - target
        multipliers = constraints.multipliers(problem, self.weights, on_given)
        return constraints.points(self.x, target), multipliers

    def certified(self, problem: Problem, constraints: Constraints, tol: Array) -> "Candidate":
        """With the certificate's verdict, unless a side has been proved empty."""
        verdict = certify(problem, Presolve.of(problem), *self.iterate(problem, constraints), tol)
        undecided = self.verdict.status == Status.MAX_STEPS
        return self._replace(verdict=select(undecided, verdict, self.verdict))

    def outcome(self, task: Task, constraints: Constraints) -> Outcome:
        iterate, members = self.iterate(task.problem, constraints), task.problem.member_count()
        return task.measured(
            Outcome(*iterate, self.verdict, self.steps, saturating_product(self.steps, members))
        )
