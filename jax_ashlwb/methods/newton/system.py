"""The linear system behind Newton steps and derivatives.

With Q the Hessian of ½‖a − b‖², L the members' images and W their generalised Hessians,
it finds the move dx of the points and the change dy of the multipliers in

    (Q + damping)·dx + Lᵀ·dy = rhs,    dy = W·(L·dx + offset).
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.newton.elimination import Elimination
from jax_ashlwb.model.blocks import LinkingEquality
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import add_scaled, conjugate_gradients, dot, epsilon, inner

# Up to this dimension a factorisation costs no more than the CG iterations that it replaces.
DENSE_LIMIT = 200
# With sparse rows, each column of the matrix costs a product, so fewer columns pay.
SPARSE_DENSE_LIMIT = 16
# Matrices between the points and the members slow CG down, so factorisations pay for longer …
LIFTED_DENSE_LIMIT = 600
# … as long as the linking equalities' matrices, made dense, have at most this many entries.
LINK_ENTRIES = 1 << 24
# An ill-conditioned system takes CG a few times its dimension; past this, a rough step serves.
CG_LIMIT = 2000
# Damping of this many roundings of the penalty keeps the factorisation positive definite.
DAMPING_ROUNDINGS = 2
# A link's Schur complement sums its terms' inverse Hessians. This many roundings of damping keep
# the sum's rounding below the link's own regularisation.
TERM_ROUNDINGS = 8


def is_dense(problem: Problem) -> bool:
    """Whether the system is factorised rather than solved matrix-free."""
    copies = [block.members for block in problem.blocks if isinstance(block.members, BlockDiagonal)]
    if copies:
        widest = max(len(problem.origin), *(group.width(problem.origin) for group in copies))
        links = [block for block in problem.blocks if isinstance(block, LinkingEquality)]
        entries = sum(len(t.offset) * math.prod(m.shape) for t in links for m in t.matrices)
        return widest <= LIFTED_DENSE_LIMIT and entries <= LINK_ENTRIES
    sparse = any(block.members.sparse for block in problem.blocks)
    return len(problem.origin) <= (SPARSE_DENSE_LIMIT if sparse else DENSE_LIMIT)


def allows_small_rho(problem: Problem) -> bool:
    """Whether the generalised Hessian is available for a proximal parameter ρ below the penalty."""
    return is_dense(problem) or all(b.members.spectral(problem.origin) for b in problem.blocks)


class NewtonSystem:
    """The system at one set of Jacobians. `given` holds, by block, Hessians that replace theirs."""

    def __init__(
        self,
        problem: Problem,
        jacobians: tuple[Any, ...],
        rho: Array,
        penalty: Array,
        given: Mapping[int, Array] | None = None,
    ) -> None:
        origin = problem.origin
        self.problem, self.penalty = problem, penalty
        self.identity = jnp.eye(len(origin), dtype=origin.dtype) if is_dense(problem) else None
        self.pairs = [
            (block, block.members.hessian(jacobian, rho, penalty, self.identity))
            for block, jacobian in zip(problem.blocks, jacobians, strict=True)
        ]
        for number, hessian in (given or {}).items():
            self.pairs[number] = problem.blocks[number], hessian

    def hessian_product(self, images: Multipliers) -> Multipliers:
        return tuple(
            b.members.hessian_product(w, z) for (b, w), z in zip(self.pairs, images, strict=True)
        )

    def curvature(self, direction: Points) -> Array:
        """dxᵀ·(Q + Lᵀ·W·L)·dx."""
        images, gap = self.problem.images(direction), direction[1] - direction[0]
        return dot(gap, gap) + inner(images, self.hessian_product(images))

    def solver(
        self, damping: Array, accuracy: Any
    ) -> Callable[[Points, Multipliers], tuple[Points, Multipliers]]:
        """(rhs, offset) ↦ (dx, dy). `accuracy` is relative, and matters only matrix-free."""
        damping = damping + DAMPING_ROUNDINGS * epsilon(damping) * (1 + self.penalty)
        if self.identity is not None:
            matrices = [
                None
                if isinstance(block, LinkingEquality)
                else block.members.matrix(w, self.identity)
                for block, w in self.pairs
            ]
            dual_regularisation = 1 / self.penalty
            own = damping + TERM_ROUNDINGS * epsilon(damping) * self.penalty
            return Elimination(self.problem, matrices, damping, own, dual_regularisation).solver(
                self.hessian_product
            )
        invert = self._iterative(damping, accuracy)

        def solve(rhs: Points, offset: Multipliers) -> tuple[Points, Multipliers]:
            move = invert(add_scaled(rhs, -1, self.problem.adjoints(self.hessian_product(offset))))
            return move, self.hessian_product(add_scaled(offset, 1, self.problem.images(move)))

        return solve

    def _iterative(self, damping: Array, accuracy: Any) -> Callable[[Points], Points]:
        """Conjugate gradients, preconditioned by the 2 × 2 block of each coordinate of a and b."""
        problem = self.problem
        operators = [(block, block.members.operator(w)) for block, w in self.pairs]
        diagonals = [zeros + damping for zeros in problem.zeros()]
        for block, hessian in self.pairs:
            for point, share in block.diagonals(block.members.diagonal(hessian)):
                diagonals[point] += share
        first, second, *others = diagonals
        determinant = first + second + first * second

        def apply(v: Points) -> Points:
            adjoints = problem.gather(
                [operator(block.argument(v)) for block, operator in operators]
            )
            return add_scaled(gradient(v, adjoints), damping, v)

        def precondition(r: Points) -> Points:
            a, b = (r[0] + r[1] + second * r[0]), (r[0] + r[1] + first * r[1])
            return (
                a / determinant,
                b / determinant,
                *(x / d for x, d in zip(r[2:], others, strict=True)),
            )

        return lambda rhs: conjugate_gradients(apply, rhs, precondition, accuracy, CG_LIMIT)
