"""Local descent on the depth.

Move B out along the best normal, by the depth and a margin. The normal between the sets there is
at least as good, and is the same only at a local optimum. Where the surfaces curve nearly around
each other this converges slowly, so Anderson's method extrapolates from the last few moves.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.anderson import Anderson
from jax_ashlwb.numerics.linalg import divide, length

# Two earlier moves span the directions in space; a few more help in higher dimensions.
MEMORY = 4


class Descent(NamedTuple):
    """`shift` is the next to try."""

    shift: Array
    margin: Array
    anderson: Anderson
    fresh: Array

    @classmethod
    def start(cls, normal: Array, depth: Array, margin: Array) -> "Descent":
        shift, memory = (depth + margin) * normal, max(min(len(normal) - 1, MEMORY), 1)
        return cls(shift, margin, Anderson.start(shift, memory), jnp.array(True))

    def took(self, normal: Array, depth: Array) -> "Descent":
        image = (depth + self.margin) * normal
        residual = image - self.shift
        weight = jnp.where(self.fresh, 0, divide(1, length(residual - self.anderson.residual)))
        anderson = self.anderson.updated(image, residual, weight)
        return Descent(anderson.extrapolated(), self.margin, anderson, jnp.array(False))
