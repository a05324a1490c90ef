"""The nearest pair of solids of two unions, by branch and bound.

Pairs of roots are scanned, and passed over if their bounding balls are farther apart than the best
pair so far. Below a root that is a hierarchy the search is depth first, nearest child first. The
distance between two boxes, or a box and a part, bounds that of everything inside them.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.sharing import sharing_scalars
from jax_ashlwb.methods.collision.contact import Contact, Query, contact
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.solids.table import Kind, Table
from jax_ashlwb.model.unions.hierarchy import Hierarchy
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple, combine
from jax_ashlwb.numerics.vectors import put, take

# Distances that differ by this many roundings may be in either order, so both pairs are solved.
TIE_ROUNDINGS = 8


def outlines(table: Table) -> Array:
    """For each solid, the center and the radius of a ball around it, padding included."""
    return jax.vmap(lambda index: _outline(Row.at(table, index)))(jnp.arange(len(table.numbers)))


def _outline(solid: Row) -> Array:
    center, radius = solid.ball()
    return jnp.stack([*center, radius + solid.radius])


class Tree(eqx.Module):
    """A hierarchy in the world. The center, frame and radius of `pose` move and pad its solids."""

    hierarchy: Hierarchy
    pose: Table
    first_place: int = eqx.field(static=True)
    first_point: int = eqx.field(static=True)  # of its hulls, among the points of the union

    def at(self, node: Array) -> tuple[Row, Array]:
        numbers, codes = self.hierarchy.at(node)
        row = Row.at(Table(frozenset(), numbers[None], codes[None, :3], None, None), 0)
        pose, shape = Row.at(self.pose, 0), row.shape
        shape = dataclasses.replace(
            shape,
            place=(shape.place[0] + self.first_point, shape.place[1]),
            center=pose.shape.center + combine(pose.shape.axes, shape.center),
            axes=tuple(combine(pose.shape.axes, axis) for axis in shape.axes),
        )
        posed = row._replace(shape=shape, radius=row.radius + pose.radius)
        return posed, codes[3] + self.first_place


class Forest(eqx.Module):
    """A union's solids. The roots are the rows of `table`, at these `places`, then the trees.

    The table has the kinds and the hulls' points of all of them. With no rows, `places` is None.
    """

    table: Table
    places: Array | None
    trees: tuple[Tree, ...] = ()

    @property
    def singles(self) -> int:
        return 0 if self.places is None else len(self.places)

    @property
    def only_balls(self) -> bool:
        return self.table.kinds == {Kind.POINT}

    def balls(self) -> Array:
        """For each root, the center and the radius of a ball around all that is below it."""
        tops = (_with_table(tree.at(jnp.int32(0))[0], self.table) for tree in self.trees)
        singles = [outlines(self.table)] if self.singles else []
        return jnp.concatenate([*singles, *(_outline(top)[None] for top in tops)])

    def at(self, root: Array, node: Any) -> tuple[Row, Array]:
        """A box or a part below the root, which is node 0, and the place of a part."""

        def bare(source: Any) -> tuple[Row, Array]:
            row, place = source(node)
            return _with_table(row, None), place

        sources: list[Any] = [tree.at for tree in self.trees]
        if self.singles:
            sources.insert(0, lambda _: (Row.at(self.table, root), take(self.places, root)))
        index = root - max(self.singles - 1, 0)  # `switch` clamps it
        row, place = lax.switch(index, [functools.partial(bare, source) for source in sources])
        return _with_table(row, self.table), place

    def children(self, root: Array, node: Array) -> tuple[Array, Array]:
        """The first child of a node, and their number. A part has none."""
        found = jnp.int32(0), jnp.int32(0)
        for k, tree in enumerate(self.trees):
            leaves, width = tree.hierarchy.leaves, tree.hierarchy.width
            parts = 2 * leaves - 1 + (node - leaves + 1) * width, jnp.int32(width)
            own = select(node < leaves - 1, (2 * node + 1, jnp.int32(2)), parts)
            found = select((root == self.singles + k) & (node < 2 * leaves - 1), own, found)
        return found

    def root_of(self, place: Array) -> Array:
        """The root that a part is below; some root if it is none of these solids."""
        root = jnp.argmax(self.places == place).astype(jnp.int32) if self.singles else jnp.int32(0)
        listed = take(self.places, root) == place if self.singles else False
        for k, tree in enumerate(self.trees):
            root = jnp.where(
                (place >= tree.first_place) & ~jnp.array(listed), self.singles + k, root
            )
        return root

    def stack_size(self) -> int:
        """The most nodes that a depth-first search of one tree leaves pending."""
        sizes = (tree.hierarchy.leaves.bit_length() + tree.hierarchy.width for tree in self.trees)
        return max(sizes, default=0)


def _with_table(row: Row, table: Any) -> Row:
    return row._replace(shape=dataclasses.replace(row.shape, table=table))


class Foot(NamedTuple):
    """Where on its part the projection of a point x lies."""

    vertices: Array  # of its face; 0 unless the part is a hull or a triangle
    lateral: Array  # its distance from x along a triangle's plane; inf for other parts

    @classmethod
    def of(cls, part: Row, corners: tuple[Array, ...], offset: Triple) -> "Foot":
        u, v, w = corners
        vertices = 1 + (u != v).astype(jnp.int32) + ((w != u) & (w != v)).astype(jnp.int32)
        normal = part.shape.axes[0].cross(part.shape.axes[1]).unit()
        flat = part.shape.is_one_of(Kind.TRIANGLE) & (normal.square() > 0)
        return cls(
            select(part.shape.is_one_of(Kind.HULL, Kind.TRIANGLE), vertices, 0 * u),
            jnp.where(flat, offset.cross(normal).length(), jnp.inf),
        )


class Incumbent(NamedTuple):
    """The best pair so far, with bounds that cover all pairs so far. At first `places` are −1."""

    contact: Contact
    places: tuple[Array, Array]
    foot: Foot

    def cutoff(self, signed: bool) -> Array:
        """A pair whose lower bound reaches this cannot win."""
        distance = self.contact.distance
        reach = distance + _rounding(self.contact)
        reach = jnp.where(jnp.isnan(reach), jnp.where(distance < 0, distance, jnp.inf), reach)
        return reach if signed else jnp.where(distance <= 0, -jnp.inf, reach)


@routed
@sharing_scalars
def nearest_pair(
    forests: list[Forest],
    balls: list[Array],
    pairs: Array | None,
    query: Query,
    first: Array | None,
    valid: Array,
) -> tuple[Contact, tuple[Array, Array]]:
    """The best contact, with bounds that cover all pairs, and the places of its two parts.

    `pairs` lists pairs of roots; None stands for all, in row-major order. The search starts with
    the one at the index `first`, by default the one whose balls come closest. It does nothing
    unless the input is `valid`, since NaN would keep it from pruning.
    """
    width = len(balls[1])
    count = len(balls[0]) * width if pairs is None else len(pairs)

    def roots(pair: Array) -> tuple[Array, ...]:
        if pairs is not None:
            return jnp.unstack(take(pairs, pair))
        return lax.div(pair, jnp.int32(width)), lax.rem(pair, jnp.int32(width))

    def bound(pair: Array) -> Array:
        p, q = (take(side, k) for side, k in zip(balls, roots(pair), strict=True))
        return _known((Triple.of(p[:3]) - Triple.of(q[:3])).length() - p[3] - q[3])

    def promising(pair: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        return select(bound(pair) < best[0], (bound(pair), pair), best)

    infinity, zero = jnp.full_like(query.tol, jnp.inf), jnp.int32(0)
    if first is None:
        first = lax.fori_loop(zero, jnp.int32(count), promising, (infinity, zero))[1]

    def advance(state: tuple[Array, Incumbent]) -> tuple[Array, Incumbent]:
        pair, best = state
        current = roots(jnp.where(pair < 0, first, pair))
        if any(forest.trees for forest in forests):
            best = _descend(forests, current, query, best)
        else:
            rows, places = zip(*map(Forest.at, forests, current, (0, 0)), strict=True)
            found = contact(rows[0], rows[1], query, cutoff=best.cutoff(query.signed))
            best = _better(forests, best, found, rows, places)
        cutoff = best.cutoff(query.signed)

        def pruned(pair: Array) -> Array:
            return (pair < count) & ((pair == first) | (bound(pair) >= cutoff))

        following = jnp.where(cutoff > -jnp.inf, pair + 1, count)
        return lax.while_loop(pruned, lambda pair: pair + 1, following), best

    blank = _blank_contact(query)._replace(distance=infinity, lower=infinity, upper=infinity)
    start = (
        jnp.where(valid, zero - 1, count),
        Incumbent(blank, (zero - 1, zero - 1), Foot(zero, infinity)),
    )
    _, best = lax.while_loop(lambda state: state[0] < count, advance, start)
    return best.contact, (jnp.maximum(best.places[0], 0), jnp.maximum(best.places[1], 0))


@routed
@sharing_scalars
def pair_within(
    tables: list[Table],
    balls: list[Array],
    rows: list[Array],
    guess: Array | None,
    query: Query,
    limit: Array,
) -> tuple[Contact, Array]:
    """The contact of a row of each table, and whether it was given up as beyond the limit."""
    p, q = map(take, balls, rows)
    a, b = Triple.of(p[:3]), Triple.of(q[:3])
    sizes = a.length(), b.length(), p[3], q[3], limit
    magnitude = sum(jnp.where(size < jnp.inf, size, 0) for size in sizes)
    cutoff = limit + TIE_ROUNDINGS * epsilon(limit) * magnitude
    gap = (b - a).length() - p[3] - q[3]

    def of_balls() -> Contact:
        normal, infinity = (b - a).unit(), jnp.full_like(gap, jnp.inf)
        ends: Any = {"a": a + normal * p[3], "b": b - normal * q[3], "normal": normal}
        bounds: Any = {"distance": gap, "lower": gap, "upper": infinity, "magnitude": magnitude}
        return _blank_contact(query)._replace(**ends, **bounds)

    def of_solids() -> Contact:
        first, second = map(Row.at, tables, rows)
        return contact(first, second, query, None if guess is None else Triple.of(guess), cutoff)

    found = lax.cond(gap > cutoff, of_balls, of_solids)
    return found, (found.lower >= cutoff) & (found.lower > limit)


def _rounding(found: Contact) -> Array:
    return TIE_ROUNDINGS * epsilon(found.distance) * (found.magnitude + jnp.abs(found.distance))


def _known(bound: Array) -> Array:
    """An unbounded solid may give NaN, which bounds nothing."""
    return jnp.where(jnp.isnan(bound), -jnp.inf, bound)


def _blank_contact(query: Query) -> Contact:
    number, index = jnp.zeros_like(query.tol), jnp.int32(0)
    point = Triple(number, number, number)
    special = {"a": point, "b": point, "normal": point, "steps": index}
    special["corners"] = ((index,) * 3,) * 2
    return Contact(*(special.get(name, number) for name in Contact._fields))  # type: ignore[arg-type]


def _better(
    forests: list[Forest], best: Incumbent, found: Contact, rows: Any, places: Any
) -> Incumbent:
    """The incumbent after one more pair of parts."""
    old, foot = best.contact, best.foot
    wins = found.distance < old.distance
    points = [k for k, forest in enumerate(forests) if forest.only_balls and forest.singles == 1]
    if points:
        side = 1 - points[0]
        x = rows[points[0]].shape.center
        p, q = (found.b, old.b) if side else (found.a, old.a)
        foot = Foot.of(rows[side], found.corners[side], x - p)
        nearer = _nearer(x, p, q, found.extent, foot, best.foot)
        tied = jnp.abs(found.distance - old.distance) < _rounding(old)
        wins = jnp.where(tied & (found.distance > 0) & (old.distance > 0), nearer, wins)
    best = select(wins | (best.places[0] < 0), Incumbent(found, tuple(places), foot), best)
    lower, upper = jnp.minimum(old.lower, _known(found.lower)), jnp.fmin(old.upper, found.upper)
    return best._replace(contact=best.contact._replace(lower=lower, upper=upper))


def _nearer(x: Triple, p: Triple, q: Triple, extent: Array, of_p: Foot, of_q: Foot) -> Array:
    """Whether p is nearer to x than q is, where their distances agree to rounding.

    ‖p − x‖² − ‖q − x‖² = (p − q)·(p + q − 2x) keeps its digits however far away x is. Between
    neighbouring faces even that is of second order, and lost in the rounding of p and q. There the
    point nearer to the foot of x in its triangle's plane wins. Failing that, the one on the face
    with more vertices does, since the other lies on that face's boundary.
    """
    step, reach = p - q, (p - x) + (q - x)
    change = step.dot(reach)
    noise = TIE_ROUNDINGS * epsilon(change) * (p.length() + extent) * reach.length()
    neighbours = (jnp.abs(change) <= noise) & (step.square() <= 2 * noise)
    by_face = neighbours & (of_p.vertices != of_q.vertices) & (of_p.vertices * of_q.vertices > 0)
    by_plane = neighbours & (jnp.maximum(of_p.lateral, of_q.lateral) < jnp.inf)
    by_plane &= jnp.minimum(of_p.lateral, of_q.lateral) ** 2 <= 2 * noise
    nearer = jnp.where(by_face, of_p.vertices > of_q.vertices, change < 0)
    return jnp.where(by_plane, of_p.lateral < of_q.lateral, nearer)


class Stack(NamedTuple):
    """Pairs of nodes that wait. Each has a lower bound and a normal to start from."""

    size: Array
    nodes: Array
    numbers: Array

    def pushed(self, nodes: Any, bound: Array, normal: Triple, cutoff: Array) -> "Stack":
        return Stack(
            self.size + (bound < cutoff).astype(jnp.int32),
            put(self.nodes, self.size, jnp.stack(nodes)),
            put(self.numbers, self.size, jnp.stack([bound, *normal])),
        )

    def pruned(self, cutoff: Array) -> "Stack":
        def pruned(size: Array) -> Array:
            return (size > 0) & (take(self.numbers, size - 1)[0] >= cutoff)

        return self._replace(size=lax.while_loop(pruned, lambda size: size - 1, self.size))


def _descend(forests: list[Forest], roots: Any, query: Query, best: Incumbent) -> Incumbent:
    """The incumbent after all pairs of parts below two roots."""
    # The distance from a ball to a box has a closed form, which is then the bound on the stack.
    closed_form = any(forest.only_balls for forest in forests)

    def visit(state: tuple[Stack, Incumbent]) -> tuple[Stack, Incumbent]:
        stack, best = state
        stack, cutoff = stack._replace(size=stack.size - 1), best.cutoff(query.signed)
        nodes = jnp.unstack(take(stack.nodes, stack.size))
        bound, *guess = jnp.unstack(take(stack.numbers, stack.size))
        rows, places = zip(*map(Forest.at, forests, roots, nodes), strict=True)
        families = list(map(Forest.children, forests, roots, nodes))
        parts = (families[0][1] == 0) & (families[1][1] == 0)

        def solved() -> tuple[Incumbent, Array, Triple, tuple[Triple, Triple]]:
            # A box's depth can prune only once a pair of parts is known to overlap.
            found = contact(
                rows[0], rows[1], query, Triple(*guess), cutoff, depth=parts | (cutoff < 0)
            )
            better = select(parts, _better(forests, best, found, rows, places), best)
            return better, jnp.fmax(bound, found.lower), found.normal, (found.a, found.b)

        def unsolved() -> tuple[Incumbent, Array, Triple, tuple[Triple, Triple]]:
            return best, bound, Triple(*guess), (rows[0].shape.center, rows[1].shape.center)

        best, bound, normal, ends = lax.cond(parts, solved, unsolved) if closed_form else solved()

        # The larger box is opened.
        balls = [(center, radius + row.radius) for row in rows for center, radius in [row.ball()]]
        opens_first: Any = bool(forests[0].trees)
        if all(forest.trees for forest in forests):
            larger = balls[0][1] >= balls[1][1]
            opens_first = (families[0][1] > 0) & (larger | (families[1][1] == 0))
        start, count = select(opens_first, *families)
        (center, radius), end = select(opens_first, (balls[1], ends[1]), (balls[0], ends[0]))

        def child(node: Array, state: tuple) -> tuple:
            """Push this child or the nearest one so far, and hold the other back."""
            stack, held = state
            gaps = [
                (_gap(row, center) - radius, _gap(row, end))
                for forest, root in zip(forests, roots, strict=True)
                if forest.trees
                for row in [forest.at(root, node)[0]]
            ]
            gap, key = select(opens_first, gaps[0], gaps[-1])
            own = jnp.fmax(bound, gap)
            pair = select(opens_first, (node, nodes[1]), (nodes[0], node))
            new = jnp.where(own < cutoff, key, jnp.inf), pair, own
            held, other = select(new[0] < held[0], (new, held), (held, new))
            return stack.pushed(*other[1:], normal, cutoff), held

        nothing = jnp.full_like(bound, jnp.inf)
        stop = start + jnp.where(bound < cutoff, count, 0)
        stack, held = lax.fori_loop(start, stop, child, (stack, (nothing, nodes, nothing)))
        return stack.pushed(*held[1:], normal, cutoff).pruned(best.cutoff(query.signed)), best

    size = sum(forest.stack_size() for forest in forests) + 1
    top = jnp.array([-jnp.inf, 0, 0, 0], query.tol.dtype)
    stack = Stack(jnp.int32(1), jnp.zeros((size, 2), jnp.int32), jnp.broadcast_to(top, (size, 4)))
    return lax.while_loop(lambda state: state[0].size > 0, visit, (stack, best))[1]


def _gap(solid: Row, point: Triple) -> Array:
    """A lower bound on the signed distance of a point from a solid. It is exact for a box."""
    local = solid.shape.local(point - solid.shape.center)
    excess = Triple(*map(jnp.maximum, solid.lower - local, local - solid.upper))
    outside = Triple(*(jnp.maximum(one, 0) for one in excess)).length()
    # In the plane, a box has no thickness, and no way out along z.
    thick = jnp.where(solid.upper.z > solid.lower.z, excess.z, -jnp.inf)
    to_box = jnp.where(outside > 0, outside, jnp.maximum(jnp.maximum(excess.x, excess.y), thick))
    center, radius = solid.ball()
    to_ball = (point - center).length() - radius
    return _known(select(solid.shape.is_one_of(Kind.BOX), to_box, to_ball) - solid.radius)
