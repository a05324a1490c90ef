"""Mehrotra's predictor-corrector steps on the homogeneous embedding of a program.

Each finite bound is a constraint G·x + s = h with a slack s ≥ 0 and a multiplier z ≥ 0; an
equality has no slack. The embedding scales (x, s, z) by τ, and κ takes up the duality gap. If the
program is empty, τ goes to 0 and z turns into a contradiction. Every step here is divided by its
new τ, so τ is always 1 and it is z that grows.
"""

from typing import NamedTuple

import numpy as np

from jax_ashlwb.methods.polyhedral.host.program import EPSILON, RIGID, Program, length

# A step goes this share of the way to the boundary.
BOLDNESS = 0.99
# The start is a least-squares fit with these weights on equalities, broken and other constraints.
START_WEIGHTS = 1e4, 1.0, 1e-2
# Constraints give way by `softness` times their multiplier's change, which lets rows depend on
# each other. It is this share of the error, within a range that suits most problems.
SOFTNESS_SHARE, SOFTNESS_RANGE = 1e-3, (1e-9, 1e-6)
# A spring of this stiffness holds a pair, which could otherwise slide along parallel faces.
SPRING = 1e-7
# Once the softness or the spring absorbs this share of a step, it shrinks by the factor below.
ABSORBED, SHRINKING = 0.3, 0.1
# Unpivoted factors need softness times the least curvature to stay above these: for a
# projection, and for a pair. So where one of the two shrinks, the other may have to grow.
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


class Barrier:
    """The iterate. Constraint k is signs[k]·image[places[k]] ≤ levels[k]; equalities come last."""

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
        self.spring, self.stuck = SPRING * program.pair, False
        # Rows that agree only to a coarser rounding would drive their multipliers apart.
        self.ceiling = SOFTNESS_RANGE[1]
        self.softest = max(SOFTNESS_RANGE[0], NOISE_ROUNDINGS * program.rounding)
        program.factors.factorise(weights[:size] + self.spring, 1 / weights[size:])
        load = weights[:size] * errors[:size] - program.gradient(x)
        move = program.factors.solve(np.concatenate([load, errors[size:]]))[:size]
        self.x = x + move
        slacks = -self._excess()[:count]
        self.unit = max(np.abs(move).max(), -slacks.min(initial=0), np.abs(errors).max())
        self.slacks = np.maximum(slacks, 0) + self.unit
        self.duals = np.zeros(len(self.places))
        self.duals[:count], self.kappa = self.unit**2 / self.slacks, self.unit**2
        self.nearness = 1 / np.maximum(np.abs(self.levels) / (FAR * self.unit), 1)
        self.earlier = self.slacks, self.duals
        self._measure()

    def _excess(self) -> np.ndarray:
        return self.signs * self.program.image(self.x)[self.places] - self.levels

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.places, values, len(self.program.lower))

    def _measure(self) -> None:
        """The residuals, and `error`, the largest of them relative to the distance."""
        self.multipliers = self._summed(self.signs * self.duals)
        gradient, force = self.program.gradient(self.x), self.program.adjoint(self.multipliers)
        self.imbalance, self.mismatch = gradient + force, self._excess()
        self.mismatch[: self.count] += self.slacks
        self.gap = self.slacks @ self.duals[: self.count]
        self.reach, self.strength = length(self.x), length(self.multipliers)
        self.distance = length(gradient) + EPSILON ** (1 / 3) * self.reach + EPSILON * self.unit
        self.primal, self.dual = length(self.mismatch * self.nearness), length(self.imbalance)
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
        softness, spring = self._regularisation()
        ratios = slacks / duals
        weights = np.full(len(self.places), softness)
        weights[:count] += ratios
        weights = 1 / weights
        totals, signed = self._summed(weights) + 1 / RIGID, self.signs * weights
        compliance = 1 / totals[size:]
        program.factors.factorise(totals[:size] + spring, compliance)
        lever = self.x if program.pair else program.gradient(self.x)
        drift = lever @ self.imbalance - self.duals @ self.mismatch

        def sensitivity(share: float, shifts: np.ndarray) -> Step:
            """Remove a share of the residuals, with ds + (s/z)·dz = shifts."""
            targets = -share * self.mismatch
            targets[:count] -= shifts
            rhs = self._summed(signed * targets)
            rhs[:size] -= share * self.imbalance
            rhs[size:] *= compliance
            image = program.factors.solve(rhs)
            image[size:] = rhs[size:] + image[size:] * compliance
            dx, dz = image[:size], signed * image[self.places] - weights * targets
            gap = duals @ shifts + dx @ self.imbalance - dz @ self.mismatch - share * drift
            return Step(dx, shifts - ratios * dz[:count], dz, gap)

        scaling, gap = sensitivity(1, -2 * slacks), self.gap + drift

        def direction(share: float, shifts: np.ndarray, shift: float) -> tuple:
            """The changes of s, z, κ and τ, the longest step that keeps them positive, and x's."""
            step = sensitivity(share, shifts)
            dtau = -(share * (gap + kappa) + shift + step.gap) / (gap - kappa + scaling.gap)
            ds, dz = step.slacks + dtau * scaling.slacks, step.duals + dtau * scaling.duals
            dkappa = shift - kappa * dtau
            fastest = min((ds / slacks).min(initial=0), (dz[:count] / duals).min(initial=0))
            room = 1 / max(-fastest - dtau, -dkappa / kappa, EPSILON)
            return ds, dz, dkappa, dtau, room, step.x

        ds, dz, dkappa, dtau, room, _ = direction(1, -slacks, -kappa)
        centring = (1 - min(room, 1)) ** 3
        goal = centring * (self.gap + kappa) / (count + 1)
        cross = (ds + dtau * slacks) * (dz[:count] + dtau * duals)
        ds, dz, dkappa, dtau, room, dx = direction(
            1 - centring, (goal - cross) / duals - slacks, goal - dkappa * dtau - kappa
        )
        dx, reach = dx + dtau * scaling.x, min(BOLDNESS * room, 1)
        tau = 1 + reach * dtau
        self._adapt(softness, length(dz), spring, length(dx), abs(1 - centring + dtau))
        self.earlier, self.kappa = (slacks, self.duals), (kappa + reach * dkappa) / tau
        self.x, self.slacks = self.x + reach / tau * dx, slacks + reach / tau * ds
        self.duals = self.duals + reach / tau * dz
        self._measure()

    def _regularisation(self) -> tuple[float, float]:
        """The softness, and the spring that it needs."""
        wanted = SOFTNESS_SHARE * min(self.error, self.primal / self.strength)
        softness = max(min(wanted, self.ceiling), self.softest)
        needed = STABLE_PRODUCT[self.program.pair] / softness - (not self.program.pair)
        return softness, max(self.spring, needed)

    def _adapt(self, softness: float, dz: float, spring: float, dx: float, share: float) -> None:
        noise = NOISE_ROUNDINGS * self.program.rounding
        self.stuck = (
            softness * dz > ABSORBED * share * self.primal and self.primal > noise * self.reach
        )
        held = spring * dx > ABSORBED * share * self.dual and self.dual > noise * self.strength
        if held and self.program.pair and self.dual > self.primal:
            self.spring = max(SHRINKING * spring, STABLE_PRODUCT[1] / SOFTNESS_RANGE[1])
            self.softest = max(self.softest, STABLE_PRODUCT[1] / self.spring)
        elif self.stuck and softness <= self.softest:
            self.softest = self.ceiling = max(SHRINKING * softness, EPSILON**1.25)
