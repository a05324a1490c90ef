"""The paper's sweep Q̂ as a public call."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_set
from jax_ashlwb.execution.batching import fast_unless_differentiated
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.methods.ashlwb import Family
from jax_ashlwb.methods.first_order import halpern
from jax_ashlwb.model.lowering import cast, groups
from jax_ashlwb.sets.base import ConvexSet


def sweep(C: ConvexSet, x: Any, steps: int, *, steering: Any = None, weights: Any = None) -> Array:
    """The paper's Q̂(x): from y = x, `steps` times y ← τₜ·x + (1 − τₜ)·Σ wᵢ·Pᵢ(y).

    It tends to the projection of x onto C. `steering` and `weights` are as for one side of
    `ASHLWB`. Derivatives are those of the steps themselves, so reverse mode needs a concrete
    `steps` and stores every one. Parameters that are invalid under tracing give NaN.

    >>> print(ash.sweep(ash.Ball([0, 0], 1), [3, 0], 999).round(2))
    [1. 0.]
    """
    C = checked_set("sweep", "C", C)
    x = C._as_point(x)
    validation.enforce("sweep", [validation.finite("x", x)])
    traced = validation.traced(steps)
    fixed = None if traced else validation.as_count("sweep", "steps", steps, least=0)
    steering = halpern.checked_steering("sweep", steering, fixed or 1)
    weights = halpern.checked_weights("sweep", weights)
    return _sweep(C, x, weights, steps if traced else None, fixed, steering)


@functools.partial(jax.jit, static_argnums=(4, 5))
def _sweep(
    C: ConvexSet, x: Array, weights: Any, steps: Any, fixed: int | None, steering: halpern.Steering
) -> Array:
    def run(prepared: bool, C: ConvexSet, x: Array, weights: Any, steps: Any) -> Array:
        members = [group.prepare() if prepared else group for group in groups(C, x.shape)]
        family = Family(members, halpern.group_weights(weights, members, "C", x.dtype), steering)
        return family.sweep(x.ravel(), fixed if steps is None else steps).reshape(x.shape)

    rules = [*C._rules(), *([] if weights is None else halpern.weight_rules(weights))]
    routes = functools.partial(run, True), functools.partial(run, False)
    result = on_any_mesh(fast_unless_differentiated(*routes))(cast(C, x.dtype), x, weights, steps)
    return jnp.where(validation.all_hold(rules), result, jnp.nan)
