"""The program with a dense matrix, and with boxes and second-order cones as its only sets.

A ball is a cone whose height is constant. An ℓ₁ ball takes bounds t ≥ |v| as further unknowns.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.conic.program import ConicProgram, Run, flat, split
from jax_ashlwb.model.blocks import applied
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.conic_form import StandardSet
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import divide, length, matmul

KINDS = StandardSet.BOX, StandardSet.BALL, StandardSet.L1_BALL, StandardSet.SECOND_ORDER
# The most entries that the matrix of one factorisation may have.
ENTRIES_LIMIT = 1 << 25


class Iterate(NamedTuple):
    x: Array
    z: Array


class DenseProgram(eqx.Module):
    """minimise ½‖gap·x − target‖² subject to matrix·x + offset ∈ the box × the cones."""

    gap: Array
    target: Array
    matrix: Array
    offset: Array
    lower: Array
    upper: Array
    cones: tuple[tuple[int, int], ...] = eqx.field(static=True)  # the count and size of each run

    def image(self, x: Array) -> Array:
        return matmul(self.matrix, x) + self.offset

    def gradient(self, x: Array, z: Array) -> Array:
        """Of the Lagrangian."""
        return matmul(matmul(self.gap, x) - self.target, self.gap) + matmul(z, self.matrix)

    def by_run(self, rows: Array) -> list[Array]:
        """The box's rows, and then each run of cones with the axes (cone, entry)."""
        box, *runs = split(rows, [len(self.lower), *map(math.prod, self.cones)])
        return [box, *(run.reshape(shape) for run, shape in zip(runs, self.cones, strict=True))]

    def solver(self, root: Callable[[Array], Array], damping: Any) -> Callable[[Array], Array]:
        """The inverse of gapᵀ·gap + damping + matrixᵀ·W·matrix, where `root` applies √W.

        The weights in W range over more digits than a float has, so this takes the Cholesky factor
        from a QR factorisation, which sees only their roots.
        """
        identity = jnp.eye(self.matrix.shape[1], dtype=self.matrix.dtype)
        rows = [jax.vmap(root, 1, 1)(self.matrix), self.gap, jnp.sqrt(damping) * identity]
        factor = jnp.linalg.qr(jnp.concatenate(rows), mode="r")
        return lambda rhs: jax.scipy.linalg.cho_solve((factor, False), rhs)


def fits(program: ConicProgram) -> bool:
    """Whether the program has a dense form that is small enough."""
    runs, height = program.matrices.runs, program.vectors.offset.size
    lifted = sum(run.count * run.size for run in runs if run.kind is StandardSet.L1_BALL)
    size = sum(program.matrices.sizes) + sum(_auxiliary_sizes(program).values()) + lifted
    return (
        all(run.kind in KINDS for run in runs)
        and (height + lifted + 2 * size) * size <= ENTRIES_LIMIT
    )


def _stack(matrices: Any) -> Any:
    """Matrices with any number of axes in front, as a stack with one."""
    rank = 2 if isinstance(matrices, Dense) else 1
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[-rank:]), matrices)


def _auxiliary_sizes(program: ConicProgram) -> dict[int, int]:
    """For each block that has auxiliary variables, their number."""
    each = zip(program.matrices.owners, program.matrices.forms, strict=True)
    stacks = {k: jax.eval_shape(_stack, own) for k, (_, own) in each if own is not None}
    return {k: len(jax.tree.leaves(own)[0]) * own.shape[1] for k, own in stacks.items()}


