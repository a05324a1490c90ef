"""Sums of sets."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.lifting.parts import AffineSum, Part
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.sets.algebra.flattening import shallow_terms
from jax_ashlwb.sets.algebra.operands import Operands, across
from jax_ashlwb.sets.algebra.summands import as_sum, origin_of
from jax_ashlwb.sets.base import ConvexSet, first_leaf, project_by_solving


class MinkowskiSum(Operands):
    """All sums of one point from each set. `A + B` is `MinkowskiSum(A, B)`, and `sum` works too.

    `sets` lists the terms, with nested sums flattened. In a long chain such as `X = A @ X + W`, the
    matrices are multiplied into the terms.

    >>> rounded = ash.Box([0, 0], [1, 1]) + ash.Ball([0, 0], 5)
    >>> print(rounded.project([7, 9]).round(3))
    [4. 5.]
    """

    def __init__(self, *sets: ConvexSet) -> None:
        self._check_operands(sets)
        shape = common_shape("MinkowskiSum", sets)
        self._store([term for convex in sets for term in shallow_terms(convex)])
        self._describe(shape, first_leaf(self.stored))

    def _project(self, x: Array) -> Array:
        return project_by_solving(self, x)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        origin = origin_of(self, shape)
        sums = [across(lambda one: as_sum(one, origin), stack) for stack, _ in self._kinds()]
        return [AffineSum.total([one.unbatched() for one in sums])]

    def _support(self, direction: Array) -> Array:
        points = [across(lambda one: one._support(direction), stack) for stack, _ in self._kinds()]
        return jnp.sum(jnp.concatenate(points), axis=0)
