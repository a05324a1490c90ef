"""What the points of terms, and matrices in front of members, add to the certificate.

A term's point u has a dual residual g of its own, its members' normals less the linking equality's.
That lowers the bound by ⟨g, u* − u⟩. A matrix has two more effects. Along a small singular value, a
small residual allows a long move: the `horizon` grows with the matrix's imbalance, and
`residual_term` with its condition number. And a point whose image is near a member may be far from
the preimage, so primal errors are multiplied by the condition number too.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Block, LinkingEquality, Points
from jax_ashlwb.model.certificates.presolve import Presolve, Scale
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal, distortion, map_stack
from jax_ashlwb.model.problem import Multipliers, Problem
from jax_ashlwb.numerics.linalg import divide, epsilon, inner, largest, length

# An error of this many roundings of the numbers behind it cannot be told from 0.
ERROR_ROUNDINGS = 8
# Terms may cancel, so their points may be this many times longer than anything calls for.
LEEWAY = 32


class LiftingError(NamedTuple):
    """For a problem without terms and matrices, nothing here changes the certificate."""

    problem: Problem
    presolve: Presolve
    points: Points
    span: Array  # the problem's size, or its errors where they are larger
    horizon: Array  # how far an optimum is taken to lie, if the residual is at rounding level
    distortion: Array | None  # see `BlockDiagonal.distortion`; None without preimages

    @classmethod
    def of(
        cls, problem: Problem, presolve: Presolve, points: Points, scale: Scale, error: Array
    ) -> "LiftingError":
        blocks = [block for block in problem.blocks if isinstance(block.members, BlockDiagonal)]
        if not blocks:
            return cls(problem, presolve, points, scale.size, scale.size, None)
        found = [own for block in blocks if (own := _distortion(block, points)) is not None]
        worst = jnp.max(jnp.stack(found), axis=0) if found else None
        imbalances = [own[0] for own in found] + [
            jnp.max(map_stack(lambda own: own.imbalance(), matrix))
            for block in blocks
            if isinstance(block, LinkingEquality)
            for matrix in block.matrices
        ]
        span = jnp.maximum(scale.size, 2 * error)
        horizon = jnp.max(jnp.stack([*imbalances, jnp.ones_like(error)])) * span
        return cls(problem, presolve, points, span, horizon, worst)

    def residual_term(self, rest: Array, reach: Array, rounding: Array, strength: Array) -> Array:
        """A bound on ⟨g, u* − u⟩ for ‖g‖ = `rest` and ‖u* − u‖ ≤ `reach`.

        If g is the `rounding` of normals whose norm is `strength`, the optimum is taken to lie
        within the horizon. A small singular value can then still turn the normal by the angle
        θ = condition·rest/strength, which shortens the gap by θ² of itself.
        """
        near = rest * jnp.minimum(reach, self.horizon)
        if self.presolve.condition is not None:
            hidden = rest + epsilon(rest) * strength
            share = jnp.minimum(self.presolve.condition * divide(hidden, strength), 1)
            near = jnp.fmin(near + share**2 * strength * self.span, hidden * reach)
        return jnp.where(rounding, near, rest * reach)

    def lowered(
        self,
        products: list[Array],
        adjoints: Points,
        squares: list[Array],
        tilt: Array,
        noise: Array,
    ) -> list[Array]:
        """Each side's sum S, less the residual term of each of its terms' points."""
        products, strength = list(products), jnp.sqrt(squares[0] + squares[1])
        for side, ball, point, adjoint in zip(
            self.problem.sides, self.presolve.balls, self.points, adjoints, strict=True
        ):
            if ball is None:
                continue
            rest = length(adjoint.reshape(ball.center.shape), axis=1)
            reach = ball.radius + length(point.reshape(ball.center.shape) - ball.center, axis=1)
            rounding = rest + noise <= tilt * strength
            reach = jnp.where(rounding | (rest > 0), reach, 0)
            products[side] -= jnp.sum(self.residual_term(rest, reach, rounding, strength))
        return products

    def confirmed(
        self,
        feasible: Array,
        normals: Multipliers,
        errors: Multipliers,
        rho: Array,
        allowed: Array,
    ) -> Array:
        """Whether feasible points are so in the space of a and b too."""
        terms = [x for x, ball in zip(self.points, self.presolve.balls, strict=True) if ball]
        if self.presolve.remoteness is not None:
            # A term's point may grow along a small singular value, and inflate the tolerance.
            needed = self.presolve.remoteness + length(self.points[0]) + length(self.points[1])
            noise = ERROR_ROUNDINGS * epsilon(allowed)
            excess = noise * (jnp.sqrt(inner(terms, terms)) - LEEWAY * needed)
            feasible &= excess <= allowed / 2
        if self.distortion is None:
            return feasible
        imbalance, rounded = self.distortion
        condition = self.presolve.condition
        amplification = imbalance if condition is None else jnp.maximum(imbalance, condition)
        error = jnp.zeros_like(allowed)
        for block, y, e, magnitude in zip(
            self.problem.blocks, normals, errors, self.presolve.magnitudes, strict=True
        ):
            if isinstance(block.members, BlockDiagonal):
                error += inner(e, e)
                rounded += length(y) / rho
                if magnitude is not None:
                    rounded += largest(jnp.where(per_member(y * y) > 0, magnitude, 0))
        rounded += sum(map(length, terms))
        floor = ERROR_ROUNDINGS * epsilon(allowed) * rounded
        return feasible & (jnp.sqrt(error) <= jnp.maximum(allowed / amplification, floor))


def _distortion(block: Block, points: Points) -> Array | None:
    x = points[block.point]
    if not isinstance(block, LinkingEquality):
        return block.members.distortion(x)  # type: ignore[attr-defined]
    if block.outer is None:
        return None
    return jnp.max(map_stack(distortion, block.outer, x.reshape(-1, block.outer.shape[1])), axis=0)
