"""An Optax transformation that keeps parameters inside a set."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jax_ashlwb.calls.options import checked_init, checked_options, checked_set
from jax_ashlwb.calls.single import project
from jax_ashlwb.sets.base import ConvexSet


def constrain(C: ConvexSet, **options: Any) -> optax.GradientTransformation:
    """Change each update so that the updated parameters are projected onto C.

    Put it last in `optax.chain`. The parameters are an array of the shape of C's points, or any
    pytree whose leaves, flattened in order, make up such a point. The options are those of
    `project`, and as there, an empty C gives NaN.

    >>> import optax
    >>> optimiser = optax.chain(optax.sgd(1.0), ash.constrain(ash.Ball([0, 0], 5)))
    >>> params = jnp.zeros(2)
    >>> updates, _ = optimiser.update(jnp.array([-6.0, -8]), optimiser.init(params), params)
    >>> print(jnp.allclose(optax.apply_updates(params, updates), jnp.array([3, 4]), atol=1e-3))
    True
    """
    C = checked_set("constrain", "C", C)
    C._check_single("constrain: C")
    checked_init("constrain", options.get("init"))
    if checked_options(
        "constrain", (C, C), **{k: v for k, v in options.items() if k != "init"}
    ).signed:
        raise TypeError("constrain: takes no signed, since it only projects.")

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        if params is None:
            raise ValueError(
                "constrain: needs the parameters. Call update(updates, state, params)."
            )
        current, unravel = ravel_pytree(params)
        leaves = jax.tree.leaves(params)
        shape = C._point_shape() or (jnp.shape(leaves[0]) if len(leaves) == 1 else current.shape)
        if current.size != math.prod(shape):
            raise ValueError(
                f"constrain: params must hold one point of shape {shape}. Got {current.size} "
                "numbers. Use optax.masked to constrain a part of them."
            )
        target = (current + ravel_pytree(updates)[0]).reshape(shape)
        return unravel(project(C, target, **options).ravel().astype(current.dtype) - current), state

    return optax.GradientTransformation(lambda params: optax.EmptyState(), update)
