"""How a group of members is attached to the points of a problem."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal, map_stack
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import AffineSum
from jax_ashlwb.model.lifting.sums import Constant
from jax_ashlwb.model.linear.maps import Linear

Points = tuple[Array, ...]


class Layout(NamedTuple):
    """A flat point that holds several vectors of one size."""

    copies: int
    size: int


class Block(eqx.Module):
    """Members that hold `point`, or its offset from `parent` if there is one."""

    members: Group
    side: int = eqx.field(static=True)
    point: int = eqx.field(static=True)
    parent: int | None = eqx.field(static=True, default=None)

    def argument(self, points: Points) -> Array:
        x = points[self.point]
        return x if self.parent is None else x - points[self.parent]

    def shares(self, vector: Array) -> list[tuple[int, Array]]:
        """The transpose of `argument`: what a vector adds to each point."""
        own = [(self.point, vector)]
        return own if self.parent is None else [*own, (self.parent, -vector)]

    def diagonals(self, diagonal: Array) -> list[tuple[int, Array]]:
        """The same for the diagonal of a quadratic form in the argument."""
        return [(point, diagonal) for point in (self.point, self.parent) if point is not None]


class LinkingEquality(Block):
    """outer·point − Σ matrices[t]·sources[t] = offset, for each copy in the point.

    `outer`, the `matrices` and `offset` are stacks with one row a copy.
    """

    outer: Linear | None = None
    matrices: tuple[Linear, ...] = ()
    sources: tuple[int, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(
        cls, sums: AffineSum, side: int, point: int, sources: tuple[int, ...]
    ) -> "LinkingEquality":
        """The equality of a stack of sums."""
        size = sums.offset.shape[1]
        pins = map_stack(lambda offset: Stack.of(Constant(offset), (size,)), sums.offset)
        matrices = tuple(term.matrix for term in sums.terms)
        return cls(BlockDiagonal.of(pins, size), side, point, None, sums.outer, matrices, sources)

    @property
    def offset(self) -> Array:
        return self.members.groups.sets.position[:, 0]  # type: ignore[attr-defined]

    def argument(self, points: Points) -> Array:
        total = points[self.point]
        total = total if self.outer is None else applied(self.outer, total)
        for matrix, source in zip(self.matrices, self.sources, strict=True):
            total -= applied(matrix, points[source])
        return total

    def shares(self, vector: Array) -> list[tuple[int, Array]]:
        own = vector if self.outer is None else applied(self.outer.transposed(), vector)
        others = (applied(matrix.transposed(), -vector) for matrix in self.matrices)
        return [(self.point, own), *zip(self.sources, others, strict=True)]

    def diagonals(self, diagonal: Array) -> list[tuple[int, Array]]:
        return [
            (k, diagonal if m is None else applied(m.entrywise(jnp.square).transposed(), diagonal))
            for k, m in zip((self.point, *self.sources), (self.outer, *self.matrices), strict=True)
        ]


def applied(matrices: Linear, x: Array) -> Array:
    """Each matrix of a stack times its own slice of a flat vector."""
    return map_stack(lambda m, v: m.apply(v), matrices, x.reshape(-1, matrices.shape[1])).ravel()
