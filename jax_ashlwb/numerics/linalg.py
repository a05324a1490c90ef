"""Guarded arithmetic and small dense factorisations.

Small cases avoid BLAS and LAPACK calls, which would stop XLA:CPU from compiling a whole solver
loop as one kernel (see `execution/kernel.py`).
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

Tree = TypeVar("Tree")

# Sums of up to this many products compile to straight-line code, which beats any call.
SHORT = 16
# Eliminations up to this size are unrolled; the code grows with the cube of the size.
UNROLLED = 4
# Above this size, BLAS and LAPACK beat the loops here by more than one kernel saves.
LOOPED = 48
# Outer products are summed this many to a pass over the result; more only slows compilation.
OUTER_BLOCK = 20
# Rounding the entries of a singular matrix leaves pivots of up to this many roundings of its norm.
RANK_ROUNDINGS = 2


def epsilon(x: Array) -> float:
    """The spacing of floats near 1 in the dtype of `x`."""
    return float(jnp.finfo(x.dtype).eps)


def divide(top: ArrayLike, bottom: Array) -> Array:
    """top / bottom, and 0 with a zero derivative where bottom is not positive."""
    positive = bottom > 0
    return jnp.where(positive, top / jnp.where(positive, bottom, 1), 0)


def length(x: Array, axis: int | None = None) -> Array:
    """The Euclidean norm, for code that is never differentiated."""
    return jnp.sqrt(jnp.sum(x * x, axis=axis))


def norm(x: Array, axis: int | None = None) -> Array:
    """The Euclidean norm, with derivative 0 at the origin."""
    square = jnp.sum(x * x, axis=axis)
    zero = square == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def inner(x: Any, y: Any) -> Array:
    """The inner product of two arrays, or of two pytrees of one structure."""
    pairs = zip(jax.tree.leaves(x), jax.tree.leaves(y), strict=True)
    first, *rest = (jnp.sum(left * right) for left, right in pairs)
    return sum(rest, first)


def add_scaled(x: Tree, factor: ArrayLike, y: Tree) -> Tree:
    """x + factor·y on pytrees."""
    return jax.tree.map(lambda left, right: left + factor * right, x, y)


def scaled(factor: ArrayLike, x: Tree) -> Tree:
    """factor·x on pytrees."""
    return jax.tree.map(lambda leaf: factor * leaf, x)


def select(condition: ArrayLike, x: Tree, y: Tree) -> Tree:
    """`jnp.where` on pytrees. A Python bool chooses at trace time."""
    if isinstance(condition, bool):
        return x if condition else y

    def leaf(left: Any, right: Any) -> Any:
        if left is right:
            return left
        # `lax.select` traces several times faster, but neither broadcasts nor promotes.
        alike = jnp.ndim(condition) == 0 and jax.typeof(left) == jax.typeof(right)
        return (lax.select if alike else jnp.where)(condition, left, right)

    return jax.tree.map(leaf, x, y)


def largest(values: Array) -> Array:
    """The largest of the values and 0: twice as fast as `max`, but it may pass over a NaN."""
    zero = np.zeros((), values.dtype)
    return lax.reduce(values, zero, lambda x, y: lax.select(x > y, x, y), range(values.ndim))


def smallest(values: Array) -> Array:
    """The smallest value. Like `largest`, it may pass over a NaN."""
    infinity = np.array(np.inf, values.dtype)
    return lax.reduce(values, infinity, lambda x, y: lax.select(x < y, x, y), range(values.ndim))


def first_true(flags: Array) -> Array:
    """The first index that holds True, or else the last index.

    With `largest`, this finds an argmax several times faster than XLA:CPU's own.
    """
    return jnp.min(jnp.where(flags, jnp.arange(len(flags), dtype=jnp.int32), len(flags) - 1))


def matmul(left: Array, right: Array) -> Array:
    """left @ right, in full precision on every device."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def dot(left: Array, right: Array) -> Array:
    """`matmul` for vectors and matrices, in the form that compiles best for their size."""
    if len(right) > SHORT or left.size * right.size > len(right) * SHORT**2:
        if left.ndim + right.ndim == 3:
            return matmul(left, right)
        if left.ndim == 2:
            small = max(len(left), right.shape[1]) <= LOOPED or len(right) <= UNROLLED
            return _outer_sum(left.T, right) if small else matmul(left, right)
    axis = left.ndim - 1
    left = left.reshape(left.shape + (1,) * (right.ndim - 1))
    return jnp.sum(left * right.reshape((1,) * axis + right.shape), axis=axis)


def unrolled_dot(left: Array, right: Array) -> Array:
    """`dot` for a pose. Under plain `vmap`, XLA:CPU takes ten times as long for a sum of three."""
    if len(right) > UNROLLED:
        return dot(left, right)
    terms = (jnp.outer(left[..., k], right[k]) for k in range(len(right)))
    return functools.reduce(jnp.add, terms).reshape(left.shape[:-1] + right.shape[1:])


def gram(rows: Array, weights: Array) -> Array:
    """Σ weights[k]·rows[k]·rows[k]ᵀ."""
    return dot((rows * weights[:, None]).T, rows)


