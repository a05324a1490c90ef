"""Two rows of the table of solids, in a common frame of size 1, with their support points."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.solids.table import Kind, Table
from jax_ashlwb.numerics.direction_table import END, WIDTH
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple, combine, inverse_root
from jax_ashlwb.numerics.vectors import take

ROUND = frozenset((Kind.BALL, Kind.CYLINDER, Kind.CONE))


class Shape(eqx.Module):
    """A solid without its radius. A centred hull's point is center + axes·(vertex − middle)."""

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
        kinds, zero = self.table.kinds, jnp.zeros_like(direction.x)
        if kinds == {Kind.POINT}:
            return self.center, jnp.int32(0)
        local = self.local(direction)
        signs = Triple(*(jnp.where(one > 0, zero + 1, zero - 1) for one in local))
        found = signs, jnp.where(local.z > 0, jnp.int32(1), jnp.int32(0))
        if kinds & ROUND:
            ball = self.is_one_of(Kind.BALL)
            bulging = local._replace(z=select(ball, local.z, zero))
            inverse = inverse_root(bulging.square())
            bulge = bulging * inverse
            curved = select(ball, (bulge, jnp.int32(0)), (bulge._replace(z=signs.z), found[1]))
            if Kind.CONE in kinds:
                apex = Triple(zero, zero, zero + 1), jnp.int32(1)
                rim = bulge._replace(z=zero - 1), jnp.int32(0)
                cone = select(2 * local.z > bulging.square() * inverse, apex, rim)
                curved = select(self.is_one_of(Kind.CONE), cone, curved)
            found = select(self.is_one_of(*ROUND), curved, found)
        if Kind.TRIANGLE in kinds:
            second = local.y > jnp.maximum(local.x, 0)
            first = ~second & (local.x > 0)
            vertex = Triple(first.astype(zero.dtype), second.astype(zero.dtype), zero)
            number = first.astype(jnp.int32) + 2 * second.astype(jnp.int32)
            found = select(self.is_one_of(Kind.TRIANGLE), (vertex - self.middle, number), found)
        if Kind.HULL in kinds:
            hull = self.is_one_of(Kind.HULL)
            index = self._scan(local, hull) if self.table.cells is None else self._look(local, hull)
            found = select(hull, (self._vertex(index) - self.middle, index), found)
        return self.center + combine(self.axes, found[0]), found[1]

    def _vertex(self, index: Array) -> Triple:
        return Triple.of(take(self.table.points, index))

    def _best(self, local: Triple, indices: list[Array], best: tuple) -> tuple:
        for index in indices:
            height = self._vertex(index).dot(local)
            best = select(height > best[0], (height, index), best)
        return best

    def _scan(self, local: Triple, hull: Any) -> Array:
        first, count = self.place
        last = first + select(hull, count, jnp.int32(0)) - 1

        def advance(state: tuple) -> tuple:
            indices = [jnp.minimum(state[0] + k, last) for k in range(2 * WIDTH)]
            return state[0] + 2 * WIDTH, self._best(local, indices, state[1])

        start = first, (jnp.full_like(local.x, -jnp.inf), first)
        return lax.while_loop(lambda state: state[0] <= last, advance, start)[1][1]

    def _look(self, local: Triple, hull: Any) -> Array:
        """Search the direction's cell, as `direction_table.tabulate` lays them out."""
        first, resolution = self.place
        x, y, z = local
        view = select(jnp.abs(y) > jnp.abs(x), (jnp.int32(2), y, z, x), (jnp.int32(0), x, y, z))
        face, height, u, v = select(jnp.abs(z) > jnp.abs(view[1]), (jnp.int32(4), z, x, y), view)
        half = resolution.astype(x.dtype) / 2
        scale = half / jnp.abs(height)
        i, j = (
            jnp.clip((one * scale + half).astype(jnp.int32), 0, resolution - 1) for one in (u, v)
        )
        cell = ((face + (height < 0).astype(jnp.int32)) * resolution + i) * resolution + j

        def advance(state: tuple) -> tuple:
            *indices, following = jnp.unstack(take(self.table.cells, state[0]))
            return following, self._best(local, indices, state[1])

        start = (
            select(hull, first + cell, jnp.int32(END)),
            (jnp.full_like(x, -jnp.inf), jnp.int32(0)),
        )
        return lax.while_loop(lambda state: state[0] != END, advance, start)[1][1]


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
        offset = shape.is_one_of(Kind.BOX, Kind.HULL, Kind.TRIANGLE)
        skew = 2 * (jnp.abs(x.dot(y)) + jnp.abs(y.dot(z)) + jnp.abs(z.dot(x)))
        square = select(shape.is_one_of(Kind.HULL, Kind.TRIANGLE), square + skew, square)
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
        """A box cut down to the part that can matter, which makes endless and huge ones small."""
        box = self.shape.is_one_of(Kind.BOX)
        if box is False:
            return self
        center, margin = other.ball()
        local = self.shape.local(center - self.shape.center)
        if signed:  # the way out through the nearest face must stay the shortest
            rooms = [*map(jnp.minimum, local - self.lower, self.upper - local)]
            rooms = [
                jnp.where(a == b, jnp.inf, r)
                for a, b, r in zip(self.lower, self.upper, rooms, strict=True)
            ]
            inside = jnp.maximum(jnp.minimum(jnp.minimum(rooms[0], rooms[1]), rooms[2]), 0)
            margin = 3 * margin + 2 * inside
        # Against a bare point, the box must still keep enough of its faces to show their normals.
        least = local.length() / 64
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
        return Shape(shape.table, shape.kind, shape.place, center, axes, shape.middle)


class SupportVertex(NamedTuple):
    """A point of each shape, with the numbers that `Shape.support` gives them."""

    a: Triple
    b: Triple
    of_a: Array
    of_b: Array


class Pair(NamedTuple):
    A: Shape
    B: Shape

    @property
    def curved(self) -> bool:
        return bool((self.A.table.kinds | self.B.table.kinds) & ROUND)

    def support(self, normal: Triple) -> SupportVertex:
        """A's highest point along the normal, and B's lowest."""
        (a, of_a), (b, of_b) = self.A.support(normal), self.B.support(-normal)
        return SupportVertex(a, b, of_a, of_b)
