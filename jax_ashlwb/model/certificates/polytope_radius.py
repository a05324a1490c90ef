"""A ball around a polytope that is given by its rows.

A polytope is bounded if its normals span the space and positive weights w make them cancel. Then
the slacks have a fixed weighted sum, which bounds each slack, and the slacks determine the point.
Such weights are exp(normals·t) at the minimum of their sum, which Newton's method finds.
"""

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.numerics.linalg import dot, epsilon, gram, inverse_cholesky, largest, length

# Evenly spread normals need none; these many steps balance weights that differ by thousands.
BALANCING_STEPS = 8


def reach(rows: DenseRows) -> Array:
    """How far from the origin the polytope extends at most; inf unless it is proved bounded."""
    normals, upper = rows.normals.T, rows.upper
    if rows.lower is not None:
        normals, upper = jnp.concatenate([normals, -normals]), jnp.concatenate([upper, -rows.lower])
    used = (upper < jnp.inf) & jnp.any(normals != 0, axis=1)
    upper = jnp.where(used, upper, 0)

    def balance(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        weights = state[0] * jnp.exp(jnp.clip(-state[1], -2, 1))
        factor = inverse_cholesky(gram(normals, weights))
        return weights, dot(normals, dot(dot(factor, dot(weights, normals)), factor)), factor

    size = normals.shape[1]
    start = used.astype(upper.dtype), jnp.zeros_like(upper), jnp.zeros((size, size), upper.dtype)
    weights, cut, factor = lax.fori_loop(0, BALANCING_STEPS, balance, start)
    inverse, cancelling = dot(factor.T, factor), weights * (1 - cut)
    center = dot(inverse, dot(weights * upper, normals))
    total = jnp.abs(dot(cancelling, upper - dot(normals, center)))
    gain = largest(jnp.where(used, length(dot(normals, inverse), axis=1) / (1 - cut), 0))
    # What is left of the normals adds this share of the radius to the radius itself.
    feedback = gain * (length(dot(cancelling, normals)) + epsilon(upper) * jnp.sum(weights))
    sharp = jnp.trace(inverse) * jnp.sum(weights) * epsilon(upper) ** 0.5 < 1
    proved = (
        jnp.all(~used | (cut < 1)) & jnp.all(jnp.diagonal(factor) > 0) & sharp & (feedback < 0.1)
    )
    return jnp.where(proved, length(center) + 1.2 * gain * total, jnp.inf)
