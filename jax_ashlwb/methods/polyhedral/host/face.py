"""Linear systems on one face, where the active constraints hold as equalities."""

from collections.abc import Callable

import numpy as np

from jax_ashlwb.methods.polyhedral.host.program import EPSILON, HUGE, Program, length

# Active rows may depend on each other, so the factors have a dual regularisation: this share of the
# size of a row's free entries, plus rounding^DUAL_REG_POWER. Iterative refinement removes it.
DUAL_REG, DUAL_REG_POWER = 1e-10, 0.75
# The primal regularisation of a pair, whose Hessian is singular along parallel faces.
PRIMAL_REG = 1e-7
# Each refinement gains at least a digit, or else the next ones are Krylov solves.
REFINEMENTS = 10
# Rows hold to the rounding of ‖x‖, which counts as at least this share of ‖x‖ + ‖rhs‖ + ‖y‖.
LEAST_NORM = EPSILON**0.5
# A refinement that leaves more than this share of the error has met a nearly singular direction.
SLOW = 0.1
# Such directions are few, and a Krylov step removes about one.
KRYLOV_STEPS = 20
# Krylov steps stop at this share of the error, since they work on a residual that drifts.
KRYLOV_GAIN = 1e-6


class Face:
    """The factorised system of the constraints that are `active`.

    Active bounds fix their coordinates, so only the rows' multipliers are unknown. Where rows
    depend on each other, the multipliers stay as near to their guess as they can.
    """

    def __init__(self, program: Program, active: np.ndarray) -> None:
        self.program, self.active, size = program, active, program.size
        self.free, self.rows = ~active[:size], active[size:]
        self.unknown = np.concatenate([self.free, self.rows]).astype(float)
        share = program.factors.magnitudes @ self.unknown[:size]
        dual_reg = DUAL_REG * np.minimum(share, 1) ** 2 + program.rounding**DUAL_REG_POWER
        program.factors.factorise(
            np.where(self.free, PRIMAL_REG * program.pair, HUGE),
            np.where(self.rows, dual_reg, HUGE),
        )

    def solve(
        self, rhs: np.ndarray, levels: np.ndarray, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a guess, x and y with P·x + adjoint(y) = rhs, and image(x) = levels where active."""
        program, size = self.program, self.program.size
        if not program.factors.valid:
            return np.full(size, np.nan), np.full(len(levels), np.nan)
        both = np.concatenate([rhs, levels[size:]])
        state = np.concatenate(
            [np.where(self.free, x, levels[:size]), multipliers[size:] * self.rows]
        )
        best, on_bounds, least, slow = state, rhs, np.inf, False
        share = LEAST_NORM if levels.any() or rhs.any() else 1  # 1 for a Farkas certificate
        for _ in range(REFINEMENTS):
            x, y = state[:size], state[size:]
            unmasked = both - self._product(state)
            residual = unmasked * self.unknown
            # Dependent rows agree only to rounding. Refining beyond that inflates the multipliers.
            noise = program.rounding * (program.factors.magnitudes @ np.abs(x))
            residual[size:] -= np.minimum(np.maximum(residual[size:], -noise), noise)
            dual_scale = length(x) + length(rhs) + length(y)
            dual_scale = dual_scale or length(residual) or 1
            primal_scale = length(x) + share * dual_scale
            error = max(
                length(residual[:size]) / dual_scale, length(residual[size:]) / primal_scale
            )
            gained = error < SLOW * least
            if error < least:
                best, on_bounds, least = state, unmasked[:size], error
            if error <= EPSILON or (not gained and (slow or not error > program.rounding * 4)):
                break
            slow = slow or not gained
            if slow:
                weights = (
                    np.repeat([1 / dual_scale, 1 / primal_scale], [size, len(y)]) * self.unknown
                )
                state = state + _gmres(self._product, self._precondition, residual, weights)
            else:
                state = state + self._precondition(residual)
        return best[:size], np.concatenate([np.where(self.free, 0, on_bounds), best[size:]])

    def _product(self, state: np.ndarray) -> np.ndarray:
        program, factors = self.program, self.program.factors
        x, y = state[: program.size], state[program.size :]
        return np.concatenate(
            [program.hessian_product(x) + factors.transpose @ y, factors.matrix @ x]
        )

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        return self.program.factors.solve(residual * self.unknown) * self.unknown


def _gmres(
    product: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """GMRES for product(change) = residual in a weighted norm, with a right preconditioner."""
    start = length(weights * residual)
    basis, steps = np.zeros((2, KRYLOV_STEPS + 1, len(residual)))
    hessenberg, goal = np.zeros((KRYLOV_STEPS + 1, KRYLOV_STEPS)), np.zeros(KRYLOV_STEPS + 1)
    basis[0], goal[0] = weights * residual / start, start
    coefficients: np.ndarray = np.zeros(0)
    for k in range(KRYLOV_STEPS):
        steps[k] = precondition(basis[k] / np.where(weights > 0, weights, 1))
        image = weights * product(steps[k])
        for _ in range(2):
            overlap = basis[: k + 1] @ image
            image -= overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = rest = length(image)
        if not np.isfinite(rest):
            break
        system = hessenberg[: k + 2, : k + 1]
        coefficients = np.linalg.lstsq(system, goal[: k + 2], rcond=KRYLOV_GAIN)[0]
        if not rest or length(system @ coefficients - goal[: k + 2]) <= KRYLOV_GAIN * start:
            break
        basis[k + 1] = image / rest
    return coefficients @ steps[: len(coefficients)]
