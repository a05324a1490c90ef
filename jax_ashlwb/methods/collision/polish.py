"""Newton's method on the normal, where a shape is curved.

There a simplex closes in only linearly, and its points only as the root of its distance. But it
soon shows which vertices, ends and caps meet. Each of its vertices w then moves smoothly with the
normal n, and a few steps solve

    Σ weight·w(n) ∥ n,    ⟨n, w(n)⟩ equal for all vertices with a weight.

In the tangent plane the Jacobian is K = the summed radii of curvature + ⟨n, w⟩, also in overlap.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.support_map import Pair, Shape, SupportVertex
from jax_ashlwb.model.solids.unit_shapes import ELLIPSOIDS, POINTED, ROUND
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine, inverse_root

# A start that needs more steps than this was too rough; the simplex then gets closer first.
STEP_LIMIT = 7
# In overlap K may be singular, where directions tie. Damped steps then need more of them.
DAMPED_STEP_LIMIT = 16
# The least damping is eps to this power.
DAMPING_POWER = 0.4
# Vertices whose heights are this many roundings apart are level.
LEVEL_ROUNDINGS = 8
# Vertices this many roundings apart are one.
MERGING_ROUNDINGS = 64
# The last turn of the normal is below eps to this power, so its square is far below rounding. So
# is the part of b − a across the normal, relative to the shapes' size.
ACCURACY_POWER = 0.65


class Polished(NamedTuple):
    normal: Triple
    vertices: tuple[SupportVertex, ...]
    weights: tuple[Array, ...]
    settled: Array
    steps: Array


class _Side(NamedTuple):
    """A shape's curved part at one direction: `inverse` is 0 where it counts as flat."""

    shape: Shape
    axes: tuple[Triple, ...]
    unit: Triple
    inverse: Array

    @classmethod
    def at(cls, shape: Shape, direction: Triple, flat: Array) -> "_Side | None":
        if not shape.table.kinds & ROUND:
            return None
        axes = *shape.axes[:2], select(shape.is_one_of(*ELLIPSOIDS), shape.axes[2], direction * 0)
        local = Triple(*(axis.dot(direction) for axis in axes))
        # Along its axis a disc has no curvature to speak of, and its old points serve as they are.
        tilted = local.square() > flat * sum(axis.square() for axis in axes)
        inverse = jnp.where(tilted & shape.is_one_of(*ROUND), inverse_root(local.square()), 0)
        return cls(shape, axes, local * inverse, inverse)

    def moves(self, number: Array) -> Array:
        return (self.inverse > 0) & ~((number == 1) & self.shape.is_one_of(*POINTED))

    def point(self, old: Triple, number: Array) -> Triple:
        shape = self.shape
        end = select(number == 1, lax.full_like(old.z, 1), lax.full_like(old.z, -1))
        unit = self.unit._replace(z=select(shape.is_one_of(*ELLIPSOIDS), self.unit.z, end))
        return select(self.moves(number), shape.relative(unit), old)

    def curvature(self, first: Triple, second: Triple, share: Any) -> Triple:
        """The entries 11, 12 and 22 of the support function's Hessian along two tangents."""
        p, q = (Triple(*(axis.dot(tangent) for axis in self.axes)) for tangent in (first, second))
        p, q = p.cross(self.unit), q.cross(self.unit)
        return Triple(p.square(), p.dot(q), q.square()) * (self.inverse * share)


