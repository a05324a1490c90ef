"""Farkas certificates: the test for emptiness where a method has weights on rows.

Weights y on rows, positive at upper bounds and negative at lower ones, give every point x* of the
set ⟨Σ y·row, x*⟩ ≤ Σ y·bound. If the rows cancel and the right side is negative, there is none.
"""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.certificates.duality import FLOOR_ROUNDINGS, REMAINDER_ROUNDINGS, Verdict
from jax_ashlwb.model.linear_constraints import Constraints
from jax_ashlwb.numerics.linalg import epsilon, length
from jax_ashlwb.solution import Status


def farkas_verdict(constraints: Constraints, x: Array, weights: Array) -> Verdict:
    """EMPTY_A or EMPTY_B if the weights prove that, and else MAX_STEPS.

    Rounding is judged near `x`, at each side's own scale: the other side has no part in this.
    """
    eps, status = epsilon(x), jnp.int32(Status.MAX_STEPS)
    lower, upper = constraints.limits()
    levels = jnp.where(weights > 0, upper, jnp.where(weights < 0, lower, 0))
    each = zip(
        constraints.sides,
        *map(constraints.by_side, (weights, levels, constraints.image(x))),
        *(
            jnp.split(vector, len(constraints.sides))
            for vector in (x, constraints.adjoint(weights))
        ),
        strict=True,
    )
    for side, y, level, image, point, residual in reversed(list(each)):
        rounding = eps * (length(y) * length(point) + length(y * level))
        margin = jnp.sum(y * (image - level)) - length(residual) * length(point)
        cancel = length(residual) <= REMAINDER_ROUNDINGS * eps * length(y)
        empty = jnp.int32((Status.EMPTY_A, Status.EMPTY_B)[side])
        status = jnp.where(cancel & (margin > FLOOR_ROUNDINGS * rounding), empty, status)
    return Verdict.open(x.dtype)._replace(status=status)
