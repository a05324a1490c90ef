"""Two rows of the table of solids, in a common frame of size 1, with their support points."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.solids.hull_search import farthest_vertex
from jax_ashlwb.model.solids.table import Table
from jax_ashlwb.model.solids.unit_shapes import OFF_CENTRE, ROUND, SKEW, UNIT_SHAPES, Kind
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple, combine
from jax_ashlwb.numerics.vectors import take

# A box that is cut down keeps this share of the other shape's distance from the box's origin.
LEAST_MARGIN = 1 / 64


class Shape(eqx.Module):
    """A solid without its radius: center + axes·(u − middle), for u in the unit shape."""

    table: Table
    kind: Array
    place: tuple[Array, Array]
    center: Triple
    axes: tuple[Triple, ...]
    middle: Triple

    def is_one_of(self, *kinds: Kind) -> Any:
        """A Python bool wherever the table's kinds decide it."""
        present = self.table.kinds.intersection(kinds)
        if present in (self.table.kinds, frozenset()):
            return bool(present)
        first, *rest = (self.kind == int(kind) for kind in sorted(present))
        for flag in rest:
            first |= flag
        return first

    def local(self, direction: Triple) -> Triple:
        return Triple(*(axis.dot(direction) for axis in self.axes))

    def support(self, direction: Triple) -> tuple[Triple, Array]:
        """A farthest point, and the number of its vertex, end or cap."""
        point, number = self.unit_support(direction)
        return self.center + self.relative(point), number

    def relative(self, point: Triple) -> Triple:
        """A point of the unit shape as a vector from the center."""
        if self.table.kinds == {Kind.POINT}:
            return Triple(*(lax.full_like(one, 0) for one in point))
        return combine(self.axes, point - self.middle)

    def unit_support(self, direction: Triple) -> tuple[Triple, Array]:
        """The same as `support`, in the unit shape."""
        local, kinds = self.local(direction), sorted(self.table.kinds)
        options = []
        for formula in dict.fromkeys(filter(None, (UNIT_SHAPES[kind].support for kind in kinds))):
            own = (kind for kind in kinds if UNIT_SHAPES[kind].support is formula)
            options.append((self.is_one_of(*own), formula(local)))
        if (hull := self.is_one_of(Kind.HULL)) is not False:
            options.append(
                (hull, farthest_vertex(self.table, self.place, local, self.middle, hull))
            )
        found = options[0][1] if options else (self.middle, jnp.int32(0))
        for flag, option in options[1:]:
            found = select(flag, option, found)
        return found

    def anchored(self, direction: Triple) -> tuple["Shape", Triple, Array]:
        """The same shape with a support point as its center, the way there, and its number."""
        point, number = self.unit_support(direction)
        way = self.relative(point)
        return dataclasses.replace(self, center=self.center + way, middle=point), way, number


