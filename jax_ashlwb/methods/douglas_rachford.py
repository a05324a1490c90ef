"""Douglas–Rachford splitting in the product space, with Anderson acceleration.

Each member gets a copy of its side's point. One operator projects the copies onto their members;
the other makes them agree and pulls a and b together. The governing sequence is zᵢ = x + uᵢ, and
uᵢ is always normal to its member, so it is stored like a multiplier.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jax_ashlwb import validation
from jax_ashlwb.methods.base import Method, Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.rounds import run_rounds
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.linalg import add_scaled, dot, epsilon, inverse_cholesky, scaled, select

# The weight of each copy against ½‖a − b‖². It has no units; near 1 serves gaps near the size.
PENALTY = 1.0
# How many earlier steps the extrapolation combines. More gains little and costs their square.
MEMORY = 10


class DouglasRachford(Method):
    """Accelerated Douglas–Rachford steps, `rounds` of them or until certified.

    A step projects once onto each member and needs no derivatives, so this is the method for
    projectors that JAX cannot differentiate. With `history` it keeps the pair after each step.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{ash.distance(A, ash.Ball([10, 2], 1), method=ash.DouglasRachford()):.3f}")
    5.325
    """

    rounds: int = eqx.field(static=True)
    history: bool = eqx.field(static=True)

    def __init__(self, rounds: int = 20_000, *, history: bool = False) -> None:
        self.rounds = validation.as_count("DouglasRachford", "rounds", rounds)
        self.history = bool(history)

    def default_steps(self) -> int:
        return self.rounds

    def run(self, task: Task) -> Outcome:
        problem = task.problem
        counts = problem.count(0), problem.count(1)
        # Scaling the points by √count gives the flat vector the product space's norm, roughly.
        roots = [count**0.5 for count in counts]
        flat, unravel = ravel_pytree(
            (
                tuple(x * root for x, root in zip(task.points, roots, strict=True)),
                scaled(1 / PENALTY, task.multipliers),
            )
        )

        def unpack(z: Array) -> tuple[Points, Multipliers]:
            points, shifts = unravel(z)
            return tuple(x / root for x, root in zip(points, roots, strict=True)), shifts

        def step(z: Array) -> Array:
            points, old = unpack(z)
            new = problem.residuals(add_scaled(problem.images(points), 1, old))
            reflected = problem.adjoints(add_scaled(scaled(2, new), -1, old))
            a, b = (x - f / count for x, f, count in zip(points, reflected, counts, strict=True))
            give_a, give_b = (1 / (PENALTY * count) for count in counts)
            gap = (b - a) / (1 + give_a + give_b)
            return ravel_pytree(
                (((a + give_a * gap) * roots[0], (b - give_b * gap) * roots[1]), new)
            )[0]

        def read(state: Anderson) -> tuple[Points, Multipliers, Array]:
            points, shifts = unpack(state.image)
            return points, scaled(PENALTY, shifts), saturating_product(state.steps, sum(counts))

        def advance(state: Anderson, _: Array) -> Anderson:
            return state.advance(step)

        return run_rounds(
            task, advance, read, Anderson.start(flat), rounds=self.rounds, history=self.history
        )


class Anderson(NamedTuple):
    """Extrapolation for z ← T(z). A trial whose residual grows gives way to the plain step."""

    trial: Array
    image: Array  # T(z) and T(z) − z at the last accepted z
    residual: Array
    images: Array  # the latest changes of these two, one a row
    residuals: Array
    plain: Array  # whether the trial is the plain step, which is always accepted
    steps: Array

    @classmethod
    def start(cls, z: Array) -> "Anderson":
        changes = jnp.zeros((MEMORY, len(z)), z.dtype)
        return cls(z, z, jnp.zeros_like(z), changes, changes, jnp.array(True), jnp.int32(0))

    def advance(self, operator: Callable[[Array], Array]) -> "Anderson":
        image = operator(self.trial)
        residual = image - self.trial
        accepted = self.plain | (dot(residual, residual) <= dot(self.residual, self.residual))
        slot = ((jnp.arange(MEMORY, dtype=jnp.int32) == self.steps % MEMORY) & (self.steps > 0))[
            :, None
        ]
        images = jnp.where(slot, (image - self.image)[None], self.images)
        residuals = jnp.where(slot, (residual - self.residual)[None], self.residuals)
        # Damping by the steps' size keeps the weights bounded where the residual stays constant.
        damping = epsilon(image) ** 0.6 * (jnp.sum(residuals**2) + jnp.sum(images**2))
        damping = jnp.where(damping == 0, float(jnp.finfo(image.dtype).tiny) ** 0.5, damping)
        factor = inverse_cholesky(
            dot(residuals, residuals.T) + damping * jnp.eye(MEMORY, dtype=image.dtype)
        )
        weights = dot(dot(factor, dot(residuals, residual)), factor)
        forward = Anderson(
            image - dot(weights, images),
            image,
            residual,
            images,
            residuals,
            jnp.array(False),
            self.steps,
        )
        blank = jnp.zeros_like(images)
        back = self._replace(trial=self.image, images=blank, residuals=blank, plain=jnp.array(True))
        return select(accepted, forward, back)._replace(steps=self.steps + 1)
