"""Unit directions and outward normals."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.linalg import divide, epsilon, first_true, norm, smallest

# A direction counts as one in which a set is bounded if it is this many roundings from one.
DIRECTION_ROUNDINGS = 8


def unit(direction: Array) -> Array:
    """The direction at length 1, or 0. Scaling comes first, so that no square overflows."""
    direction = divide(direction, jnp.max(jnp.abs(direction)))
    return divide(direction, norm(direction))


def negligible(excess: Array, direction: Array) -> Array:
    """Whether rounding explains so much of a unit direction leading out to infinity."""
    return excess <= DIRECTION_ROUNDINGS * epsilon(direction) * direction.size**0.5


def tightest(radii: Array, normals: Array) -> tuple[Array, Array]:
    """The inscribed ball of an intersection, from that of each member along axis 0."""
    member = first_true(radii <= smallest(radii))
    return radii[member], normals[member]


def outward(offset: Array, axis: Array | None = None) -> Array:
    """The unit offset or, where it is 0, any unit vector; both across `axis`, if there is one."""
    if axis is None:
        return unit(jnp.where(jnp.any(offset != 0), offset, 1))
    slots = jnp.arange(len(axis), dtype=jnp.int32)
    spare = (slots == first_true(jnp.abs(axis) <= smallest(jnp.abs(axis)))).astype(axis.dtype)
    offset = jnp.where(jnp.any(offset != 0), unit(offset), spare)
    return unit(offset - jnp.sum(offset * axis) * axis)
