"""The steering and weights of the HLWB methods: their checks, and each group's share."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.steering import harmonic
from jax_ashlwb.validation import Rule

Steering = Callable[[Array], Any]

# Weights that sum to 1 within this are normalised exactly, so that 0.333 may stand for a third.
WEIGHT_SLACK = 1e-2


def checked_steering(owner: str, steering: Any, steps: int) -> Steering:
    """The sequence, once its first `steps` terms are known to lie in (0, 1)."""
    if steering is None:
        return harmonic()
    if not callable(steering):
        raise TypeError(
            f"{owner}: steering must be a function of the step t, such as lambda t: 1 / (t + 2). "
            f"Got {steering!r:.200}."
        )
    with jax.ensure_compile_time_eval():
        terms = jax.vmap(steering)(jnp.arange(steps))
    validation.check_shape(owner, "each term of steering", np.empty(terms.shape[1:]), ())
    _, terms = validation.namespace(terms)
    requirement = "must lie strictly between 0 and 1 for t = 0, 1, ..., like 1 / (t + 2)"
    validation.enforce(owner, [Rule("steering", terms, (terms > 0) & (terms < 1), requirement)])
    return steering


def steering_pair(owner: str, steering: Any, steps: int) -> tuple[Steering, Steering]:
    """One sequence for A and one for B."""
    pair = steering if isinstance(steering, tuple | list) and len(steering) == 2 else [steering] * 2
    return checked_steering(owner, pair[0], steps), checked_steering(owner, pair[1], steps)


def term(steering: Steering, t: Array, dtype: Any) -> Array:
    """τₜ. The step has the default integer type, so that 1 / (t + 2) is not rounded to float32."""
    return jnp.asarray(steering(jnp.asarray(t, int)), dtype)


def weight_rules(weights: Array) -> list[Rule]:
    xp, weights = validation.namespace(weights)
    sums_to_one = xp.abs(weights.sum() - 1) <= WEIGHT_SLACK
    return [
        Rule("weights", weights, weights > 0, "must be positive"),
        Rule("weights", weights, sums_to_one, "must sum to 1; divide them by their sum"),
    ]


def checked_weights(owner: str, weights: Any) -> Array | None:
    if weights is None:
        return None
    (weights,) = validation.as_arrays(owner, weights=weights)
    validation.check_rank(owner, "weights", weights, 1, "a vector, one entry a member")
    validation.enforce(owner, weight_rules(weights))
    return weights


def weights_pair(owner: str, weights: Any) -> tuple[Array | None, Array | None]:
    """One vector for A and one for B. Two numbers are one vector; two vectors are a pair."""
    sequence = isinstance(weights, tuple | list) or np.ndim(weights) == 2
    paired = (
        sequence
        and len(weights) == 2
        and all(side is None or isinstance(side, tuple | list) or np.ndim(side) for side in weights)
    )
    pair = weights if paired else [weights] * 2
    return checked_weights(owner, pair[0]), checked_weights(owner, pair[1])


def group_weights(
    weights: Array | None, groups: Sequence[Group], name: str, dtype: Any
) -> list[Array]:
    """Each group's weights; equal ones by default."""
    count = sum(group.count for group in groups)
    if weights is None:
        return [jnp.full(group.count, 1 / count, dtype) for group in groups]
    if len(weights) != count:
        raise ValueError(
            f"weights must have one entry for each of the {count} members of {name}, where each "
            f"row of a polyhedron is a member. Got {len(weights)}. For sides of different sizes, "
            "pass a pair (weights of A, weights of B)."
        )
    weights = weights.astype(dtype)
    return [weights[group.index] / jnp.sum(weights) for group in groups]
