"""The order in which the host looks for the active set, from the cheapest source to the surest.

No source is believed: an answer is what `finish.py` makes of a guess.
"""

import copy
from typing import NamedTuple

import numpy as np

from jax_ashlwb.methods.polyhedral.host.dual_gradient import dual_guess
from jax_ashlwb.methods.polyhedral.host.face import Face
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
MARGIN = 4
# The multipliers of well-conditioned rows have up to this many times the distance as their norm.
USUAL_MULTIPLIERS = 100
# Violated dense rows are few up to this share of the unknowns.
FEW_VIOLATED = 0.5
# From this many times the median bound away, PIQP's guess tends to fail at one scale for x and y.
FAR = 1e4
# Multipliers over this share of the distance are well above PIQP's error.
LARGE_SHARE = 1e-4
# They are known after this many steps, even if PIQP stalls.
LINEAR_STEPS = 60
# A far target is moved in to this many times the median bound, at most this often.
NEAR, RAY_ATTEMPTS = 300, 3


class Found(NamedTuple):
    """Unless it is `exact`, the answer is only the best iterate."""

    answer: Answer
    exact: bool
    steps: int  # of the method that gave the answer; an attempt that was given up is not counted


def search(program: Program, start: Answer, tol: float, limit: int, piqp: Piqp) -> Found:
    """The solution or a Farkas certificate, in at most `limit` steps."""
    if start.multipliers.any() and (warm := _from_multipliers(program, start)) is not None:
        return Found(warm, True, 1)
    x = start.x if program.target is None else program.target
    image = program.image(x)
    excess = image - np.clip(image, program.lower, program.upper)
    if not (excess.any() or program.gradient(x).any()):
        return Found(Answer(x, excess), True, 1)
    if program.pair or limit == 1:
        return _by_homogeneous_embedding(program, x, limit)
    first = _guessed(program, excess, limit, piqp)
    if first is None or not _places_the_point(program, first.answer, tol):
        return _by_homogeneous_embedding(program, x, limit)
    if _bounds_the_distance(program, first.answer, tol):
        return first
    second = _by_homogeneous_embedding(program, x, limit)
    smaller = length(second.answer.multipliers) < length(first.answer.multipliers)
    return second if second.exact and smaller else first


def _guessed(program: Program, excess: np.ndarray, limit: int, piqp: Piqp) -> Found | None:
    """A projection, from a quick guess at its active set. `excess` has the target's violations."""
    assert program.target is not None
    if isinstance(program.factors, DenseFactors):
        # Dense rows are seldom degenerate, so a few violated ones are a good enough guess.
        guess, sides = Answer(program.target, np.zeros_like(excess)), np.sign(excess)
        if np.count_nonzero(excess) > FEW_VIOLATED * program.size:
            guess = dual_guess(program, excess)
            sides = np.nan_to_num(np.sign(guess.multipliers))
        answer = closest(program, guess, sides) if np.count_nonzero(sides) <= program.size else None
        return None if answer is None else Found(answer, True, 2)
    scale = np.abs(excess).max()
    guess, sides, steps = piqp.guess(program, scale, scale, limit - 1)
    if (answer := closest(program, guess, sides)) is None:
        return _from_far_away(program, guess, limit, piqp)
    return Found(answer, True, steps + 1)


def _from_multipliers(program: Program, guess: Answer) -> Answer | None:
    sides = np.sign(guess.multipliers)
    return closest(program, guess, sides * np.isfinite(program.levels(sides)))


