"""A half-space against any solid, in closed form: the solid's lowest point decides."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.solids.table import UNBOUNDED
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine

# An unbounded edge is parallel to the boundary if its slope is under this many roundings.
PARALLEL_ROUNDINGS = 8


class Lowest(NamedTuple):
    """`height` is over the boundary, without the radii. It is −inf if there is no lowest point."""

    point: Triple
    vertex: Array
    height: Array
    magnitude: Array


def lowest(plane: Row, other: Row, signed: bool) -> Lowest:
    """The lowest point of `other`. Where no depth is needed, any common point may stand in."""
    normal = plane.shape.axes[2]
    center, radius = other.ball()
    point, vertex = other.centred(center, jnp.ones_like(radius)).support(-normal)
    found = Lowest(point, vertex, normal.dot(point - plane.shape.center), other.offset() + radius)
    box = other.shape.is_one_of(Kind.BOX, Kind.HALFSPACE)
    return found if box is False else select(box, _of_box(plane, other, signed), found)


def _of_box(plane: Row, box: Row, signed: bool) -> Lowest:
    """Bounds may be huge or infinite, so the way down starts near the half-space's center."""
    shape, normal, origin = box.shape, plane.shape.axes[2], plane.shape.center
    start = Triple(*map(lax.clamp, box.lower, shape.local(origin - shape.center), box.upper))
    slopes, eps = shape.local(normal), epsilon(box.radius)
    # This stands in for infinity, with room to square it.
    limit = float(jnp.finfo(box.radius.dtype).max) ** 0.5 / 16

    def downhill(slope: Array, x: Array, lower: Array, upper: Array) -> Array:
        end = jnp.where(slope > 0, lower, upper)
        level = jnp.abs(slope) <= PARALLEL_ROUNDINGS * eps * (jnp.abs(end) >= UNBOUNDED)
        return jnp.where(level, x, jnp.clip(end, -limit, limit))

    end = Triple(*map(downhill, slopes, start, box.lower, box.upper))
    unbounded = jnp.maximum(jnp.maximum(abs(end.x), abs(end.y)), abs(end.z)) >= limit
    base, radii = normal.dot(shape.center - origin), plane.radius + box.radius
    top, bottom = base + slopes.dot(start), base + slopes.dot(end)
    crossing = start + (end - start) * ((top - radii) / (top - bottom))
    common = (bottom < radii) & (unbounded | (not signed))
    local = select(common, select(top > radii, crossing, start), end)
    point = shape.center + combine(shape.axes, local)
    height = jnp.where(common & unbounded, -jnp.inf, bottom)
    return Lowest(point, jnp.int32(0), height, shape.center.length() + local.length())
