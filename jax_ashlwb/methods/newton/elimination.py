"""The Newton system, factorised by block elimination.

The points form a tree. The objective couples b to a, a ball couples a padded set's auxiliary point
to its parent, and a linking equality couples the points of terms to theirs. Eliminating leaves
first causes no fill. Like terms do not touch each other, so their matrices are stacks of small
blocks, and the work is linear in the number of terms.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Layout, LinkingEquality, applied
from jax_ashlwb.model.groups.block_diagonal import map_stack
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import add_scaled, dot, inverse_cholesky

Solver = Callable[[Points, Multipliers], tuple[Points, Multipliers]]


class _Coupling:
    """The term ½·(x − parent)ᵀ·matrix·(x − parent) of one point x. None is the identity."""

    def __init__(self, point: int, parent: int, matrix: Array | None, own: list[Array]) -> None:
        self.point, self.parent = point, parent
        weight = jnp.eye(len(own[point]), dtype=own[point].dtype) if matrix is None else matrix
        self.factor = inverse_cholesky(own[point] + weight)
        self.coupling = self.factor if matrix is None else dot(self.factor, matrix)
        own[parent] += weight - dot(self.coupling.T, self.coupling)

    def forward(self, residuals: list[Array], offset: Multipliers) -> Array:
        half = dot(self.factor, residuals[self.point])
        residuals[self.parent] += dot(half, self.coupling)
        return half

    def backward(self, half: Array, moves: list[Any], changes: dict[int, Array]) -> None:
        moves[self.point] = dot(half + dot(self.coupling, moves[self.parent]), self.factor)


class _Link:
    """A linking equality with its terms eliminated: its Schur complement is δ·I + Σ M·H⁻¹·Mᵀ."""

    def __init__(
        self, number: int, link: LinkingEquality, own: list[Array], regularisation: Array
    ) -> None:
        self.number, self.link = number, link
        self.roots = [map_stack(inverse_cholesky, own[source]) for source in link.sources]
        copies, size = link.offset.shape
        schur = regularisation * jnp.eye(size, dtype=regularisation.dtype)[None]
        for matrix, root in zip(link.matrices, self.roots, strict=True):
            schur += map_stack(_schur_complement, matrix, root.reshape(copies, -1, *root.shape[1:]))
        self.factor = map_stack(inverse_cholesky, schur)
        reach = self.factor
        if link.outer is not None:
            reach = map_stack(lambda factor, outer: dot(factor, outer.todense()), reach, link.outer)
        own[link.point] += map_stack(lambda r: dot(r.T, r), reach).reshape(own[link.point].shape)

    def forward(self, residuals: list[Array], offset: Multipliers) -> Array:
        link, slack = self.link, offset[self.number].ravel()
        for matrix, root, source in zip(link.matrices, self.roots, link.sources, strict=True):
            slack -= applied(matrix, _solved(root, residuals[source]))
        multiplier = _solved(self.factor, slack)
        residuals[link.point] -= (
            multiplier if link.outer is None else applied(link.outer.transposed(), multiplier)
        )
        return slack, [residuals[source] for source in link.sources]  # type: ignore[return-value]

    def backward(self, kept: Any, moves: list[Any], changes: dict[int, Array]) -> None:
        """The link's multiplier comes from here, since 1/δ would amplify the moves' rounding."""
        (slack, residuals), link, move = kept, self.link, moves[self.link.point]
        multiplier = _solved(
            self.factor, slack + (move if link.outer is None else applied(link.outer, move))
        )
        changes[self.number] = multiplier.reshape(link.offset.shape)
        for matrix, root, source, rhs in zip(
            link.matrices, self.roots, link.sources, residuals, strict=True
        ):
            moves[source] = _solved(root, rhs + applied(matrix.transposed(), multiplier))


def _schur_complement(matrix: Linear, roots: Array) -> Array:
    """Σ Mₖ·Tₖᵀ·Tₖ·Mₖᵀ over the blocks Mₖ of columns and the inverse Cholesky factors Tₖ."""
    count, size, _ = roots.shape
    if size == 1:
        rows = matrix.todense().T * roots[:, 0]
    else:
        rows = map_stack(dot, roots, matrix.todense().T.reshape(count, size, -1)).reshape(
            count * size, -1
        )
    return dot(rows.T, rows)


def _solved(roots: Array, rhs: Array) -> Array:
    """Tᵀ·T·rhs for each inverse Cholesky factor T of a stack, and its slice of a flat rhs."""
    return map_stack(lambda t, v: dot(dot(t, v), t), roots, rhs.reshape(roots.shape[:2])).ravel()


class Elimination:
    """`matrices` has each block's Lᵀ·W·L, or None for a link, whose W is 1/`regularisation`."""

    def __init__(
        self,
        problem: Problem,
        matrices: Sequence[Any],
        damping: Array,
        term_damping: Array,
        regularisation: Array,
    ) -> None:
        self.problem, dtype = problem, problem.origin.dtype

        def damped(layout: Layout | None) -> Array:
            if layout is None:
                return damping * jnp.eye(len(problem.origin), dtype=dtype)
            block = term_damping * jnp.eye(layout.size, dtype=dtype)
            return jnp.broadcast_to(block, (*layout, layout.size))

        own = [damped(layout) for layout in problem.layouts]
        for block, matrix in zip(problem.blocks, matrices, strict=True):
            if block.parent is None and matrix is not None:
                own[block.point] += matrix
        self.links: list[Any] = []
        for number, block in reversed(list(enumerate(problem.blocks))):
            if isinstance(block, LinkingEquality):
                self.links.append(_Link(number, block, own, regularisation))
            elif block.parent is not None:
                self.links.append(_Coupling(block.point, block.parent, matrices[number], own))
        self.links.append(_Coupling(1, 0, None, own))
        self.root = inverse_cholesky(own[0])

    def solver(self, hessian_product: Callable[[Multipliers], Multipliers]) -> Solver:
        """(rhs, offset) ↦ (dx, dy), where `hessian_product` applies each block's W."""
        problem = self.problem

        def solve(rhs: Points, offset: Multipliers) -> tuple[Points, Multipliers]:
            weighted = tuple(
                jnp.zeros_like(product) if isinstance(block, LinkingEquality) else product
                for block, product in zip(problem.blocks, hessian_product(offset), strict=True)
            )
            residuals = list(add_scaled(rhs, -1, problem.adjoints(weighted)))
            kept = [link.forward(residuals, offset) for link in self.links]
            moves: list[Any] = [dot(dot(self.root, residuals[0]), self.root), *residuals[1:]]
            changes: dict[int, Array] = {}
            for link, half in zip(self.links[::-1], kept[::-1], strict=True):
                link.backward(half, moves, changes)
            change = hessian_product(add_scaled(offset, 1, problem.images(tuple(moves))))
            return tuple(moves), tuple(changes.get(k, own) for k, own in enumerate(change))

        return solve