def _from_far_away(program: Program, first: Answer, limit: int, piqp: Piqp) -> Found | None:
    """For a target so far away that the problem is nearly a linear program, and starts as one."""
    assert program.target is not None
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    bounds, distance = bounds[(bounds > 0) & (bounds < np.inf)], np.abs(program.target).max()
    if not len(bounds) or distance < FAR * (scale := float(np.median(bounds))):
        return None
    (x, y, _), sides, steps = piqp.guess(program, scale, distance, min(limit // 2, LINEAR_STEPS))
    large = sides * (np.abs(y) > LARGE_SHARE * distance)
    # The linear program inflates the multipliers of dependent rows, and the first guess does not.
    found = _on_face(program, large, Answer(x, first.multipliers), limit - steps, piqp)
    if np.abs(x).max() > FAR * scale:  # as it may be on an unbounded face of the linear program
        x = np.zeros_like(x)
    for _ in range(RAY_ATTEMPTS):
        if found is not None or steps >= limit - 1:
            break
        guess, _, more = _along_ray(program, x, NEAR * scale, (limit - steps) // 2, piqp)
        x, y, steps = guess.x, guess.multipliers, steps + more
        large = np.sign(y) * (np.abs(y) > LARGE_SHARE * distance)
        found = _on_face(program, large, guess, limit - steps, piqp)
    return found and found._replace(steps=steps + found.steps)


def _on_face(
    program: Program, sides: np.ndarray, start: Answer, limit: int, piqp: Piqp
) -> Found | None:
    """Makes equalities of the rows with a side, whose large multipliers y₀ hide the small ones.

    On their face, the nearer target − adjoint(y₀) has the same projection.
    """
    assert program.target is not None
    large, levels, nearer = sides != 0, program.levels(sides), copy.copy(program)
    face = Face(program, large | (program.lower == program.upper))
    known = face.solve(program.target, levels, start.x, start.multipliers)[1]
    nearer.target = program.target - program.adjoint(known)
    nearer.lower, nearer.upper = np.where(large, levels, [program.lower, program.upper])
    if not np.abs(nearer.target).max() < np.abs(program.target).max() / 2:
        return None
    (x, rest, _), _, steps = _with_small_multipliers(nearer, start.x, limit, piqp)
    answer = closest(program, Answer(x, known + rest), np.where(large, sides, np.sign(rest)))
    return None if answer is None else Found(answer, True, steps)


def _along_ray(program: Program, x: np.ndarray, near: float, limit: int, piqp: Piqp) -> Found:
    """The large multipliers, with the right signs even on a face with dependent rows.

    If x is the projection, it is also that of the nearer x + t·(target − x), with multipliers t·y.
    """
    assert program.target is not None
    t, nearer = near / np.abs(program.target - x).max(initial=near), copy.copy(program)
    nearer.target = x + t * (program.target - x)
    (x, y, _), _, steps = _with_small_multipliers(nearer, x, limit, piqp)
    return Found(Answer(x, y / t), False, steps)


def _with_small_multipliers(program: Program, x: np.ndarray, limit: int, piqp: Piqp) -> Found:
    """With a tolerance of 0, `search` accepts no multipliers that dependent rows have inflated."""
    return search(program, Answer(x, np.zeros_like(program.lower)), 0, limit, piqp)


def _places_the_point(program: Program, answer: Answer, tol: float) -> bool:
    """Whether the rounding eps·‖y‖ of the multipliers, by which x may be off, is small.

    Where rows depend on each other, PIQP's multipliers may be far larger than they need be.
    """
    excess = length(answer.multipliers) - USUAL_MULTIPLIERS * length(program.gradient(answer.x))
    return bool(MARGIN * program.rounding * excess <= tol * length(answer.x))


def _bounds_the_distance(program: Program, answer: Answer, tol: float) -> bool:
    """Whether the loss eps·‖x‖·‖y‖ / distance in the certificate's lower bound is small."""
    distance = length(program.gradient(answer.x))
    rounding = program.rounding * max(length(answer.x), distance)
    loss = rounding * length(answer.multipliers) / distance
    return bool(loss <= tol * distance / MARGIN + rounding * MARGIN)


def _by_homogeneous_embedding(program: Program, x: np.ndarray, limit: int) -> Found:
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
            return Found(found, True, steps)
    return Found(best, False, steps)
