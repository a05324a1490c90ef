"""From an interior point to an exact answer, in which the normals cancel to rounding."""

import numpy as np

from jax_ashlwb.methods.polyhedral.host.face import LEAST_REACH, Face
from jax_ashlwb.methods.polyhedral.host.program import EPSILON, Answer, Program, length

# Guesses at the active set, each at the cost of a factorisation.
GUESSES = 4
# A contradiction sheds the rows whose multipliers turn negative, at most this many times.
THINNINGS = 25
# A constraint holds if it is off by this many roundings of its terms …
ROUNDINGS = 2
# … plus this many of the point's norm, since the factors spread rounding over all coordinates.
SPREAD = 2
# A projection may keep this share of its distance as an unbalanced force.
IMBALANCE = 1e-10
# The normals of a pair or a contradiction must cancel to this many roundings.
REMAINDER_ROUNDINGS = 8
# Multipliers under this share of the largest are no part of a contradiction.
NEGLIGIBLE = 1e-9


def closest(program: Program, guess: Answer, sides: np.ndarray) -> Answer | None:
    """The solution, if the active set is near the constraints whose `sides` are ±1."""
    x, multipliers, _ = guess
    equal, fewest = program.lower == program.upper, np.inf
    load = np.zeros_like(x) if program.target is None else program.target
    for _ in range(GUESSES):
        active, levels = (sides != 0) | equal, program.levels(sides)
        x, multipliers = Face(program, active).solve(load, levels, x, multipliers)
        image, gradient, reach = program.image(x), program.gradient(x), length(x)
        slack = program.rounding * (ROUNDINGS * program.terms(x) + SPREAD * reach)
        slack += ROUNDINGS * EPSILON * LEAST_REACH * (length(multipliers) + length(load))
        above, below = image - program.upper > slack, program.lower - image > slack
        allowed = REMAINDER_ROUNDINGS * program.rounding * (length(multipliers) + reach)
        allowed += 0 if program.pair else IMBALANCE * length(gradient)
        pushes = np.where(equal, 0, multipliers * sides)
        multipliers = np.where(pushes < 0, 0, multipliers)
        tight = (np.abs(image - levels) <= slack) | (multipliers == 0)
        balanced = length(gradient + program.adjoint(multipliers)) <= allowed
        if balanced and tight.all() and not (above | below).any():
            return Answer(x, multipliers)
        following = np.where(
            pushes < -allowed / 16, 0, np.where(above, 1, np.where(below, -1, sides))
        )
        changes = int(np.count_nonzero((following != sides) & ~equal))
        if not 0 < changes < fewest:
            break
        sides, fewest = following, changes
    return None


def contradiction(program: Program, guess: Answer) -> Answer | None:
    """Multipliers near the guess that combine the constraints into 0 ≤ a negative number."""
    x, ray, _ = guess
    equal, zeros = program.lower == program.upper, np.zeros_like(ray)
    excess = program.image(x)
    ray = np.where(np.abs(ray) > NEGLIGIBLE * np.abs(ray).max(), ray, 0)
    for _ in range(THINNINGS):
        support = np.count_nonzero(ray[~equal])
        face, origin = Face(program, (ray != 0) | equal), zeros[: program.size]
        cleaned = face.solve(origin, zeros, origin, ray)[1]
        ray = np.where((cleaned * ray > 0) | equal, cleaned, 0)
        strength, surplus = length(ray), ray @ (excess - program.levels(ray))
        if not surplus > 4 * REMAINDER_ROUNDINGS * program.rounding * length(x) * strength:
            break
        if length(program.adjoint(ray)) <= REMAINDER_ROUNDINGS * program.rounding * strength:
            return Answer(x, ray / strength, empty=True)
        if np.count_nonzero(ray[~equal]) == support:
            break
    return None
