"""Newton's method for y − x + t·∇f(y) = 0 and f(y) = 0, within the bounds of f's domain.

For a fixed multiplier t, y minimises ½‖y − x‖² + t·f(y), and damped Newton steps find it. Once y
has settled, t takes a Newton step too, on f(y(t)), which falls as t grows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import (
    conjugate_gradients,
    divide,
    dot,
    epsilon,
    inverse_cholesky,
    length,
    select,
)
from jax_ashlwb.numerics.sublevel.domain import Domain, Function

# Far from a steep set, each step covers a fixed share of the way: about 1/p for the power p.
STEP_LIMIT = 1000
# Above this dimension the Hessian is applied by conjugate gradients instead of being formed.
DENSE_LIMIT = 128
# y has settled once its own correction is this share of the move that the next t causes.
SETTLED = 0.1
# A step covers at most this share of a coordinate's distance to an edge.
TO_BOUNDARY = 0.999
# The trust region for log t starts at its largest. It grows less than it shrinks, against cycles.
LARGEST_TRUST, TRUST_GROWTH = math.log(100), 1.5
# Rounding has ended the convergence after this many steps that were no shorter than the best.
STALLS = 2
# A step of this many roundings of y is no motion.
ROUNDINGS = 4
# The curvature changes with the distance to an edge, so a local step is under this share of it.
EDGE_SHARE = 0.1


class State(NamedTuple):
    steps: Array
    point: Array
    multiplier: Array
    trust: Array  # the last change of log t that was allowed, with the sign of the change made
    shortest: Array  # of the Newton steps since the iteration became local
    stalls: Array
    done: Array
    stuck: Array
    empty: Array


def gradient(level: Function, y: Array) -> Array:
    """∇f. Where that is NaN, as for a norm at 0, the mean of the gradients on two sides."""

    def mean() -> Array:
        step = epsilon(y) * (jnp.abs(y) + epsilon(y))
        return jnp.mean(jax.vmap(jax.grad(level))(jnp.stack([y - step, y + step])), axis=0)

    found = jax.grad(level)(y)
    return lax.cond(jnp.any(jnp.isnan(found)), mean, lambda: found)


class Hessian:
    """t·∇²f(y), without the entries that are not finite."""

    def __init__(self, level: Function, domain: Domain, y: Array, t: Array) -> None:
        self.product, self.t = jax.linearize(jax.grad(level), y)[1], t
        self.bounded = (jnp.isfinite(domain.lower) | jnp.isfinite(domain.upper)).astype(y.dtype)

    def __call__(self, v: Array) -> Array:
        image = self.t * self.product(v)
        return jnp.where(jnp.isfinite(image), image, 0)

    def edge_curvatures(self) -> Array:
        """About the diagonal, for bounded coordinates. Near an edge it dwarfs the other entries."""
        return self.bounded * jnp.maximum(self(self.bounded), 0)

    def solver(self, diagonal: Array) -> Function:
        """v ↦ (diag(diagonal) + t·∇²f)⁻¹·v."""
        size = len(diagonal)
        if size > DENSE_LIMIT:
            weights = 1 / (diagonal + self.edge_curvatures())
            return lambda v: conjugate_gradients(
                lambda u: diagonal * u + self(u), v, lambda r: weights * r, epsilon(v), 4 * size
            )
        identity = jnp.eye(size, dtype=diagonal.dtype)
        factor = inverse_cholesky(jax.vmap(lambda u: diagonal * u + self(u))(identity))
        return lambda v: dot(dot(factor, v), factor)


def search(level: Function, domain: Domain, x: Array) -> State:
    """The last state. Its point is the projection if it is `done`."""
    start, clearance = _start(level, domain, x)

    def unfinished(state: State) -> Array:
        return (state.steps < STEP_LIMIT) & ~state.done & ~state.stuck & ~state.empty

    return lax.while_loop(unfinished, lambda s: _step(level, domain, x, clearance, s), start)


def _start(level: Function, domain: Domain, x: Array) -> tuple[State, Array]:
    """The first state, and the distance from its point to the set as the gradient predicts it."""
    eps, interior = epsilon(x), domain.interior
    clipped = jnp.clip(x, *domain.bounds())
    # From next to an edge, Newton's steps on a logarithm would only double the gap each time.
    free = (x - domain.lower >= eps**0.5 * (interior - domain.lower)) & (
        domain.upper - x >= eps**0.5 * (domain.upper - interior)
    )
    near = jnp.where(free, x, interior)
    at_x, at_clipped, at_near, at_interior = jax.vmap(level)(
        jnp.stack([x, clipped, near, interior])
    )
    normals = lax.map(lambda y: gradient(level, y), jnp.stack([near, interior]))
    slopes = length(normals, axis=1)
    # Where f has grown far faster than linearly, as exp does, the interior is the nearer start.
    modest = jnp.abs(at_interior) + slopes[1] * length(near - interior)
    usable = jnp.isfinite(at_near + slopes[0]) & ~(eps**0.5 * at_near > modest)
    y, value, slope = select(usable, (near, at_near, slopes[0]), (interior, at_interior, slopes[1]))
    gap = length(y - x)
    t = gap * divide(gap, slope * gap + jnp.abs(value))
    done = (at_x <= 0) | (at_clipped <= 0)
    y = jnp.where(at_x <= 0, x, jnp.where(done, clipped, y))
    count, no = jnp.int32(0), jnp.array(False)
    trust, shortest = jnp.full_like(t, LARGEST_TRUST), jnp.full_like(t, jnp.inf)
    state = State(count, y, jnp.where(done, 0, t), trust, shortest, count, done, no, no)
    return state, divide(jnp.abs(value), slope)


class _Newton(NamedTuple):
    """The equations at y and t, linearised. Changing t by c calls for correction − c·response."""

    value: Array
    normal: Array
    slope: Array  # the length of the gradient, without the coordinates that a bound holds
    residual: Array  # of y − x + t·∇f, as far as the bounds let y follow it
    correction: Array
    response: Array
    excess: Array  # f after the correction
    sensitivity: Array  # how fast that falls as t grows

    @classmethod
    def at(cls, level: Function, domain: Domain, x: Array, y: Array, t: Array) -> "_Newton":
        value, normal, (lower, upper) = level(y), gradient(level, y), domain.bounds()
        residual = y - x + t * normal
        solve = Hessian(level, domain, y, t).solver(1 + domain.barrier(y, residual))
        active = jnp.where(residual > 0, y <= lower, y >= upper)
        rhs = jnp.where(active[None], 0, jnp.stack([-residual, normal]))
        (correction, response), free = jax.vmap(solve)(rhs), rhs[1]
        residual = jnp.clip(residual, y - upper, y - lower)
        excess, sensitivity = value + dot(free, correction), dot(free, response)
        return cls(value, normal, length(free), residual, correction, response, excess, sensitivity)

    @property
    def change(self) -> Array:
        """Newton's step for t."""
        return divide(self.excess, self.sensitivity)

    def step(self, change: Array) -> Array:
        return self.correction - change * self.response


