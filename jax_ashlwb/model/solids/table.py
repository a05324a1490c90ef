"""Shapes in 2-D and 3-D as rows of one table, so that one kernel serves them all.

A solid is center + frame·u for u in a unit shape, grown by a radius. The plane is the space's
slice z = 0.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.model.solids.vertices import Vertices
from jax_ashlwb.numerics.linalg import divide, epsilon, unrolled_dot

# A box's bound of this size may mean "none", if it also dwarfs the other numbers.
UNBOUNDED = 1e6


def means_unbounded(bound: Any, least: Any, xp: Any = jnp) -> Any:
    """Whether a box's bound stands for "none", given the least other length in play.

    Rounding at the size of such a bound would hide half the digits of that length.
    """
    least = xp.where(least < UNBOUNDED**3, least, 0)  # a length this large is itself such a bound
    return bound >= xp.maximum(UNBOUNDED, least * float(jnp.finfo(least.dtype).eps) ** -0.5)


class Solid(eqx.Module):
    """`lower` and `upper` bound the unit shape. A hull has its `vertices`."""

    kind: Kind = eqx.field(static=True)
    center: Array
    frame: Array
    lower: Array
    upper: Array
    radius: Array
    vertices: Any = None

    @classmethod
    def of(cls, kind: Kind, center: Array, frame: Array | None = None) -> "Solid | None":
        """None unless the points have 2 or 3 coordinates, and the frame at most 3 columns."""
        if center.shape not in ((2,), (3,)) or (frame is not None and frame.shape[1] > 3):
            return None
        frame = jnp.zeros((3, 3), center.dtype) if frame is None else spatial(frame)
        ones = jnp.ones(3, center.dtype)
        return cls(kind, spatial(center), frame, -ones, ones, jnp.zeros((), center.dtype))

    @classmethod
    def within(cls, kind: Kind, lower: Array, upper: Array, vertices: Any = None) -> "Solid | None":
        """A box or a hull, in the world's frame."""
        if lower.shape not in ((2,), (3,)):
            return None
        origin, frame = jnp.zeros(3, lower.dtype), jnp.eye(3, dtype=lower.dtype)
        return cls(kind, origin, frame, spatial(lower), spatial(upper), origin[0], vertices)

    @classmethod
    def hull(cls, vertices: Vertices) -> "Solid | None":
        return cls.within(Kind.HULL, vertices.lower[0], vertices.upper[0], vertices)

    @classmethod
    def triangle(cls, vertices: Array) -> "Solid | None":
        """The hull of three rows, which may coincide or lie on a line."""
        solid = cls.of(Kind.TRIANGLE, vertices[0], (vertices[1:] - vertices[:1]).T)
        upper = jnp.array([1, 1, 0], vertices.dtype)
        return solid and dataclasses.replace(solid, lower=0 * upper, upper=upper)

    @classmethod
    def halfspace(cls, normal: Array, offset: Array) -> "Solid | None":
        """⟨normal, x⟩ ≤ offset, for a unit normal."""
        if normal.shape not in ((2,), (3,)):
            return None
        frame = spatial(jnp.stack([*_across(normal), normal], axis=1))
        upper = jnp.array([jnp.inf, jnp.inf if len(normal) == 3 else 0, 0], normal.dtype)
        lower = -jnp.array([jnp.inf, jnp.inf if len(normal) == 3 else 0, jnp.inf], normal.dtype)
        center = spatial(offset * normal)
        return cls(Kind.HALFSPACE, center, frame, lower, upper, jnp.zeros((), normal.dtype))

    @classmethod
    def axial(cls, kind: Kind, bottom: Array, top: Array, width: Array) -> "Solid | None":
        """A shape around the axis between two points."""
        if bottom.shape not in ((2,), (3,)):
            return None
        half = (top - bottom) / 2
        if kind == Kind.SEGMENT:
            columns = [jnp.zeros_like(half)] * 2
        else:
            length = jnp.sqrt(unrolled_dot(half, half))
            # Far below rounding, this keeps the directions that a width of 0 is differentiated in.
            width += epsilon(half) ** 2 * lax.stop_gradient(length)
            columns = [width * column for column in _across(divide(half, length))]
        return cls.of(kind, (top + bottom) / 2, jnp.stack([*columns, half], axis=1))


