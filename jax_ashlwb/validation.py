"""Turning users' arguments into arrays, and the rules those arrays obey.

A rule is written once. On concrete values it raises; under tracing it gives a boolean that the
solver reports as `Status.INVALID`.
"""

import contextlib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BATCH_HINT = "For a batch, build the sets with jax.vmap and call solve_batch."


class Rule(NamedTuple):
    """`holds` says, entry by entry or as a whole, whether `value` meets the `requirement`."""

    name: str
    value: Any
    holds: Any
    requirement: str


def traced(tree: Any) -> bool:
    """Whether any leaf is a JAX tracer."""
    if isinstance(tree, np.ndarray | np.generic):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _on_host(value: Any) -> np.ndarray:
    """Asked for in so many words, which a transfer guard allows."""
    return np.asarray(jax.device_get(value) if isinstance(value, Array) else value)


def on_device(tree: Any) -> Any:
    """Host arrays as JAX arrays that stay concrete inside `jit`."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(tree)


def namespace(*values: Any) -> tuple[Any, ...]:
    """NumPy and NumPy views of the values, or `jax.numpy` and the values if one is traced."""
    return (jnp, *values) if traced(values) else (np, *map(_on_host, values))


def finite(name: str, value: Array) -> Rule:
    xp, value = namespace(value)
    return Rule(name, value, xp.isfinite(value), "must be finite; replace NaN and inf")


def nonnegative(name: str, value: Array) -> Rule:
    xp, value = namespace(value)
    return Rule(name, value, xp.isfinite(value) & (value >= 0), "must be a finite number >= 0")


def nonzero(name: str, value: Array) -> Rule:
    _, value = namespace(value)
    return Rule(name, value, (value != 0).any(), "must not be zero; give it a direction")


def interval(lower: Array | None, upper: Array) -> Iterable[Rule]:
    """Bounds may be infinite on their own side only, and must be ordered."""
    _, upper = namespace(upper)
    yield Rule("upper", upper, upper > -np.inf, "must be a number, or inf for no bound")
    if lower is not None:
        _, lower = namespace(lower)
        yield Rule("lower", lower, lower < np.inf, "must be a number, or -inf for no bound")
        _, lower, upper = namespace(lower, upper)
        yield Rule("lower", lower, lower <= upper, "must not exceed upper; swap or widen them")


def enforce(owner: str, rules: Iterable[Rule]) -> None:
    """Raise ValueError for the first rule that concrete values break."""
    for name, value, holds, requirement in rules:
        if traced(holds) or np.all(holds):
            continue
        found = f"{name} = {np.array2string(np.asarray(value), threshold=12, separator=', ')}"
        if np.ndim(holds):
            where = [int(k) for k in np.argwhere(~np.asarray(holds))[0]]
            found = f"{name}{where} = {np.asarray(value)[tuple(where)]}"
        raise ValueError(f"{owner}: {name} {requirement}. Got {found}.")


def all_hold(rules: Iterable[Rule]) -> Array:
    """Whether every rule holds, as a JAX boolean."""
    result = jnp.array(True)
    for rule in rules:
        result &= jnp.all(rule.holds)
    return result


def float_dtype(*values: Any, default: Any = None) -> np.dtype:
    """The widest float dtype that the values carry. Python numbers and integers carry none."""
    carried = [
        leaf.dtype
        for leaf in jax.tree.leaves(values)
        if hasattr(leaf, "dtype")
        and jnp.issubdtype(leaf.dtype, jnp.floating)
        and not getattr(leaf, "weak_type", False)
    ]
    if not carried:
        return jax.dtypes.canonicalize_dtype(float if default is None else default)
    wide = any(dtype.itemsize > 4 for dtype in carried)
    return jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)


def as_array(owner: str, name: str, value: Any, dtype: Any) -> Array:
    """`value` as a JAX array, which stays concrete inside `jit` so that it can be checked."""
    try:
        array = (
            jnp.asarray(value) if isinstance(value, Array) or traced(value) else np.asarray(value)
        )
    except ValueError as error:
        raise ValueError(
            f"{owner}: {name} must be rectangular; give every row one length. Got {value!r:.200}."
        ) from error
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise TypeError(f"{owner}: {name} must hold real numbers. Got {value!r:.200}.")
    if traced(array):
        return jnp.asarray(array, dtype)
    with jax.ensure_compile_time_eval(), np.errstate(over="ignore"):
        return (
            jnp.asarray(array, dtype)
            if isinstance(array, Array)
            else on_device(array.astype(dtype))
        )


def as_arrays(owner: str, **values: Any) -> list[Array]:
    """The values as arrays of one float dtype."""
    dtype = float_dtype(*values.values())
    return [as_array(owner, name, value, dtype) for name, value in values.items()]


def as_parameter(owner: str, name: str, value: Any) -> Array:
    """A lone parameter. A Python number stays weakly typed, to follow the other sets' dtype."""
    if getattr(value, "weak_type", False):
        return value * 1.0
    if type(value) not in (int, float):
        return as_array(owner, name, value, float_dtype(value))
    return on_device(float(value))


def broadcast(value: Array, shape: tuple[int, ...]) -> Array:
    """Spread a scalar over `shape`, keeping it concrete; leave any other array as it is."""
    if value.ndim:
        return value
    with jax.ensure_compile_time_eval():
        return jnp.broadcast_to(value, shape)


def check_shape(owner: str, name: str, value: Any, shape: tuple[int, ...], why: str = "") -> None:
    wanted = f"have shape {shape}" if shape else "be one number"
    with _explained(f"{owner}: {name} must {wanted}{why}. Got shape {value.shape}. {BATCH_HINT}"):
        chex.assert_shape(value, shape)


def check_argument(owner: str, x: Array, shape: tuple[int, ...]) -> None:
    """Require one point of this shape."""
    many = x.shape[x.ndim - len(shape) :] == shape
    hint = (
        "For many points, map the call over them, as in jax.vmap(C.project)(points)."
        if many
        else "Give the point the set's dimension."
    )
    with _explained(
        f"{owner}: x must have shape {shape}, like the set's points. Got shape {x.shape}. {hint}"
    ):
        chex.assert_shape(x, shape)


def check_rank(owner: str, name: str, value: Any, rank: int | None, what: str) -> None:
    """Require `rank` axes, or at least one axis if `rank` is None, and none of length zero."""
    if (value.ndim == 0 if rank is None else value.ndim != rank) or 0 in value.shape:
        raise ValueError(f"{owner}: {name} must be {what}. Got shape {value.shape}. {BATCH_HINT}")


@contextlib.contextmanager
def _explained(message: str) -> Iterator[None]:
    try:
        yield
    except AssertionError:
        raise ValueError(message) from None


def check_point(owner: str, name: str, value: Array) -> None:
    check_rank(owner, name, value, None, "an array with at least one entry, such as [0.0]")


def as_count(owner: str, name: str, value: Any, least: int = 1) -> int:
    """`value` as a Python int of at least `least`."""
    if isinstance(value, np.ndarray | Array) and value.ndim == 0 and not traced(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{owner}: {name} must be a Python int, static under jit. Got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{owner}: {name} must be at least {least}. Got {value}.")
    return int(value)


def as_shape(owner: str, value: Any) -> tuple[int, ...]:
    """An int or a sequence of ints as the shape of a point."""
    lengths = value if isinstance(value, tuple | list) and value else (value,)
    return tuple(as_count(owner, "each length in shape", length) for length in lengths)
