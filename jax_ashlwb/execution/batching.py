"""How a batch runs on each platform.

Under plain `vmap` every problem waits for the slowest and takes every branch. A CPU is several
times faster one problem at a time. So `vmap` of a `routed` function becomes a loop on a CPU.
Elsewhere it runs in lockstep, in chunks of bounded memory, and skips what no problem needs.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.execution.deferred import Mode, deferred, untraced


def constant(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with zero derivatives; it never sees a differentiation tracer."""
    wrapped = jax.custom_jvp(lambda *args: function(*args))

    def rule(primals: tuple, _: tuple) -> tuple[Any, Any]:
        result = wrapped(*primals)
        zero = jax.custom_derivatives.zero_from_primal
        return result, zero(result, symbolic_zeros=True)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def routed(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays that needs no derivatives, batched as described above."""
    return constant(deferred(function, Mode.SERIAL))


def in_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `routed`, for steps that do not branch: a CPU gives each problem a vector lane."""
    return constant(deferred(function, Mode.LANES))


def chunked(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is never differentiated, under `vmap` in bounded memory on every platform."""
    return deferred(function, Mode.MAPPED)


@jax.custom_batching.custom_vmap
def anywhere(flag: Array) -> Array:
    """Whether the flag is set for any problem of a batch. A branch on it stays a branch."""
    return flag


anywhere.def_vmap(lambda size, batched, flags: (anywhere(jnp.any(flags)), False))


def fast_unless_differentiated(
    fast: Callable[..., Any], plain: Callable[..., Any]
) -> Callable[..., Any]:
    """`fast`, in lanes, where only values are needed; `plain`, which agrees with it, otherwise."""
    wrapped = jax.custom_jvp(in_lanes(fast))
    wrapped.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return wrapped


def by_platform(
    on_host: Callable[[Any], Any], portable: Callable[[Any], Any], argument: Any, lazy: bool = False
) -> Any:
    """`on_host` may call back into Python, so accelerators and exported programs get `portable`.

    With `lazy`, a CPU does not even trace `portable`, which must then close over no traced value.
    """

    def both(argument: Any) -> tuple[Any, Any]:
        found = on_host(argument)
        skipped = lazy and not jax.config.values["jax_disable_jit"]
        return found, untraced(portable, argument, found) if skipped else portable(argument)

    return deferred(both, Mode.HOSTED)(argument)
