"""What the kernel is asked, and what it answers."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.certificates.presolve import Scale
from jax_ashlwb.numerics.triples import Triple


class Query(eqx.Module):
    """What is asked of a pair, whose points have `size` coordinates."""

    size: int = eqx.field(static=True)
    signed: bool = eqx.field(static=True)
    tol: Array
    max_steps: Array


class Contact(NamedTuple):
    """`distance` is that of a and b. `lower` and `upper` enclose the true one, but for rounding.

    The tolerance is relative to the distance or to `extent`, and rounding to `magnitude`.
    `corners` numbers the vertices of each solid of which its point is a convex combination.
    """

    a: Triple
    b: Triple
    normal: Triple
    distance: Array
    lower: Array
    upper: Array
    extent: Array
    magnitude: Array
    steps: Array
    corners: tuple[tuple[Array, ...], tuple[Array, ...]]
    drift: Array  # 0, or how far the points were still moving when the step limit came

    def scale(self) -> Scale:
        distance = jnp.abs(self.distance)
        return Scale(distance, jnp.maximum(distance, self.extent), self.magnitude, distance)