def _outer_sum(left: Array, right: Array) -> Array:
    """leftᵀ·right as a sum of outer products, which vectorises without a library call."""
    blocks = -(-len(left) // OUTER_BLOCK)
    width = -(-len(left) // blocks)

    def block(pair: tuple[Array, ...]) -> Array:
        first, *rest = (jnp.outer(pair[0][k], pair[1][k]) for k in range(width))
        return sum(rest, first)

    if blocks == 1:
        return block((left, right))
    padding = (0, blocks * width - len(left)), (0, 0)
    pairs = tuple(jnp.pad(rows, padding).reshape(blocks, width, -1) for rows in (left, right))
    zeros = jnp.zeros((left.shape[1], right.shape[1]), jnp.result_type(left, right))
    return lax.scan(lambda total, pair: (total + block(pair), None), zeros, pairs)[0]


def inverse_cholesky(matrix: Array) -> Array:
    """A lower triangular T with TᵀT = matrix⁻¹, for a positive definite matrix.

    Applying T and then Tᵀ loses half as many digits as applying the explicit inverse. A direction
    whose pivot is lost in rounding is left out, since dividing by noise would swamp the others.
    """
    size, eps = len(matrix), epsilon(matrix)
    identity = jnp.eye(size, dtype=matrix.dtype)
    if size > LOOPED:
        factor = jnp.linalg.cholesky(matrix * (1 + size * eps * identity))
        return jax.scipy.linalg.solve_triangular(factor, identity, lower=True)

    def next_row(row: Array, diagonal: Array, unit: Array, factor: Array) -> Array:
        known = dot(factor, row)  # a row of the Cholesky factor
        pivot = diagonal * (1 + 2 * eps) - dot(known, known)
        return (unit - dot(known, factor)) * jnp.where(pivot > eps * diagonal, lax.rsqrt(pivot), 0)

    if size <= UNROLLED:
        rows = [identity[0] * jnp.where(matrix[0, 0] > 0, lax.rsqrt(matrix[0, 0]), 0)]
        for k in range(1, size):
            rows.append(next_row(matrix[k], matrix[k, k], identity[k], jnp.stack(rows)))
        return jnp.stack(rows)

    def append(k: Array, factor: Array) -> Array:
        row = next_row(matrix[k], matrix[k, k], identity[k], factor)
        return lax.dynamic_update_index_in_dim(factor, row, k, 0)

    return lax.fori_loop(0, size, append, jnp.zeros_like(matrix))


def condition(matrix: Array) -> Array:
    """About the largest singular value over the least that is more than the entries' rounding.

    Gram–Schmidt takes the longest row each time, so its pivots fall as the singular values do.
    """
    rows = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    ones = jnp.ones(rows.shape[1], rows.dtype)
    rows = divide(rows, jnp.sum(dot(jnp.abs(rows), ones)))  # squares stay in range
    first = dot(rows * rows, ones)
    noise = (RANK_ROUNDINGS * epsilon(rows)) ** 2 * jnp.sum(first)

    def remove(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, squares, _ = state
        pivot = largest(squares)
        chosen = first_true(squares >= pivot)
        rows -= jnp.outer(dot(rows, rows[chosen]) / pivot, rows[chosen])
        rows = lax.dynamic_update_index_in_dim(rows, jnp.zeros_like(ones), chosen, 0)
        return rows, dot(rows * rows, ones), pivot

    start = rows, first, largest(first)
    last = lax.while_loop(lambda state: largest(state[1]) > noise, remove, start)[2]
    return jnp.fmax(jnp.sqrt(largest(first) / last), 1)


def conjugate_gradients(
    apply: Callable[[Tree], Tree],
    rhs: Tree,
    precondition: Callable[[Tree], Tree],
    accuracy: ArrayLike,
    limit: int,
) -> Tree:
    """Solve apply(x) = rhs to a relative `accuracy`, stopping early if curvature vanishes."""
    goal = accuracy**2 * inner(rhs, rhs)

    def unfinished(state: tuple) -> Array:
        count, _, residual, _, product = state
        return (count < limit) & (inner(residual, residual) > goal) & (product > 0)

    def advance(state: tuple) -> tuple:
        count, x, residual, direction, product = state
        image = apply(direction)
        step = divide(product, inner(direction, image))
        residual = add_scaled(residual, -step, image)
        smoothed = precondition(residual)
        following = jnp.where(step > 0, inner(residual, smoothed), 0)
        x = add_scaled(x, step, direction)
        return (
            count + 1,
            x,
            residual,
            add_scaled(smoothed, following / product, direction),
            following,
        )

    first = precondition(rhs)
    start = 0, jax.tree.map(jnp.zeros_like, rhs), rhs, first, inner(rhs, first)
    return lax.while_loop(unfinished, advance, start)[1]


@jax.custom_jvp
def with_derivatives_of(value: Array, formula: Array) -> Array:
    """`value`, with the derivatives of a `formula` for it. Values alone never run the formula."""
    return value


with_derivatives_of.defjvp(lambda primals, tangents: (with_derivatives_of(*primals), tangents[1]))


def symmetric_solve(
    apply: Callable[[Tree], Tree], rhs: Tree, solve: Callable[[Tree], Tree]
) -> Tree:
    """solve(rhs), with the derivatives of the solution of the symmetric system apply(x) = rhs."""
    # JAX transposes such a solve only if every leaf of rhs moves, so there must be one leaf.
    flat, unravel = ravel_pytree(rhs)

    def flattened(function: Callable[[Tree], Tree]) -> Callable[[Array], Array]:
        return lambda v: ravel_pytree(function(unravel(v)))[0]

    return unravel(
        lax.custom_linear_solve(
            flattened(apply), flat, lambda _, b: flattened(solve)(b), symmetric=True
        )
    )


def implicit(residual: Callable[[Tree], Tree], root: Tree, solve: Callable[[Tree], Tree]) -> Tree:
    """`root`, with the derivatives of every order that residual(root) = 0 implies.

    The residual's Jacobian must be symmetric, and `solve` must apply its inverse at the root.
    """
    return lax.custom_root(
        residual, root, lambda _, known: known, functools.partial(symmetric_solve, solve=solve)
    )