class Lowering:
    """The dense form of a program, and the maps between the two's vectors."""

    def __init__(self, problem: Problem, program: ConicProgram) -> None:
        self.problem, self.program, vectors = problem, program, program.vectors
        self.size, self.auxiliary = sum(program.matrices.sizes), _auxiliary_sizes(program)
        self.runs, width = program.matrices.runs, len(problem.origin)
        self.lifts = [run for run in self.runs if run.kind is StandardSet.L1_BALL]
        self.unlifted = self.size + sum(self.auxiliary.values())
        total = self.unlifted + sum(run.count * run.size for run in self.lifts)
        identity = jnp.eye(total, dtype=problem.origin.dtype)
        matrix = jax.vmap(lambda x: self._spread(self._rows(x), x[self.unlifted :]), 0, 1)(identity)

        curved = [run for run in self.runs if run.kind is not StandardSet.BOX]
        lower, upper, radii, cones = [vectors.lower], [vectors.upper], [], []
        for run, radius in zip(curved, vectors.parameters, strict=True):
            if run.kind is StandardSet.L1_BALL:
                upper.append(jnp.pad(radius, (2 * run.count * run.size, 0)))
                lower.append(upper[-1] - jnp.inf)
                continue
            cones.append((run.count, run.size + (run.kind is StandardSet.BALL)))
            heights = radius if len(radius) else jnp.zeros(run.count, radius.dtype)
            radii.append(jnp.pad(heights[:, None], ((0, 0), (0, cones[-1][1] - 1))))
        offset = self._spread(vectors.offset) + flat([jnp.zeros_like(flat(upper)), *radii])
        gap = identity[:width] - (identity[width : 2 * width] if program.given is None else 0)
        self.dense = DenseProgram(
            gap, vectors.target, matrix, offset, flat(lower), flat(upper), tuple(cones)
        )

    def _form(self, y: Array) -> Array:
        """G·y."""
        blocks = self.program.unpack(self.problem, jnp.zeros(self.size, y.dtype), y, y, y)[1]
        own = [
            b
            for b, k in zip(blocks, self.problem.blocks, strict=True)
            if k.side != self.program.given
        ]
        each = zip(self.program.matrices.owners, self.program.matrices.forms, strict=True)
        return flat([applied(_stack(matrix), own[k].ravel()) for k, (matrix, _) in each])

    def _rows(self, x: Array) -> Array:
        """A·x."""
        problem, matrices = self.problem, self.program.matrices
        points = tuple(
            point if len(point) else problem.origin for point in split(x, matrices.sizes)
        )
        rows = self._form(self.program.pack(problem, points, problem.images(points))[1])
        own = dict(zip(self.auxiliary, split(x[self.size :], self.auxiliary.values()), strict=True))
        lifted = []
        for k, (matrix, lift) in zip(matrices.owners, matrices.forms, strict=True):
            height = len(jax.tree.leaves(_stack(matrix))[0]) * matrix.shape[0]
            none = jnp.zeros(height, x.dtype)
            lifted.append(none if lift is None else applied(_stack(lift), own[k]))
        return rows + flat(lifted)

    def _by_run(self, rows: Array) -> list[tuple[Run, Array]]:
        pieces = split(rows, [run.count * run.size for run in self.runs])
        return [(r, p.reshape(r.count, r.size)) for r, p in zip(self.runs, pieces, strict=True)]

    def _spread(self, rows: Array, bounds: Array | None = None) -> Array:
        """The dense program's rows from the program's own, and from the ℓ₁ balls' `bounds`."""
        lengths = [run.count * run.size for run in self.lifts]
        remaining = iter(
            split(jnp.zeros(sum(lengths), rows.dtype) if bounds is None else bounds, lengths)
        )
        boxes, cones = [], []
        for run, v in self._by_run(rows):
            if run.kind is StandardSet.L1_BALL:
                t = next(remaining).reshape(v.shape)
                boxes += [v - t, -v - t, t.sum(axis=1)]
            elif run.kind is StandardSet.BOX:
                boxes.append(v)
            else:
                cones.append(jnp.pad(v, ((0, 0), (int(run.kind is StandardSet.BALL), 0))))
        return flat(boxes + cones)

    def shift(self, images: Array) -> Array:
        """How the dense program's rows move with the members' images."""
        return self._spread(self._form(images))

    def padded(self, x: Array) -> Array:
        return jnp.pad(x, (0, self.dense.matrix.shape[1] - len(x)))

    def lift(self, x: Array, y: Array) -> Iterate:
        """From packed points and multipliers. It is exact if the forms' rows are orthogonal."""
        x = jnp.pad(x, (0, self.unlifted - len(x)))
        squares = [_stack(m).entrywise(jnp.square) for m, _ in self.program.matrices.forms]
        z = divide(
            self._form(y),
            flat(jax.vmap(lambda m: m.transposed().column_sums())(m) for m in squares),
        )
        bounds, boxes, cones = [], [], []
        rows = self._rows(x) + self.program.vectors.offset
        for (run, own), (_, v) in zip(self._by_run(z), self._by_run(rows), strict=True):
            if run.kind is StandardSet.L1_BALL:
                level = jnp.abs(own).max(axis=1, keepdims=True)
                bounds.append(jnp.abs(v))
                boxes += [(level + own) / 2, (level - own) / 2, level]
            elif run.kind is StandardSet.BALL:
                cones.append(jnp.concatenate([-length(own, axis=1)[:, None], own], axis=1))
            else:
                (boxes if run.kind is StandardSet.BOX else cones).append(own)
        return Iterate(flat([x, *bounds]), flat(boxes + cones))

    def restore(self, iterate: Iterate, like: Array) -> tuple[Array, Array]:
        """The packed points, and multipliers `like` the given ones."""
        return iterate.x[: self.size], jax.vjp(self.shift, like)[1](iterate.z)[0]
