"""Tiered compilation for calls outside any JAX transformation.

A first call is nearly all compiling. A program on small arrays runs little slower without LLVM's
optimisations, and so does one that leaves its iterations to the host. Such a program is compiled
cheaply at first, and in full once it has proved hot.
"""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
from jax.extend import core

from jax_ashlwb.execution import deferred

# XLA's options for the first tier. Those that a release of XLA lacks are left out.
QUICK_OPTIONS: dict[str, Any] = {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_disable_hlo_passes": "simplify-while-loops,simplify-conditional,reshape-mover,"
    "while-loop-constant-sinking,while-loop-invariant-code-motion",
    "xla_cpu_use_fusion_emitters": False,
}
# A program is hot after this many calls or seconds of running, whichever comes first.
HOT_CALLS, HOT_SECONDS = 100, 0.25
# Loops that read or write more numbers than this in a trip need vector instructions from the start.
LOOP_WORK_LIMIT = 50_000
# Beyond this many numbers in all, unoptimised code costs milliseconds, so LLVM gets level 1.
WORK_LIMIT = 10_000_000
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

    program: Callable[..., Any] | None = None
    calls: int = 0
    seconds: float = 0.0


class Tiered:
    """function(*args) for plain calls, on flattened arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        def flat(structure: Any, leaves: list[Any]) -> Any:
            return function(*structure.unflatten(leaves))

        def quick(level: int) -> Callable[..., Any]:
            options = quick_options() | {"xla_backend_optimization_level": level}
            return jax.jit(flat, static_argnums=0, compiler_options=options)

        flat.__name__ = function.__name__
        self.optimised, self.quick = jax.jit(flat, static_argnums=0), functools.cache(quick)
        self.usage = functools.lru_cache(REMEMBERED)(lambda _: Usage())

    def __call__(self, key: Hashable, structure: Any, leaves: list[Any]) -> Any:
        usage = self.usage(key)
        program = usage.program = usage.program or self._first_tier(structure, leaves)
        if program is self.optimised:
            return program(structure, leaves)
        start = time.perf_counter()
        result = program(structure, leaves)
        jax.tree.leaves(result)[0].block_until_ready()
        usage.seconds += time.perf_counter() - start if usage.calls else 0
        usage.calls += 1
        if usage.calls >= HOT_CALLS or usage.seconds >= HOT_SECONDS:
            usage.program = self.optimised
        return result

    def _first_tier(self, structure: Any, leaves: list[Any]) -> Callable[..., Any]:
        if jax.default_backend() != "cpu" or jax.config.values["jax_disable_jit"]:
            return self.optimised
        equations = list(_work(self.optimised.trace(structure, leaves).jaxpr.jaxpr))
        on_host = any(name == "buffer_callback" for name, _, _ in equations)
        if not on_host and sum(size for _, size, looped in equations if looped) > LOOP_WORK_LIMIT:
            return self.optimised
        return self.quick(int(sum(size for _, size, _ in equations) > WORK_LIMIT))


def signature(structure: Any, leaves: list[Any]) -> Hashable:
    return structure, *map(jax.typeof, leaves)


def _work(jaxpr: core.Jaxpr, looped: bool = False) -> Iterator[tuple[str, int, bool]]:
    """For each operation that a CPU runs: its name, its size, and whether it is in a `while`."""
    for equation in jaxpr.eqns:
        name, nested = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if equation.primitive is deferred.routed_p:
            nested = [deferred.chosen(nested[0], equation.params["mode"], host=True)]
        reduces = name == "dot_general" or name.startswith("reduce")
        if nested and not reduces:
            for inner in nested:
                yield from _work(inner, looped or name == "while")
        elif name not in FREE:
            arrays = equation.invars if reduces else equation.outvars
            yield name, max((getattr(one.aval, "size", 0) for one in arrays), default=0), looped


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
