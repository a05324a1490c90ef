"""Projecting each term's point onto the face that its multiplier selects.

A term that is smaller than the tolerance may have its point anywhere, as far as the distance goes.
But the derivative in the term's matrix is proportional to that point, relative to the term's size.
"""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.base import Task
from jax_ashlwb.model.blocks import LinkingEquality
from jax_ashlwb.model.certificates.duality import proximal_parameter
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import epsilon, length


def projected_terms(task: Task, points: Points, multipliers: Multipliers) -> Points:
    """The points, with those of terms that have one member projected onto it along the normal."""
    problem, result = task.problem, list(points)
    scale = task.presolve.scale(problem, points, problem.images(points), multipliers)
    rho = proximal_parameter(scale, task.tol)
    for block, y in zip(problem.blocks, multipliers, strict=True):
        ball = task.presolve.balls[block.point]
        alone = sum(other.point == block.point for other in problem.blocks) == 1
        if (
            ball is None
            or not alone
            or isinstance(block, LinkingEquality)
            or not block.members.bare  # type: ignore[attr-defined]
        ):
            continue
        # From much farther than the term is large, rounding would swamp it.
        point = points[block.point].reshape(ball.center.shape)
        inside = _within(point, ball.center, 2 * ball.radius)
        outside = inside + y.reshape(point.shape) / rho
        outside = _within(outside, inside, ball.radius / epsilon(y) ** 0.5).reshape(y.shape)
        result[block.point] = (outside - block.members.residual(outside)).ravel()
    return tuple(result)


def _within(points: Array, centers: Array, radii: Array) -> Array:
    """Each row's projection onto its ball."""
    lengths = length(points - centers, axis=1)
    drawn = centers + (points - centers) * (radii / lengths)[:, None]
    return jnp.where((lengths > radii)[:, None], drawn, points)
