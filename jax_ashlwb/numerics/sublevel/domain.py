"""Where a convex function is finite: one point of its domain, and its bounds on coordinates.

Entropies, logarithms and powers end at faces yᵢ = constant, and a projection may lie on such a
face or within rounding of it. Other edges of a domain are left to the line search.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.numerics.linalg import divide, dot, epsilon

Function = Callable[[Array], Array]

# An irrational number, so that trial points lie on no axis, diagonal or edge by coincidence.
GOLDEN = (5**0.5 - 1) / 2
# Each guess at a point of the domain is tried at this many scales, from 1e-5 to 1e5.
SCALE_BITS = 8
# An infinity farther away than this is taken for an overflow, as of exp, and not for an edge.
OVERFLOW_DISTANCE = 16
# Bisection finds an edge to this many roundings.
EDGE_ROUNDINGS = 64
# Points stay eps to this power inside an edge at 0: far below rounding, yet 1/y³ stays finite.
MARGIN_POWER = 1.75


class Domain(NamedTuple):
    """The function is NaN or infinite beyond `lower` and `upper`, which may be infinite."""

    interior: Array  # a point with a finite value and gradient, unless none was found
    lower: Array
    upper: Array

    @classmethod
    def of(cls, level: Function, origin: Array, hints: Sequence[Array]) -> "Domain":
        """`origin` is the zero point, and `hints` are points whose multiples may lie inside."""
        interior, found = _interior_point(
            level, origin.ravel(), [h.ravel() for h in hints], origin.shape
        )
        return cls(interior, *_edges(level, interior, found))

    def bounds(self) -> tuple[Array, Array]:
        """The bounds, moved inside by the margin at which derivatives are still finite."""
        return self.lower + _margin(self.lower, 4), self.upper - _margin(self.upper, 4)

    def gaps(self, y: Array, gradient: Array) -> Array:
        """How far each coordinate can move against the gradient."""
        return jnp.where(gradient > 0, y - self.lower, self.upper - y)

    def barrier(self, y: Array, gradient: Array) -> Array:
        """Coleman and Li's diagonal. Added to a Hessian, it keeps Newton's step in the bounds."""
        return divide(jnp.abs(gradient), self.gaps(y, gradient))

    def descent_bound(self, y: Array, gradient: Array) -> tuple[Array, Array]:
        """c and k such that ⟨gradient, y − z⟩ ≤ c + k·‖y − z‖ for every z in the domain."""
        gaps = self.gaps(y, gradient) + _margin(y, EDGE_ROUNDINGS)
        slopes, bounded = jnp.abs(gradient), gaps < jnp.inf
        return jnp.sum(jnp.where(bounded, slopes * gaps, 0)), jnp.sum(jnp.where(bounded, 0, slopes))


def _margin(edge: Array, roundings: int) -> Array:
    eps = epsilon(edge)
    return jnp.where(jnp.isfinite(edge), roundings * eps * jnp.abs(edge) + eps**MARGIN_POWER, 0)


def _pattern(like: Array) -> Array:
    """Unequal numbers between −½ and ½."""
    return jnp.asarray(np.arange(1, len(like) + 1) * GOLDEN % 1 - 0.5, like.dtype)


def _interior_point(
    level: Function, zero: Array, hints: list[Array], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The first usable multiple of a few guesses, and whether there is one."""
    guesses = [GOLDEN + _pattern(zero) / 8, _pattern(zero) / 8 - GOLDEN, *hints]
    if len(hints) > 1:  # as between the two ends of a box
        guesses.append(sum(hints[1:], hints[0]) / len(hints))
    if len(shape) == 2 and shape[0] == shape[1]:  # as for a log-determinant
        guesses.append(GOLDEN * jnp.eye(shape[0], dtype=zero.dtype).ravel())
    table = jnp.stack(guesses)
    # Van der Corput's sequence ½, ¼, ¾, ⅛, … gives the scale 1 first, and then fills the gaps.
    shares = np.array([int(f"{k:0{SCALE_BITS}b}"[::-1], 2) for k in range(1, 2**SCALE_BITS)])
    scales = jnp.asarray((shares / (2**SCALE_BITS - shares)) ** 2, zero.dtype)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k = state[0]
        y = scales[k // len(table)] * table[k % len(table)]
        value, gradient = jax.value_and_grad(level)(y)
        return k + 1, y, jnp.isfinite(value + dot(gradient, gradient))

    _, y, found = lax.while_loop(
        lambda state: ~state[2] & (state[0] < len(table) * len(scales)),
        attempt,
        (jnp.int32(0), zero, jnp.array(False)),
    )
    return jnp.where(found, y, table[0]), found


def _edges(level: Function, y: Array, found: Array) -> Array:
    """The lower and upper bounds. An edge is a bound if it is the same from two points."""
    size, eps, far = len(y), epsilon(y), float(jnp.finfo(y.dtype).max) ** (1 / 8)
    slots = jnp.arange(size, dtype=jnp.int32)

    def finite(points: Array) -> Array:
        return jnp.isfinite(jax.vmap(level)(points))

    def ends(direction: Array) -> Array:
        """Whether the domain ends in this direction."""
        reach = jnp.array([[OVERFLOW_DISTANCE], [far]], y.dtype) * direction[None]
        near_value, far_value = jax.vmap(level)(y[None] + reach)
        return ~jnp.isfinite(near_value) | jnp.isnan(far_value)

    # A line through y has a point of the domain on at least one side of it.
    shift = _pattern(y) * (jnp.abs(y) + 1)
    share = lax.while_loop(
        lambda s: (jnp.abs(s) > eps) & ~jnp.isfinite(level(y + s * shift)),
        lambda s: -GOLDEN * s,
        jnp.ones((), y.dtype),
    )
    both = jnp.stack([y, y + share * shift])

    def find(k: Array, edges: Array) -> Array:
        here, sign = slots == k % size, jnp.where(k < size, -1, jnp.ones((), y.dtype))

        def is_bound(edge: Array) -> Array:
            margin = sign * _margin(edge, EDGE_ROUNDINGS)
            inside, outside = (jnp.where(here[None], edge + m, both) for m in (-margin, margin))
            flags = finite(jnp.concatenate([inside, outside]))
            return jnp.all(flags[:2]) & ~jnp.any(flags[2:])

        def bisect(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (pair[0] + pair[1]) / 2
            inside = jnp.isfinite(level(jnp.where(here, jnp.sinh(middle), y)))
            return jnp.where(inside, middle, pair[0]), jnp.where(inside, pair[1], middle)

        own = y[k % size]
        at_zero = (sign * own < 0) & is_bound(jnp.zeros_like(own))
        wanted = ends(jnp.where(here, sign, 0)) & ~at_zero
        steps = jnp.where(wanted, jnp.finfo(y.dtype).nmant + 8, 0)
        pair = jnp.arcsinh(own), jnp.arcsinh(own + sign * far)
        edge = jnp.sinh(lax.fori_loop(0, steps, bisect, pair)[0])
        edge = jnp.where(at_zero, 0, jnp.where(wanted & is_bound(edge), edge, sign * jnp.inf))
        return lax.dynamic_update_index_in_dim(edges, edge, k, 0)

    # A bound on any coordinate ends the diagonal too, so two trials spare most functions the rest.
    diagonals = jnp.stack([-jnp.ones_like(y), jnp.ones_like(y)])
    bounded = found & (jnp.abs(share) > eps**0.5) & jnp.any(jax.vmap(ends)(diagonals))
    count = jnp.where(bounded, jnp.int32(2 * size), 0)
    return lax.fori_loop(jnp.int32(0), count, find, jnp.inf * diagonals.ravel()).reshape(2, size)
