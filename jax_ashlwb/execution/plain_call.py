"""Tiered compilation for calls outside any JAX transformation.

A first call is nearly all compiling. A program on small arrays runs little slower without LLVM's
optimisations, so it is compiled without them at first, and in full once it has proved hot.
"""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax.extend import core

from jax_ashlwb.execution import deferred

# XLA's options for the first tier. Those that a release of XLA lacks are left out.
QUICK_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": "simplify-while-loops,simplify-conditional,reshape-mover,"
    "while-loop-constant-sinking,while-loop-invariant-code-motion",
    "xla_cpu_use_fusion_emitters": False,
}
# A program is hot after this many calls or seconds of running, whichever comes first.
HOT_CALLS, HOT_SECONDS = 100, 0.25
# Loops that compute more numbers than this in a trip need vector instructions from the start.
LOOP_WORK_LIMIT = 100_000
# The use of this many programs is remembered.
REMEMBERED = 4096
# These only pass on what they were given, or change it in place.
FREE = frozenset(("broadcast_in_dim", "dynamic_update_slice", "reshape", "stop_gradient"))

with jax.core.eval_context():
    _TOP_LEVEL = core.get_opaque_trace_state()


def is_plain(leaves: list[Any]) -> bool:
    """Whether a call on these arguments runs at once, rather than being traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
    return not traced and core.get_opaque_trace_state() == _TOP_LEVEL


@dataclasses.dataclass
class Usage:
    """What is known of the calls with one structure, shapes and dtypes."""

    hot: bool | None = None
    calls: int = 0
    seconds: float = 0.0


class Tiered:
    """function(*args) for plain calls, on flattened arguments. It waits for the result."""

    def __init__(self, function: Callable[..., Any]) -> None:
        @functools.wraps(function)
        def flat(structure: Any, leaves: list[Any]) -> Any:
            return function(*structure.unflatten(leaves))

        del flat.__wrapped__  # `jit` must see this signature
        self.flat, self.optimised = flat, jax.jit(flat, static_argnums=0)
        self.usage = functools.lru_cache(REMEMBERED)(lambda _: Usage())

    @functools.cached_property
    def quick(self) -> Callable[..., Any]:
        return jax.jit(self.flat, static_argnums=0, compiler_options=quick_options())

    def __call__(self, key: Hashable, structure: Any, leaves: list[Any]) -> Any:
        usage = self.usage(key)
        if usage.hot is None:
            usage.hot = not self._is_light(structure, leaves)
        if usage.hot:
            return self.optimised(structure, leaves)
        start = time.perf_counter()
        result = self.quick(structure, leaves)
        jax.tree.leaves(result)[0].block_until_ready()
        usage.seconds += time.perf_counter() - start if usage.calls else 0
        usage.calls += 1
        usage.hot = usage.calls >= HOT_CALLS or usage.seconds >= HOT_SECONDS
        return result

    def _is_light(self, structure: Any, leaves: list[Any]) -> bool:
        if jax.default_backend() != "cpu" or jax.config.values["jax_disable_jit"]:
            return False
        return loop_work(self.optimised.trace(structure, leaves).jaxpr.jaxpr) <= LOOP_WORK_LIMIT


def signature(structure: Any, leaves: list[Any]) -> Hashable:
    return structure, *map(jax.typeof, leaves)


def loop_work(jaxpr: core.Jaxpr, looping: bool = False) -> int:
    """How many numbers the bodies of all `while` loops compute in one trip each."""
    total = 0
    for equation in jaxpr.eqns:
        name, nested = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if equation.primitive is deferred.routed_p:  # only what runs on a CPU counts
            nested = [deferred.chosen(nested[0], equation.params["mode"], host=True)]
        if nested:
            total += sum(loop_work(inner, looping or name == "while") for inner in nested)
        elif looping and name not in FREE:
            total += sum(getattr(variable.aval, "size", 0) for variable in equation.outvars)
    return total


@functools.cache
def quick_options() -> dict[str, Any]:
    """Those of `QUICK_OPTIONS` that this XLA accepts."""
    trial = jax.jit(lambda: ()).lower()

    def accepted(options: dict[str, Any]) -> bool:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            trial.compile(options)
            return True
        return False

    if accepted(QUICK_OPTIONS):
        return dict(QUICK_OPTIONS)
    return {name: value for name, value in QUICK_OPTIONS.items() if accepted({name: value})}
