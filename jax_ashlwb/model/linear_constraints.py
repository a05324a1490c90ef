"""A problem whose members are all polyhedral, as one list of rows for each unknown point."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Block
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.rows import DenseRows, Rows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.problem import Multipliers, Points, Problem


def is_polyhedral(problem: Problem) -> bool:
    return len(problem.sides) == 2 and all(block.members.polyhedral for block in problem.blocks)


def unknown_sides(problem: Problem) -> tuple[int, ...]:
    """The sides whose point has to be found. A side that is a single point is given."""
    return (0, 1) if problem.query_side is None else (1 - problem.query_side,)


def row_shapes(problem: Problem) -> list[tuple[Rows, ...]]:
    """`Constraints.of(problem, sparse=True).rows` in shapes alone, at no cost for plain rows."""

    def rows(group: Group) -> list[Rows]:
        if isinstance(group, Rows):
            return [group]
        return jax.eval_shape(lambda g, o: g.prepare().as_rows(o, True), group, problem.origin)

    return [
        tuple(itertools.chain(*map(rows, problem.groups(side)))) for side in unknown_sides(problem)
    ]


class Joined(DenseRows):
    """All rows of one side. Whether one of its members is empty by itself is known already."""

    infeasible: Array

    def empty(self, origin: Array) -> Array:
        return self.infeasible


class JoinedSparse(SparseRows):
    """The same in sparse form. Against a given point, the certificate needs no enclosure of it."""

    infeasible: Array = eqx.field(kw_only=True)

    def empty(self, origin: Array) -> Array:
        return self.infeasible

    def enclose(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return lower, upper


class Constraints(eqx.Module):
    """`rows` has the groups of each side in `sides`, and `counts` the rows of each block there.

    The unknown x is those sides' points end to end, and `weights` are multipliers of all rows.
    """

    rows: tuple[tuple[Rows, ...], ...]
    sides: tuple[int, ...] = eqx.field(static=True)
    counts: tuple[int, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @classmethod
    def of(cls, problem: Problem, sparse: bool) -> "Constraints":
        """For a prepared problem. Unless `sparse`, each side has one group of dense rows."""
        sides, rows, counts = unknown_sides(problem), [], []
        for side in sides:
            lists = [group.as_rows(problem.origin, sparse) for group in problem.groups(side)]
            counts += [sum(group.count for group in own) for own in lists]
            rows.append(tuple(itertools.chain(*lists)))
        made = cls(tuple(rows), sides, tuple(counts), len(problem.origin))
        return made if sparse else made.dense()

    def dense(self) -> "Constraints":
        lists = [[group.dense() for group in own] for own in self.rows]
        rows = tuple((own[0] if len(own) == 1 else DenseRows.join(own),) for own in lists)
        return Constraints(rows, self.sides, self.counts, self.size)

    def problem(self, original: Problem) -> Problem:
        """The same problem with one block a side, which is far less to compile."""
        blocks = [block for block in original.blocks if block.side not in self.sides]
        for side, own in zip(self.sides, self.rows, strict=True):
            flags = [group.empty(original.origin) for group in original.groups(side)]
            infeasible = functools.reduce(jnp.logical_or, flags)
            one = Constraints((own,), (side,), self.counts, self.size)
            joined: Rows
            if any(group.sparse for group in own):
                (values, places), ends = one.entries(), one.limits()
                index = jnp.arange(len(ends[0]), dtype=jnp.int32)
                matrix = SparseMatrix(values, tuple(places), None, (len(index), self.size))
                joined = JoinedSparse(index, *ends, matrix, infeasible=infeasible)
            else:
                rows = one.dense().rows[0][0].dense()
                joined = Joined(rows.index, rows.lower, rows.upper, rows.normals, infeasible)
            blocks.insert(side, Block(joined, side, side))
        return dataclasses.replace(original, blocks=tuple(blocks), sets=None)  # type: ignore[arg-type]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of unknowns."""
        return sum(self.counts), self.size * len(self.sides)

    def entries(self) -> tuple[Array, Array]:
        """The values of all rows as one matrix on x, and their rows and columns."""
        values, places, first = [], [], 0
        for k, own in enumerate(self.rows):
            for group in own:
                entries, rows, columns = group.entries()
                values.append(entries)
                places.append(jnp.stack([rows + first, columns + k * self.size]))
                first += group.count
        return jnp.concatenate(values), jnp.concatenate(places, axis=1)

    @property
    def pair(self) -> bool:
        return len(self.sides) == 2

    def groups(self) -> Iterator[Rows]:
        return itertools.chain(*self.rows)

    def limits(self) -> tuple[Array, Array]:
        """The lower and the upper bounds of all rows."""
        lower, upper = zip(*((group.floor(), group.upper) for group in self.groups()), strict=True)
        return jnp.concatenate(lower), jnp.concatenate(upper)

    def by_side(self, weights: Array) -> list[Array]:
        return jnp.split(weights, [sum(g.count for g in self.rows[0])][: self.pair])

    def image(self, x: Array) -> Array:
        points = zip(self.rows, jnp.split(x, len(self.sides)), strict=True)
        return jnp.concatenate([group.image(point) for own, point in points for group in own])

    def adjoint(self, weights: Array) -> Array:
        """The transpose of `image`."""
        pieces = iter(_split(weights, [group.count for group in self.groups()]))
        adjoints = [[group.adjoint(next(pieces)) for group in own] for own in self.rows]
        return jnp.concatenate([sum(own[1:], own[0]) for own in adjoints])

    def target(self, problem: Problem) -> Array | None:
        """The given point, if there is one."""
        return None if self.pair else problem.query()

    def unknown(self, points: Points) -> Array:
        return jnp.concatenate([points[side] for side in self.sides])

    def weights(self, problem: Problem, multipliers: Multipliers) -> Array:
        pairs = zip(problem.blocks, multipliers, strict=True)
        return jnp.concatenate(
            [b.members.to_rows(problem.origin, y) for b, y in pairs if b.side in self.sides]
        )

    def points(self, x: Array, given: Array | None) -> Points:
        if given is None:
            return tuple(jnp.split(x, 2))
        return (x, given) if self.sides == (0,) else (given, x)

    def multipliers(self, problem: Problem, weights: Array, on_given: Array) -> Multipliers:
        """One for each block. `on_given` is the multiplier of a side that is a given point."""
        pieces = iter(_split(weights, list(self.counts)))
        return tuple(
            block.members.from_rows(problem.origin, next(pieces))
            if block.side in self.sides
            else on_given[None]
            for block in problem.blocks
        )


def _split(weights: Array, counts: list[int]) -> list[Array]:
    return jnp.split(weights, list(itertools.accumulate(counts[:-1])))
