"""The sublevel set of a smooth convex function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import (
    conjugate_gradients,
    divide,
    dot,
    epsilon,
    implicit,
    inverse_cholesky,
    norm,
)
from jax_ashlwb.sets.from_projection import FunctionSet

Function = Callable[[Array], Array]

# Far from a steep set, each step covers a fixed share of the way: about 1/p for the power p.
STEP_LIMIT = 1000
# Above this dimension the Hessian is applied by conjugate gradients instead of being formed.
DENSE_LIMIT = 128
# An inner solve has settled once its next step is this share of the outer one.
SETTLED = 0.1


class LevelSet(FunctionSet):
    """{x : fn(x, params) ≤ 0} for a twice differentiable convex `fn` on points of this `shape`.

    The projector is an inner Newton iteration. It returns NaN if that fails, as it does when
    `fn` is nowhere negative; a solver then reports no convergence.

    >>> bowl = ash.LevelSet(lambda x, depth: x[0] ** 2 - x[1] - depth, 1.0, shape=2)
    >>> print(f"{ash.distance(bowl, ash.Point([0, -3])):.3f}")
    2.000
    """

    def __init__(self, fn: Callable[[Array, Any], Array], params: Any, shape: Any) -> None:
        super().__init__(fn, params, shape)

    def _flat(self, shape: tuple[int, ...]) -> Function:
        return lambda y: self._call(y.reshape(shape), ())

    def _project(self, x: Array) -> Array:
        level, start = self._flat(x.shape), x.ravel()
        fixed = lax.stop_gradient(self)._flat(x.shape)
        found = _search(fixed, lax.stop_gradient(start))
        outside = found.weight > 0
        relax = _relaxation(fixed, found.point, found.weight)
        normal = _gradient(fixed, found.point)

        def conditions(root: tuple[Array, Array]) -> tuple[Array, Array]:
            y, t = root
            # Inside, `fn` may have no derivative, as a norm has none at 0; keep it out.
            y_outside = jnp.where(outside, y, lax.stop_gradient(y) + 1)
            value, gradient = jax.value_and_grad(level)(y_outside)
            return y - start + jnp.where(outside, t * gradient, 0), jnp.where(outside, value, t)

        def solve(rhs: tuple[Array, Array]) -> tuple[Array, Array]:
            pulled = jnp.where(outside, relax(normal), 0)
            t = jnp.where(
                outside, divide(dot(pulled, rhs[0]) - rhs[1], dot(pulled, normal)), rhs[1]
            )
            return relax(rhs[0]) - t * pulled, t

        nearest, _ = implicit(conditions, (found.point, found.weight), solve)
        return jnp.where(found.done, nearest, jnp.nan).reshape(x.shape)

    def _empty(self, origin: Array) -> Array:
        return _search(self._flat(origin.shape), origin.ravel()).empty


def _gradient(level: Function, y: Array) -> Array:
    gradient = jax.grad(level)(y)
    return jnp.where(jnp.isnan(gradient), 0, gradient)


def _relaxation(level: Function, y: Array, weight: Array) -> Function:
    """v ↦ (I + weight·∇²fn(y))⁻¹·v."""
    _, curvature = jax.linearize(jax.grad(level), y)

    def apply(v: Array) -> Array:
        bent = weight * curvature(v)
        return v + jnp.where(jnp.isfinite(bent), bent, 0)

    if len(y) > DENSE_LIMIT:
        return lambda v: conjugate_gradients(apply, v, lambda r: r, epsilon(y), 4 * len(y))
    factor = inverse_cholesky(jax.vmap(apply)(jnp.eye(len(y), dtype=y.dtype)))
    return lambda v: dot(dot(factor, v), factor)


class _Search(NamedTuple):
    steps: Array
    point: Array
    weight: Array
    previous: Array  # the size of the last step
    done: Array
    empty: Array


def _search(level: Function, x: Array) -> _Search:
    """Find y and t with y − x + t·∇fn(y) = 0 and fn(y) = 0.

    For fixed t, y minimises ½‖y − x‖² + t·fn(y), and damped Newton steps find it. Once it has
    settled, t takes a Newton step too, on fn(y(t)), which falls as t grows.
    """
    eps, first = epsilon(x), divide(level(x), norm(_gradient(level, x)))

    def advance(state: _Search) -> _Search:
        y, t = state.point, state.weight
        value, normal = level(y), _gradient(level, y)
        relax = _relaxation(level, y, t)
        correction, pulled = relax(x - y - t * normal), relax(normal)
        change = divide(value + dot(normal, correction), dot(normal, pulled))
        change = jnp.maximum(change, -t / 2)
        scale = norm(x) + norm(y)
        settled = norm(correction) <= SETTLED * jnp.abs(change) * norm(pulled) + eps**0.5 * scale
        change = jnp.where(settled, change, 0)
        step, weight = correction - change * pulled, t + change
        descent = dot(step, y - x + weight * normal)

        def overshoots(share: Array) -> Array:
            trial = y + share * step
            slope = dot(step, trial - x + weight * _gradient(level, trial))
            return (share > eps) & ~((slope <= -descent / 2) & jnp.isfinite(level(trial)))

        size = norm(step)
        small = size <= eps**0.5 * scale
        share = lax.while_loop(lambda s: ~small & overshoots(s), lambda s: s / 2, jnp.ones_like(t))
        stalled = (size <= 4 * eps * scale) | (small & (size >= state.previous))
        near = jnp.abs(value) <= eps**0.5 * scale * norm(normal)
        # By convexity the set is at least value / ‖∇fn‖ away, which at x was `first`.
        empty = jnp.isfinite(value) & (value * eps > (scale + first) * norm(normal))
        return _Search(state.steps + 1, y + share * step, weight, size, stalled & near, empty)

    def unfinished(state: _Search) -> Array:
        alive = (state.steps < STEP_LIMIT) & jnp.all(jnp.isfinite(state.point))
        return alive & ~state.done & ~state.empty

    zero = jnp.zeros((), x.dtype)
    start = _Search(jnp.int32(0), x, zero, zero + jnp.inf, level(x) <= 0, jnp.array(False))
    return lax.while_loop(unfinished, advance, start)
