"""Any set as a sum of terms, in the form that gives solvers the least to do."""

import functools
import math

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.lifting.parts import AffineSum
from jax_ashlwb.model.lifting.sums import ellipsoid, segments
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.ellipsoid import Ellipsoid
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.padded import Padded
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.transformed import Transformed


@functools.singledispatch
def as_sum(convex: ConvexSet, origin: Array) -> AffineSum:
    """`origin` is the zero point, and gives the shape and dtype."""
    return AffineSum.of(convex._parts(origin.shape, lift=True), origin.shape, origin.ravel())


def origin_of(convex: ConvexSet, shape: tuple[int, ...]) -> Array:
    return jnp.zeros(shape, validation.float_dtype(convex))


@as_sum.register
def _(convex: Point, origin: Array) -> AffineSum:
    return AffineSum(convex.position.ravel(), [])


@as_sum.register
def _(convex: Box, origin: Array) -> AffineSum:
    matrix = identity(origin.size, origin.dtype)
    return segments(origin.ravel(), matrix, convex.lower.ravel(), convex.upper.ravel())


@as_sum.register
def _(convex: Ball, origin: Array) -> AffineSum:
    return ellipsoid(convex.center.ravel(), identity(origin.size, origin.dtype), convex.radius)


@as_sum.register
def _(convex: Ellipsoid, origin: Array) -> AffineSum:
    return ellipsoid(convex.center, Dense(convex.axes), jnp.ones((), origin.dtype))


@as_sum.register
def _(convex: Transformed, origin: Array) -> AffineSum:
    return as_sum(convex.set, origin).posed(convex._exact_rotation(), convex.translation)


@as_sum.register
def _(convex: Padded, origin: Array) -> AffineSum:
    ball = ellipsoid(origin.ravel(), identity(math.prod(origin.shape), origin.dtype), convex.radius)
    return AffineSum.total([as_sum(convex.set, origin), ball])


@as_sum.register
def _(convex: Intersection, origin: Array) -> AffineSum:
    only = convex._only()
    return as_sum.dispatch(object)(convex, origin) if only is None else as_sum(only, origin)
