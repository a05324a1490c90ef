"""Compiling a loop as one CPU kernel: the only place that touches an XLA internal.

XLA:CPU runs each small operation of a loop as a task of its own, which costs more than the
arithmetic. A call marked `xla_cpu_small_call` is emitted as one function instead. Its emitter
lacks library calls, sorts and scatters, so only known operations are let in. Anything else, and
any other platform, gets the plain call, with the same results.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from jax_ashlwb.execution.long_sums import as_products, is_long_sum

ALWAYS_EMITTABLE = frozenset(
    """abs add add_any and argmax argmin bitcast_convert_type broadcast_in_dim clamp closed_call
    concatenate cond convert_element_type copy cos custom_jvp_call custom_linear_solve div
    dynamic_slice dynamic_update_slice empty eq exp gather ge gt integer_pow iota is_finite jit
    le le_to log lt lt_to max min mul ne neg not or pad pow reduce rem reshape rev rsqrt scan
    select_n sign sin slice split sqrt square squeeze stack stop_gradient sub transpose unstack
    while xor""".split()  # noqa: SIM905
)
REDUCTIONS = frozenset(("reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum"))
# From this many entries on, XLA hands a reduction to a library. It may do so for any product of
# two matrices.
LIBRARY_SIZE = 4096


def _emittable(equation: Any) -> bool:
    name = equation.primitive.name
    if name not in REDUCTIONS and name != "dot_general":
        nested = core.jaxprs_in_params(equation.params)
        return name in ALWAYS_EMITTABLE and all(
            _emittable(e) for jaxpr in nested for e in jaxpr.eqns
        )
    operands = [variable.aval for variable in equation.invars]
    small = all(operand.size < LIBRARY_SIZE for operand in operands)
    if name in REDUCTIONS and not is_long_sum(equation):
        return small
    by_vector = sorted(operand.ndim for operand in operands) == [1, 2]
    return (by_vector or name in REDUCTIONS) and (small or _emits_long_products())


@functools.cache
def _emits_long_products() -> bool:
    """Whether this JAX also compiles products of a large matrix and a vector into a kernel."""

    def trial(matrix: jax.Array, vector: jax.Array) -> Any:
        return matrix @ vector, vector @ matrix

    def attempt(mark: Callable[[Any], Any]) -> bool:
        shapes = [jax.ShapeDtypeStruct((LIBRARY_SIZE,) * rank, jnp.float32) for rank in (2, 1)]
        cpu = jax.default_device(jax.local_devices(backend="cpu")[0])
        with contextlib.suppress(RuntimeError), cpu:
            jax.jit(mark(trial)).lower(*shapes).compile()
            return True
        return False

    mark = _marker()
    with ThreadPoolExecutor(1) as pool:
        return mark is not None and pool.submit(attempt, mark).result()


@functools.cache
def _marker() -> Callable[[Any], Any] | None:
    """A decorator that marks a call, or None if this JAX cannot compile what is let in."""
    with ThreadPoolExecutor(1) as pool:  # a new thread is outside the caller's trace and mesh
        return pool.submit(_tried_marker).result()


def _tried_marker() -> Callable[[Any], Any] | None:
    def trial(matrix: jax.Array, vector: jax.Array) -> Any:
        return jnp.sum(matrix), matrix @ vector

    side = int((LIBRARY_SIZE - 1) ** 0.5)
    shapes = [jax.ShapeDtypeStruct((side,) * rank, jnp.float32) for rank in (2, 1)]
    for home in ("xla_metadata", "scheduling_groups"):  # the function moves between releases
        with contextlib.suppress(ImportError, AttributeError, TypeError, RuntimeError):
            call = importlib.import_module(f"jax.experimental.{home}").xla_metadata_call
            mark = functools.partial(call, xla_cpu_small_call="true", inlineable="false")
            with jax.default_device(jax.local_devices(backend="cpu")[0]):
                jax.jit(mark(trial)).lower(*shapes).compile()
            return mark
    return None


def one_kernel(work: core.Jaxpr, function: Callable[..., Any], *args: Any) -> Any:
    """function(work, *args), which loops over `work`, as one kernel where that is possible."""
    numeric = all(
        leaf.size != 0 and jnp.isdtype(leaf.dtype, ("numeric", "bool"))
        for leaf in map(jax.typeof, args)
    )
    mark = _marker() if args and numeric and all(map(_emittable, work.eqns)) else None
    if mark is None:
        return function(work, *args)
    work = as_products(work)
    # Not a `functools.partial`: JAX would print its jaxpr, to name the call.
    plain = jax.jit(lambda *args: function(work, *args))
    results = plain.trace(*args).out_info

    def reading_every_argument(*args: Any) -> Any:
        # The emitter aborts the process on a parameter that nothing reads, and optimisation can
        # leave such ones. So all results hang on a test of all of them, which is always true.
        total = sum(jnp.ravel(leaf)[0].astype(jnp.float32) for leaf in args)

        def never(*_: Any) -> Any:
            return jax.tree.map(lambda out: jnp.zeros(out.shape, out.dtype), results)

        return lax.cond(total * total != -1, plain, never, *args)

    # XLA would copy a constant argument into the call, and leave its parameter unread.
    return mark(reading_every_argument)(*lax.optimization_barrier(args))
