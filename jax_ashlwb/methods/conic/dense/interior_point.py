"""Mehrotra's predictor-corrector method, with Nesterov–Todd scaling and an infeasible start.

A cone has the slack s and the dual λ, and its scaling F has F·λ = F⁻¹·s. Equalities and bounds get
a small dual regularisation, as in the proximal method of multipliers, so they may be dependent.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.conic import projectors
from jax_ashlwb.methods.conic.dense.program import DenseProgram, Iterate
from jax_ashlwb.methods.conic.program import flat
from jax_ashlwb.numerics.linalg import add_scaled, epsilon, inner, largest, length, matmul, select

# A step goes this share of the way to the boundary.
STEP_SHARE = 0.99
# The primal and the dual regularisation are eps to this power, which leaves a step some digits.
REGULARISATION_POWER = 0.75
# Once the gap is eps to this power of the squared distance, the active cones stand out.
GAP_POWER = 0.7
# Slacks start at this many times the start's violation: too small a start jams at the boundary.
START_FACTOR = 2


class State(NamedTuple):
    """`slacks` and `duals` list the box, as rows (upper, lower), and then each run of cones."""

    x: Array
    slacks: list[Array]
    duals: list[Array]
    equalities: Array  # the multipliers of the box's rows whose bounds are equal


def _dot(u: Array, v: Array) -> Array:
    return jnp.sum(u * v, axis=1, keepdims=True)


def _reflected(u: Array) -> Array:
    return jnp.concatenate([u[:, :1], -u[:, 1:]], axis=1)


def _determinant(u: Array) -> Array:
    width = projectors.length(jnp, u[:, 1:])
    return (u[:, :1] - width) * (u[:, :1] + width)


def _unit(u: Array) -> Array:
    """The identity of the Jordan product."""
    return jnp.zeros_like(u).at[:, 0].set(1)


def _product(u: Array, v: Array) -> Array:
    """The Jordan product u ∘ v."""
    return jnp.concatenate([_dot(u, v), u[:, :1] * v[:, 1:] + v[:, :1] * u[:, 1:]], axis=1)


def _quotient(v: Array, u: Array) -> Array:
    """The w with u ∘ w = v."""
    head = _dot(_reflected(u), v) / _determinant(u)
    return jnp.concatenate([head, (v[:, 1:] - head * u[:, 1:]) / u[:, :1]], axis=1)


def _boost(w: Array, v: Array) -> Array:
    """The hyperbolic rotation of v that takes the unit to w, whose determinant is 1."""
    along = _dot(w[:, 1:], v[:, 1:])
    tail = v[:, 1:] + (v[:, :1] + along / (1 + w[:, :1])) * w[:, 1:]
    return jnp.concatenate([w[:, :1] * v[:, :1] + along, tail], axis=1)


def _inverse_step(u: Array, change: Array) -> Array:
    """1/t for the longest step t that keeps u + t·change in the cones."""
    size = jnp.sqrt(_determinant(u))
    local = _boost(_reflected(u / size), change / size)
    return largest(projectors.length(jnp, local[:, 1:]) - local[:, :1])


class Scaling(NamedTuple):
    """F = eta·boost(w)."""

    eta: Array
    w: Array

    @classmethod
    def of(cls, slack: Array, dual: Array) -> "Scaling":
        sizes = jnp.sqrt(_determinant(slack)), jnp.sqrt(_determinant(dual))
        slack, dual = slack / sizes[0], dual / sizes[1]
        w = (slack + _reflected(dual)) * lax.rsqrt(2 + 2 * _dot(slack, dual))
        return cls(jnp.sqrt(sizes[0] / sizes[1]), w)

    def apply(self, v: Array) -> Array:
        return self.eta * _boost(self.w, v)

    def inverse(self, v: Array) -> Array:
        return _boost(_reflected(self.w), v) / self.eta


def _signed(v: Array) -> Array:
    return jnp.stack([v, -v])


class Path:
    """The central path of a program, from a `center` that violates it by `scale`."""

    def __init__(self, program: DenseProgram, center: Array, scale: Array) -> None:
        self.program, self.eps, self.scale = program, epsilon(scale), scale
        box, *cones = program.by_run(program.image(center))
        bounds, size = jnp.stack([program.upper, -program.lower]), START_FACTOR * scale
        self.equal = program.upper - program.lower <= self.eps * scale
        self.live = (bounds - _signed(box) < scale * self.eps**-REGULARISATION_POWER) & ~self.equal[
            None
        ]
        self.bounds = jnp.where(self.live, bounds, 0)
        self.degree = jnp.maximum(jnp.sum(self.live, dtype=scale.dtype) + sum(map(len, cones)), 1)
        slacks = [jnp.where(self.live, jnp.maximum(self.bounds - _signed(box), size), size)]
        for v in cones:
            height = jnp.maximum(v[:, :1], projectors.length(jnp, v[:, 1:]) + size)
            slacks.append(jnp.concatenate([height, v[:, 1:]], axis=1))
        duals = [1 / slacks[0], *(_reflected(s) / _determinant(s) for s in slacks[1:])]
        self.start = State(center, slacks, [size**2 * d for d in duals], jnp.zeros_like(box))

    def gap(self, state: State) -> Array:
        products = [s * d for s, d in zip(state.slacks, state.duals, strict=True)]
        return jnp.sum(flat([jnp.where(self.live, products[0], 0), *products[1:]]))

    def iterate(self, state: State) -> Iterate:
        box = jnp.where(self.live, state.duals[0], 0)
        return Iterate(
            state.x, flat([box[0] - box[1] + state.equalities, *(-d for d in state.duals[1:])])
        )

    def longest_step(self, state: State, change: State) -> Array:
        pairs = (state.slacks, change.slacks), (state.duals, change.duals)
        rates = [largest(-step[0] / own[0]) for own, step in pairs]
        for own, step in pairs:
            rates += map(_inverse_step, own[1:], step[1:])
        return 1 / largest(jnp.stack(rates))

    def step(self, state: State) -> State:
        program, small = self.program, self.eps**REGULARISATION_POWER
        (slack, *slacks), (dual, *duals) = state.slacks, state.duals
        box, *cones = program.by_run(program.image(state.x))
        excess = _signed(box) + slack - self.bounds
        mismatch = jnp.where(self.equal, box - program.upper, 0)
        sides = jnp.where(self.live, 1 / (slack / dual + small), 0)
        roots = jnp.sqrt(sides[0] + sides[1] + jnp.where(self.equal, 1 / small, 0))
        scalings = list(map(Scaling.of, slacks, duals))
        scaled = list(map(Scaling.apply, scalings, duals))

        def root(rows: Array) -> Array:
            first, *others = program.by_run(rows)
            return flat([roots * first, *map(Scaling.inverse, scalings, others)])

        solve, gradient = program.solver(root, small), program.gradient(*self.iterate(state))

        def direction(targets: list[Array]) -> State:
            """The step that aims each product of a slack and its dual at its target."""

            def induced(move: Array) -> State:
                first, *others = program.by_run(matmul(program.matrix, move))
                lack = jnp.where(self.live, targets[0] / dual - slack, 0)
                own = sides * (lack + excess + _signed(first))
                steps = [lack - own * slack / dual], [own]
                for k, scaling in enumerate(scalings):
                    steps[0].append(others[k] + cones[k] - slacks[k])
                    aim = _quotient(targets[k + 1], scaled[k]) - scaled[k]
                    steps[1].append(scaling.inverse(aim - scaling.inverse(steps[0][-1])))
                return State(move, *steps, jnp.where(self.equal, (first + mismatch) / small, 0))

            def refine(_: Array, move: Array) -> Array:
                change = matmul(self.iterate(induced(move)).z, program.matrix)
                curvature = matmul(matmul(program.gap, move), program.gap) + small * move
                return move - solve(gradient + curvature + change)

            return induced(lax.fori_loop(0, 2, refine, jnp.zeros_like(state.x)))

        guess, gap = direction([jnp.zeros_like(s) for s in state.slacks]), self.gap(state)
        reached = self.gap(
            add_scaled(state, jnp.minimum(self.longest_step(state, guess), 1), guess)
        )
        mu = jnp.where(gap > 0, jnp.minimum(reached / gap, 1) ** 3 * gap / self.degree, 0)
        targets = [mu - guess.slacks[0] * guess.duals[0]]
        for scaling, s, d in zip(scalings, guess.slacks[1:], guess.duals[1:], strict=True):
            targets.append(mu * _unit(s) - _product(scaling.inverse(s), scaling.apply(d)))
        change = direction(targets)
        return add_scaled(
            state, jnp.minimum(STEP_SHARE * self.longest_step(state, change), 1), change
        )


def follow(
    program: DenseProgram, center: Array, scale: Array, limit: Array
) -> tuple[Iterate, Array]:
    """The end of the central path as far as it can be followed, and the steps taken."""
    path = Path(program, center, scale)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state = path.step(carry[0])
        sound = jnp.isfinite(inner(state, state))
        distance = length(matmul(program.gap, state.x) - program.target)
        enough = path.eps**GAP_POWER * (distance**2 + path.eps**0.5 * scale**2)
        return select(sound, state, carry[0]), carry[1] + 1, sound & (path.gap(state) > enough)

    start = path.start, jnp.int32(0), scale > 0
    state, steps, _ = lax.while_loop(lambda carry: carry[2] & (carry[1] < limit), advance, start)
    return path.iterate(state), steps
