"""Mehrotra's predictor-corrector steps on the homogeneous embedding of a program.

Each finite bound is a constraint G·x + s = h with a slack s ≥ 0 and a multiplier z ≥ 0; an
equality has no slack. The embedding scales (x, s, z) by τ, and κ takes up the duality gap. If the
program is empty, τ goes to 0 and z tends to a Farkas certificate. Every step here is divided by its
new τ, so τ is always 1 and it is z that grows.
"""

from typing import NamedTuple

import numpy as np

from jax_ashlwb.methods.polyhedral.host.program import EPSILON, HUGE, Program, length

# A step goes this fraction of the way to the boundary.
STEP_FRACTION = 0.99
# The start is a least-squares fit with these weights on equalities, violated and other constraints.
START_WEIGHTS = 1e4, 1.0, 1e-2
# The dual regularisation δ relaxes each constraint by δ·dz, so that rows may depend on each other.
# It is this share of the error, within a range that suits most problems.
DUAL_REG_SHARE, DUAL_REG_RANGE = 1e-3, (1e-9, 1e-6)
# The primal regularisation of a pair, whose Hessian is singular along parallel faces.
PRIMAL_REG = 1e-7
# Once a regularisation absorbs this share of a step, it shrinks by the factor.
ABSORBED, SHRINKING = 0.3, 0.1
# LDLᵀ without pivoting needs δ times the Hessian's least eigenvalue to stay above these: for a
# projection, and for a pair. So where one regularisation shrinks, the other may have to grow.
STABLE_PRODUCT = 1e-14, 1e-16
# Residuals under this many roundings cannot be improved.
NOISE_ROUNDINGS = 8
# Bounds beyond this many times the start's scale count in proportion; people write 1e20 for none.
FAR = 1e3


class Step(NamedTuple):
    """Changes of x, s and z beyond their scaling with τ, and the change of the duality gap."""

    x: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray
    gap: float


