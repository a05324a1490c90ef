"""Anderson acceleration (type II) of a fixed-point iteration z ← T(z).

With the residual f = T(z) − z, and the latest differences ΔT and ΔF of images and residuals, the
next trial is T(z) − γᵀ·ΔT, where γ minimises ‖f − γᵀ·ΔF‖² + damping·‖γ‖².
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jax_ashlwb.numerics.linalg import dot, inverse_cholesky


class Anderson(NamedTuple):
    """T(z) and f at the last z, and their differences, newest first."""

    image: Array
    residual: Array
    images: Array
    residuals: Array

    @classmethod
    def start(cls, z: Array, memory: int) -> "Anderson":
        zeros = jnp.zeros((memory, len(z)), z.dtype)
        return cls(z, jnp.zeros_like(z), zeros, zeros)

    def updated(self, image: Array, residual: Array, weight: ArrayLike) -> "Anderson":
        """The state after one more step. Its differences are scaled by `weight`, which may be 0."""
        images = jnp.concatenate([weight * (image - self.image)[None], self.images[:-1]])
        changes = jnp.concatenate([weight * (residual - self.residual)[None], self.residuals[:-1]])
        return Anderson(image, residual, images, changes)

    def restarted(self) -> "Anderson":
        zeros = jnp.zeros_like(self.images)
        return self._replace(images=zeros, residuals=zeros)

    def extrapolated(self, damping: ArrayLike = 0) -> Array:
        identity = jnp.eye(len(self.images), dtype=self.image.dtype)
        factor = inverse_cholesky(dot(self.residuals, self.residuals.T) + damping * identity)
        gamma = dot(dot(factor, dot(self.residuals, self.residual)), factor)
        return self.image - dot(gamma, self.images)
