"""The unit shapes, of which solids are affine images, and all that the kernel knows of each.

A new one needs a `Kind`, a support function and a line in `UNIT_SHAPES`.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple, inverse_root


class Kind(enum.IntEnum):
    """The unit shape. A segment, a cylinder and a cone lie along z, from −1 to 1."""

    POINT = 0
    SEGMENT = 1
    BOX = 2  # from `lower` to `upper`, in an orthonormal frame
    BALL = 3  # so the solid is an ellipsoid
    CYLINDER = 4
    CONE = 5  # with its apex at z = 1
    HULL = 6  # in any frame
    TRIANGLE = 7  # with the vertices 0, e₁ and e₂, numbered in that order
    HALFSPACE = 8  # z ≤ 0, in an orthonormal frame


# A farthest point along a direction, and the number of its vertex. The end z = 1 has the number 1.
Support = Callable[[Triple], tuple[Triple, Array]]


def _sign(x: Array) -> Array:
    return lax.select(x > 0, lax.full_like(x, 1), lax.full_like(x, -1))


def _cube(direction: Triple) -> tuple[Triple, Array]:
    return Triple(*map(_sign, direction)), jnp.int32(0)


def _ball(direction: Triple) -> tuple[Triple, Array]:
    return direction.unit(), jnp.int32(0)


def _cylinder(direction: Triple) -> tuple[Triple, Array]:
    x, y, z = direction
    inverse = inverse_root(x * x + y * y)
    return Triple(x * inverse, y * inverse, _sign(z)), (z > 0).astype(jnp.int32)


def _cone(direction: Triple) -> tuple[Triple, Array]:
    x, y, z = direction
    square, zero = x * x + y * y, lax.full_like(x, 0)
    inverse = inverse_root(square)
    apex, rim = Triple(zero, zero, zero + 1), Triple(x * inverse, y * inverse, zero - 1)
    return select(2 * z > square * inverse, (apex, jnp.int32(1)), (rim, jnp.int32(0)))


def _triangle(direction: Triple) -> tuple[Triple, Array]:
    x, y, _ = direction
    second = (y > x) & (y > 0)
    first = ~second & (x > 0)
    vertex = Triple(first.astype(x.dtype), second.astype(x.dtype), lax.full_like(x, 0))
    return vertex, first.astype(jnp.int32) + 2 * second.astype(jnp.int32)


class UnitShape(NamedTuple):
    """`support` is None if no formula is needed: a hull's points are searched, a point's frame is
    0, and a half-space has a closed form."""

    support: Support | None
    curved_axes: int = 0  # 2 for discs in the planes z = ±1, and 3 for a ball
    apex: bool = False  # whether the end z = 1 is a point in place of a disc
    revolved: bool = False  # whether every turn about z maps the solid's shape to itself
    centred: bool = True  # whether `lower` = −`upper`, or else the center is to be used anyway
    skew: bool = False  # whether it reaches its bounds' corners in a frame that is not orthogonal
    holds_middle: bool = True  # whether the middle of its bounds lies in it


UNIT_SHAPES = {
    Kind.POINT: UnitShape(None, revolved=True),
    Kind.SEGMENT: UnitShape(_cube, revolved=True),  # its frame has only a z column
    Kind.BOX: UnitShape(_cube, centred=False),
    Kind.BALL: UnitShape(_ball, curved_axes=3, revolved=True),
    Kind.CYLINDER: UnitShape(_cylinder, curved_axes=2, revolved=True),
    Kind.CONE: UnitShape(_cone, curved_axes=2, apex=True, revolved=True),
    Kind.HULL: UnitShape(None, centred=False, skew=True, holds_middle=False),
    Kind.TRIANGLE: UnitShape(_triangle, centred=False, skew=True),
    Kind.HALFSPACE: UnitShape(None),
}


def kinds_with(test: Callable[[UnitShape], object]) -> frozenset[Kind]:
    return frozenset(kind for kind, shape in UNIT_SHAPES.items() if test(shape))


ROUND = kinds_with(lambda shape: shape.curved_axes)
ELLIPSOIDS = kinds_with(lambda shape: shape.curved_axes == 3)
POINTED = kinds_with(lambda shape: shape.apex)
REVOLVED = kinds_with(lambda shape: shape.revolved)
OFF_CENTRE = kinds_with(lambda shape: not shape.centred)
SKEW = kinds_with(lambda shape: shape.skew)
HOLDING_MIDDLE = kinds_with(lambda shape: shape.holds_middle)
