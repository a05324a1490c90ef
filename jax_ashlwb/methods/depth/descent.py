"""Local descent on the depth.

Move B out along the best normal, by the depth and a margin. The normal between the sets there is
at least as good, and is the same only at a local optimum. Where the surfaces curve nearly around
each other this converges slowly, so Anderson's method extrapolates from the last few moves.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.linalg import divide, dot, inverse_cholesky, length

# Two earlier moves span the directions in space; a few more help in higher dimensions.
MEMORY = 4


class Descent(NamedTuple):
    """`shift` is the next to try. The tables hold differences between moves, newest first."""

    shift: Array
    margin: Array
    image: Array  # where the last shift led, and the way there
    step: Array
    images: Array
    steps: Array
    fresh: Array

    @classmethod
    def start(cls, normal: Array, depth: Array, margin: Array) -> "Descent":
        shift = (depth + margin) * normal
        blank = jnp.zeros((max(min(len(normal) - 1, MEMORY), 1), len(normal)), normal.dtype)
        return cls(shift, margin, shift, jnp.zeros_like(shift), blank, blank, jnp.array(True))

    def took(self, normal: Array, depth: Array) -> "Descent":
        image = (depth + self.margin) * normal
        step = image - self.shift
        scale = jnp.where(self.fresh, 0, divide(1, length(step - self.step)))
        images = jnp.concatenate([scale * (image - self.image)[None], self.images[:-1]])
        steps = jnp.concatenate([scale * (step - self.step)[None], self.steps[:-1]])
        factor = inverse_cholesky(dot(steps, steps.T))
        shift = image - dot(dot(dot(factor, dot(steps, step)), factor), images)
        return Descent(shift, self.margin, image, step, images, steps, jnp.array(False))
