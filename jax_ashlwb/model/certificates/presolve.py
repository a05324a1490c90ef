"""Where a problem lies and how large it is, so that no answer depends on units or position."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.certificates.bounding_balls import Ball, enclosures
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal
from jax_ashlwb.model.lowering import worst_condition
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import dot, epsilon, inner, largest, length

# Rows further from the iterate than this many times its norm say nothing about the problem's
# size; people write 1e20 for "no bound".
NEARBY = 4
# One round finds bounds such as x ≥ 0, and the next what the other rows make of them.
ENCLOSING_ROUNDS = 2
# The estimate of a condition may be this many times too low.
CONDITION_MARGIN = 4
# A slack of fewer roundings than this may belong to an active row.
SLACK_ROUNDINGS = 128


class Scale(NamedTuple):
    """Lengths at one iterate. Rounding errors are relative to `magnitude`, `tol` to `size`."""

    distance: Array
    size: Array
    magnitude: Array
    multiplier: Array  # the norm of the largest
    extent: Array | None = None  # of the set that a point is projected onto, and at most `size`


class Presolve(eqx.Module):
    """What the members' bounds say before any iteration. Pairs are for A and for B."""

    center: Array  # of the bounded members, mostly the smallest; the default start
    reaches: tuple[Array, ...]  # each side lies within this distance of `center`; may be inf
    radii: tuple[Array, ...]  # of each side's smallest member; may be inf
    empty: tuple[Array, ...]  # whether one of a side's members is empty by itself
    magnitudes: tuple[Array | None, ...]  # of each block's members
    balls: tuple[Ball | None, ...]  # for each point of terms, where its copies lie
    remoteness: Array | None  # if there are terms, how far all members are from their origins
    condition: Array | None  # if there are terms or preimages; see `Lowerable._condition`

    @classmethod
    def of(cls, problem: Problem) -> "Presolve":
        origin = problem.origin
        everything, balls = enclosures(problem)
        known = [
            (block.side, bounds.center, bounds.radius + padding)
            for block, bounds in zip(problem.blocks, everything, strict=True)
            if bounds is not None and block.parent is None
            if (padding := problem.paddings[block.point]) is not None
        ]
        infinity = jnp.full((), jnp.inf, origin.dtype)
        radii = [least([jnp.min(r) for s, _, r in known if s == side], infinity) for side in (0, 1)]
        smallest = jnp.minimum(*radii)
        total, weight = origin, jnp.zeros((), origin.dtype)
        for _, centers, radius in known:
            bounded = (radius < jnp.inf).astype(origin.dtype)
            weights = jnp.where(radius > smallest, (smallest / radius) ** 2, bounded)
            total, weight = total + dot(weights, centers), weight + jnp.sum(weights)
        center = total / jnp.maximum(weight, 1)
        reaches = [(s, jnp.min(length(c - center[None], axis=1) + r)) for s, c, r in known]
        for side in {block.side for block in problem.blocks if block.members.sparse}:
            reaches.append((side, _reach_by_coordinates(problem, side, center)))
        return cls(
            center,
            tuple(least([r for s, r in reaches if s == side], infinity) for side in (0, 1)),
            tuple(radii),
            tuple(
                functools.reduce(
                    jnp.logical_or, [group.empty(origin) for group in problem.groups(side)]
                )
                for side in (0, 1)
            ),
            tuple(None if bounds is None else bounds.magnitude for bounds in everything),
            balls,
            _remoteness(problem) if problem.has_terms else None,
            _condition(problem),
        )

    def start(self, problem: Problem, a: Array, b: Array) -> Points:
        """All points, from a and b alone."""
        return tuple(
            (a, b)[side] if ball is None else ball.innermost().ravel()
            for side, ball in zip(problem.sides, self.balls, strict=True)
        )

    def scale(
        self, problem: Problem, points: Points, images: Multipliers, multipliers: Multipliers
    ) -> Scale:
        """The size is the distance or the larger side's extent, whichever is more.

        An extent counts only as far as the numbers in play reach: a box of side 1e20 around a
        small scene does not make that scene large.
        """
        a, b = points[:2]
        distance = length(b - a)
        position = jnp.sqrt(jnp.maximum(dot(a, a), dot(b, b)))
        extents = list(self.radii)
        active = strongest = jnp.zeros_like(distance)
        for block, image, y, magnitude in zip(
            problem.blocks, images, multipliers, self.magnitudes, strict=True
        ):
            squares = per_member(y * y)
            strongest = jnp.maximum(strongest, largest(squares))
            if magnitude is not None:
                active = jnp.maximum(active, largest(jnp.where(squares > 0, magnitude, 0)))
            extent = block.members.extent(image, NEARBY * position)
            if extent is not None:
                known = extents[block.side] < jnp.inf
                extents[block.side] = jnp.where(known, extents[block.side], extent)
        first, second = (jnp.where(extent < jnp.inf, extent, 0) for extent in extents)
        in_play = position + jnp.minimum(jnp.minimum(first, second), active)
        magnitude = jnp.maximum(position, active)
        if problem.has_terms:
            terms = [x for x, layout in zip(points, problem.layouts, strict=True) if layout]
            magnitude = jnp.maximum(magnitude, jnp.sqrt(inner(terms, terms)))
        size = jnp.maximum(distance, jnp.minimum(jnp.maximum(first, second), in_play))
        size = jnp.maximum(size, epsilon(a) * magnitude + jnp.finfo(a.dtype).tiny ** 0.5)
        extent = self._extent(problem, images, position, magnitude)
        extent = None if extent is None else jnp.minimum(extent, size)
        return Scale(distance, size, magnitude, jnp.sqrt(strongest), extent)

    def _extent(
        self, problem: Problem, images: Multipliers, position: Array, magnitude: Array
    ) -> Array | None:
        """For a projection, the lesser of the set's radius and its rows' typical slack, if not 0.

        From far away, rounding swamps the slacks at the iterate; those at the origin then serve.
        """
        if problem.query_side is None:
            return None
        side, limit = 1 - problem.query_side, NEARBY * position
        here = at_origin = jnp.zeros_like(position)
        for block, image in zip(problem.blocks, images, strict=True):
            if block.side == side and (slack := block.members.extent(image, limit)) is not None:
                here = jnp.maximum(here, slack)
                other = block.members.extent(jnp.zeros_like(image), limit)
                at_origin = jnp.maximum(at_origin, other)  # type: ignore[arg-type]
        slack = jnp.where(here > SLACK_ROUNDINGS * epsilon(here) * magnitude, here, at_origin)
        lengths = jnp.stack([self.radii[side], slack])
        return jnp.min(jnp.where(lengths > 0, lengths, jnp.inf))


def _condition(problem: Problem) -> Array | None:
    if not any(isinstance(block.members, BlockDiagonal) for block in problem.blocks):
        return None
    estimate = worst_condition(lax.stop_gradient(problem.sets))
    return CONDITION_MARGIN * jnp.asarray(estimate, problem.origin.dtype)


def _remoteness(problem: Problem) -> Array:
    residuals = problem.residuals(problem.no_multipliers())
    return jnp.sqrt(inner(residuals, residuals))


def _reach_by_coordinates(problem: Problem, side: int, center: Array) -> Array:
    """How far a side reaches, where no member is bounded but all together bound each coordinate.

    Otherwise the certificate needs a dual residual at rounding level, which is slow matrix-free.
    """
    groups = [block.members for block in problem.blocks if block.point == side]

    def tighten(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        return functools.reduce(lambda pair, group: group.enclose(*pair), groups, bounds)

    lower, upper = lax.fori_loop(0, ENCLOSING_ROUNDS, tighten, (center - jnp.inf, center + jnp.inf))
    return length(jnp.maximum(jnp.abs(upper - center), jnp.abs(center - lower)))


def least(values: list[Array], default: Array) -> Array:
    return functools.reduce(jnp.minimum, values) if values else default
