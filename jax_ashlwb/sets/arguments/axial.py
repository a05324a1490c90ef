"""What the capsule, the cylinder and the cone share: an axis between two points."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.numerics.linalg import dot, epsilon, norm
from jax_ashlwb.validation import Rule


def parameters(owner: str, radius: Any, **ends: Any) -> list[Array]:
    """The two ends and the radius as checked arrays."""
    first, second, radius = validation.as_arrays(owner, **ends, radius=radius)
    first_name, second_name = ends
    validation.check_rank(owner, first_name, first, 1, "a vector")
    validation.check_shape(owner, second_name, second, first.shape, f", like {first_name}")
    validation.check_shape(owner, "radius", radius, ())
    return [first, second, radius]


def rules(radius: Array, distinct: bool, **ends: Array) -> Iterable[Rule]:
    for name, end in ends.items():
        yield validation.finite(name, end)
    yield validation.nonnegative("radius", radius)
    if distinct:
        first_name, second_name = ends
        _, first, second = validation.namespace(*ends.values())
        requirement = f"must differ from {first_name}; for a flat disc use an Ellipsoid"
        yield Rule(second_name, second, (first != second).any(), requirement)


def split(x: Array, first: Array, second: Array) -> tuple[Array, Array, Array, Array]:
    """The unit axis, its length, and x − first as a height along it plus a radial vector."""
    length = norm(second - first)
    axis = (second - first) / length
    height = dot(x - first, axis)
    radial = x - first - height * axis
    # Near the axis, rounding leaves an axial part that is large beside the radial one.
    return axis, length, height, radial - jnp.sum(radial * axis) * axis


def slab(first: Array, second: Array) -> tuple[ConicConstraint, Array, Array]:
    """The slab between the two ends, its unit axis, and the projector across that axis."""
    axis = unit(second - first)
    ends = dot(axis, first)[None], dot(axis, second)[None]
    across = jnp.eye(len(axis), dtype=axis.dtype) - jnp.outer(axis, axis)
    return ConicConstraint.rows(Dense(axis[None]), *ends), axis, across


def across(direction: Array, first: Array, second: Array) -> Array:
    """The unit vector across the axis that leads farthest along `direction`; 0 along the axis."""
    direction = unit(direction)
    radial = split(direction, jnp.zeros_like(first), second - first)[3]
    return jnp.where(norm(radial) > epsilon(radial), unit(radial), 0)
