"""The Newton system, factorised one point at a time.

The points form a tree: b hangs on a by a unit spring, a leashed point on its parent by a ball, and
the points of terms on theirs by a tie. Like terms do not touch each other, so their matrices are
stacks of small blocks, and the work is linear in the number of terms.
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


class _Spring:
    """A point that hangs on its parent by a matrix, or by the identity for None."""

    def __init__(self, point: int, parent: int, matrix: Array | None, own: list[Array]) -> None:
        self.point, self.parent = point, parent
        spring = jnp.eye(len(own[point]), dtype=own[point].dtype) if matrix is None else matrix
        self.factor = inverse_cholesky(own[point] + spring)
        self.coupling = self.factor if matrix is None else dot(self.factor, matrix)
        own[parent] += spring - dot(self.coupling.T, self.coupling)

    def pass_up(self, loads: list[Array], offset: Multipliers) -> Array:
        half = dot(self.factor, loads[self.point])
        loads[self.parent] += dot(half, self.coupling)
        return half

    def pass_down(self, half: Array, moves: list[Any], changes: dict[int, Array]) -> None:
        moves[self.point] = dot(half + dot(self.coupling, moves[self.parent]), self.factor)


class _Sum:
    """A tie and its terms, which are springs in series: their compliances add to its `give`."""

    def __init__(self, number: int, tie: LinkingEquality, own: list[Array], give: Array) -> None:
        self.number, self.tie = number, tie
        self.roots = [map_stack(inverse_cholesky, own[source]) for source in tie.sources]
        copies, size = tie.offset.shape
        compliance = give * jnp.eye(size, dtype=give.dtype)[None]
        for matrix, root in zip(tie.matrices, self.roots, strict=True):
            compliance += map_stack(_compliance, matrix, root.reshape(copies, -1, *root.shape[1:]))
        self.factor = map_stack(inverse_cholesky, compliance)
        reach = self.factor
        if tie.outer is not None:
            reach = map_stack(lambda factor, outer: dot(factor, outer.todense()), reach, tie.outer)
        own[tie.point] += map_stack(lambda r: dot(r.T, r), reach).reshape(own[tie.point].shape)

    def pass_up(self, loads: list[Array], offset: Multipliers) -> Array:
        tie, slack = self.tie, offset[self.number].ravel()
        for matrix, root, source in zip(tie.matrices, self.roots, tie.sources, strict=True):
            slack -= applied(matrix, _solved(root, loads[source]))
        force = _solved(self.factor, slack)
        loads[tie.point] -= force if tie.outer is None else applied(tie.outer.transposed(), force)
        return slack, [loads[source] for source in tie.sources]  # type: ignore[return-value]

    def pass_down(self, kept: Any, moves: list[Any], changes: dict[int, Array]) -> None:
        """The tie's normal comes from here: its stiffness would amplify the moves' rounding."""
        (slack, loads), tie, move = kept, self.tie, moves[self.tie.point]
        force = _solved(
            self.factor, slack + (move if tie.outer is None else applied(tie.outer, move))
        )
        changes[self.number] = force.reshape(tie.offset.shape)
        for matrix, root, source, load in zip(
            tie.matrices, self.roots, tie.sources, loads, strict=True
        ):
            moves[source] = _solved(root, load + applied(matrix.transposed(), force))


def _compliance(matrix: Linear, roots: Array) -> Array:
    """Σ Mₖ·Tₖᵀ·Tₖ·Mₖᵀ over the blocks Mₖ of columns and the whiteners Tₖ."""
    count, size, _ = roots.shape
    if size == 1:
        rows = matrix.todense().T * roots[:, 0]
    else:
        rows = map_stack(dot, roots, matrix.todense().T.reshape(count, size, -1)).reshape(
            count * size, -1
        )
    return dot(rows.T, rows)


def _solved(roots: Array, load: Array) -> Array:
    """Tᵀ·T·load for each whitener T of a stack and its stretch of a flat load."""
    return map_stack(lambda t, v: dot(dot(t, v), t), roots, load.reshape(roots.shape[:2])).ravel()


class Elimination:
    """`matrices` holds each block's Lᵀ·W·L, and None for a tie, whose W is 1/`give`."""

    def __init__(
        self,
        problem: Problem,
        matrices: Sequence[Any],
        damping: Array,
        term_damping: Array,
        give: Array,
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
                self.links.append(_Sum(number, block, own, give))
            elif block.parent is not None:
                self.links.append(_Spring(block.point, block.parent, matrices[number], own))
        self.links.append(_Spring(1, 0, None, own))
        self.root = inverse_cholesky(own[0])

    def solver(self, hessian_product: Callable[[Multipliers], Multipliers]) -> Solver:
        """(load, offset) ↦ (dx, dy), where `hessian_product` applies each block's W."""
        problem = self.problem

        def solve(load: Points, offset: Multipliers) -> tuple[Points, Multipliers]:
            pushes = tuple(
                jnp.zeros_like(push) if isinstance(block, LinkingEquality) else push
                for block, push in zip(problem.blocks, hessian_product(offset), strict=True)
            )
            loads = list(add_scaled(load, -1, problem.adjoints(pushes)))
            kept = [link.pass_up(loads, offset) for link in self.links]
            moves: list[Any] = [dot(dot(self.root, loads[0]), self.root), *loads[1:]]
            changes: dict[int, Array] = {}
            for link, half in zip(self.links[::-1], kept[::-1], strict=True):
                link.pass_down(half, moves, changes)
            change = hessian_product(add_scaled(offset, 1, problem.images(tuple(moves))))
            return tuple(moves), tuple(changes.get(k, own) for k, own in enumerate(change))

        return solve
