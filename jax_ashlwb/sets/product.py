"""Cartesian products of sets."""

import math
from collections.abc import Callable, Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.lifting.parts import AffineSum, Part
from jax_ashlwb.model.linear.products import selection
from jax_ashlwb.model.lowering import concatenated, guessed_shape, reindexed
from jax_ashlwb.sets.algebra.operands import Operands, across
from jax_ashlwb.sets.algebra.summands import as_sum, origin_of
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.base import ConvexSet, first_leaf
from jax_ashlwb.sets.intersection import Batch, Intersection
from jax_ashlwb.sets.preimage import in_order, preimage_parts


class Product(Operands):
    """One point of each set, joined end to end as a vector. `sets` lists the factors.

    >>> can = ash.Product(ash.Ball([0, 0], 5), ash.Box([0], [1]))
    >>> print(can.project([6, 8, 7]))
    [3. 4. 1.]
    """

    # The shape of each factor's points, in the user's order.
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True, repr=False)

    def __init__(self, *sets: ConvexSet) -> None:
        self._check_operands(sets)
        self._store(sets)
        self.shapes = tuple(shape for convex in sets for shape in _shapes(convex))
        self._describe((sum(map(math.prod, self.shapes)),), first_leaf(self.stored))

    @classmethod
    def from_batch(cls, batch: ConvexSet) -> "Product":
        """The product of all sets in a batch, such as `jax.vmap(Ball)(centers, radii)`.

        A set without parameters makes no batch; write `Product(*[cone] * count)` for those.

        >>> discs = jax.vmap(ash.Ball)(jnp.zeros((2, 2)), jnp.array([5.0, 1]))
        >>> print(ash.Product.from_batch(discs).project([6, 8, 0, 7]))
        [3. 4. 0. 1.]
        """
        if not isinstance(batch, ConvexSet):
            raise TypeError(
                f"from_batch: batch must be a ConvexSet built by jax.vmap. Got {batch!r:.200}. "
                "For a list of sets, use Product(*sets)."
            )
        if not jax.tree.leaves(batch := freeze(batch)):
            raise ValueError(
                f"from_batch: a {type(batch).__name__} has no parameters, so a batch of them has "
                "no length. Write Product(*[cone] * count)."
            )
        return cls(*Intersection.from_batch(batch).stored)

    def _placed(self) -> list[tuple[ConvexSet, tuple[int, ...], np.ndarray]]:
        """Stacks of like factors, the shape of their points, and where each point starts."""
        starts = np.cumsum([0, *map(math.prod, self.shapes)], dtype=np.int32)
        kinds: dict[Hashable, tuple[ConvexSet, list[int]]] = {}
        for k, (stack, own) in enumerate(self._kinds()):
            leaves, structure = jax.tree.flatten(stack)
            # Equal factors without parameters, such as cones, are traced once too.
            kinds.setdefault(k if leaves else structure, (stack, []))[1].extend(own)
        return [(stack, self.shapes[own[0]], starts[own]) for stack, own in kinds.values()]

    def _factorwise(self, function: Callable[[ConvexSet, Array], Array], x: Array) -> Array:
        places, pieces = [], []
        for stack, shape, starts in self._placed():
            places.append((starts[:, None] + np.arange(math.prod(shape), dtype=np.int32)).ravel())
            pieces.append(across(function, stack, x[places[-1]].reshape(-1, *shape)).ravel())
        return jnp.concatenate(pieces)[np.argsort(np.concatenate(places))]

    def _project(self, x: Array) -> Array:
        point = self._factorwise(lambda one, own: one.project(own), x)
        return jnp.where(jnp.any(jnp.isnan(point)), jnp.nan, point)  # one empty factor empties all

    def _support(self, direction: Array) -> Array:
        point = self._factorwise(lambda one, own: one._support(own), direction)
        return jnp.where(jnp.any(jnp.isnan(point)), jnp.nan, point)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        origin, parts = origin_of(self, shape), []
        for stack, own, starts in self._placed():

            def lowered(one: ConvexSet, start: Array, own: tuple[int, ...] = own) -> list[Part]:
                zero = jnp.zeros(math.prod(own), origin.dtype)
                matrix = selection(start, len(zero), len(origin), origin.dtype)
                return preimage_parts(one._parts(own, lift=True), own, matrix, zero)

            parts += across(lowered, stack, starts)
        if not all(isinstance(part, Group) for part in parts):
            return [as_sum(self, origin)]
        return concatenated([reindexed(part.unbatched(), in_order)] for part in parts)  # type: ignore[union-attr]


def _shapes(convex: ConvexSet) -> tuple[tuple[int, ...], ...]:
    if isinstance(convex, Product):
        return convex.shapes
    if isinstance(convex, Batch):
        each = convex.shape or _shapes(jax.tree.map(lambda leaf: leaf[0], convex.batch))[0]
        return (each,) * len(convex)
    shape = convex._point_shape()
    try:
        return (shape or guessed_shape([freeze(convex)], validation.float_dtype(convex)),)
    except ValueError as error:
        raise ValueError(
            f"Product: the shape of the points of a {type(convex).__name__} cannot be told from "
            "its parameters. Give it one by adding a zero vector, as in C + jnp.zeros(3)."
        ) from error


@as_sum.register
def _(convex: Product, origin: Array) -> AffineSum:
    """The sum of the factors, each put into its own coordinates."""
    sums = []
    for stack, shape, starts in convex._placed():

        def placed(one: ConvexSet, start: Array, shape: tuple[int, ...] = shape) -> AffineSum:
            matrix = selection(start, math.prod(shape), len(origin), origin.dtype)
            return as_sum(one, jnp.zeros(shape, origin.dtype)).placed(matrix)

        sums.append(across(placed, stack, starts).unbatched())
    return AffineSum.total(sums)
