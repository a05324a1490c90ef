"""Goldfarb and Idnani's dual active-set method.

It starts at the unconstrained minimum and adds the most violated row to the active set, dropping
rows whose multipliers fall to 0 on the way. A violated row that depends on the active ones, and
drops none of them, gives a Farkas certificate.

Pivots carry the rounding of the largest numbers that they have met. So the point is then put back
on its face, and pivots go on at its own scale. That makes a projection from far away as feasible
as one from nearby.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.methods.polyhedral import basis
from jax_ashlwb.methods.polyhedral.basis import DEPENDENCE_ROUNDINGS, Metric
from jax_ashlwb.methods.polyhedral.pricing import EQUALITY, Entering, Pricing
from jax_ashlwb.numerics.linalg import dot, epsilon, length
from jax_ashlwb.numerics.vectors import highest, put, take

# Violations under this many roundings of the point's norm count as 0.
NOISE_ROUNDINGS = 2
# Each round gains nearly the float type's digits, so this many suffice from any distance.
ROUNDS = 12
# Another round is run if the numbers have shrunk by this factor.
ZOOM = 4
# Each correction of a pair removes the regularisation's bias, but for about √eps of it.
PAIR_CORRECTIONS = 2
# One solve and two refinements make a Farkas certificate's normals cancel to rounding.
CANCELLING_SOLVES = 3
# All rows are priced again once the next one has kept less than this share of its violation.
FRESH = 0.6


class Face(NamedTuple):
    """For each slot: its row's number or −1, that row's `Entering.sign`, and its multiplier."""

    matrix: Any  # see `basis.py`
    rows: Array
    signs: Array
    weights: Array


class Initial(NamedTuple):
    """The minimum on a face of equalities, with the coordinates of `Pricing.padded`."""

    x: Array
    face: Face

    @classmethod
    def cold(cls, x: Array, pair: bool) -> "Initial":
        """With no active row."""
        zeros, rows = jnp.zeros_like(x), jnp.full(len(x), -1, jnp.int32)
        return cls(x, Face(Metric.of(x, pair).directions(x), rows, zeros, zeros))


class State(NamedTuple):
    x: Array
    face: Face
    keys: Array  # from the last pricing of all rows
    entering: Entering
    weight: Array  # the entering row's multiplier so far
    x_norm: Array  # the largest norm of x since its last correction
    noise: Array  # violations up to this count as 0
    mode: Array
    pivots: Array
    repeated: Array  # the pivots that only added a row of the warm start


# The entering row can be worked on; all rows need pricing; none is violated; the entering row
# admits no step, and is violated beyond rounding.
GOING, STALE, FEASIBLE, INFEASIBLE = np.arange(4, dtype=np.int32)


class Result(NamedTuple):
    """If `infeasible`, the weights are a Farkas certificate."""

    x: Array
    weights: Array
    infeasible: Array
    pivots: Array  # beyond those that rebuilt the warm start


def solve(pricing: Pricing, start: Array, initial: Initial | None, limit: Array) -> Result:
    """`start` is the point to project, or the two equal points that a pair begins at."""
    padded = pricing.padded()
    start = padded.resized(start)
    found = _solve(padded, start, initial or Initial.cold(start, pricing.pair), limit)
    return found._replace(x=pricing.resized(found.x), weights=found.weights[: pricing.count])


def _solve(pricing: Pricing, start: Array, initial: Initial, limit: Array) -> Result:
    metric, zeros, none = Metric.of(start, pricing.pair), jnp.zeros_like(start), jnp.int32(0)

    def going(state: State) -> Array:
        allowed = (state.pivots - state.repeated < limit) & (state.repeated < ROUNDS * len(start))
        return allowed & (state.mode == GOING)

    def price(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        """`settled` counts the pivots up to the last correction."""
        state, rounds, settled = carry
        x_norm = jnp.maximum(state.x_norm, length(state.x))
        state = state._replace(x_norm=x_norm, noise=jnp.maximum(state.noise, _noise(x_norm)))
        keys = pricing.keys(state.x, state.noise, x_norm)
        row, priced = pricing.best(keys, x_norm)
        entering = pricing.entering(row, state.x)
        mode = jnp.where(priced < jnp.inf, GOING, FEASIBLE)
        state = state._replace(keys=keys, entering=entering, mode=mode, weight=zeros[0])
        state = lax.while_loop(going, lambda state: _pivot(state, pricing, metric), state)

        def correct() -> tuple[Array, ...]:
            x, weights = _corrected(state.x, state.face, pricing, start, rounds == 0)
            move, norm = length(x - state.x), length(x)
            again = (ZOOM * norm < state.x_norm) | ((move > state.noise) & (state.pivots > settled))
            again &= (state.mode == FEASIBLE) & (not pricing.pair)
            following = jnp.where(again, rounds + 1, ROUNDS)
            return x, weights, norm + move, zeros[0], following, state.pivots

        x, weights, x_norm, noise, following, settled = lax.cond(
            state.mode == STALE,
            lambda: (state.x, state.face.weights, state.x_norm, state.noise, rounds, settled),
            correct,
        )
        face = state.face._replace(weights=weights)
        return state._replace(x=x, face=face, x_norm=x_norm, noise=noise), following, settled

    keys, entering = jnp.zeros(pricing.count, jnp.int32), Entering(none, zeros[0], zeros, zeros[0])
    first = State(*initial, keys, entering, zeros[0], length(start), zeros[0], none, none, none)
    end = lax.while_loop(lambda carry: carry[1] < ROUNDS, price, (first, none, none))[0]
    return Result(end.x, _weights(end, pricing), end.mode == INFEASIBLE, end.pivots - end.repeated)


def _noise(x_norm: Array) -> Array:
    return NOISE_ROUNDINGS * epsilon(x_norm) * x_norm + jnp.finfo(x_norm.dtype).tiny


def _pivot(state: State, pricing: Pricing, metric: Metric) -> State:
    face, entering = state.face, state.entering
    free, slots = face.rows < 0, jnp.arange(len(face.rows), dtype=jnp.int32)
    parts = dot(face.matrix, entering.normal)
    rest, dual_step = jnp.where(free, parts, 0), jnp.where(free, 0, parts)
    move, curvature = dot(rest, face.matrix), jnp.sum(rest * rest)
    growth = DEPENDENCE_ROUNDINGS * jnp.sqrt(1 + jnp.sum(dual_step * dual_step))
    independent = curvature * metric.least_eigenvalue > (metric.eps * growth) ** 2
    falling = (jnp.abs(face.signs) == 1) & (dual_step > metric.eps * growth)
    full = entering.violation / curvature
    # One pass finds a free slot, or that a multiplier would fall to 0 first.
    blocking = falling & (full * dual_step > face.weights)
    vacant = highest(jnp.where(blocking, len(slots), jnp.where(free, slots, -1)))
    state = state._replace(face=face._replace(matrix=None))

    def stepped(step: Array, here: Array, row: Array, sign: Array, weight: Array) -> Face:
        weights = _signed(face, face.weights - step * dual_step)
        pairs = (row, face.rows), (sign, face.signs), (weight, weights)
        return Face(None, *(jnp.where(here, new, old) for new, old in pairs))

    def add() -> tuple[State, basis.Update]:
        x, weight = state.x - full * move, state.weight + full
        # Violations change slowly, so the last pricing still tells the next row.
        keys = put(state.keys, entering.row, jnp.int32(-1))
        row, priced = pricing.best(keys, state.x_norm)
        following = pricing.entering(row, x)
        fresh = following.violation > jnp.maximum(FRESH * priced, state.noise)
        return state._replace(
            x=x,
            face=stepped(full, slots == vacant, entering.row, entering.sign, weight),
            keys=keys,
            entering=following,
            weight=jnp.zeros_like(weight),
            mode=jnp.where(fresh, GOING, STALE),
            pivots=state.pivots + 1,
            repeated=state.repeated + pricing.favours(entering.row).astype(jnp.int32),
        ), basis.adding(face.matrix, vacant, free, parts, curvature)

    def drop() -> tuple[State, basis.Update]:
        ratios = jnp.where(falling, face.weights / dual_step, jnp.inf)
        partial = -highest(-ratios)
        significant = entering.violation > growth * _noise(state.x_norm)
        halted = ~independent & (~(partial < jnp.inf) | (~significant & (state.weight == 0)))
        slot, step = highest(jnp.where(ratios <= partial, slots, 0)), jnp.where(halted, 0, partial)
        zero, stride = jnp.zeros_like(step), jnp.where(independent, step, 0)
        left = jnp.maximum(entering.violation - stride * curvature, 0)
        # A dependent row that is off by the others' rounding shows how much of that there is.
        noise = jnp.where(halted, 2 * jnp.maximum(entering.violation, state.noise), state.noise)
        return state._replace(
            x=state.x - stride * move,
            face=stepped(step, (slots == slot) & ~halted, jnp.int32(-1), zero, zero),
            entering=entering._replace(violation=left),
            weight=state.weight + step,
            noise=noise,
            mode=jnp.where(halted, jnp.where(significant, INFEASIBLE, STALE), GOING),
            pivots=state.pivots + (~halted).astype(jnp.int32),
        ), basis.dropping(face.matrix, slot, free, metric).only_if(~halted)

    state, update = lax.cond(independent & (vacant < len(slots)), add, drop)
    return state._replace(face=state.face._replace(matrix=update.apply(face.matrix, move)))


def _signed(face: Face, weights: Array) -> Array:
    """Only an equality's multiplier may be negative."""
    return jnp.where(jnp.abs(face.signs) == EQUALITY, weights, jnp.maximum(weights, 0))


