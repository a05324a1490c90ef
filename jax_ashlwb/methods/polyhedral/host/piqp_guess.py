"""A sparse projection's active set, as PIQP's interior-point method guesses it.

PIQP's status is never read: it calls some feasible systems infeasible, and the other way round.
"""

import numpy as np
import piqp
import scipy.sparse

from jax_ashlwb.methods.polyhedral.host.program import Answer, Program

# At a looser tolerance, failed guesses cost more time than is saved.
TOLERANCE = 1e-9
# PIQP's own first dual regularisation, 1e-4, takes more steps where the multipliers are large.
DUAL_REG = 1e-7
# PIQP rarely succeeds after this many steps, and it spends them all on some empty sets.
STEP_LIMIT = 100
# A constraint is active if its multiplier is this many times its slack. A doubtful one is better
# left out: it comes back if violated, while one too many can make the face's equations disagree.
ACTIVE_RATIO = 1e3
# Bounds this many times the scale away are left out; people write 1e20 for none.
FAR = 1e12


class Piqp:
    """A solver for one sparsity pattern. Its ordering is kept while the same bounds are finite."""

    _values: np.ndarray
    _solver: piqp.SparseSolver

    def __init__(self) -> None:
        self._kinds, self._curvature = b"", 0.0

    def guess(
        self, program: Program, scale: float, dual_scale: float, limit: int
    ) -> tuple[Answer, np.ndarray, int]:
        """The last iterate, ±1 at the bounds that seem active there, and the steps taken.

        PIQP sees x in units of `scale`, and the multipliers in units of `dual_scale`.
        """
        assert program.target is not None
        size, lower, upper = program.size, program.lower / scale, program.upper / scale
        equal = lower == upper
        lower[(lower < -FAR) & ~equal], upper[(upper > FAR) & ~equal] = -np.inf, np.inf
        self._load(program, scale / dual_scale, -program.target / dual_scale, lower, upper)
        settings = self._solver.settings
        settings.max_iter = min(limit, STEP_LIMIT)
        settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = TOLERANCE
        # Dependent rows agree only to the data's rounding. Asking more inflates their multipliers.
        settings.eps_rel = max(TOLERANCE, program.rounding)
        self._solver.solve()
        result, rows = self._solver.result, self._inequalities
        multipliers, sides = np.zeros((2, len(lower)))
        multipliers[self._equalities] = result.y
        for places, z_upper, s_upper, z_lower, s_lower in (
            (slice(size), result.z_bu, result.s_bu, result.z_bl, result.s_bl),
            (rows, result.z_u, result.s_u, result.z_l, result.s_l),
        ):
            multipliers[places] = net = z_upper - z_lower
            slacks = np.where(net > 0, s_upper, s_lower)
            sides[places] = np.sign(net) * (np.abs(net) > ACTIVE_RATIO * slacks)
        return Answer(scale * result.x, dual_scale * multipliers), sides, result.info.iter

    def _load(
        self,
        program: Program,
        curvature: float,
        cost: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        size, values = program.size, program.factors.matrix.data
        equal, has_lower, has_upper = lower == upper, lower > -np.inf, upper < np.inf
        kinds = equal.tobytes() + has_lower.tobytes() + has_upper.tobytes()
        if fresh := kinds != self._kinds:
            self._analyse(program, equal[size:], (has_lower | has_upper)[size:])
        data = {"c": cost, "b": upper[self._equalities], "x_l": lower[:size], "x_u": upper[:size]}
        data |= {"h_l": lower[self._inequalities], "h_u": upper[self._inequalities]}
        if fresh or not np.array_equal(values, self._values):
            self._values = values.copy()
            for name, (matrix, entries) in self._matrices.items():
                matrix.data[:], data[name] = values[entries], matrix
        if fresh or curvature != self._curvature:
            self._curvature = curvature
            data["P"] = curvature * scipy.sparse.identity(size, format="csc")
        (self._solver.setup if fresh else self._solver.update)(**data)
        self._kinds = kinds

    def _analyse(self, program: Program, equal: np.ndarray, bounded: np.ndarray) -> None:
        """Split the rows into PIQP's A and G, and note where each entry comes from."""
        rows = np.flatnonzero(equal), np.flatnonzero(bounded & ~equal)
        self._equalities, self._inequalities = (program.size + own for own in rows)
        numbered = scipy.sparse.csr_matrix(program.factors.matrix, copy=True)
        numbered.data[:] = np.arange(numbered.nnz)
        blocks = {name: numbered[own].tocsc() for name, own in zip("AG", rows, strict=True)}
        self._matrices = {name: (one, one.data.astype(int)) for name, one in blocks.items()}
        self._values = np.zeros(0)
        self._solver = piqp.SparseSolver()
        self._solver.settings.preconditioner_iter = 0  # the rows have length 1 already
        self._solver.settings.delta_init = DUAL_REG
