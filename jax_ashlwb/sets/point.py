"""A single point."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import (
    Bounds,
    Singleton,
    SolidShape,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.model.solids.table import Kind, Solid
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Point(BuiltinSet, SupportMap, Singleton, SolidShape):
    """{position}.

    >>> print(ash.Point([1, 2]).project([5, 5]))
    [1. 2.]
    """

    position: Array

    def __init__(self, position: Any) -> None:
        (self.position,) = validation.as_arrays("Point", position=position)
        validation.check_point("Point", "position", self.position)
        self._describe(self.position.shape, self.position)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("position", self.position)

    def _project(self, x: Array) -> Array:
        return self.position.astype(x.dtype)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        return x - self.position, Diagonal(jnp.zeros((), x.dtype))

    def _facets(self, origin: Array) -> Facets:
        return Facets(self.position.ravel(), self.position.ravel())

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(self.position, jnp.zeros((), origin.dtype))

    def _solid(self) -> Solid | None:
        return Solid.of(Kind.POINT, self.position)

    def _support(self, direction: Array) -> Array:
        return self.position

    def _vertex_count(self) -> float:
        return 1