def _corrected(
    x: Array, face: Face, pricing: Pricing, start: Array, first: Array
) -> tuple[Array, Array]:
    """Iterative refinement on the face, without a pair's regularisation.

    A projection moves along its face only at first: that move has the rounding of the far point.
    """
    free, metric = face.rows < 0, Metric.of(x, pricing.pair)

    def correct(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        x, weights = pair
        gradient = metric.gradient(x) if metric.pair else x - start
        errors, normal_sum = pricing.residuals(x, face.rows, face.signs, weights)
        if metric.pair:  # the normals must cancel, so the multipliers follow the move to the face
            gradient -= metric.gradient(dot(errors, face.matrix))
        parts = dot(face.matrix, gradient + normal_sum)
        move = dot(jnp.where(free & (first | metric.pair), parts, errors), face.matrix)
        return x - move, _signed(face, weights - jnp.where(free, 0, parts))

    return lax.fori_loop(0, PAIR_CORRECTIONS if metric.pair else 1, correct, (x, face.weights))


def _weights(state: State, pricing: Pricing) -> Array:
    """The multipliers of all rows, or the combination of rows that cancels the entering one."""
    face, entering, infeasible = state.face, state.entering, state.mode == INFEASIBLE

    def cancelling() -> Array:
        def refine(_: Array, weights: Array) -> Array:
            remainder = (
                entering.normal + pricing.residuals(state.x, face.rows, face.signs, weights)[1]
            )
            return weights - jnp.where(face.rows < 0, 0, dot(face.matrix, remainder))

        zeros = jnp.zeros_like(face.weights)
        return _signed(face, lax.fori_loop(0, CANCELLING_SOLVES, refine, zeros))

    weights = jnp.sign(face.signs) * lax.cond(infeasible, cancelling, lambda: face.weights)

    def place(slot: Array, spread: Array) -> Array:
        return put(spread, take(face.rows, slot) + 1, take(weights, slot))

    # Entry 0 takes what the free slots hold.
    spread = lax.fori_loop(0, len(weights), place, jnp.zeros(pricing.count + 1, weights.dtype))[1:]
    here = jnp.arange(pricing.count, dtype=jnp.int32) == entering.row
    return spread + jnp.where(infeasible & here, jnp.sign(entering.sign), 0)
