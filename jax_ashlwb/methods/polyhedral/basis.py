"""Factors of a set of active rows, which one rank-two update keeps current.

There is a slot for each unknown, and one square matrix with a row for each slot. An active slot's
row is the dual vector of its normal: its product is 1 with that normal, and 0 with the others. The
free slots' rows span the directions along the common face, and are orthonormal in the metric of
the objective. So one product with a normal gives both of Goldfarb and Idnani's steps: that
of the multipliers in the active slots, and that of the point in the free ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.polyhedral.pricing import normal_of
from jax_ashlwb.numerics.linalg import dot, epsilon, first_true
from jax_ashlwb.numerics.vectors import take

# A pair needs a strictly convex objective, so eps^this times I is added to its Hessian. A smaller
# regularisation amplifies rounding; a larger one takes more refinement to remove.
REGULARISATION_POWER = 0.5
# A normal depends on the active ones if this many roundings of their combination make up for it.
DEPENDENCE_ROUNDINGS = 8


class Metric(NamedTuple):
    """The Hessian: I for a projection, and for a pair that of ½‖a − b‖² plus a regularisation."""

    pair: bool
    eps: float

    @classmethod
    def of(cls, x: Array, pair: bool) -> "Metric":
        return cls(pair, epsilon(x))

    @property
    def least_eigenvalue(self) -> float:
        return self.eps**REGULARISATION_POWER if self.pair else 1

    def gradient(self, x: Array) -> Array:
        """The Hessian's product with x, without the regularisation."""
        return x - jnp.roll(x, len(x) // 2) if self.pair else x

    def product(self, step: Array) -> Array:
        return self.gradient(step) + self.least_eigenvalue * step if self.pair else step

    def directions(self, x: Array) -> Array:
        """The matrix while no row is active."""
        if not self.pair:
            return jnp.eye(len(x), dtype=x.dtype)
        apart, along = (4 + 2 * self.least_eigenvalue) ** -0.5, (2 * self.least_eigenvalue) ** -0.5
        return jnp.asarray(np.kron([[apart, -apart], [along, along]], np.eye(len(x) // 2)), x.dtype)


class Update(NamedTuple):
    """matrix − along·moveᵀ − across·rowᵀ, with the row of `slot` set to 0 first."""

    slot: Array
    along: Array
    across: Array
    row: Array

    def apply(self, matrix: Array, step: Array) -> Array:
        here = jnp.arange(len(matrix), dtype=jnp.int32) == self.slot
        kept = jnp.where(here[:, None], 0, matrix)
        return kept - jnp.outer(self.along, step) - jnp.outer(self.across, self.row)

    def only_if(self, wanted: Array) -> "Update":
        along, across = jnp.where(wanted, self.along, 0), jnp.where(wanted, self.across, 0)
        return Update(jnp.where(wanted, self.slot, -1), along, across, self.row)


def adding(matrix: Array, slot: Array, free: Array, parts: Array, curvature: Array) -> Update:
    """Make a normal active in a free slot, by a Householder reflection of the free rows.

    `parts` is matrix·normal, and `curvature` the sum of the squares of its free entries.
    """
    here, own = jnp.arange(len(free), dtype=slot.dtype) == slot, take(parts, slot)
    norm = jnp.where(own < 0, -1, 1).astype(curvature.dtype) * jnp.sqrt(curvature)
    reflected = jnp.where(free & ~here, parts, 0) * (1 / (curvature + norm * own))
    along = jnp.where(here, -1, jnp.where(free, 0, parts)) * (1 / curvature) + reflected
    return Update(slot, along, norm * reflected, take(matrix, slot))


def dropping(matrix: Array, slot: Array, free: Array, metric: Metric) -> Update:
    """Free an active slot. Its dual vector is the new direction along the face."""
    here, row = jnp.arange(len(free), dtype=slot.dtype) == slot, take(matrix, slot)
    shares = dot(matrix, metric.product(row))
    square = take(shares, slot)
    across = jnp.where(here, -lax.rsqrt(square), jnp.where(free, 0, shares / square))
    return Update(slot, jnp.zeros_like(across), across, row)


@routed
def of_rows(normals: tuple[Array, ...], wanted: Array, least_angle: float) -> tuple[Array, Array]:
    """The matrix with the wanted rows active, and each slot's row or −1.

    A row is left out if it is within about `least_angle` of the span of the earlier ones.
    """
    like = normal_of(normals, jnp.int32(0))
    metric, slots = Metric.of(like, len(normals) == 2), jnp.arange(len(like), dtype=jnp.int32)

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, rows, waiting = state
        row, free = first_true(waiting), rows < 0
        parts, slot = dot(matrix, normal_of(normals, row)), first_true(free)
        rest, dual_step = jnp.where(free, parts, 0), jnp.where(free, 0, parts)
        curvature, growth = dot(rest, rest), 1 + dot(dual_step, dual_step)
        enters = curvature * metric.least_eigenvalue > least_angle**2 * growth
        update = adding(matrix, slot, free, parts, curvature).only_if(enters)
        waiting &= jnp.arange(len(waiting), dtype=jnp.int32) != row
        return (
            update.apply(matrix, dot(rest, matrix)),
            jnp.where(slots == update.slot, row, rows),
            waiting,
        )

    start = metric.directions(like), jnp.full_like(slots, -1), wanted
    return lax.while_loop(lambda state: jnp.any(state[2]), add, start)[:2]
