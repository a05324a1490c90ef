"""Clarabel's interior-point method, as the source of a start for Newton's method."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from jax_ashlwb.methods.conic.host.kkt import Program
from jax_ashlwb.methods.conic.program import Run, Vectors, split
from jax_ashlwb.model.members.conic_form import StandardSet

# A bound this many times the problem's scale away would only spoil the iteration. Newton's method
# still sees it.
FAR = 1e9
INFEASIBLE = clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible


class Accuracy(NamedTuple):
    tol: float
    refined: bool  # whether linear solves get iterative refinement, which triples a step's cost


# The first tells the active cones apart in nearly all problems; the second is all Clarabel can do.
ROUGH, PRECISE = Accuracy(1e-7, False), Accuracy(1e-12, True)
# With PSD cones a step costs as much as one of Newton's, which gains more from here on.
ROUGH_WITH_PSD = Accuracy(1e-5, False)


class Estimate(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    steps: int
    infeasible: bool  # only a hint


class Piece(NamedTuple):
    """Slacks sign·v[rows] + constant + lift·t in `cones`, for v = A·x + offset and a new t.

    A row of −1 takes nothing from v.
    """

    rows: np.ndarray
    signs: np.ndarray
    cones: list[Any]
    lift: Any = None


class InteriorPoint:
    """The program in Clarabel's cones. The solver is kept while only the constants change."""

    def __init__(self, program: Program) -> None:
        self.program = program
        with_psd = any(run.kind is StandardSet.PSD for run in program.runs)
        self.rough = ROUGH_WITH_PSD if with_psd else ROUGH
        self.key: bytes | None = None

    def solve(
        self, data: Vectors, center: np.ndarray, scale: float, accuracy: Accuracy, limit: int
    ) -> Estimate:
        """For one problem, in coordinates around a `center` at which the objective is least."""
        program, boxes = self.program, len(data.lower)
        v = (program.matrix @ center + data.offset) / scale
        lower, upper = data.lower / scale, data.upper / scale
        equal = lower == upper
        masks = equal, ~equal & (upper - v[:boxes] < FAR), ~equal & (v[:boxes] - lower < FAR)
        constants, exponents = [upper[equal], upper[masks[1]], -lower[masks[2]]], []
        for run, value in zip(program.runs[1:], data.parameters, strict=True):
            own = np.zeros((run.count, _slacks(run)))
            if run.kind is StandardSet.POWER:
                exponents.append(value)
            elif len(value):
                own[:, 0] = np.minimum(value / scale, FAR * FAR)
            constants.append(own.ravel())

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, limit
        settings.presolve_enable = settings.chordal_decomposition_enable = False  # to allow updates
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy.tol
        settings.iterative_refinement_enable = accuracy.refined
        key = b"".join(array.tobytes() for array in (*masks, *exponents))
        if key != self.key:
            cost, matrix, cones = self._lowered(masks, data)
            linear, rhs = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0])
            self.solver = clarabel.DefaultSolver(cost, linear, matrix, rhs, cones, settings)
            self.key = key
        rhs = self.picking @ v + np.concatenate(constants)
        self.solver.update(b=rhs.tolist(), settings=settings)
        found = self.solver.solve()
        x, z = np.array(found.x)[: len(center)], self.adjoint @ np.array(found.z)
        return Estimate(
            center + scale * x, -scale * z, found.iterations, found.status in INFEASIBLE
        )

    def _lowered(self, masks: tuple[np.ndarray, ...], data: Vectors) -> tuple[Any, Any, list[Any]]:
        """Clarabel's P, A and cones. Its slacks are `picking`·v + constants + lifts·t."""
        program = self.program
        kinds = clarabel.ZeroConeT, clarabel.NonnegativeConeT, clarabel.NonnegativeConeT
        pieces = [
            Piece(rows, np.full(len(rows), sign), [kind(len(rows))] if len(rows) else [])
            for rows, sign, kind in zip(map(np.flatnonzero, masks), (-1, -1, 1), kinds, strict=True)
        ]
        numbers = split(np.arange(program.matrix.shape[0]), program.lengths)
        for run, rows, value in zip(program.runs[1:], numbers[1:], data.parameters, strict=True):
            pieces.append(_piece(run, rows.reshape(run.count, run.size), value))
        rows = np.concatenate([piece.rows.ravel() for piece in pieces])
        signs = np.concatenate([piece.signs.ravel() for piece in pieces])
        real = np.flatnonzero(rows >= 0)
        shape = len(rows), program.matrix.shape[0]
        self.picking = csr_array((signs[real].astype(float), (real, rows[real])), shape)
        self.adjoint, matrix = self.picking.T, self.picking @ program.matrix
        if any(piece.lift is not None for piece in pieces):
            lifts = [csr_array((p.rows.size, 0)) if p.lift is None else p.lift for p in pieces]
            matrix = scipy.sparse.hstack([matrix, scipy.sparse.block_diag(lifts)])
        cost = scipy.sparse.triu(program.cost, format="csc")
        cost.resize((matrix.shape[1],) * 2)
        matrix = scipy.sparse.csc_array(-matrix)
        matrix.sum_duplicates()
        return cost, matrix, [cone for piece in pieces for cone in piece.cones]


def _slacks(run: Run) -> int:
    """How many slacks each set of the run takes."""
    return {StandardSet.BALL: run.size + 1, StandardSet.L1_BALL: 2 * run.size + 1}.get(
        run.kind, run.size
    )


def _piece(run: Run, rows: np.ndarray, parameter: np.ndarray) -> Piece:
    radius, ones = np.full((run.count, 1), -1), np.ones((run.count, _slacks(run)))
    match run.kind:
        case StandardSet.BALL:
            cones = [clarabel.SecondOrderConeT(run.size + 1)] * run.count
            return Piece(np.hstack([radius, rows]), ones, cones)
        case StandardSet.L1_BALL:  # radius − Σt ≥ 0, t + v ≥ 0 and t − v ≥ 0
            ones[:, run.size + 1 :] = -1
            identity = scipy.sparse.eye_array(run.size)
            lift = scipy.sparse.vstack([csr_array(-np.ones((1, run.size))), identity, identity])
            lift = scipy.sparse.kron(scipy.sparse.eye_array(run.count), lift, format="coo")
            cones = [clarabel.NonnegativeConeT(ones.size)]
            return Piece(np.hstack([radius, rows, rows]), ones, cones, lift)
        case StandardSet.SECOND_ORDER:
            return Piece(rows, ones, [clarabel.SecondOrderConeT(run.size)] * run.count)
        case StandardSet.PSD:
            side = int((2 * run.size) ** 0.5)
            return Piece(rows, ones, [clarabel.PSDTriangleConeT(side)] * run.count)
        case StandardSet.EXPONENTIAL:
            return Piece(rows, ones, [clarabel.ExponentialConeT()] * run.count)
    return Piece(rows, ones, [clarabel.PowerConeT(alpha) for alpha in parameter])
