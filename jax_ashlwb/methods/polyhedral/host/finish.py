"""From an approximate solution to one that is exact to rounding, by solves on its face."""

import numpy as np

from jax_ashlwb.methods.polyhedral.host.face import LEAST_NORM, Face
from jax_ashlwb.methods.polyhedral.host.program import EPSILON, Answer, Program, length

# Guesses at the active set, each at the cost of a factorisation.
GUESSES = 8
# Guesses diverge once one changes this many times more constraints than the best so far.
GROWTH = 3
# A Farkas certificate drops the rows whose multipliers turn negative, at most this many times.
PRUNINGS = 25
# A constraint holds if it is off by this many roundings of its terms …
ROUNDINGS = 2
# … plus this many of the point's norm, since the factors spread rounding over all coordinates.
SPREAD = 2
# A projection's dual residual may be this share of its distance, or of its norm if that is less.
DUAL_RESIDUAL = 1e-10
# The normals of a pair or of a Farkas certificate must cancel to this many roundings.
REMAINDER_ROUNDINGS = 8
# Multipliers under this share of the largest are no part of a Farkas certificate.
NEGLIGIBLE = 1e-9


def closest(program: Program, guess: Answer, sides: np.ndarray) -> Answer | None:
    """The solution, if the active set is near the constraints whose `sides` are ±1.

    These are primal-dual active-set steps: solve on the face, drop the constraints whose
    multipliers have the wrong sign, and add the violated ones.
    """
    x, multipliers, _ = guess
    equal, fewest = program.lower == program.upper, np.inf
    rhs = np.zeros_like(x) if program.target is None else program.target
    for _ in range(GUESSES):
        active, levels = (sides != 0) | equal, program.levels(sides)
        x, multipliers = Face(program, active).solve(rhs, levels, x, multipliers)
        image, gradient, x_norm = program.image(x), program.gradient(x), length(x)
        slack = program.rounding * (ROUNDINGS * program.terms(x) + SPREAD * x_norm)
        slack += ROUNDINGS * EPSILON * LEAST_NORM * (length(multipliers) + length(rhs))
        above, below = image - program.upper > slack, program.lower - image > slack
        allowed = REMAINDER_ROUNDINGS * program.rounding * (length(multipliers) + x_norm)
        allowed += 0 if program.pair else DUAL_RESIDUAL * min(length(gradient), x_norm)
        signed = np.where(equal, 0, multipliers * sides)
        multipliers = np.where(signed < 0, 0, multipliers)
        tight = (np.abs(image - levels) <= slack) | (multipliers == 0)
        stationary = length(gradient + program.adjoint(multipliers)) <= allowed
        if stationary and tight.all() and not (above | below).any():
            return Answer(x, multipliers)
        following = np.where(
            signed < -allowed / 16, 0, np.where(above, 1, np.where(below, -1, sides))
        )
        changes = int(np.count_nonzero((following != sides) & ~equal))
        if not 0 < changes <= GROWTH * fewest:
            break
        sides, fewest = following, min(changes, fewest)
    return None


def farkas_certificate(program: Program, guess: Answer) -> Answer | None:
    """Multipliers near the guess that combine the constraints into 0 ≤ a negative number."""
    x, ray, _ = guess
    equal, zeros = program.lower == program.upper, np.zeros_like(ray)
    image = program.image(x)
    ray = np.where(np.abs(ray) > NEGLIGIBLE * np.abs(ray).max(), ray, 0)
    for _ in range(PRUNINGS):
        support = np.count_nonzero(ray[~equal])
        face, origin = Face(program, (ray != 0) | equal), zeros[: program.size]
        cleaned = face.solve(origin, zeros, origin, ray)[1]
        ray = np.where((cleaned * ray > 0) | equal, cleaned, 0)
        y_norm, margin = length(ray), ray @ (image - program.levels(ray))
        if not margin > 4 * REMAINDER_ROUNDINGS * program.rounding * length(x) * y_norm:
            break
        if length(program.adjoint(ray)) <= REMAINDER_ROUNDINGS * program.rounding * y_norm:
            return Answer(x, ray / y_norm, empty=True)
        if np.count_nonzero(ray[~equal]) == support:
            break
    return None
