"""Douglas–Rachford splitting in the product space, with Anderson acceleration.

Each member gets a copy of its side's point. One operator projects the copies onto their members;
the other is the proximal operator of ½‖a − b‖² where they agree. The governing sequence is
zᵢ = x + uᵢ, and uᵢ is always normal to its member, so it is stored like a multiplier.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jax_ashlwb.methods.base import Outcome, Task, saturating_product
from jax_ashlwb.methods.first_order.rounds import FirstOrderMethod
from jax_ashlwb.model.problem import Multipliers, Points
from jax_ashlwb.numerics.anderson import Anderson
from jax_ashlwb.numerics.linalg import add_scaled, dot, epsilon, scaled, select

# ADMM's ρ. It has no units, and 1 suits sets whose distance is about their size.
PENALTY = 1.0
# How many earlier steps the extrapolation combines. More gains little and costs their square.
MEMORY = 10


class DouglasRachford(FirstOrderMethod):
    """Accelerated Douglas–Rachford steps, `rounds` of them or until certified.

    A step projects once onto each member and needs no derivatives, so this is the method for
    projectors that JAX cannot differentiate. With `history` it keeps the pair after each step.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> print(f"{ash.distance(A, ash.Ball([10, 2], 1), method=ash.DouglasRachford()):.3f}")
    5.325
    """

    def __init__(self, rounds: int = 20_000, *, history: bool = False) -> None:
        super().__init__(rounds, history)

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
            step_a, step_b = (1 / (PENALTY * count) for count in counts)
            gap = (b - a) / (1 + step_a + step_b)
            return ravel_pytree(
                (((a + step_a * gap) * roots[0], (b - step_b * gap) * roots[1]), new)
            )[0]

        def read(state: _Safeguarded) -> tuple[Points, Multipliers, Array]:
            points, shifts = unpack(state.accepted.image)
            return points, scaled(PENALTY, shifts), saturating_product(state.steps, sum(counts))

        def advance(state: _Safeguarded, _: Array) -> _Safeguarded:
            return state.advance(step)

        return self._iterate(task, advance, read, _Safeguarded.start(flat))


class _Safeguarded(NamedTuple):
    """Anderson's iteration, in which a trial whose residual grows gives way to the plain step."""

    trial: Array
    accepted: Anderson
    plain: Array  # whether the trial is the plain step, which is always accepted
    steps: Array

    @classmethod
    def start(cls, z: Array) -> "_Safeguarded":
        return cls(z, Anderson.start(z, MEMORY), jnp.array(True), jnp.int32(0))

    def advance(self, operator: Callable[[Array], Array]) -> "_Safeguarded":
        image, old = operator(self.trial), self.accepted
        new = old.updated(image, image - self.trial, (self.steps > 0).astype(image.dtype))
        better = self.plain | (dot(new.residual, new.residual) <= dot(old.residual, old.residual))
        # Damping by the steps' size keeps the weights bounded where the residual stays constant.
        damping = epsilon(image) ** 0.6 * (jnp.sum(new.residuals**2) + jnp.sum(new.images**2))
        damping = jnp.where(damping == 0, float(jnp.finfo(image.dtype).tiny) ** 0.5, damping)
        trial, kept = select(better, (new.extrapolated(damping), new), (old.image, old.restarted()))
        return _Safeguarded(trial, kept, ~better, self.steps + 1)
