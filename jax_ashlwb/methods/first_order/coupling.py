"""The proximal operator of the coupling term ½‖a − b‖², and Nesterov's momentum."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jax_ashlwb.model.problem import Points
from jax_ashlwb.numerics.linalg import add_scaled, inner


def coupling_prox(points: Points, weight: ArrayLike) -> Points:
    """The pair that minimises ½‖a − b‖² + weight/2·‖(a, b) − points‖²."""
    a, b = points
    shift = (b - a) / (2 + weight)
    return a + shift, b - shift


class Momentum(NamedTuple):
    """Nesterov's extrapolation of a pytree. It restarts when the gradient step opposes it."""

    latest: Any
    extrapolated: Any  # where the next step starts
    age: Array  # steps since the last restart

    @classmethod
    def start(cls, at: Any, dtype: Any) -> "Momentum":
        return cls(at, at, jnp.zeros((), dtype))

    def after(self, reached: Any) -> "Momentum":
        """The state once the step from `extrapolated` has reached this point."""
        change = add_scaled(reached, -1, self.latest)
        restart = inner(add_scaled(reached, -1, self.extrapolated), change) < 0
        age = jnp.where(restart, 0, self.age)
        return Momentum(reached, add_scaled(reached, age / (age + 3), change), age + 1)
