"""Depths that inscribed balls prove.

Where a ring or a sphere of directions ties, as around a cylinder's axis, no polytope comes close
enough. But if balls around one point fit in A and in B, the depth is at least their summed radii.
"""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.collision.support_map import ROUND, Pair, Shape
from jax_ashlwb.model.solids.table import Kind
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, inverse_root

# The ellipsoid's multiplier is taken this many roundings short, to keep its matrix definite.
SHORTFALL_ROUNDINGS = 64


def around_centers(pair: Pair) -> Array:
    """The depth that balls around either center prove; −inf if they prove nothing."""
    nothing = jnp.full_like(pair.A.center.x, -jnp.inf)
    if not pair.curved:
        return nothing
    first, second = (
        _inscribed_ball(pair.A, x) + _inscribed_ball(pair.B, x)
        for x in (pair.A.center, pair.B.center)
    )
    return jnp.fmax(jnp.fmax(first, second), nothing)


def _inscribed_ball(shape: Shape, x: Triple) -> Array:
    """The radius of a ball around x that lies in a point, segment, cylinder or cone; or −inf."""
    offset, (side, _, axis) = x - shape.center, shape.axes
    half, radius = axis.length(), side.length()
    along = axis.dot(offset) * inverse_root(axis.square())
    width = (offset - axis.unit() * along).length()
    cylinder = jnp.minimum(half - jnp.abs(along), radius - width)
    slant = ((half - along) * radius - 2 * half * width) / jnp.hypot(radius, 2 * half)
    room = select(shape.is_one_of(Kind.CONE), jnp.minimum(half + along, slant), cylinder)
    known = shape.is_one_of(Kind.POINT, Kind.SEGMENT, Kind.CYLINDER, Kind.CONE)
    return jnp.where((room >= -epsilon(room)) & known, room, -jnp.inf)


def in_ellipsoid(pair: Pair, size: int, normal: Triple, depth: Array) -> Array:
    """What a candidate for the depth of either center in the other shape proves, if an ellipsoid.

    With S = axes·axesᵀ − t·I positive definite, the S-lemma says that the ball around q with the
    squared radius t·(1 − qᵀS⁻¹q) lies inside. The best t is the depth times the support value.
    """
    best = jnp.full_like(depth, -jnp.inf)
    for shape, other in ((pair.A, pair.B), (pair.B, pair.A)):
        if Kind.BALL not in shape.table.kinds & ROUND:
            continue
        t = depth * shape.local(normal).length()
        t -= SHORTFALL_ROUNDINGS * epsilon(t) * sum(axis.square() for axis in shape.axes)
        rows = [Triple(*(axis[k] for axis in shape.axes)) for k in range(size)]
        matrix = [[p.dot(q) - (t if p is q else 0) for q in rows] for p in rows]
        offset, form, definite = list(other.center - shape.center), 0 * t, t > 0
        for k in range(size):  # Gaussian elimination
            definite &= matrix[k][k] > 0
            form += offset[k] ** 2 / matrix[k][k]
            for i in range(k + 1, size):
                ratio = matrix[i][k] / matrix[k][k]
                offset[i] -= ratio * offset[k]
                matrix[i] = [x - ratio * y for x, y in zip(matrix[i], matrix[k], strict=True)]
        # A hull's center is that of its bounding box, and may lie outside it.
        usable = definite & (form < 1) & shape.is_one_of(Kind.BALL)
        usable &= other.is_one_of(*set(Kind) - {Kind.HULL})
        best = jnp.where(usable, jnp.maximum(best, jnp.sqrt(t * (1 - form))), best)
    return best
