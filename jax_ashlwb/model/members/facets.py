"""One polyhedral set, written as bounds on its flat coordinates and as rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.linalg import dot


class Facets(NamedTuple):
    """lower ≤ (x, normals·x) ≤ upper, or without `bounded` lower ≤ normals·x ≤ upper.

    Each row of `normals` has length 1 or 0.
    """

    lower: Array
    upper: Array
    normals: Array | None = None

    @property
    def bounded(self) -> bool:
        """Whether the first entries of `lower` and `upper` bound the coordinates."""
        return self.normals is None or self.lower.shape[-1] > self.normals.shape[-2]

    def matrix(self) -> Array:
        """Every facet's normal, one a row."""
        if self.normals is None:
            return jnp.eye(len(self.lower), dtype=self.lower.dtype)
        identity = jnp.eye(self.normals.shape[1], dtype=self.lower.dtype)
        return jnp.concatenate([identity, self.normals]) if self.bounded else self.normals

    def image(self, x: Array) -> Array:
        if self.normals is None:
            return x
        return jnp.concatenate([x, dot(self.normals, x)]) if self.bounded else dot(self.normals, x)

    def adjoint(self, weights: Array) -> Array:
        """The transpose of `image`."""
        if self.normals is None:
            return weights
        split = len(weights) - len(self.normals)
        total = dot(weights[split:], self.normals)
        return total + weights[:split] if self.bounded else total

    def posed(self, rotation: Array | None, translation: Array | None) -> "Facets":
        turned = self if rotation is None else self._replace(normals=dot(self.matrix(), rotation.T))
        if translation is None:
            return turned
        shift = turned.image(translation.ravel())
        return turned._replace(lower=self.lower + shift, upper=self.upper + shift)
