"""From a start to a solution, or to the normals that prove a side empty.

A warm start needs Newton's method alone. Otherwise Clarabel supplies the start, first roughly and
then at full precision. Nothing here is a verdict: the certificate judges the result.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from jax_ashlwb.methods.conic.host.interior_point import PRECISE, Accuracy, InteriorPoint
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
# A far target moves in along the normal to this many sizes, where Clarabel still resolves the set.
FAR_RATIO = 1e5
# Each rescaled solve gains several digits.
RESCALINGS = 3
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

    def run(self, data: Vectors, start: Iterate, center: np.ndarray, limit: np.ndarray) -> Answer:
        """The objective is least at `center`."""
        best = Result.unsolved(start)
        empty, infeasible = np.zeros((2, len(limit)), bool)
        if len(some := self._open(best, limit, start.z.any(axis=0))):
            own, most = start.taken(some), np.minimum(limit[some], WARM_STEPS)
            found = newton(self.program, taken(data, some), own, most, WARM_PATIENCE, self.rounding)
            best.update(some, found)
        if len(some := self._open(best, limit)):
            left, rough = (limit - best.steps)[some], self.interior.rough
            found, infeasible[some] = self._cold(taken(data, some), center[:, some], left, rough)
            best.update(some, found)
        if len(some := self._open(best, limit, ~infeasible)):
            left = (limit - best.steps)[some]
            best.update(some, self._careful(taken(data, some), center[:, some], left))
        if len(some := self._open(best, limit)):
            left = (limit - best.steps)[some]
            found, empty[some] = self._least_violation(taken(data, some), center[:, some], left)
            best.update(some, found)
        if len(some := np.flatnonzero(~self._solved(best))):
            # The certificate would pass a point that is off by a far target's rounding.
            far = proximal_parameter(self.program, data, Iterate(best.x, best.z)) > FAR_RATIO
            best.z[:, some[far[some]]] = 0
        return Answer(best.x, best.z, best.steps, empty)

    def sharpen(self, data: Vectors, at: Iterate, limit: np.ndarray) -> Answer:
        """A solution with multipliers that prove more, for when the certificate has refused it.

        On dependent constraints, Clarabel's are far longer than they need be. Newton's steps change
        them least, so they find short ones from a short start.
        """
        gap = lengths(self.program.cost @ at.x - data.target)
        short = Iterate(at.x, at.z * np.fmin(gap / lengths(at.z), 1))
        most = np.minimum(limit, FINISH_STEPS)
        found = newton(self.program, data, short, most, FINISH_PATIENCE, self.rounding)
        solved = self._solved(found)
        at = Iterate(np.where(solved, found.x, at.x), np.where(solved, found.z, at.z))
        return Answer(*self._aligned(data, at), found.steps, np.zeros(len(limit), bool))

    def _solved(self, result: Result) -> np.ndarray:
        return result.error <= STALL_ROUNDINGS * self.rounding

    def _open(self, best: Result, limit: np.ndarray, among: Any = True) -> np.ndarray:
        """The problems that are unsolved and have steps left."""
        return np.flatnonzero(~self._solved(best) & (best.steps < limit) & among)

    def _finish(
        self, data: Vectors, start: Iterate, steps: np.ndarray, limit: np.ndarray
    ) -> Result:
        most = np.clip(limit - steps, 0, FINISH_STEPS)
        found = newton(self.program, data, start, most, FINISH_PATIENCE, self.rounding)
        return found._replace(steps=found.steps + steps)

    def _cold(
        self, data: Vectors, center: np.ndarray, limit: np.ndarray, accuracy: Accuracy
    ) -> tuple[Result, np.ndarray]:
        """Clarabel and then Newton's method; and where Clarabel found no feasible point."""
        program, count = self.program, len(limit)
        outside = program.linearize(program.matrix @ center + data.offset, data)
        scales = lengths(joined([one.residual for one in outside]))
        x, z = center.copy(), np.zeros_like(data.offset)
        steps, infeasible = np.ones(count, int), np.zeros(count, bool)
        for k in np.flatnonzero((scales > 0) & (scales < np.inf)):
            most = int(min(limit[k], INTERIOR_STEPS))
            found = self.interior.solve(taken(data, k), center[:, k], scales[k], accuracy, most)
            steps[k], infeasible[k] = found.steps, found.infeasible
            if not found.infeasible:
                x[:, k], z[:, k] = found.x, found.z
        return self._finish(data, Iterate(x, z), steps, np.where(infeasible, 0, limit)), infeasible

    def _careful(self, data: Vectors, center: np.ndarray, limit: np.ndarray) -> Result:
        """Clarabel at full precision, and again at the scale that its answer reveals.

        Its tolerances are relative to the violation at the centre. That is too coarse if the
        distance is far shorter, or if the target is far away.
        """
        best, infeasible = self._cold(data, center, limit, PRECISE)
        at = Iterate(best.x.copy(), best.z.copy())
        for _ in range(RESCALINGS):
            if not len(some := self._open(best, limit, ~infeasible)):
                break
            own, last, left = taken(data, some), at.taken(some), (limit - best.steps)[some]
            # P·gap is gap or, for a pair, twice that. The objective is least at x − share·gap.
            gap = self.program.cost @ last.x - own.target
            share = np.fmin(lengths(gap) / lengths(self.program.cost @ gap), 1)
            nearer = np.fmin(FAR_RATIO / proximal_parameter(self.program, own, last), 1)
            nearer = np.where(own.target.any(axis=0), nearer, 1)
            middle = last.x - nearer * share * gap
            moved = own._replace(target=self.program.cost @ middle)
            found = self._cold(moved, middle, left, PRECISE)[0]
            at.x[:, some], at.z[:, some] = found.x, found.z / nearer
            best.update(some, self._finish(own, at.taken(some), found.steps, left))
        return best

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
        least = self._relaxed._careful(relaxed, padded, limit)
        x, z = self._relaxed._aligned(relaxed, Iterate(least.x, least.z))
        x, moves = x[:size], x[size:]
        violation = lengths(moves)
        magnitude = lengths(x) + lengths(self.program.matrix @ x + data.offset)
        empty = violation > STALL_ROUNDINGS * self.rounding * magnitude
        found = Result(x, z * (magnitude / violation), np.where(empty, 0, np.inf), least.steps)
        if len(some := np.flatnonzero(~empty & (least.steps < limit))):
            moved = taken(data._replace(offset=data.offset - self.form @ moves), some)
            left = (limit - least.steps)[some]
            found.update(some, self._cold(moved, center[:, some], left, PRECISE)[0])
        return found, empty