def _step(level: Function, domain: Domain, x: Array, clearance: Array, state: State) -> State:
    y, t, eps = state.point, state.multiplier, epsilon(x)
    newton = _Newton.at(level, domain, x, y, t)
    full, position, distance = newton.step(newton.change), length(y), length(x - y)
    size, rounding, residuals = length(full), ROUNDINGS * eps * position, jnp.abs(newton.residual)

    # Next to an edge, steps are tiny however far a coordinate has to go, so compare with its gap.
    behind = EDGE_SHARE * domain.gaps(y, newton.correction) + ROUNDINGS * eps * jnp.abs(y)
    leaving = jnp.any(
        (jnp.abs(newton.correction) > behind)
        & (residuals > rounding + ROUNDINGS * eps * jnp.abs(x))
    )
    gaps = jnp.minimum(y - domain.lower, domain.upper - y)
    moving = leaving | jnp.any(jnp.abs(full) > jnp.maximum(EDGE_SHARE * gaps, rounding))

    # The iteration is local once the step is small, either for y or for the query that y answers.
    # The second test stays sharp for a far query, whose rounding is large beside the set.
    balanced = length(residuals) <= eps**0.5 * distance
    linear = balanced & (jnp.abs(newton.change) * newton.slope <= eps**0.5 * distance)
    local = (linear | (size <= eps**0.5 * position)) & ~moving
    stalls = jnp.where(local, state.stalls + (size >= state.shortest).astype(jnp.int32), 0)
    shortest = jnp.where(local, jnp.minimum(size, state.shortest), jnp.inf)
    # A step is also tiny where the curvature is huge, so the equations themselves must hold too.
    unresolved = (residuals > eps ** (1 / 3) * distance + eps**0.5 * position) & (
        jnp.abs(full) > ROUNDINGS * eps * jnp.abs(y)
    )
    on_boundary = jnp.abs(newton.value) <= eps**0.5 * (position + distance) * newton.slope
    done = ((stalls >= STALLS) | (local & (size <= rounding))) & on_boundary & ~jnp.any(unresolved)

    change, trust = _trusted_change(newton, t, state.trust)
    settled = (
        length(newton.correction) <= SETTLED * jnp.abs(change) * length(newton.response) + rounding
    )
    settled = (settled | balanced | local) & ~leaving
    change, trust = jnp.where(settled, change, 0), jnp.where(settled, trust, state.trust)
    point, stuck = _line_search(
        level, domain, x, y, t + change, newton.normal, newton.step(change), linear | done
    )

    # By convexity, the set is at least (f − c) / k away. No NaN or infinity passes this test.
    c, k = domain.descent_bound(y, newton.normal)
    beyond = (newton.value - 2 * c) * eps > (position + distance + clearance) * k
    empty = jnp.isfinite(newton.value + c + k) & beyond
    return State(state.steps + 1, point, t + change, trust, shortest, stalls, done, stuck, empty)


