"""Two sets, rewritten as groups of members that act on a few flat points.

Point 0 is a and point 1 is b. A padded intersection adds an auxiliary point that lies in the
intersection, within the padding radius of its parent point. A sum or an image adds one point for
each kind of term, which holds the like terms' points end to end, and a `LinkingEquality` that adds
them up.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Block, Layout, LinkingEquality, Points
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal, flatten_stacks, stack_of_one
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.change_of_variables import balanced
from jax_ashlwb.model.lifting.parts import AffineSum, PaddedLift, Part
from jax_ashlwb.model.lowering import cast, joined
from jax_ashlwb.model.members.ball import CentredBall
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.numerics.linalg import length

# One array for each block, in the shape of its image.
Multipliers = tuple[Array, ...]


class Problem(eqx.Module):
    """For each point, `sides` says if it serves A (0) or B (1), `paddings` how far from a or b.

    A term's point has no padding but a layout. A block comes before those on the points that it
    links to. `sets` are the two sides as a whole, for routes that need only their support points.
    """

    blocks: tuple[Block, ...]
    paddings: tuple[Array | None, ...]
    origin: Array
    sides: tuple[int, ...] = eqx.field(static=True)
    sets: tuple[Lowerable, Lowerable]
    layouts: tuple[Layout | None, ...] = eqx.field(static=True, default=(None, None))

    @classmethod
    def of(
        cls, A: Lowerable, B: Lowerable, shape: tuple[int, ...], dtype: Any, lift: bool
    ) -> "Problem":
        origin = jnp.zeros(math.prod(shape), dtype)
        blocks: list[Block] = []
        sides = [0, 1]
        paddings: list[Any] = [jnp.zeros((), dtype)] * 2
        layouts: list[Layout | None] = [None, None]

        def add_point(side: int, padding: Array | None, layout: Layout | None) -> int:
            sides.append(side)
            paddings.append(padding)
            layouts.append(layout)
            return len(sides) - 1

        def place(parts: list[Part], point: int) -> None:
            side = sides[point]
            blocks.extend(Block(group, side, point) for group in joined(parts))
            for part in parts:
                if isinstance(part, PaddedLift):
                    child = add_point(side, paddings[point] + part.radius, None)
                    ball = Stack.of(CentredBall(part.radius), origin.shape)
                    blocks.append(Block(ball, side, child, point))
                    place(part.parts, child)
                elif isinstance(part, AffineSum):
                    place_sums(stack_of_one(balanced(part)), point)

        def place_sums(sums: AffineSum, point: int) -> None:
            side, stacks = sides[point], [flatten_stacks(term.parts) for term in sums.terms]
            shapes = [
                Layout(len(sums.offset) * term.matrix.shape[1] // term.size, term.size)
                for term in sums.terms
            ]
            sources = tuple(add_point(side, None, layout) for layout in shapes)
            blocks.append(LinkingEquality.of(sums, side, point, sources))
            for parts, layout, source in zip(stacks, shapes, sources, strict=True):
                for part in parts:
                    if isinstance(part, AffineSum):
                        place_sums(part, source)
                    else:
                        blocks.append(Block(BlockDiagonal.of(part, layout.size), side, source))

        place(cast(A._parts(shape, lift), dtype), 0)
        place(cast(B._parts(shape, lift), dtype), 1)
        return cls(tuple(blocks), tuple(paddings), origin, tuple(sides), (A, B), tuple(layouts))

    def prepare(self) -> "Problem":
        """The problem with its factorisations done. The result need not be differentiable."""
        blocks = (dataclasses.replace(b, members=b.members.prepare()) for b in self.blocks)
        return dataclasses.replace(self, blocks=tuple(blocks))

    @property
    def has_terms(self) -> bool:
        """Whether there are points of terms."""
        return any(self.layouts)

    @property
    def query_side(self) -> int | None:
        """The side that is one given point, if there is one. The problem is then a projection."""
        return next((k for k in (1, 0) if self.count(k) == 1 and self.groups(k)[0].singleton), None)

    def query(self) -> Array:
        """The given point of a projection."""
        group = self.groups(self.query_side)[0]  # type: ignore[arg-type]
        return -group.residual(group.image(self.origin))[0]

    def zeros(self) -> Points:
        return tuple(
            self.origin if layout is None else jnp.zeros(math.prod(layout), self.origin.dtype)
            for layout in self.layouts
        )

    def groups(self, side: int) -> list[Group]:
        return [block.members for block in self.blocks if block.side == side]

    def count(self, side: int) -> int:
        """The number of members on one side."""
        return sum(group.count for group in self.groups(side))

    def member_count(self) -> int:
        return self.count(0) + self.count(1)

    def by_side(self, multipliers: Multipliers) -> tuple[Multipliers, Multipliers]:
        """The multipliers of A and of B. A's blocks come first."""
        split = len(self.groups(0))
        return multipliers[:split], multipliers[split:]

    def images(self, points: Points) -> Multipliers:
        return tuple(block.members.image(block.argument(points)) for block in self.blocks)

    def residuals(self, images: Multipliers) -> Multipliers:
        return tuple(b.members.residual(u) for b, u in zip(self.blocks, images, strict=True))

    def linearize(self, images: Multipliers) -> tuple[Multipliers, tuple[Any, ...]]:
        """The residuals and the projectors' Jacobians."""
        pairs = [b.members.linearize(u) for b, u in zip(self.blocks, images, strict=True)]
        return tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)

    def adjoints(self, multipliers: Multipliers) -> Points:
        """The transpose of `images`: the multipliers summed on each point."""
        return self.gather(
            [b.members.adjoint(y) for b, y in zip(self.blocks, multipliers, strict=True)]
        )

    def gather(self, vectors: Sequence[Array]) -> Points:
        """Sum one vector for each block on the points: the transpose of `Block.argument`."""
        totals = list(self.zeros())
        for block, vector in zip(self.blocks, vectors, strict=True):
            for point, share in block.shares(vector):
                totals[point] += share
        return tuple(totals)

    def folded(
        self, points: Points, products: list[Array], adjoints: Points
    ) -> tuple[list[Array], list[Array]]:
        """Each side's S and summed normal in the certificate, with its padded points eliminated."""
        products, totals = list(products), list(adjoints[:2])
        for k, side in list(enumerate(self.sides))[2:]:
            if (padding := self.paddings[k]) is not None:
                products[side] -= length(adjoints[k]) * (padding + length(points[k] - points[side]))
                totals[side] += adjoints[k]
        return products, totals

    def normal_sum(self, side: int, multipliers: Multipliers) -> Array:
        """The sum of one side's normals, in the space of a and b."""
        found = zip(self.adjoints(multipliers), self.sides, self.layouts, strict=True)
        first, *rest = (adjoint for adjoint, own, layout in found if own == side and layout is None)
        return sum(rest, first)

    def no_multipliers(self) -> Multipliers:
        return tuple(map(jnp.zeros_like, self.images(self.zeros())))


def gradient(points: Points, adjoints: Points) -> Points:
    """The gradient of ½‖a − b‖² plus the multipliers' adjoints."""
    gap = points[1] - points[0]
    return adjoints[0] - gap, adjoints[1] + gap, *adjoints[2:]
