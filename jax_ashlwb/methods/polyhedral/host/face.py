"""Linear systems on one face, where the active constraints hold as equalities."""

from collections.abc import Callable

import numpy as np

from jax_ashlwb.methods.polyhedral.host.program import EPSILON, RIGID, Program, length

# Active rows may depend on each other, so the factors are those of rows that give a little: by
# this share of their free entries' size, plus rounding^SOFTNESS_POWER. Refinement undoes that.
SOFTNESS, SOFTNESS_POWER = 1e-10, 0.75
# A pair can slide along parallel faces, so the factors tie it with a spring of this stiffness.
SPRING = 1e-7
REFINEMENTS = 10
# Rows are met at the point's own scale, which counts as at least this share of the forces'.
LEAST_REACH = EPSILON**0.5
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
        softness = SOFTNESS * np.minimum(share, 1) ** 2 + program.rounding**SOFTNESS_POWER
        program.factors.factorise(
            np.where(self.free, SPRING * program.pair, RIGID), np.where(self.rows, softness, RIGID)
        )

    def solve(
        self, load: np.ndarray, levels: np.ndarray, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a guess, x and y with P·x + pull(y) = load, and image(x) = levels where active."""
        program, size = self.program, self.program.size
        rhs = np.concatenate([load, levels[size:]])
        state = np.concatenate(
            [np.where(self.free, x, levels[:size]), multipliers[size:] * self.rows]
        )
        best, least, slow = state, np.inf, False
        share = LEAST_REACH if levels.any() or load.any() else 1  # a contradiction has no point
        for _ in range(REFINEMENTS):
            x, y = state[:size], state[size:]
            residual = (rhs - self._product(state)) * self.unknown
            # Dependent rows cannot agree below rounding, and chasing that inflates multipliers.
            noise = program.rounding * (program.factors.magnitudes @ np.abs(x))
            residual[size:] -= np.minimum(np.maximum(residual[size:], -noise), noise)
            force = length(x) + length(load) + length(y)
            if not force and not residual.any():
                break
            force = force or length(residual)
            reach = length(x) + share * force
            error = max(length(residual[:size]) / force, length(residual[size:]) / reach)
            gained = error < SLOW * least
            if error < least:
                best, least = state, error
            if error <= EPSILON or (not gained and (slow or not error > program.rounding * 4)):
                break
            slow = slow or not gained
            if slow:
                weights = np.repeat([1 / force, 1 / reach], [size, len(y)]) * self.unknown
                state = state + _krylov(self._product, self._respond, residual, weights)
            else:
                state = state + self._respond(residual)
        holding = np.where(self.free, 0, load - self._product(best)[:size])
        return best[:size], np.concatenate([holding, best[size:]])

    def _product(self, state: np.ndarray) -> np.ndarray:
        program, factors = self.program, self.program.factors
        x, y = state[: program.size], state[program.size :]
        return np.concatenate([program.curvature(x) + factors.transpose @ y, factors.matrix @ x])

    def _respond(self, residual: np.ndarray) -> np.ndarray:
        return self.program.factors.solve(residual * self.unknown) * self.unknown


def _krylov(
    product: Callable[[np.ndarray], np.ndarray],
    sensitivity: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """GMRES for product(change) = residual in a weighted norm, preconditioned by `sensitivity`."""
    start = length(weights * residual)
    basis, moves = np.zeros((2, KRYLOV_STEPS + 1, len(residual)))
    hessenberg, goal = np.zeros((KRYLOV_STEPS + 1, KRYLOV_STEPS)), np.zeros(KRYLOV_STEPS + 1)
    basis[0], goal[0] = weights * residual / start, start
    shares: np.ndarray = np.zeros(0)
    for k in range(KRYLOV_STEPS):
        moves[k] = sensitivity(basis[k] / np.where(weights > 0, weights, 1))
        image = weights * product(moves[k])
        for _ in range(2):
            overlap = basis[: k + 1] @ image
            image -= overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = rest = length(image)
        if not np.isfinite(rest):
            break
        system = hessenberg[: k + 2, : k + 1]
        shares = np.linalg.lstsq(system, goal[: k + 2], rcond=KRYLOV_GAIN)[0]
        if not rest or length(system @ shares - goal[: k + 2]) <= KRYLOV_GAIN * start:
            break
        basis[k + 1] = image / rest
    return shares @ moves[: len(shares)]
