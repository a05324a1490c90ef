"""A polytope in 2-D or 3-D that grows one point at a time, in buffers of a fixed size.

A new point replaces the faces that it sees by a cone over their rim. The surface stays closed
whatever rounding decides about a face, so if all offsets are positive, the ball of the least one
lies in the hull of the points.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.numerics.linalg import first_true, select, smallest
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.numerics.vectors import put, take

# Curved shapes need about a hundred points to prove a depth to 1e-7, and near ties need more.
ROOM = 256
# The most edges that the rim of the faces seen from one point may have.
RIM = 64
UNUSED = -1


class Polytope(NamedTuple):
    """Faces lie along the last axis, and turn anticlockwise. A free one has the offset inf."""

    vertices: Array
    corners: Array
    normals: Array
    offsets: Array
    vertex_count: Array
    face_count: Array
    failed: Array  # whether it is full or has a face without a normal; it then proves no more

    @classmethod
    def flat(cls, points: Array, room: int = ROOM) -> "Polytope":
        """The two sides of a segment in the plane, or of a triangle in space."""
        size, dtype, faces = len(points), points.dtype, (len(points) - 1) * room
        polytope = cls(
            jnp.pad(points, ((0, room - size), (0, 0))),
            jnp.zeros((size, faces), jnp.int32),
            jnp.zeros((size, faces), dtype),
            jnp.full(faces, jnp.inf, dtype),
            jnp.int32(size),
            jnp.int32(2),
            jnp.array(False),
        )

        def side(k: Array, polytope: "Polytope") -> "Polytope":
            return polytope._with_face(k, [k, 1 - k, jnp.int32(2)][:size])

        return lax.fori_loop(jnp.int32(0), jnp.int32(2), side, polytope)

    def nearest(self) -> tuple[Array, Array]:
        """The unit outward normal and the offset of the face with the least offset."""
        offset = smallest(self.offsets)
        return take(self.normals, first_true(self.offsets <= offset), 1), offset

    def insert(self, point: Array, noise: Array) -> "Polytope":
        """With a point that lies more than `noise` beyond some face."""
        size, room, new = len(point), len(self.vertices), self.vertex_count
        heights = sum(normal * x for normal, x in zip(self.normals, point, strict=True))
        offsets = jnp.where(heights - self.offsets > noise, -jnp.inf, self.offsets)
        slots = jnp.arange(RIM, dtype=jnp.int32)

        def seen(offsets: Array) -> Array:
            faces = jnp.arange(len(offsets), dtype=jnp.int32)
            return jnp.min(jnp.where(offsets == -jnp.inf, faces, len(offsets)))

        def remove(state: tuple) -> tuple:
            face, offsets, rim, freed, count, failed = state
            for ridge, reverse in _ridges(take(self.corners, face, 1), room):
                twin = jnp.min(jnp.where(rim == reverse, slots, RIM))
                spot = jnp.where(twin < RIM, twin, jnp.min(jnp.where(rim == UNUSED, slots, RIM)))
                rim = jnp.where(slots == spot, jnp.where(twin < RIM, UNUSED, ridge), rim)
                failed |= spot == RIM
            offsets = put(offsets, face, jnp.full((), jnp.inf, offsets.dtype))
            freed = jnp.where(slots == count, face, freed)
            return seen(offsets), offsets, rim, freed, count + 1, failed

        blank = jnp.full(RIM, UNUSED, jnp.int32)
        start = seen(offsets), offsets, blank, blank, jnp.int32(0), self.failed | (new >= room)
        _, offsets, rim, freed, count, failed = lax.while_loop(
            lambda state: state[0] < len(offsets), remove, start
        )

        def following(spot: Array) -> Array:
            return jnp.min(jnp.where((rim != UNUSED) & (slots > spot), slots, RIM))

        def cover(state: tuple) -> tuple:
            spot, made, polytope = state
            ridge, reused = take(rim, spot, 0), made < count
            face = jnp.where(reused, take(freed, made, 0), polytope.face_count)
            first, second = lax.div(ridge, jnp.int32(room)), lax.rem(ridge, jnp.int32(room))
            # In the plane a ridge is a vertex, and `first` says which end of its face it was.
            corners = (
                [first, second, new]
                if size == 3
                else select(first == 0, [second, new], [new, second])
            )
            polytope = polytope._replace(
                face_count=jnp.where(reused, polytope.face_count, face + 1),
                failed=polytope.failed | (face >= len(offsets)),
            )
            return following(spot), made + 1, polytope._with_face(face, corners)

        grown = self._replace(
            vertices=put(self.vertices, new, point),
            offsets=offsets,
            vertex_count=new + 1,
            failed=failed | (count == 0),
        )
        first = following(jnp.int32(-1)), jnp.int32(0), grown
        return lax.while_loop(lambda state: state[0] < RIM, cover, first)[2]

    def _with_face(self, face: Array, corners: list[Array]) -> "Polytope":
        points = [Triple.of(take(self.vertices, corner, 0)) for corner in corners]
        if len(points) == 2:
            edge = points[1] - points[0]
            normal = Triple(edge.y, -edge.x, edge.z).unit()
        else:
            # The two shorter edges of a sliver give its normal far more digits.
            p, q, r = (points[k - 2] - points[k] for k in range(3))
            p, q, r = select(q.square() > p.square(), (q, r, p), (p, q, r))
            normal = select(r.square() > p.square(), p.cross(q), q.cross(r)).unit()
        offset = jnp.min(jnp.stack([normal.dot(point) for point in points]))
        return self._replace(
            corners=put(self.corners, face, jnp.stack(corners), 1),
            normals=put(self.normals, face, jnp.stack(normal[: len(points)]), 1),
            offsets=put(self.offsets, face, offset),
            failed=self.failed | ~(normal.square() > 0.5),
        )


def _ridges(corners: Array, room: int) -> list[tuple[Array, Array]]:
    """A number for each ridge of a face, and the one that its neighbour gives that ridge."""
    if len(corners) == 2:
        return [(corners[0], corners[0] + room), (corners[1] + room, corners[1])]
    pairs = [(corners[k], corners[k - 2]) for k in range(3)]
    return [(i * room + j, j * room + i) for i, j in pairs]
