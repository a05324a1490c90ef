"""The order in which the host looks for the active set, from the cheapest source to the surest.

No source is believed: an answer is what `finish.py` makes of a guess.
"""

import numpy as np

from jax_ashlwb.methods.polyhedral.host.factors import DenseFactors
from jax_ashlwb.methods.polyhedral.host.finish import closest, farkas_certificate
from jax_ashlwb.methods.polyhedral.host.homogeneous import Iterate
from jax_ashlwb.methods.polyhedral.host.piqp_guess import Piqp
from jax_ashlwb.methods.polyhedral.host.program import EPSILON, Answer, Program, length

# The active set is first guessed at this error, and again each time it has fallen by the factor.
FIRST_GUESS, NEXT_GUESS = 1e-6, 1e-2
# While steps stall, a Farkas certificate is sought each time the multipliers grow by this factor.
NEXT_FARKAS = 3
# An empty set's iterates may diverge. Its rounding is judged at the last one that cut the
# violation to this share.
NEARER = 0.5
# Most problems take 10 to 30 steps. Beyond this many, rounding prevents progress.
STEP_LIMIT = 120
# The certificate allows for a few roundings, and needs the rest of the tolerance for other errors.
BOUND_MARGIN = 4


def search(
    program: Program, start: Answer, tol: float, limit: int, piqp: Piqp
) -> tuple[Answer, int]:
    """The answer, or else the best iterate, and the steps of the method that found it."""
    if start.multipliers.any():
        sides = np.sign(start.multipliers)
        found = closest(program, start, sides * np.isfinite(program.levels(sides)))
        if found is not None:
            return found, 1
    x = start.x if program.target is None else program.target
    image = program.image(x)
    excess, cold = image - np.clip(image, program.lower, program.upper), Answer(x, 0 * image)
    if not (excess.any() or program.gradient(x).any()):
        return cold, 1
    first = None
    if not program.pair and limit > 1:
        if isinstance(program.factors, DenseFactors):
            # Dense rows are seldom degenerate, so the violated ones are often a good enough guess.
            guess, sides, steps = cold, np.sign(excess), 1
        else:
            guess, sides, steps = piqp.guess(program, np.abs(excess).max(), limit - 1)
        first = closest(program, guess, sides)
        if first is not None and _is_certifiable(program, first, tol):
            return first, steps + 1
    second, exact, later_steps = _by_homogeneous_embedding(program, x, limit)
    if first is None or (exact and length(second.multipliers) < length(first.multipliers)):
        return second, later_steps
    return first, steps + 1


def _is_certifiable(program: Program, answer: Answer, tol: float) -> bool:
    """Whether rounding, which lowers the certificate's bound by eps·‖x‖·‖y‖ / distance, is small.

    Where rows depend on each other, PIQP's multipliers y may be far larger than they need be.
    """
    distance = length(program.gradient(answer.x))
    rounding = program.rounding * max(length(answer.x), distance)
    loss = rounding * length(answer.multipliers) / distance
    return bool(loss <= tol * distance / BOUND_MARGIN + rounding * BOUND_MARGIN)


def _by_homogeneous_embedding(
    program: Program, x: np.ndarray, limit: int
) -> tuple[Answer, bool, int]:
    """The answer or the best iterate, whether it is the answer, and the steps."""
    iterate = Iterate(program, x)
    best, least = Answer(iterate.x, iterate.multipliers), np.inf
    guess_at, farkas_at, steps = FIRST_GUESS, 0.0, 1
    anchor, nearest = iterate.x, np.inf
    while steps < min(limit, STEP_LIMIT) and least > EPSILON:
        iterate.advance()
        steps += 1
        if not np.isfinite(iterate.gap + iterate.primal + iterate.dual):
            break
        guess, found = Answer(iterate.x, iterate.multipliers), None
        if iterate.error < least:
            best, least = guess, iterate.error
        if iterate.primal < nearest:
            anchor, nearest = iterate.x, NEARER * iterate.primal
        if iterate.error < guess_at:
            guess_at = NEXT_GUESS * iterate.error
            found = closest(program, guess, iterate.sides())
        elif iterate.stalled and iterate.y_norm > farkas_at:
            farkas_at = NEXT_FARKAS * iterate.y_norm
            found = farkas_certificate(program, Answer(anchor, iterate.multipliers))
        if found is not None:
            return found, True, steps
    return best, False, steps
