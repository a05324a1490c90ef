"""Arithmetic on sets."""

from typing import Any

import numpy as np

from jax_ashlwb import sets
from jax_ashlwb.model.members.protocols import Lowerable


class Operators(Lowerable):
    """The operators that build a set from sets. `A - B` is A + (−B), the set of all differences."""

    # These make NumPy and SciPy hand an operation over, rather than treat the set as an entry.
    __array_ufunc__ = None
    __array_priority__ = 1000

    def __add__(self: Any, other: Any) -> "sets.ConvexSet":
        if isinstance(other, Operators):
            return sets.MinkowskiSum(self, other)  # type: ignore[arg-type]
        if type(other) is int and other == 0:  # where `sum` starts
            return self
        return NotImplemented if isinstance(other, sets.Union) else self.transform(None, other)

    def __radd__(self, other: Any) -> "sets.ConvexSet":
        return self + other

    def __neg__(self) -> "sets.ConvexSet":
        return -1 * self

    def __sub__(self, other: Any) -> "sets.ConvexSet":
        return self + -(np.asarray(other) if isinstance(other, list | tuple) else other)

    def __rsub__(self, other: Any) -> "sets.ConvexSet":
        return -self + other

    def __mul__(self: Any, factor: Any) -> "sets.ConvexSet":
        if isinstance(factor, Operators) or np.ndim(factor):
            raise TypeError(
                f"A set can be multiplied by one number. Got {factor!r:.200}. Write matrix @ C for "
                "a linear map, and Product(A, B) for a product of sets."
            )
        return sets.Image(self, factor)

    def __rmul__(self, factor: Any) -> "sets.ConvexSet":
        return self * factor

    def __truediv__(self, divisor: Any) -> "sets.ConvexSet":
        return self * (1 / divisor)

    def __rmatmul__(self: Any, matrix: Any) -> "sets.ConvexSet":
        return sets.Image(self, matrix)
