"""The derivative of the distance between two solids, signed or not, by the envelope theorem.

With the support function h and the normal n, the distance is −h_A(n) − h_B(−n), and it is
stationary in n. A solid's closest point is center + frame·u + radius·n, with u in its unit shape,
and h is stationary in u. So

    dh = n·(d center + d frame·u + frame·du) + d radius,

where u moves only with a box's bounds and a hull's vertices. This reads one row of the table of
solids, whatever its kind, and solves nothing. In a pose it is simpler still: the closest point
moves rigidly, and dh is its velocity along n. Both are written in terms of the differentiable
points and normal, so higher derivatives follow.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.sharing import sharing_scalars
from jax_ashlwb.methods.collision.support_map import ROUND, Row
from jax_ashlwb.model.solids.table import Kind, Table, spatial
from jax_ashlwb.model.unions.bundles import outermost_poses
from jax_ashlwb.model.unions.poses import Pose
from jax_ashlwb.numerics.linalg import divide, epsilon, select, unrolled_dot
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
    pose: Callable[[int, Any, Solution, Settings], Pose],
    points: Callable[[tuple[Any, Any], Solution, Settings], Sequence[Array]],
) -> Array:
    """The distance of a solution, or of a stack of them.

    feature(k, side, solution, settings) reads the solid of side k that the solution touches, and
    `pose` its outermost pose, both with zero derivatives unless `has_derivative`.
    points(sets, solution, settings) gives a, b and the normal with their derivatives, which only a
    second derivative asks for.
    """

    @jax.custom_jvp
    def distance(sets: tuple[Any, Any], solution: Solution, settings: Settings) -> Array:
        return solution.distance

    def tangent(primals: tuple, changes: tuple) -> tuple[Array, Array]:
        sets, solution, settings = primals
        live = has_derivative(solution, settings)
        a, b, normal = points(sets, solution, settings)

        def change(k: int, read: Any, height: Any, own: list[Any], *contact: Array) -> Any:
            if all(isinstance(leaf, SymbolicZero) for leaf in own):
                return 0
            read = jax.jit(functools.partial(read, k))  # traced once for both its uses
            height = jax.vmap(height) if live.ndim else height
            fixed = read(sets[k], solution, settings)

            def moved(side: Any) -> Array:
                return height(read(side, solution, settings), fixed, *contact, live)

            return lazy_jvp(moved, sets[k], own)  # type: ignore[arg-type]

        total = jnp.zeros_like(solution.distance)
        for k, contact in enumerate([(a, normal), (b, -normal)]):
            of_poses, of_shapes = _split(changes[0][k])
            total -= change(k, pose, _rigid_height, of_poses, *contact)
            total -= change(k, feature, support_height, of_shapes, *contact)
        return distance(*primals), total

    distance.defjvp(tangent, symbolic_zeros=True)
    return distance(sets, *lax.stop_gradient((solution, settings)))


def _split(changes: Any) -> tuple[list[Any], list[Any]]:
    """A side's tangents as the sum of those of its outermost poses and those of the rest."""
    leaves, structure = jax.tree.flatten(changes)
    poses = outermost_poses(jax.tree.unflatten(structure, range(len(leaves))))

    zero = SymbolicZero(jax.typeof(0.0))  # `lazy_jvp` reads only its type

    def only(wanted: bool) -> list[Any]:
        return [leaf if (k in poses) == wanted else zero for k, leaf in enumerate(leaves)]

    return only(True), only(False)


def _rigid_height(moving: Pose, fixed: Pose, point: Array, outward: Array, live: Array) -> Array:
    """The height along `outward` of a point that moves with its pose."""
    moving, fixed = differentiable_if(live, (moving, fixed))
    local = unrolled_dot(fixed.rotation.T, spatial(point) - fixed.translation)
    height = jnp.sum(jnp.outer(spatial(outward), local) * moving.rotation)
    return jnp.where(live, height + jnp.sum(spatial(outward) * moving.translation), 0)


def support_height(
    moving: Feature, fixed: Feature, point: Array, outward: Array, live: Array
) -> Array:
    """A linear function of `moving` whose derivative at `fixed` is that of the support function."""
    moving, fixed = differentiable_if(live, (moving, fixed))
    of_numbers, of_vertices = _slopes_in_kernel(fixed, point, outward)
    numbers = moving.table.numbers[0]
    height = jnp.sum(of_numbers * jnp.where(jnp.isfinite(numbers), numbers, 0))
    if of_vertices is not None:
        height += jnp.sum(of_vertices * moving.table.points)
    return jnp.where(live, height, 0)


def _slopes(feature: Feature, point: Array, outward: Array) -> tuple[Array, Array | None]:
    """The gradient of the support function in the table's row, and in a hull's three vertices."""
    solid, normal, kinds = Row.at(feature.table, 0), Triple.of(outward), feature.table.kinds
    shape, zero = solid.shape, jnp.zeros_like(solid.radius)
    offset, local = Triple.of(point) - normal * solid.radius - shape.center, shape.local(normal)

    # A first guess at u, which stands along the axes that are too short to tell.
    u, of_vertices = Triple(zero, zero, zero), None
    if kinds & ROUND:
        across = local._replace(z=select(shape.is_one_of(Kind.BALL), local.z, zero))
        u = select(shape.is_one_of(*ROUND), lax.stop_gradient(across).unit(), u)
    if kinds & {Kind.HULL, Kind.TRIANGLE}:
        vertices = _vertices(feature, solid)
        weights = _barycentric([combine(shape.axes, vertex) for vertex in vertices], offset)
        u = select(shape.is_one_of(Kind.HULL, Kind.TRIANGLE), combine(vertices, weights), u)
    if Kind.HULL in kinds:
        own = select(shape.is_one_of(Kind.HULL), local, local * 0)
        slopes = [one for weight in weights for one in (own * weight)[: len(point)]]
        of_vertices = jnp.stack(slopes).reshape(3, -1)
    if kinds - {Kind.POINT, Kind.TRIANGLE}:
        u += Triple(*_least_squares(shape.axes, offset - combine(shape.axes, u)))
    bounded = shape.is_one_of(Kind.SEGMENT, *ROUND)
    u = select(bounded, Triple(*(jnp.clip(one, -1, 1) for one in u)), u)

    of_box = select(shape.is_one_of(Kind.BOX), local, local * 0)
    of_lower, of_upper = ([jnp.where((x > 0) == up, x, 0) for x in of_box] for up in (False, True))
    of_frame = [one for coordinate in u for one in normal * coordinate]
    return jnp.stack([*normal, *of_frame, *of_lower, *of_upper, zero + 1]), of_vertices


# As a kernel of its own, the formula compiles once, where XLA would copy it for each entry.
_slopes_in_kernel = jax.custom_jvp(routed(sharing_scalars(_slopes)))
_slopes_in_kernel.defjvp(functools.partial(jax.jvp, _slopes))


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
