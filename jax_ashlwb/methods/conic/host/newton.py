"""Semismooth Newton steps on the program's optimality conditions, and their linearisation.

With v = A·x + offset, the projector Π onto the sets and any ρ > 0, a solution has

    P·x − target + Aᵀ·z = 0,    v = Π(v + z/ρ).

The steps are those of the proximal method of multipliers, with a penalty that grows as the residual
falls. They end exactly on the active cones, but have no line search: they need a fair start.
"""

from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb.methods.conic.host.cones import EPSILON
from jax_ashlwb.methods.conic.host.kkt import Program, joined
from jax_ashlwb.methods.conic.program import Vectors

# The penalty is this many times the problem's scale over the residual.
PENALTY_GAIN = 1e5
# QDLDL does not pivot, so the penalty's rounding must stay below P + δ. That is 1 if P = I …
DEFINITE_PENALTY = 1e11
# … and else δ.
PENALTY, DAMPING = 1e8, 1e-7
# A step may move multipliers by this share on account of the data's rounding alone.
DRIFT = 1e-3
# The penalty stays at least this many times ρ, so that a step still gains digits.
PENALTY_RATIO = 1e2
# δ is this share of the residual over the scale, which keeps steps along flat directions short.
DAMPING_GAIN = 1e-2
# The goal is a residual of this many roundings of the numbers in it …
GOAL_ROUNDINGS = 2
# … and one that has stopped falling is accepted up to this many.
STALL_ROUNDINGS = 64
# A step that leaves more than this share of the least residual so far has made no progress.
PROGRESS = 0.7
# Iterative refinement gains several digits a step, unless the active constraints are dependent.
REFINEMENTS = 30
# If it leaves more than this share, the factorisation has broken down, and the result is NaN.
BREAKDOWN = 1e-3


class Iterate(NamedTuple):
    x: np.ndarray
    z: np.ndarray

    def taken(self, chosen: np.ndarray) -> "Iterate":
        return Iterate(self.x[:, chosen], self.z[:, chosen])


class Result(NamedTuple):
    """The best iterate of each problem, and its residual over the numbers in it."""

    x: np.ndarray
    z: np.ndarray
    error: np.ndarray
    steps: np.ndarray

    @classmethod
    def unsolved(cls, start: Iterate) -> "Result":
        count = start.x.shape[1]
        return cls(start.x.copy(), start.z.copy(), np.full(count, np.inf), np.zeros(count, int))

    def update(self, some: np.ndarray, found: "Result") -> None:
        """Take in what was found for some of the problems, where it is better."""
        better = found.error < self.error[some]
        chosen = some[better]
        self.x[:, chosen], self.z[:, chosen] = found.x[:, better], found.z[:, better]
        self.error[chosen] = found.error[better]
        self.steps[some] += found.steps


