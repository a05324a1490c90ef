"""The half-space and its boundary, the hyperplane."""

from collections.abc import Iterable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.protocols import InscribedBall, Polyhedral, SolidShape
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.numerics.linalg import dot
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class _OneRow(BuiltinSet, InscribedBall):
    normal: Array
    offset: Array
    equality: ClassVar[bool]

    def __init__(self, normal: Any, offset: Any) -> None:
        owner = type(self).__name__
        self.normal, self.offset = validation.as_arrays(owner, normal=normal, offset=offset)
        validation.check_point(owner, "normal", self.normal)
        validation.check_shape(owner, "offset", self.offset, ())
        self._describe(self.normal.shape, self.normal)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("normal", self.normal)
        yield validation.nonzero("normal", self.normal)
        yield validation.finite("offset", self.offset)

    def _row(self) -> DenseRows:
        upper = jnp.atleast_1d(self.offset)
        return DenseRows.of(self.normal.reshape(1, -1), upper if self.equality else None, upper)

    def _normalised(self) -> tuple[Array, Array]:
        """The flat unit normal and its offset. Unlike the row's, their scaling has derivatives."""
        normal = unit(self.normal.ravel())
        return normal, self.offset / dot(normal, self.normal.ravel())

    def _residual(self, x: Array) -> Array:
        normal, offset = self._normalised()
        excess = dot(normal, x.ravel()) - offset
        excess = excess if self.equality else jnp.where(excess < 0, 0, excess)
        return (excess * normal).reshape(x.shape)

    def _project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return [self._row()]

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return self._row().inscribed_ball(x)


class Halfspace(_OneRow):
    """{x : ⟨normal, x⟩ ≤ offset}. The normal may have any length but 0.

    >>> print(ash.Halfspace([0, 2], 2).project([3, 5]))
    [3. 1.]
    """

    equality: ClassVar[bool] = False

    def __init__(self, normal: Any, offset: Any) -> None:
        super().__init__(normal, offset)


class SolidHalfspace(Halfspace, Polyhedral, SolidShape):
    """A half-space as the collision kernel takes it, for one call. Like any solid, it is a member
    with a projector rather than a row."""

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return [Stack.of(self, shape)]

    def _facets(self, origin: Array) -> Facets:
        normal, offset = self._normalised()
        return Facets(jnp.full(1, -jnp.inf, offset.dtype), offset[None], normal[None])

    def _solid(self) -> Solid | None:
        return Solid.halfspace(*self._normalised())


class Hyperplane(_OneRow):
    """{x : ⟨normal, x⟩ = offset}. The normal may have any length but 0.

    >>> print(ash.Hyperplane([0, 2], 2).project([3, -5]))
    [3. 1.]
    """

    equality: ClassVar[bool] = True

    def __init__(self, normal: Any, offset: Any) -> None:
        super().__init__(normal, offset)
