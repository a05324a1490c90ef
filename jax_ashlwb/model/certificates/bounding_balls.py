"""Balls around the points of terms, and from them around their sums."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.blocks import Layout, LinkingEquality, applied
from jax_ashlwb.model.certificates.polytope_radius import reach
from jax_ashlwb.model.groups.block_diagonal import map_stack
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.members.protocols import Bounds
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import LOOPED, divide, length


class Ball(NamedTuple):
    """For each copy in a point, a ball that holds its set. A radius may be inf."""

    center: Array
    radius: Array

    def innermost(self) -> Array:
        """Each ball's point nearest the origin, since a bound such as 1e20 displaces the centre."""
        share = jnp.minimum(divide(self.radius, length(self.center, axis=1)), 1)
        return self.center * (1 - share)[:, None]

    def smaller(self, bounds: Bounds) -> "Ball":
        """This ball or the smallest among the copy's members."""
        copies, size = self.center.shape
        centers, radii = bounds.center.reshape(copies, -1, size), bounds.radius.reshape(copies, -1)
        best = jnp.argmin(radii, axis=1)
        copy = jnp.arange(copies)
        center, radius = centers[copy, best], radii[copy, best]
        better = radius < self.radius
        return Ball(jnp.where(better[:, None], center, self.center), jnp.fmin(radius, self.radius))


def enclosures(problem: Problem) -> tuple[list[Bounds | None], tuple[Ball | None, ...]]:
    """The bounds that each block puts on its own point, and the ball of each point of terms."""
    dtype = problem.origin.dtype

    def everywhere(layout: Layout) -> Ball:
        return Ball(jnp.zeros(layout, dtype), jnp.full(layout.copies, jnp.inf, dtype))

    balls = [layout and everywhere(layout) for layout in problem.layouts]
    found: list[Bounds | None] = []
    for block in reversed(problem.blocks):
        bounds = block.members.bounds(problem.origin)
        if isinstance(block, LinkingEquality):
            bounds = _around_sum(block, [balls[k] for k in block.sources], bounds)  # type: ignore[arg-type, misc]
        elif problem.layouts[block.point] and _is_polytope(block.members):
            radius = map_stack(reach, block.members.groups)  # type: ignore[attr-defined]
            bounds = Bounds(jnp.zeros(problem.layouts[block.point], dtype), radius, None)  # type: ignore[arg-type]
        if bounds is not None and (ball := balls[block.point]) is not None:
            balls[block.point] = ball.smaller(bounds)
        found.append(bounds)
    return found[::-1], tuple(balls)


def _is_polytope(term: Any) -> bool:
    """Whether the copies have enough dense rows to be bounded, and few enough entries to check."""
    rows = term.groups
    if not isinstance(rows, DenseRows):
        return False
    return term.size < rows.count * (1 if rows.lower is None else 2) and term.size <= LOOPED


def _around_sum(link: LinkingEquality, terms: list[Ball], pins: Bounds) -> Bounds:
    center, radius, magnitude = pins
    if link.outer is not None:
        center = jnp.zeros((len(radius), link.outer.shape[1]), center.dtype)
        return Bounds(center, radius + jnp.inf, magnitude)
    for matrix, ball in zip(link.matrices, terms, strict=True):
        center += applied(matrix, ball.center.ravel()).reshape(center.shape)
        norm_bounds = map_stack(
            lambda own, size=ball.center.shape[1]: own.norm_bounds(size), matrix
        )
        radius += jnp.sum(
            jnp.where(norm_bounds > 0, norm_bounds * ball.radius.reshape(norm_bounds.shape), 0),
            axis=1,
        )
    return Bounds(center, radius, magnitude)
