"""All rows of a problem as one set of slacks and duals, for an interior-point method."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import BlockDiagonal
from jax_ashlwb.model.groups.rows import Rows
from jax_ashlwb.model.lifting.sums import Interval
from jax_ashlwb.numerics.linalg import epsilon, largest


def rows_in(group: Group) -> Rows | None:
    """The group's rows, with an axis in front for each `BlockDiagonal` around them."""
    while isinstance(group, BlockDiagonal):
        group = group.groups
    return group if isinstance(group, Rows) else None


class Pairs(NamedTuple):
    """A slack and a dual for each row's upper bound, in row 0, and lower bound, in row 1."""

    slacks: Array
    duals: Array

    def longest_step(self, change: "Pairs") -> Array:
        """How far all stay positive; inf if none falls."""
        return 1 / largest(jnp.maximum(-change.slacks / self.slacks, -change.duals / self.duals))


class Barrier(NamedTuple):
    """±image ≤ `bounds`. Only those that are `live` have a barrier; a thin row is an equation."""

    bounds: Array
    live: Array  # 1 or 0
    thin: Array
    simple: Array  # whether the row bounds a single unknown, so its weight needs no limit

    @classmethod
    def of(cls, groups: list[Rows], image: Array, size: Array) -> "Barrier":
        upper = jnp.concatenate([rows.upper.ravel() for rows in groups])
        lower = jnp.concatenate([rows.floor().ravel() for rows in groups])
        bounds, eps = jnp.stack([upper, -lower]), epsilon(size)
        simple = jnp.concatenate([jnp.full(g.upper.size, isinstance(g, Interval)) for g in groups])
        thin = upper - lower <= jnp.where(simple, eps, eps**0.5) * size
        near = bounds - _signed(image) < size / eps
        return cls(
            jnp.where(near, bounds, size / eps),
            (near & ~thin[None]).astype(size.dtype),
            thin,
            simple,
        )

    def start(self, image: Array, size: Array) -> Pairs:
        """A point on the central path, where the bounds allow it, with a gap of size²."""
        half = jnp.sum(self.bounds, axis=0) / 2
        slacks = jnp.maximum(self.bounds - _signed(image), jnp.minimum(size, half)[None])
        slacks = jnp.where(self.live > 0, slacks, size)
        return Pairs(slacks, size**2 / jnp.maximum(jnp.sum(self.live), 1) / slacks)

    def gap(self, pairs: Pairs) -> Array:
        return jnp.sum(self.live * pairs.slacks * pairs.duals)

    def multipliers(self, pairs: Pairs) -> Array:
        duals = self.live * pairs.duals
        return duals[0] - duals[1]

    def primal_residual(self, pairs: Pairs, image: Array) -> Array:
        return self.live * (_signed(image) + pairs.slacks - self.bounds)

    def equality_residual(self, image: Array) -> Array:
        """How far each equation is off."""
        return jnp.where(self.thin, image - (self.bounds[0] - self.bounds[1]) / 2, 0)


def _signed(image: Array) -> Array:
    return jnp.stack([image, -image])
