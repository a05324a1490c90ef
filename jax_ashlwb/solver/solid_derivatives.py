"""The derivative of the distance between two solids, signed or not, by the envelope theorem.

With the support function h and the normal n, the distance is −h_A(n) − h_B(−n), and it is
stationary in n. A solid's closest point is center + frame·u + radius·n, with u in its unit shape,
and h is stationary in u. So

    dh = n·(d center + d frame·u + frame·du) + d radius,

where u moves only with a box's bounds and a hull's vertices. This reads one row of the table of
solids, whatever its kind, and solves nothing. It is written in terms of the differentiable points
and normal, so higher derivatives follow.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.support_map import ROUND, Row
from jax_ashlwb.model.solids.table import Kind, Table
from jax_ashlwb.numerics.linalg import divide, epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver.derivatives import differentiable_if, lazy_jvp
from jax_ashlwb.solver.settings import Settings

# An axis shorter than eps to this power, relative to the others, is too short to place a point on.
# The bias that this leaves and the rounding that it lets through are both below √eps.
SHORT_AXIS_POWER = 0.75


class Feature(NamedTuple):
    """A solid as a table of one row, with the three vertices that make up its closest point.

    `corners` has their numbers. For a hull, the table's points are those vertices alone.
    """

    table: Table
    corners: Array


def has_derivative(solution: Solution, settings: Settings) -> Array:
    """Whether the distance moves: it is finite, and has a normal."""
    moves = jnp.any(solution.normal != 0, axis=-1) if settings.signed else solution.distance > 0
    return jnp.isfinite(solution.distance) & moves


def differentiable_distance(
    sets: tuple[Any, Any],
    solution: Solution,
    settings: Settings,
    feature: Callable[[int, Any, Solution, Settings], Feature],
    points: Callable[[tuple[Any, Any], Solution, Settings], Sequence[Array]],
) -> Array:
    """The distance of a solution, or of a stack of them.

    feature(k, side, solution, settings) reads side k where the solution touches it, with zero
    derivatives unless `has_derivative`. points(sets, solution, settings) gives a, b and the normal
    with their derivatives, which only a second derivative asks for.
    """

    @jax.custom_jvp
    def distance(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Array:
        return solution.distance

    def tangent(primals: tuple, changes: tuple) -> tuple[Array, Array]:
        sets, solution, settings = primals
        live = has_derivative(solution, settings)
        a, b, normal = points(sets, solution, settings)
        each = jax.vmap(support_height) if live.ndim else support_height

        def change(k: int, point: Array, outward: Array) -> Any:
            zero = jax.custom_derivatives.SymbolicZero
            if all(isinstance(leaf, zero) for leaf in jax.tree.leaves(changes[0][k])):
                return 0
            read = jax.jit(functools.partial(feature, k), inline=True)  # traced once for both
            fixed = read(sets[k], solution, settings)

            def height(side: Any) -> Array:
                return each(read(side, solution, settings), fixed, point, outward, live)

            return lazy_jvp(height, sets[k], changes[0][k])  # type: ignore[arg-type]

        total = jnp.zeros_like(solution.distance) - change(0, a, normal) - change(1, b, -normal)
        return distance(*primals), total

    distance.defjvp(tangent, symbolic_zeros=True)
    return distance(sets, *lax.stop_gradient((solution, settings)))


def support_height(
    moving: Feature, fixed: Feature, point: Array, outward: Array, live: Array
) -> Array:
    """A linear function of `moving` whose derivative at `fixed` is that of the support function."""
    moving, fixed = differentiable_if(live, (moving, fixed))
    solid, still = Row.at(moving.table, 0), Row.at(fixed.table, 0)
    normal, shape, kinds = Triple.of(outward), still.shape, fixed.table.kinds
    height = normal.dot(solid.shape.center) + solid.radius
    if kinds == {Kind.POINT}:
        return jnp.where(live, height, 0)
    offset, local = Triple.of(point) - normal * still.radius - shape.center, shape.local(normal)

    # A first guess at u, which stands along the axes that are too short to tell.
    zero = jnp.zeros_like(height)
    u = Triple(zero, zero, zero)
    if kinds & ROUND:
        across = local._replace(z=select(shape.is_one_of(Kind.BALL), local.z, zero))
        u = select(shape.is_one_of(*ROUND), lax.stop_gradient(across).unit(), u)
    if kinds & {Kind.HULL, Kind.TRIANGLE}:
        vertices = _vertices(fixed, still)
        weights = _barycentric([combine(shape.axes, vertex) for vertex in vertices], offset)
        u = select(shape.is_one_of(Kind.HULL, Kind.TRIANGLE), combine(vertices, weights), u)
    if kinds != {Kind.TRIANGLE}:
        u += Triple(*_least_squares(shape.axes, offset - combine(shape.axes, u)))
    bounded = shape.is_one_of(Kind.SEGMENT, *ROUND)
    u = select(bounded, Triple(*(jnp.clip(one, -1, 1) for one in u)), u)
    height += normal.dot(combine(solid.shape.axes, u))

    if Kind.HULL in kinds:
        height += local.dot(combine(_vertices(moving, still), weights))
    if Kind.BOX in kinds:
        for slope, *ends in zip(local, solid.lower, solid.upper, strict=True):
            bound = jnp.where(slope > 0, ends[1], ends[0])
            height += slope * jnp.where(shape.is_one_of(Kind.BOX) & jnp.isfinite(bound), bound, 0)
    return jnp.where(live, height, 0)


def _vertices(feature: Feature, solid: Row) -> list[Triple]:
    """The three vertices in the unit shape of a hull or a triangle."""
    found = []
    for k, number in enumerate(jnp.unstack(feature.corners)):
        x, y = ((number == axis).astype(solid.radius.dtype) for axis in (1, 2))
        vertex = Triple(x, y, jnp.zeros_like(x))
        if (points := feature.table.points) is not None:
            vertex = select(solid.shape.is_one_of(Kind.HULL), Triple.of(points[k]), vertex)
        found.append(vertex)
    return found


def _barycentric(vertices: list[Triple], point: Triple) -> list[Array]:
    """Weights of three vertices, which may repeat, for a point that they span."""
    p, q, r = vertices
    edges = q - p, select((r - q).square() > 0, r - p, p * 0)
    v, w = _least_squares(edges, point - p)
    return [1 - v - w, v, w]


def _least_squares(columns: Sequence[Triple], target: Triple) -> list[Array]:
    """The x with Σ xₖ·columnₖ nearest the target, by damped Gram–Schmidt."""
    size = sum(column.square() for column in columns)
    damping = epsilon(target.x) ** (2 * SHORT_AXIS_POWER) * lax.stop_gradient(size)

    def solve(first: Triple, *rest: Triple) -> list[Array]:
        if not rest:
            return []
        shares = [divide(first.dot(other), first.square() + damping) for other in rest]
        later = solve(*(other - first * share for other, share in zip(rest, shares, strict=True)))
        return [shares[-1] - sum(s * x for s, x in zip(shares, later, strict=False)), *later]

    return solve(*columns, target)