def _trusted_change(newton: _Newton, t: Array, trust: Array) -> tuple[Array, Array]:
    """Newton's step for t within a trust region for log t, and the next `State.trust`."""
    factor = jnp.where(newton.excess * trust < 0, 0.5, TRUST_GROWTH)
    trust = jnp.clip(jnp.abs(trust) * factor, epsilon(t) ** 0.5, LARGEST_TRUST)
    least, most = t * jnp.expm1(-trust), t * jnp.expm1(trust)
    change = jnp.where(newton.sensitivity > 0, newton.change, jnp.sign(newton.excess) * most)
    change = jnp.clip(change, least, jnp.where(t > 0, most, jnp.inf))
    return change, jnp.where(newton.excess < 0, -trust, trust)


def _line_search(
    level: Function,
    domain: Domain,
    x: Array,
    y: Array,
    t: Array,
    normal: Array,
    step: Array,
    trusted: Array,
) -> tuple[Array, Array]:
    """Halve the step until it stays in the domain and passes the minimum along it by little.

    Returns the new point, and whether no share of the step would do.
    """
    lower, upper = domain.bounds()
    lower = jnp.maximum(lower, y - TO_BOUNDARY * (y - domain.lower))
    upper = jnp.minimum(upper, y + TO_BOUNDARY * (domain.upper - y))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        share = state[0] / 2
        trial = jnp.clip(y + share * step, lower, upper)
        before = dot(trial - y, y - x + t * normal)
        after = dot(trial - y, trial - x + t * gradient(level, trial))
        return share, trial, jnp.isfinite(level(trial) + after) & (trusted | (after <= -before / 2))

    start = jnp.full_like(t, 2), y, jnp.array(False)
    _, trial, accepted = lax.while_loop(lambda s: ~s[2] & (s[0] > epsilon(y) ** 2), attempt, start)
    return jnp.where(accepted, trial, y), ~accepted
