"""A problem whose members all have a conic form, as one program

    minimise ½‖a − b‖²  subject to  A·x + offset ∈ K₁ × K₂ × …

The unknown x holds the problem's points, except one that is given, and then the members' auxiliary
variables. A = [G·L, H], where L gives the members' images, and G and H are the matrices of their
conic forms. The members' multipliers are Gᵀ·z for the program's dual variables z.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Block, LinkingEquality
from jax_ashlwb.model.groups.base import Repeat
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.problem import Multipliers, Points, Problem


@dataclasses.dataclass(frozen=True)
class Run:
    """Consecutive rows that lie in `count` sets of one kind and `size`. A box's size is 1."""

    kind: StandardSet
    size: int
    count: int


class BlockMatrices(eqx.Module):
    """One block's L = factors · Σ sign·matrix·point, where no matrix means the identity."""

    factors: list[Linear | Repeat]
    matrices: list[Linear | None]
    points: tuple[int, ...] = eqx.field(static=True)
    signs: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, block: Block, origin: Array) -> "BlockMatrices":
        points, matrices = [block.point], list[Linear | None]([None])
        if isinstance(block, LinkingEquality):
            points, matrices = [block.point, *block.sources], [block.outer, *block.matrices]
        elif block.parent is not None:
            points, matrices = [block.point, block.parent], [None, None]
        signs = (1,) + (-1,) * (len(points) - 1)
        return cls(block.members.factors(origin), matrices, tuple(points), signs)


class Matrices(eqx.Module):
    """All that A is made of. Each constraint has a G, an H or None, and the block that it is on."""

    blocks: list[BlockMatrices]
    forms: list[tuple[Linear, Linear | None]]
    owners: tuple[int, ...] = eqx.field(static=True)
    runs: tuple[Run, ...] = eqx.field(static=True)
    sizes: tuple[int, ...] = eqx.field(static=True)  # of each point in x; 0 for a given one


class Vectors(NamedTuple):
    """The rows' offset, the bounds of the boxes, which come first, and each other run's parameter.

    `target` is the given point in the place of the unknown one, or else 0.
    """

    offset: Any
    lower: Any
    upper: Any
    parameters: list[Any]
    target: Any


class ConicProgram(eqx.Module):
    matrices: Matrices
    vectors: Vectors
    given: int | None = eqx.field(static=True)  # the side that is a single point

    @classmethod
    def of(cls, problem: Problem) -> "ConicProgram":
        """For a prepared problem whose groups are all `conic`."""
        origin, given = problem.origin, problem.query_side
        blocks = [block for block in problem.blocks if block.side != given]
        owned = [(k, c) for k, b in enumerate(blocks) for c in b.members.conic_form(origin)]
        owned.sort(key=lambda pair: (pair[1].kind.value, _size(pair[1])))
        runs, bounds, parameters = [], [origin[:0]] * 2, []
        for (kind, size), group in itertools.groupby(owned, lambda p: (p[1].kind, _size(p[1]))):
            like = [constraint for _, constraint in group]
            runs.append(Run(kind, size, sum(one.offset.size for one in like) // size))
            own = [flat(each) for each in zip(*(one.parameters for one in like), strict=True)]
            if kind is StandardSet.BOX:
                bounds = own
            else:
                parameters.append(own[0] if own else origin[:0])
        matrices = Matrices(
            [BlockMatrices.of(block, origin) for block in blocks],
            [(constraint.matrix, constraint.auxiliary) for _, constraint in owned],
            tuple(owner for owner, _ in owned),
            tuple(runs),
            tuple(0 if k == given else len(point) for k, point in enumerate(problem.zeros())),
        )
        offset = flat([constraint.offset for _, constraint in owned])
        target = origin if given is None else problem.query()
        return cls(matrices, Vectors(offset, bounds[0], bounds[1], parameters, target), given)

    def pack(self, problem: Problem, points: Points, images: Multipliers) -> tuple[Array, Array]:
        """Both as flat vectors, without the given point and its block."""
        pairs = zip(problem.blocks, images, strict=True)
        return (
            flat([point for k, point in enumerate(points) if k != self.given]),
            flat([image for block, image in pairs if block.side != self.given]),
        )

    def unpack(
        self, problem: Problem, x: Array, y: Array, given: Array, multiplier: Array
    ) -> tuple[Points, Multipliers]:
        """The inverse of `pack`, with the `given` point and its `multiplier` if there is one."""
        points = split(x, self.matrices.sizes)
        shapes = [
            None if block.side == self.given else image.shape
            for block, image in zip(
                problem.blocks, jax.eval_shape(Problem.no_multipliers, problem), strict=True
            )
        ]
        pieces = split(y, [math.prod(shape or (0,)) for shape in shapes])
        return (
            tuple(given if k == self.given else point for k, point in enumerate(points)),
            tuple(
                multiplier[None] if shape is None else piece.reshape(shape)
                for shape, piece in zip(shapes, pieces, strict=True)
            ),
        )

    def iterate(self, problem: Problem, x: Array, y: Array) -> tuple[Points, Multipliers]:
        """The problem's points and multipliers, from the flat ones."""
        target = self.vectors.target
        return self.unpack(problem, x, y, target, x[: len(target)] - target)

    def sensitivity(
        self,
        problem: Problem,
        rhs: Points,
        shifts: Multipliers,
        solve: Callable[[Array, Array], Sequence[Array]],
    ) -> tuple[Points, Multipliers]:
        """The result of `Route.exact_sensitivity`, from a `solve` on packed vectors."""
        own, shift = self.pack(problem, rhs, shifts)
        if self.given is None:
            x, y = solve(own, shift)
            return self.unpack(problem, x, y, x, y)
        moved = -problem.by_side(shifts)[self.given][0][0]
        x, y = solve(own + jnp.pad(moved, (0, len(own) - len(moved))), shift)
        return self.unpack(problem, x, y, moved, rhs[self.given] + x[: len(moved)] - moved)


def _size(constraint: ConicConstraint) -> int:
    return 1 if constraint.kind is StandardSet.BOX else constraint.offset.shape[-1]


def flat(arrays: Any) -> Array:
    return jnp.concatenate([array.ravel() for array in arrays])


def split(vector: Any, lengths: Any) -> list[Any]:
    """Consecutive stretches of a NumPy or JAX array."""
    ends = itertools.pairwise([0, *itertools.accumulate(lengths)])
    return [vector[start:end] for start, end in ends]