def spatial(array: Array) -> Array:
    """A vector or a matrix, filled up with zeros to length 3 on each axis."""
    return jnp.pad(array, [(0, 3 - size) for size in array.shape])


def _across(axis: Array) -> list[Array]:
    """Two orthonormal vectors across a unit axis; in the plane, one and a zero vector."""
    if len(axis) == 2:
        return [jnp.stack([-axis[1], axis[0]]), jnp.zeros_like(axis)]
    x, y, z = axis
    pole = jnp.where(z < 0, -1, jnp.ones_like(z))  # reflect the farther pole onto the axis
    scale = -1 / (pole + z)
    return [
        jnp.stack([pole + x * x * scale, x * y * scale, -x]),
        jnp.stack([x * y * scale, pole + y * y * scale, -y]),
    ]


def grown(solid: Solid | None, radius: Array) -> Solid | None:
    return solid and dataclasses.replace(solid, radius=solid.radius + radius)


def scaled(solid: Solid | None, factor: Array) -> Solid | None:
    """The solid times a number other than 0. A frame that must be orthonormal stays so."""
    if solid is None:
        return None
    size = jnp.abs(factor)
    solid = dataclasses.replace(solid, center=factor * solid.center, radius=size * solid.radius)
    if solid.kind not in (Kind.BOX, Kind.HALFSPACE):
        return dataclasses.replace(solid, frame=factor * solid.frame)
    lower, upper = (  # an infinite bound must not reach the derivative
        jnp.where(jnp.isinf(bound), bound, size * jnp.where(jnp.isinf(bound), 0, bound))
        for bound in (solid.lower, solid.upper)
    )
    frame = jnp.sign(factor) * solid.frame
    return dataclasses.replace(solid, frame=frame, lower=lower, upper=upper)


def moved(solid: Solid | None, rotation: Array | None, translation: Array | None) -> Solid | None:
    """rotation·solid + translation. A hull without a radius may take any square matrix."""
    if solid is None:
        return None
    center, frame = solid.center, solid.frame
    if rotation is not None:
        turn = spatial(rotation) if len(rotation) == 3 else _upright(rotation)
        center, frame = unrolled_dot(turn, center), unrolled_dot(turn, frame)
    center = center if translation is None else center + spatial(translation)
    return dataclasses.replace(solid, center=center, frame=frame)


def _upright(rotation: Array) -> Array:
    return spatial(rotation) + jnp.diag(jnp.array([0, 0, 1], rotation.dtype))


class Table(eqx.Module):
    """Solids along axis 0. `kinds` lists those that occur, so that only their code is compiled.

    A row of `numbers` has the center, the frame's columns, the lower and upper bounds and the
    radius. A row of `codes` has the kind and, for a hull, its place in `vertices`.
    """

    kinds: frozenset[Kind] = eqx.field(static=True)
    numbers: Array
    codes: Array
    points: Array | None
    cells: Array | None

    @classmethod
    def of(cls, solid: Solid) -> "Table":
        """A table of one row."""
        vertices, fields = solid.vertices, (solid.lower, solid.upper, solid.radius[None])
        numbers = jnp.concatenate([solid.center, *solid.frame.T, *fields])
        place = jnp.zeros(2, jnp.int32) if vertices is None else vertices.places[0]
        codes = jnp.concatenate([jnp.full(1, solid.kind, jnp.int32), place])
        shared = (None, None) if vertices is None else (vertices.points, vertices.table)
        return cls(frozenset([solid.kind]), numbers[None], codes[None], *shared)