def polish(
    pair: Pair,
    normal: Triple,
    vertices: tuple[SupportVertex, ...],
    weights: tuple[Array, ...],
    flat: Array,
    damped: bool = False,
) -> Polished:
    """A disc whose squared tilt against the normal is under `flat` counts as flat."""
    eps, limit = epsilon(flat), DAMPED_STEP_LIMIT if damped else STEP_LIMIT

    def advance(state: Polished) -> Polished:
        normal, vertices, weights = state.normal, *_heaviest_first(state.vertices, state.weights)
        first = normal.across()
        second = normal.cross(first)
        curvature = normal * 0
        for shape, direction, point, number in (
            (pair.A, normal, "a", "of_a"),
            (pair.B, -normal, "b", "of_b"),
        ):
            if (side := _Side.at(shape, direction, flat)) is None:
                continue
            numbers = [getattr(vertex, number) for vertex in vertices]
            share = sum(
                jnp.where(side.moves(k), w, 0) for k, w in zip(numbers, weights, strict=True)
            )
            curvature += side.curvature(first, second, share)
            vertices = tuple(
                vertex._replace(**{point: side.point(getattr(vertex, point), k)})
                for vertex, k in zip(vertices, numbers, strict=True)
            )
        start, *others = (vertex.difference() for vertex in vertices)
        base, *edges = (
            Triple(first.dot(w), second.dot(w), normal.dot(w))
            for w in (pair.offset + start, *(other - start for other in others))
        )
        hessian = Triple(curvature.x + base.z, curvature.y, curvature.z + base.z)
        slope = base + combine(edges, weights[1:])
        damping = jnp.hypot(slope.x, slope.y) + eps**DAMPING_POWER if damped else None
        u, v, own, stable = _step(hessian, base, edges, weights[1:], damping, pair.size)
        found = (1 - own[0] - own[1], *own)
        inside = (found[0] >= 0) & (found[1] >= 0) & (found[2] >= 0)
        rest = base + combine(edges, own)
        accurate = rest.x**2 + rest.y**2 <= (eps**ACCURACY_POWER * pair.size + 2 * eps) ** 2
        accurate &= damped or u * u + v * v <= eps ** (2 * ACCURACY_POWER)
        steps = [
            jnp.where(w > 0, jnp.abs(edge.z), 0) for edge, w in zip(edges, found[1:], strict=True)
        ]
        level = jnp.maximum(*steps) <= LEVEL_ROUNDINGS * eps * pair.size
        settled = inside & stable & level & accurate
        turned = select(inside & ~settled, (normal + first * u + second * v).unit(), normal)
        kept = [jnp.maximum(weight, 0) for weight in found]
        weights = tuple(weight / sum(kept) for weight in kept)
        return Polished(
            turned, vertices, weights, settled, jnp.where(stable, state.steps + 1, limit)
        )

    start = Polished(normal, vertices, weights, jnp.array(False), jnp.int32(0))
    return lax.while_loop(lambda s: ~s.settled & (s.steps < limit), advance, start)


def _heaviest_first(
    vertices: tuple[SupportVertex, ...], weights: tuple[Array, ...]
) -> tuple[Any, Any]:
    p, q, r = zip(vertices, weights, strict=True)
    p, q = select(q[1] > p[1], (q, p), (p, q))
    p, r = select(r[1] > p[1], (r, p), (p, r))
    return (p[0], q[0], r[0]), (p[1], q[1], r[1])


def _step(
    K: Triple,
    base: Triple,
    edges: list[Triple],
    weights: tuple[Array, ...],
    damping: Array | None,
    size: Array,
) -> tuple[Array, Array, tuple[Array, Array], Array]:
    """The turn t = (u, v), the edges' weights, and whether the turn leads to a maximum.

    Vectors are given in the tangents and the normal. K·t = base + Σ weight·edge in the tangent
    plane, and each edge in use stays level: ⟨edge, (u, v, 1)⟩ = 0.
    """
    zero, tiny = jnp.zeros_like(base.x), MERGING_ROUNDINGS * epsilon(size) * size

    def rest(u: Array, v: Array) -> tuple[Array, Array]:
        return K.x * u + K.y * v - base.x, K.y * u + K.z * v - base.y

    first, last = K.x, K.z
    if damping is not None:
        least = (K.x + K.z) / 2 - jnp.hypot((K.x - K.z) / 2, K.y)
        first, last = (entry + jnp.maximum(damping - least, 0) for entry in (first, last))
    determinant = first * last - K.y * K.y
    u, v = (
        (last * base.x - K.y * base.y) / determinant,
        (first * base.y - K.y * base.x) / determinant,
    )
    on_vertex = u, v, (zero, zero), (determinant > 0) & (first > 0)

    p, q = edges
    used = [
        (w > 0) & (e.x * e.x + e.y * e.y > tiny**2) for e, w in zip(edges, weights, strict=True)
    ]
    edge = select(used[0], p, q)
    inverse = 1 / (edge.x * edge.x + edge.y * edge.y)
    u, v = -edge.z * edge.x * inverse, -edge.z * edge.y * inverse
    along = K.x * edge.y * edge.y - 2 * K.y * edge.x * edge.y + K.z * edge.x * edge.x
    along = along if damping is None else jnp.maximum(along, damping / inverse)
    x, y = rest(u, v)
    roll = (x * edge.y - y * edge.x) / along
    u, v = u - roll * edge.y, v + roll * edge.x
    x, y = rest(u, v)
    weight = (x * edge.x + y * edge.y) * inverse
    on_edge = u, v, select(used[0], (weight, zero), (zero, weight)), along > 0

    normal = p.cross(q)
    inverse = 1 / normal.z
    u, v = normal.x * inverse, normal.y * inverse
    x, y = rest(u, v)
    on_face = u, v, ((x * q.y - y * q.x) * inverse, (y * p.x - x * p.y) * inverse), jnp.array(True)

    spanned = used[0] & used[1] & (normal.z**2 > tiny**2 * (p.square() + q.square()))
    return select(spanned, on_face, select(used[0] | used[1], on_edge, on_vertex))