class Iterate:
    """Constraint k is signs[k]·image[places[k]] ≤ levels[k]; equalities come last."""

    def __init__(self, program: Program, x: np.ndarray) -> None:
        self.program, size = program, program.size
        equal = program.lower == program.upper
        above = np.flatnonzero((program.upper < np.inf) & ~equal)
        below = np.flatnonzero((program.lower > -np.inf) & ~equal)
        self.places = np.concatenate([above, below, np.flatnonzero(equal)])
        self.count = count = len(above) + len(below)
        self.signs = np.ones(len(self.places))
        self.signs[len(above) : count] = -1
        upper, lower = program.upper[self.places], program.lower[self.places]
        self.levels = np.where(self.signs > 0, upper, -lower)

        image = program.image(x)
        errors = np.clip(image, program.lower, program.upper) - image
        weights = np.where(equal, START_WEIGHTS[0], np.where(errors != 0, *START_WEIGHTS[1:]))
        self.primal_reg, self.stalled = PRIMAL_REG * program.pair, False
        # Rows that agree only to a coarser rounding would drive their multipliers apart.
        self.dual_reg_max = DUAL_REG_RANGE[1]
        self.dual_reg_min = max(DUAL_REG_RANGE[0], NOISE_ROUNDINGS * program.rounding)
        program.factors.factorise(weights[:size] + self.primal_reg, 1 / weights[size:])
        rhs = weights[:size] * errors[:size] - program.gradient(x)
        dx = program.factors.solve(np.concatenate([rhs, errors[size:]]))[:size]
        self.x = x + dx
        slacks = -self._excess()[:count]
        self.scale = max(np.abs(dx).max(), -slacks.min(initial=0), np.abs(errors).max())
        self.slacks = np.maximum(slacks, 0) + self.scale
        self.duals = np.zeros(len(self.places))
        self.duals[:count], self.kappa = self.scale**2 / self.slacks, self.scale**2
        self.row_weights = 1 / np.maximum(np.abs(self.levels) / (FAR * self.scale), 1)
        self.earlier = self.slacks, self.duals
        self._measure()

    def _excess(self) -> np.ndarray:
        return self.signs * self.program.image(self.x)[self.places] - self.levels

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.places, values, len(self.program.lower))

    def _measure(self) -> None:
        """The residuals, and `error`, the largest of them relative to the distance."""
        self.multipliers = self._summed(self.signs * self.duals)
        gradient, normal = self.program.gradient(self.x), self.program.adjoint(self.multipliers)
        self.dual_residual, self.primal_residual = gradient + normal, self._excess()
        self.primal_residual[: self.count] += self.slacks
        self.gap = self.slacks @ self.duals[: self.count]
        self.x_norm, self.y_norm = length(self.x), length(self.multipliers)
        self.distance = length(gradient) + EPSILON ** (1 / 3) * self.x_norm + EPSILON * self.scale
        self.primal, self.dual = (
            length(self.primal_residual * self.row_weights),
            length(self.dual_residual),
        )
        self.error = max(self.gap / self.distance, self.primal, self.dual) / self.distance

    def sides(self) -> np.ndarray:
        """±1 where the last step shrank a slack by more than its multiplier, and else 0."""
        count, (slacks, duals) = self.count, self.earlier
        active = self.slacks * duals[:count] < self.duals[:count] * slacks
        places = self.places[:count][active]
        sides = np.zeros_like(self.multipliers)
        sides[places] = self.signs[:count][active]
        both = np.bincount(places, minlength=len(sides)) > 1
        return np.where(both, np.sign(self.multipliers), sides)

    def advance(self) -> None:
        program, size, count = self.program, self.program.size, self.count
        slacks, duals, kappa = self.slacks, self.duals[:count], self.kappa
        dual_reg, primal_reg = self._regularisation()
        ratios = slacks / duals
        weights = np.full(len(self.places), dual_reg)
        weights[:count] += ratios
        weights = 1 / weights
        totals, signed = self._summed(weights) + 1 / HUGE, self.signs * weights
        inverse = 1 / totals[size:]
        program.factors.factorise(totals[:size] + primal_reg, inverse)
        offset = self.x if program.pair else program.gradient(self.x)
        drift = offset @ self.dual_residual - self.duals @ self.primal_residual

        def newton_step(share: float, shifts: np.ndarray) -> Step:
            """Remove a share of the residuals, with ds + (s/z)·dz = shifts."""
            targets = -share * self.primal_residual
            targets[:count] -= shifts
            rhs = self._summed(signed * targets)
            rhs[:size] -= share * self.dual_residual
            rhs[size:] *= inverse
            image = program.factors.solve(rhs)
            image[size:] = rhs[size:] + image[size:] * inverse
            dx, dz = image[:size], signed * image[self.places] - weights * targets
            gap = (
                duals @ shifts + dx @ self.dual_residual - dz @ self.primal_residual - share * drift
            )
            return Step(dx, shifts - ratios * dz[:count], dz, gap)

        scaling, gap = newton_step(1, -2 * slacks), self.gap + drift

        def direction(share: float, shifts: np.ndarray, shift: float) -> tuple:
            """The changes of s, z, κ and τ, the longest step that keeps them positive, and x's."""
            step = newton_step(share, shifts)
            dtau = -(share * (gap + kappa) + shift + step.gap) / (gap - kappa + scaling.gap)
            ds, dz = step.slacks + dtau * scaling.slacks, step.duals + dtau * scaling.duals
            dkappa = shift - kappa * dtau
            fastest = min((ds / slacks).min(initial=0), (dz[:count] / duals).min(initial=0))
            longest = 1 / max(-fastest - dtau, -dkappa / kappa, EPSILON)
            return ds, dz, dkappa, dtau, longest, step.x

        ds, dz, dkappa, dtau, longest, _ = direction(1, -slacks, -kappa)
        centring = (1 - min(longest, 1)) ** 3
        goal = centring * (self.gap + kappa) / (count + 1)
        cross = (ds + dtau * slacks) * (dz[:count] + dtau * duals)
        ds, dz, dkappa, dtau, longest, dx = direction(
            1 - centring, (goal - cross) / duals - slacks, goal - dkappa * dtau - kappa
        )
        dx, alpha = dx + dtau * scaling.x, min(STEP_FRACTION * longest, 1)
        tau = 1 + alpha * dtau
        self._adapt(dual_reg, length(dz), primal_reg, length(dx), abs(1 - centring + dtau))
        self.earlier, self.kappa = (slacks, self.duals), (kappa + alpha * dkappa) / tau
        self.x, self.slacks = self.x + alpha / tau * dx, slacks + alpha / tau * ds
        self.duals = self.duals + alpha / tau * dz
        self._measure()

    def _regularisation(self) -> tuple[float, float]:
        """The dual regularisation, and the primal one that it needs."""
        wanted = DUAL_REG_SHARE * min(self.error, self.primal / self.y_norm)
        dual_reg = max(min(wanted, self.dual_reg_max), self.dual_reg_min)
        needed = STABLE_PRODUCT[self.program.pair] / dual_reg - (not self.program.pair)
        return dual_reg, max(self.primal_reg, needed)

    def _adapt(
        self, dual_reg: float, dz: float, primal_reg: float, dx: float, share: float
    ) -> None:
        noise = NOISE_ROUNDINGS * self.program.rounding
        self.stalled = (
            dual_reg * dz > ABSORBED * share * self.primal and self.primal > noise * self.x_norm
        )
        absorbed = (
            primal_reg * dx > ABSORBED * share * self.dual and self.dual > noise * self.y_norm
        )
        if absorbed and self.program.pair and self.dual > self.primal:
            self.primal_reg = max(SHRINKING * primal_reg, STABLE_PRODUCT[1] / DUAL_REG_RANGE[1])
            self.dual_reg_min = max(self.dual_reg_min, STABLE_PRODUCT[1] / self.primal_reg)
        elif self.stalled and dual_reg <= self.dual_reg_min:
            self.dual_reg_min = self.dual_reg_max = max(SHRINKING * dual_reg, EPSILON**1.25)
