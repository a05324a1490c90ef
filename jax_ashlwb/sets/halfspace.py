"""The half-space and its boundary, the hyperplane."""

from collections.abc import Iterable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.members.protocols import (
    InscribedBall,
)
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

    def _project(self, x: Array) -> Array:
        row = self._row()
        return x - row.adjoint(row.residual(row.image(x.ravel()))).reshape(x.shape)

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


class Hyperplane(_OneRow):
    """{x : ⟨normal, x⟩ = offset}. The normal may have any length but 0.

    >>> print(ash.Hyperplane([0, 2], 2).project([3, -5]))
    [3. 1.]
    """

    equality: ClassVar[bool] = True

    def __init__(self, normal: Any, offset: Any) -> None:
        super().__init__(normal, offset)
