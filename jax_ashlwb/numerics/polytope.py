"""The expanding polytope algorithm (EPA) in 2-D and 3-D, in buffers of a fixed size.

The caller has a convex set around the origin. It asks for `direction`, finds a point of the set's
boundary that way, and inserts it. The first points span a flat polytope. Each later one replaces
the faces that it sees by a cone over their horizon, and the next direction is the normal of the
nearest face. The surface stays closed whatever rounding decides about a face, so if all offsets
are positive, the ball of the least one lies in the hull of the points.

Faces know their neighbours, so an insertion visits only the faces that it replaces. A *ridge* is
an edge of a triangle, or an end of a segment. Ridge k of face f has the number 4·f + k and starts
at the face's vertex k.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.numerics.linalg import first_true, select, smallest
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.numerics.vectors import WINDOW, put, take

# Curved shapes need about a hundred points to prove a depth to 1e-7, and near ties need more.
CAPACITY = 256
# The most ridges that the horizon of one point may have.
HORIZON_LIMIT = 64
# A vector register holds at least this many numbers.
LANES = 4
# The horizons from which the flat polytope is built, as rows of `_Horizon.ridges`.
FIRST_HORIZON = {2: [[5, 0, 0], [0, 0, 0]], 3: [[4, 0, 1], [0, 1, 0]]}


class _Faces(NamedTuple):
    """Faces turn anticlockwise. A row of `planes` has the unit outward normal and the offset."""

    starts: Array  # each ridge's first vertex
    twins: Array  # each ridge's number in the neighbouring face
    planes: Array
    offsets: Array  # inf for a free slot


class _Horizon(NamedTuple):
    """A row of `ridges` has a ridge of a face that stays, and the two ends of its twin."""

    ridges: Array
    length: Array
    freed: Array  # the faces that go
    freed_count: Array
    offsets: Array
    broken: Array


class Polytope(NamedTuple):
    """`depth` is the radius of a ball around the origin that lies inside, or −inf."""

    direction: Array
    depth: Array
    failed: Array  # whether it is full, or rounding has spoilt it; it then proves no more
    vertices: Array
    vertex_count: Array
    faces: _Faces
    face_count: Array
    nearest: Array

    @classmethod
    def empty(cls, direction: Array) -> "Polytope":
        """A polytope without points, which first asks for this unit direction."""
        size, dtype, zero = len(direction), direction.dtype, jnp.int32(0)
        slots = (size - 1) * CAPACITY
        ridges = jnp.zeros(4 * slots, jnp.int32)
        planes, offsets = jnp.zeros((slots, size + 1), dtype), jnp.full(slots, jnp.inf, dtype)
        vertices, faces = (
            jnp.zeros((CAPACITY, size), dtype),
            _Faces(ridges, ridges, planes, offsets),
        )
        depth = jnp.full((), -jnp.inf, dtype)
        return cls(direction, depth, jnp.array(False), vertices, zero, faces, zero, zero)

    def insert(self, point: Array, noise: Array | float) -> "Polytope":
        """With the point found along `direction`. Heights under `noise` count as 0."""
        size, count = len(point), self.vertex_count + 1
        vertices = put(self.vertices, self.vertex_count, point)
        horizon = self._horizon(Triple.of(point), noise)
        faces, degenerate = self._cone(horizon, vertices, Triple.of(point))
        face_count = self.face_count + lax.max(horizon.length - horizon.freed_count, jnp.int32(0))
        offset, nearest = _least(faces.offsets, face_count)
        direction = lax.cond(
            count < size,
            lambda: select(count == 1, -self.direction, _inward(vertices, noise)),
            lambda: take(faces.planes, nearest)[:size],
        )
        failed = self.failed | horizon.broken | degenerate | (count >= CAPACITY)
        proves = ~failed & (count > size) & (offset > 0)
        depth = lax.select(proves, lax.max(offset, self.depth), self.depth)
        return Polytope(direction, depth, failed, vertices, count, faces, face_count, nearest)

    def _horizon(self, point: Triple, noise: Array | float) -> _Horizon:
        """A depth-first search of the faces that the point sees, from the nearest one."""
        size, faces, first = len(self.direction), self.faces, 4 * self.nearest
        zero = jnp.int32(0)

        def sees(face: Array) -> Array:
            plane = take(faces.planes, face)
            return Triple.of(plane[:size]).dot(point) - plane[size] > noise

        def following(ridge: Array) -> Array:
            return select((ridge & 3) == size - 1, ridge - (size - 1), ridge + 1)

        def visit(state: tuple) -> tuple:
            # `entries` has 1 + k for a face that was entered by its ridge k, and 0 for other faces.
            ridge, visits, _, end, entries, found = state
            twin = take(faces.twins, ridge)
            face, neighbour = lax.div(ridge, jnp.int32(4)), lax.div(twin, jnp.int32(4))
            # This remainder changes nothing, but XLA stores it. Both entries are then read before
            # the array is written, which spares a copy of it.
            both = (8 * take(entries, face) + take(entries, neighbour)).astype(jnp.int32)
            both = lax.rem(both, visits + 64)
            known, returns = both & 7, lax.div(both, jnp.int32(8)) == (ridge & 3) + 1
            enters = (known == 0) & sees(neighbour)
            borders = (known == 0) & ~enters
            ends = take(faces.starts, ridge), take(faces.starts, following(ridge))
            # A second loop of the horizon, around faces that are not seen, cannot be closed.
            broken = borders & (found.length > 0) & (ends[0] != end) & (size == 3)
            found = _Horizon(
                put(found.ridges, found.length, jnp.stack([twin, *ends])),
                found.length + borders.astype(jnp.int32),
                put(found.freed, found.freed_count, neighbour),
                found.freed_count + enters.astype(jnp.int32),
                put(
                    found.offsets, select(enters, neighbour, face), lax.full_like(point.x, jnp.inf)
                ),
                found.broken | broken | (visits >= size * (HORIZON_LIMIT - 4)),
            )
            entry = select(enters, (twin & 3) + 1, known).astype(jnp.int8)
            ridge = following(select(enters | returns, twin, ridge))
            going = (ridge != first) & ~found.broken
            end = select(borders, ends[1], end)
            return ridge, visits + 1, going, end, put(entries, neighbour, entry), found

        grown = self.vertex_count >= size
        going = grown & sees(self.nearest)
        found = _Horizon(
            jnp.asarray(np.resize(FIRST_HORIZON[size], (HORIZON_LIMIT, 3)), jnp.int32),
            2 * (self.vertex_count == size - 1).astype(jnp.int32),
            jnp.full(HORIZON_LIMIT, self.nearest),
            going.astype(jnp.int32),
            faces.offsets,
            grown & ~going,
        )
        entries = put(jnp.zeros(len(faces.offsets), jnp.int8), self.nearest, jnp.int8(4))
        start = first, zero, going, zero, entries, found
        found = lax.while_loop(lambda state: state[2], visit, start)[-1]
        return found._replace(length=select(found.broken, zero, found.length))

    def _cone(self, horizon: _Horizon, vertices: Array, point: Triple) -> tuple[_Faces, Array]:
        """The faces with one from each ridge of the horizon to the newest vertex, in the slots
        that were freed and then in new ones; and whether one of them has no normal."""
        size, apex, last = len(self.direction), self.vertex_count, horizon.length - 1

        def slot(k: Array) -> Array:
            spare = self.face_count + k - horizon.freed_count
            return select(k < horizon.freed_count, take(horizon.freed, k), spare)

        def add(state: tuple) -> tuple:
            k, before, face, faces, degenerate = state
            after = slot(select(k == last, jnp.int32(0), k + 1))
            outer, i, j = jnp.unstack(take(horizon.ridges, k))
            start = Triple.of(take(vertices, i))
            if size == 3:
                points = [start, Triple.of(take(vertices, j)), point]
                own, corners, twins = 4 * face, [i, j, apex], [outer, 4 * after + 2, 4 * before + 1]
            else:
                own, corners, twins, points = select(
                    (outer & 1) == 1,
                    (4 * face, [i, apex], [outer, 4 * after], [start, point]),
                    (4 * face + 1, [apex, i], [4 * after + 1, outer], [point, start]),
                )
            normal, offset = _plane(points)
            faces = _Faces(
                _put_ridges(faces.starts, face, corners),
                put(_put_ridges(faces.twins, face, twins), outer, own),
                put(faces.planes, face, jnp.stack([*normal[:size], offset])),
                put(faces.offsets, face, offset),
            )
            degenerate |= ~(normal.square() > 0.5) | (face >= len(faces.offsets))
            return k + 1, face, after, faces, degenerate

        faces, zero = self.faces._replace(offsets=horizon.offsets), jnp.int32(0)
        start = zero, slot(last), slot(zero), faces, jnp.array(False)
        return lax.while_loop(lambda state: state[0] <= last, add, start)[3:]


def _put_ridges(table: Array, face: Array, values: list[Array]) -> Array:
    return lax.dynamic_update_slice(
        table, jnp.stack(values), [4 * face], allow_negative_indices=False
    )


def _plane(points: list[Triple]) -> tuple[Triple, Array]:
    """The unit normal of a face, or 0, and the least height of its vertices."""
    if len(points) == 2:
        edge = points[1] - points[0]
        normal = Triple(edge.y, -edge.x, edge.z).unit()
    else:
        # The two shorter edges of a sliver give its normal far more digits.
        p, q, r = (points[k - 2] - points[k] for k in range(3))
        p, q, r = select(q.square() > p.square(), (q, r, p), (p, q, r))
        normal = q.cross(select(r.square() > p.square(), -p, r)).unit()
    offset, *others = (normal.dot(point) for point in points)
    for other in others:
        offset = select(other < offset, other, offset)
    return normal, offset


def _least(offsets: Array, count: Array) -> tuple[Array, Array]:
    """The least of the first `count` offsets, and its index. The rest are inf, and are not read."""

    def scan(state: tuple) -> tuple:
        start, best = state
        block = lax.dynamic_slice(offsets, [start], [WINDOW], allow_negative_indices=False)
        folded = block
        while len(folded) > LANES:  # halves meet entry by entry, which vectorises
            first, second = folded[: len(folded) // 2], folded[len(folded) // 2 :]
            folded = lax.select(first < second, first, second)
        least = smallest(folded)
        found = least, start + first_true(block <= least)
        return start + WINDOW, select(least < best[0], found, best)

    start = jnp.int32(0), (jnp.full((), jnp.inf, offsets.dtype), jnp.int32(0))
    return lax.while_loop(lambda state: state[0] < count, scan, start)[1]


def _inward(vertices: Array, noise: Array | float) -> Array:
    """A unit vector across the line of the first two vertices, towards the origin if that is off
    the line. If the set has no point that way either, it is flat, and the directions show it."""
    first, second = Triple.of(vertices[0]), Triple.of(vertices[1])
    axis = (second - first).unit()
    inward = axis.cross(axis.cross(second))
    inward = select(inward.square() > noise**2, inward.unit(), axis.across())
    return jnp.stack(inward[: vertices.shape[1]])