def lengths(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def taken(data: Vectors, chosen: Any) -> Vectors:
    """The data of some problems."""
    offset, lower, upper, parameters, target = data
    own = [value[:, chosen] for value in parameters]
    return Vectors(offset[:, chosen], lower[:, chosen], upper[:, chosen], own, target[:, chosen])


def proximal_parameter(program: Program, data: Vectors, at: Iterate) -> np.ndarray:
    """The ρ at which z/ρ is as long as the numbers that the projector handles anyway."""
    size, strength = lengths(at.x) + lengths(program.matrix @ at.x + data.offset), lengths(at.z)
    return strength / (size + EPSILON * strength)


def newton(
    program: Program,
    data: Vectors,
    start: Iterate,
    limit: np.ndarray,
    patience: int,
    rounding: float,
    rho: np.ndarray | None = None,
) -> Result:
    """Steps until the residual is at `rounding`, or `patience` steps in a row made no progress."""
    (x, z), count = start, len(limit)
    best = Result.unsolved(start)
    live, record, idle = np.arange(count), np.full(count, np.inf), np.zeros(count, int)
    ceiling = _ceiling(program, rounding)
    if rho is None:  # a far target's rounding must not reach the projector
        rho = np.fmax(proximal_parameter(program, data, start), 1)
    for step in range(limit.max() + 1):
        v, shift = program.matrix @ x + data.offset, z / rho
        linearizations = program.linearize(v + shift, data)
        residual = joined([one.residual for one in linearizations])
        error, normals, gap = residual - shift, rho * residual, program.cost @ x - data.target
        gradient = gap + program.transpose @ normals
        total = lengths(gradient) / rho + lengths(error)
        scale = lengths(gap) + lengths(normals)
        relative = np.where(
            total == 0, 0, total / (lengths(x) + lengths(v) + lengths(shift) + scale / rho)
        )

        better = total < record
        chosen = live[better]
        best.x[:, chosen], best.z[:, chosen] = x[:, better], z[:, better]
        best.error[chosen], best.steps[live] = relative[better], step
        idle = np.where(total < PROGRESS * record, 0, idle + 1)
        record = np.fmin(total, record)
        goal = np.where(idle > 0, STALL_ROUNDINGS, GOAL_ROUNDINGS) * rounding
        going = (
            (best.error[live] > goal) & (idle < patience) & (step < limit[live]) & (total < np.inf)
        )
        if not going.any():
            break
        if not going.all():
            live, record, idle, rho = live[going], record[going], idle[going], rho[going]
            total, scale, data = total[going], scale[going], taken(data, going)
            x, normals, gradient, error = (a[:, going] for a in (x, normals, gradient, error))
            linearizations = [_restricted(one, going) for one in linearizations]

        share = total / (scale / rho + total)
        penalty = np.minimum(PENALTY_GAIN * np.maximum(rho, 1) / share, ceiling)
        penalty = np.maximum(penalty, PENALTY_RATIO * rho)
        damping = 0 * share if program.definite else np.maximum(DAMPING_GAIN * share, DAMPING)
        solve = program.system.solver(linearizations, rho, penalty, damping)
        move, change = solve(-gradient, (1 - rho / penalty) * error)
        x, z = x + move, normals + change
    return best


def _ceiling(program: Program, rounding: float) -> float:
    """Dependent rows disagree by their rounding, and the penalty turns that into multipliers."""
    return min(DEFINITE_PENALTY if program.definite else PENALTY, DRIFT / max(rounding, EPSILON))


def _restricted(linearization: Any, chosen: np.ndarray) -> Any:
    def own(array: np.ndarray | None) -> np.ndarray | None:
        return None if array is None else np.compress(chosen, array, 1 if array.ndim == 4 else 2)

    return type(linearization)(*map(own, linearization))


def sensitivity(
    program: Program,
    data: Vectors,
    at: Iterate,
    rhs: np.ndarray,
    shift: np.ndarray,
    rounding: float,
) -> Iterate:
    """How a solution moves when `rhs` is added to the target and `shift` to the offset.

    It solves P·dx + Aᵀ·dz = rhs and D·(A·dx + shift + dz) = dz, by iterative refinement.
    """
    linearizations = program.linearize(program.matrix @ at.x + data.offset + at.z, data)
    penalty = np.full(rhs.shape[1], _ceiling(program, rounding))
    damping = 0 * penalty + (0 if program.definite else DAMPING)
    solve = program.system.solver(linearizations, 1.0, penalty, damping)
    x, z, last = np.zeros_like(rhs), np.zeros_like(shift), penalty + np.inf
    for step in range(REFINEMENTS):
        normals = program.derivative(linearizations, program.matrix @ x + shift + z)
        gradient, error = program.cost @ x - rhs + program.transpose @ normals, normals - z
        total = lengths(gradient) + lengths(error)
        size = lengths(x) + lengths(z) + lengths(rhs) + lengths(shift)
        going = (total > STALL_ROUNDINGS * rounding * size) & (total < last)
        if not going.any():
            break
        move, change = solve(-gradient, (1 - 1 / penalty) * error)
        x, z = np.where(going, x + move, x), np.where(going, normals + change, z)
        last = np.where(going, PROGRESS * total if step else np.inf, 0)
    broken = total > BREAKDOWN * size
    return Iterate(np.where(broken, np.nan, x), np.where(broken, np.nan, z))
