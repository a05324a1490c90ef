"""From a start to a solution, or to the normals that prove a side empty.

A warm start needs Newton's method alone. Otherwise Clarabel supplies the start, first roughly and
then at full precision. Nothing here is a verdict: the certificate judges the result.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from jax_ashlwb.methods.conic.host.interior_point import PRECISE, ROUGH, Accuracy, InteriorPoint
from jax_ashlwb.methods.conic.host.kkt import Program, joined
from jax_ashlwb.methods.conic.host.newton import (
    STALL_ROUNDINGS,
    Iterate,
    Result,
    lengths,
    newton,
    proximal_parameter,
    taken,
)
from jax_ashlwb.methods.conic.program import Vectors

# A warm start that takes more Newton steps than these costs more than a cold one.
WARM_STEPS, WARM_PATIENCE = 8, 2
# After Clarabel, a few constraints may still change sides before the steps converge.
FINISH_STEPS, FINISH_PATIENCE = 40, 5
# Clarabel's own default; it needs a tenth of that unless it stalls.
INTERIOR_STEPS = 200
# Newton steps at a small ρ start at the solution, and only turn its normals.
ALIGNING_STEPS = 3


class Answer(NamedTuple):
    """Where `empty`, x violates the constraints least, and z is along the violation."""

    x: np.ndarray
    z: np.ndarray
    steps: np.ndarray
    empty: np.ndarray


class Search:
    """The solvers for one program. `form` is G of `program.py`."""

    def __init__(self, program: Program, form: csr_array, rounding: float) -> None:
        self.program, self.form, self.rounding = program, form, rounding
        self.interior = InteriorPoint(program)

    def run(
        self, data: Vectors, start: Iterate, center: np.ndarray, limit: np.ndarray, again: bool
    ) -> Answer:
        """The objective is least at `center`. With `again`, an answer was refused before."""
        count = len(limit)
        best = Result(start.x.copy(), start.z.copy(), np.full(count, np.inf), np.zeros(count, int))
        empty, infeasible = np.zeros((2, count), bool)

        def unsolved() -> np.ndarray:
            return ~(best.error <= STALL_ROUNDINGS * self.rounding) & (best.steps < limit) & ~empty

        if len(some := np.flatnonzero(unsolved() & start.z.any(axis=0))):
            own, most = Iterate(*(a[:, some] for a in start)), np.minimum(limit[some], WARM_STEPS)
            found = newton(self.program, taken(data, some), own, most, WARM_PATIENCE, self.rounding)
            _keep_better(best, some, found)
        if len(some := np.flatnonzero(unsolved())):
            left = (limit - best.steps)[some]
            found, infeasible[some] = self._cold(taken(data, some), center[:, some], left, ROUGH)
            _keep_better(best, some, found)
        if len(some := np.flatnonzero(unsolved() & ~infeasible)):
            left = (limit - best.steps)[some]
            _keep_better(
                best, some, self._cold(taken(data, some), center[:, some], left, PRECISE)[0]
            )
        if len(some := np.flatnonzero(unsolved())):
            left = (limit - best.steps)[some]
            found, empty[some] = self._least_violation(taken(data, some), center[:, some], left)
            _keep_better(best, some, found)
        if again and len(some := np.flatnonzero((best.steps < limit) & ~empty)):
            own = Iterate(best.x[:, some], best.z[:, some])
            best.x[:, some], best.z[:, some] = self._aligned(taken(data, some), own)
        return Answer(best.x, best.z, best.steps, empty)

    def _cold(
        self, data: Vectors, center: np.ndarray, limit: np.ndarray, accuracy: Accuracy
    ) -> tuple[Result, np.ndarray]:
        """Clarabel and then Newton's method; and where Clarabel found no feasible point."""
        program, count = self.program, len(limit)
        outside = program.linearize(program.matrix @ center + data.offset, data)
        scales = lengths(joined([one.residual for one in outside]))
        x, z = center.copy(), np.zeros_like(data.offset)
        steps, infeasible = np.zeros(count, int), np.zeros(count, bool)
        for k in np.flatnonzero((scales > 0) & (scales < np.inf)):
            most = int(min(limit[k], INTERIOR_STEPS))
            x[:, k], z[:, k], steps[k], infeasible[k] = self.interior.solve(
                taken(data, k), center[:, k], scales[k], accuracy, most
            )
        # Clarabel then returns a ray, which is no estimate of anything.
        x[:, infeasible], z[:, infeasible] = center[:, infeasible], 0
        most = np.where(infeasible, 0, np.minimum(limit - steps, FINISH_STEPS))
        found = newton(program, data, Iterate(x, z), most, FINISH_PATIENCE, self.rounding)
        return found._replace(steps=found.steps + np.maximum(steps, 1)), infeasible

    def _aligned(self, data: Vectors, at: Iterate) -> Iterate:
        """The solution with short multipliers turned onto the normals, to their own precision.

        That takes the ρ that the certificate uses, which puts v + z/ρ a full size outside.
        """
        rho = proximal_parameter(self.program, data, at)
        short = (rho > STALL_ROUNDINGS * self.rounding) & (rho < 1)
        limit, rho = ALIGNING_STEPS * short, np.where(short, rho, 1)
        return Iterate(*newton(self.program, data, at, limit, ALIGNING_STEPS, 0.0, rho)[:2])

    @functools.cached_property
    def _relaxed(self) -> "Search":
        """min ½‖e‖² subject to A·x − G·e + offset ∈ the sets: e moves each member."""
        size, count = self.program.cost.shape[0], self.form.shape[1]
        places = np.arange(size, size + count)
        cost = csr_array((np.ones(count), (places, places)))
        matrix = scipy.sparse.hstack([self.program.matrix, -self.form], format="csr")
        return Search(Program(cost, matrix, self.program.runs), self.form, np.finfo(float).eps)

    def _least_violation(
        self, data: Vectors, center: np.ndarray, limit: np.ndarray
    ) -> tuple[Result, np.ndarray]:
        """Where the violation exceeds rounding, its normals; elsewhere, a solution within it."""
        size, padded = len(center), np.pad(center, ((0, self.form.shape[1]), (0, 0)))
        relaxed = data._replace(target=np.zeros_like(padded))
        least = self._relaxed._cold(relaxed, padded, limit, PRECISE)[0]
        x, z = self._relaxed._aligned(relaxed, Iterate(least.x, least.z))
        x, moves = x[:size], x[size:]
        violation = lengths(moves)
        magnitude = lengths(x) + lengths(self.program.matrix @ x + data.offset)
        empty = violation > STALL_ROUNDINGS * self.rounding * magnitude
        found = Result(x, z * (magnitude / violation), np.where(empty, 0, np.inf), least.steps)
        if len(some := np.flatnonzero(~empty & (least.steps < limit))):
            moved = taken(data._replace(offset=data.offset - self.form @ moves), some)
            left = (limit - least.steps)[some]
            _keep_better(found, some, self._cold(moved, center[:, some], left, PRECISE)[0])
        return found, empty


def _keep_better(best: Result, some: np.ndarray, found: Result) -> None:
    """Take in what was found for some of the problems."""
    better = found.error < best.error[some]
    chosen = some[better]
    best.x[:, chosen], best.z[:, chosen] = found.x[:, better], found.z[:, better]
    best.error[chosen] = found.error[better]
    best.steps[some] += found.steps
