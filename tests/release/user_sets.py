"""A user's own set, which a stored pickle names."""

import jax
import jax.numpy as jnp

import jax_ashlwb as ash


class Slab(ash.ConvexSet):
    """{x : |x[axis]| ≤ half_width}."""

    half_width: jax.Array
    axis: int

    def project(self, x):
        return x.at[self.axis].set(jnp.clip(x[self.axis], -self.half_width, self.half_width))
