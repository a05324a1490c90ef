"""The depth that a ball inside an ellipsoid proves.

Near the center of a nearly round ellipsoid all directions nearly tie, and no polytope comes close
enough. But if a ball around a point of one shape fits in the other, the depth is at least its
radius.
"""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.collision.support_map import Pair
from jax_ashlwb.model.solids.unit_shapes import ELLIPSOIDS, HOLDING_MIDDLE
from jax_ashlwb.numerics.linalg import epsilon
from jax_ashlwb.numerics.triples import Triple

# The ellipsoid's multiplier is taken this many roundings short, to keep its matrix definite.
SHORTFALL_ROUNDINGS = 64


def in_ellipsoid(pair: Pair, size: int, normal: Triple, depth: Array) -> Array:
    """What a candidate for the depth of either center in the other shape proves, if an ellipsoid.

    With S = axes·axesᵀ − t·I positive definite, the S-lemma says that the ball around q with the
    squared radius t·(1 − qᵀS⁻¹q) lies inside. The best t is the depth times the support value.
    """
    best = jnp.full_like(depth, -jnp.inf)
    for shape, other in ((pair.A, pair.B), (pair.B, pair.A)):
        if shape.is_one_of(*ELLIPSOIDS) is False:
            continue
        t = depth * shape.local(normal).length()
        t -= SHORTFALL_ROUNDINGS * epsilon(t) * sum(axis.square() for axis in shape.axes)
        rows = [Triple(*(axis[k] for axis in shape.axes)) for k in range(size)]
        matrix = [[p.dot(q) - (t if p is q else 0) for q in rows] for p in rows]
        offset, form, definite = list(pair.offset), 0 * t, t > 0
        for k in range(size):  # Gaussian elimination
            definite &= matrix[k][k] > 0
            form += offset[k] ** 2 / matrix[k][k]
            for i in range(k + 1, size):
                ratio = matrix[i][k] / matrix[k][k]
                offset[i] -= ratio * offset[k]
                matrix[i] = [x - ratio * y for x, y in zip(matrix[i], matrix[k], strict=True)]
        usable = definite & (form < 1) & shape.is_one_of(*ELLIPSOIDS)
        usable &= other.is_one_of(*HOLDING_MIDDLE)
        best = jnp.where(usable, jnp.maximum(best, jnp.sqrt(t * (1 - form))), best)
    return best