class Row(NamedTuple):
    """A solid as the table holds it."""

    shape: Shape
    lower: Triple
    upper: Triple
    radius: Array

    @classmethod
    def at(cls, table: Table, index: Any) -> "Row":
        *numbers, radius = jnp.unstack(take(table.numbers, index))
        center, *axes, lower, upper = (Triple(*numbers[k : k + 3]) for k in range(0, 18, 3))
        kind, *place = jnp.unstack(take(table.codes, index))
        shape = Shape(table, kind, (place[0], place[1]), center, tuple(axes), (lower + upper) * 0.5)
        return cls(shape, lower, upper, radius)

    def ball(self) -> tuple[Triple, Array]:
        """The center and radius of a ball around the shape."""
        shape, half = self.shape, (self.upper - self.lower) * 0.5
        if shape.table.kinds == {Kind.POINT}:
            return shape.center, jnp.zeros_like(self.radius)
        x, y, z = (axis * h for axis, h in zip(shape.axes, half, strict=True))
        square = Triple(*(axis.square() for axis in shape.axes)).dot(Triple(*(h * h for h in half)))
        offset = shape.is_one_of(*OFF_CENTRE)
        skew = 2 * (jnp.abs(x.dot(y)) + jnp.abs(y.dot(z)) + jnp.abs(z.dot(x)))
        square = select(shape.is_one_of(*SKEW), square + skew, square)
        middle = shape.center + combine(shape.axes, (self.lower + self.upper) * 0.5)
        return select(offset, middle, shape.center), jnp.sqrt(square)

    def offset(self) -> Array:
        """The size of the numbers that place the shape, which their rounding is relative to."""
        middle = (self.lower + self.upper) * 0.5
        squares = Triple(*(axis.square() for axis in self.shape.axes))
        return self.shape.center.length() + jnp.sqrt(squares.dot(Triple(*(x * x for x in middle))))

    def without(self, kind: Kind) -> "Row":
        """The row, known not to be of this kind, so that no code is compiled for that."""
        table = dataclasses.replace(self.shape.table, kinds=self.shape.table.kinds - {kind})
        return self._replace(shape=dataclasses.replace(self.shape, table=table))

    def trimmed(self, other: "Row", signed: bool) -> "Row":
        """A box cut down to the part that can matter, which makes unbounded and huge ones small."""
        box = self.shape.is_one_of(Kind.BOX)
        if box is False:
            return self
        center, margin = other.ball()
        local = self.shape.local(center - self.shape.center)
        if signed:  # the way out through the nearest face must stay the shortest
            slacks = [*map(jnp.minimum, local - self.lower, self.upper - local)]
            slacks = [
                jnp.where(a == b, jnp.inf, r)
                for a, b, r in zip(self.lower, self.upper, slacks, strict=True)
            ]
            inside = jnp.maximum(jnp.minimum(jnp.minimum(slacks[0], slacks[1]), slacks[2]), 0)
            margin = 3 * margin + 2 * inside
        # Against a bare point, the box must still keep enough of its faces to show their normals.
        least = LEAST_MARGIN * local.length()
        margin += least if signed else jnp.where(self.radius + other.radius > least, 0, least)
        margin = jnp.where(margin > 0, margin, 1) if signed else margin
        ends = tuple(
            Triple(
                *(
                    lax.clamp(a, x + side * margin, b)
                    for a, x, b in zip(self.lower, local, self.upper, strict=True)
                )
            )
            for side in (-1, 1)
        )
        lower, upper = select((margin < jnp.inf) & box, ends, (self.lower, self.upper))
        return self._replace(lower=lower, upper=upper)

    def centred(self, center: Triple, scale: Array) -> Shape:
        """The shape around this center, `scale` times as large. A box becomes a cube's image."""
        shape, box = self.shape, self.shape.is_one_of(Kind.BOX)
        halves = select(box, (self.upper - self.lower) * (scale / 2), Triple(scale, scale, scale))
        axes = tuple(axis * half for axis, half in zip(shape.axes, halves, strict=True))
        middle = select(box, Triple(*(lax.full_like(one, 0) for one in center)), shape.middle)
        return Shape(shape.table, shape.kind, shape.place, center, axes, middle)


class SupportVertex(NamedTuple):
    """A point of each shape, from its center, with the numbers that `Shape.support` gives them."""

    a: Triple
    b: Triple
    of_a: Array
    of_b: Array

    def difference(self) -> Triple:
        return self.b - self.a


class Pair(NamedTuple):
    """Two shapes, each with an origin of its own. `offset` leads from A's center to B's.

    Keeping it apart leaves the shapes' edges their digits, however far apart the shapes are.
    `size` is the sum of their radii. It and the offset's length add up to 1.
    """

    A: Shape
    B: Shape
    offset: Triple
    size: Array

    @property
    def curved(self) -> Any:
        """A Python bool wherever the tables' kinds decide it."""
        first, second = self.A.is_one_of(*ROUND), self.B.is_one_of(*ROUND)
        return True if first is True or second is True else first | second

    def support(self, normal: Triple) -> SupportVertex:
        """A's highest point along the normal, and B's lowest."""
        (a, of_a), (b, of_b) = self.A.unit_support(normal), self.B.unit_support(-normal)
        return SupportVertex(self.A.relative(a), self.B.relative(b), of_a, of_b)

    def anchored(self, normal: Triple) -> tuple["Pair", SupportVertex]:
        """The same pair with those two points as its centers, and their vertex.

        From far away they lie near the closest points, so that even small faces there keep their
        digits.
        """
        (A, a, of_a), (B, b, of_b) = self.A.anchored(normal), self.B.anchored(-normal)
        zero = Triple(*(lax.full_like(one, 0) for one in normal))
        return Pair(A, B, self.offset + (b - a), self.size), SupportVertex(zero, zero, of_a, of_b)

    def shifted(self, shift: Triple) -> "Pair":
        """With B moved."""
        return self._replace(offset=self.offset + shift)
