"""Vectors in 3-D as three scalars, which XLA:CPU turns into straight-line code.

XLA may round two copies of one expression differently, so never test computed values for equality.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.numerics.linalg import select


class Triple(NamedTuple):
    x: Array
    y: Array
    z: Array

    @classmethod
    def of(cls, vector: Array) -> "Triple":
        """From the coordinates of a point in 2-D or 3-D."""
        x, y, *rest = jnp.unstack(vector)
        return cls(x, y, rest[0] if rest else jnp.zeros_like(x))

    def __add__(self, other: Any) -> "Triple":  # type: ignore[override]
        return Triple(*map(lax.add, self, other))

    def __sub__(self, other: "Triple") -> "Triple":
        return Triple(*map(lax.sub, self, other))

    def __neg__(self) -> "Triple":
        return Triple(*map(lax.neg, self))

    def __mul__(self, factor: Any) -> "Triple":  # type: ignore[override]
        return (
            Triple(*(lax.mul(one, lax.full_like(one, factor)) for one in self))
            if isinstance(factor, int | float)
            else Triple(*(lax.mul(one, factor) for one in self))
        )

    def dot(self, other: "Triple") -> Array:
        x, y, z = map(lax.mul, self, other)
        return lax.add(lax.add(x, y), z)

    def square(self) -> Array:
        return self.dot(self)

    def length(self) -> Array:
        return lax.sqrt(self.square())

    def cross(self, other: "Triple") -> "Triple":
        pairs = (1, 2), (2, 0), (0, 1)
        return Triple(
            *(lax.sub(lax.mul(self[i], other[j]), lax.mul(self[j], other[i])) for i, j in pairs)
        )

    def unit(self) -> "Triple":
        """At length 1, or 0."""
        return self * inverse_root(self.square())

    def across(self) -> "Triple":
        """A unit vector across this unit vector. It lies in the plane z = 0 if this one does."""
        zero = jnp.zeros_like(self.x)
        level = jnp.abs(self.z) < 0.7
        return select(level, Triple(-self.y, self.x, zero), Triple(zero, -self.z, self.y)).unit()


def combine(vectors: Any, weights: Any) -> Triple:
    first, *rest = (vector * weight for vector, weight in zip(vectors, weights, strict=True))
    return sum(rest, first)


def inverse_root(square: Array) -> Array:
    """1/√square, and 0 where that would overflow."""
    return jnp.where(square > np.finfo(square.dtype).tiny, 1 / lax.sqrt(square), 0)
