"""A call that is traced for one problem, and batched only at lowering.

`vmap` just notes which arguments vary. The loop or the map is built for the platform at hand, and
for the results that are read.
"""

import contextvars
import enum
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import batching, mlir
from jax.interpreters import partial_eval as pe

from jax_ashlwb.execution import memory
from jax_ashlwb.execution.kernel import one_kernel

# For each `vmap`, from the outside in, which arguments have its axis.
Levels = tuple[tuple[bool, ...], ...]


class Mode(enum.Enum):
    """What a CPU does. A hosted jaxpr has its results twice: by the host, and without it."""

    SERIAL = enum.auto()
    MAPPED = enum.auto()
    HOSTED = enum.auto()


routed_p = core.Primitive("routed")
routed_p.multiple_results = True
_as_accelerator = contextvars.ContextVar("as_accelerator", default=False)


def lowered_as_accelerator(function: Callable[..., Any], *args: Any) -> jax.stages.Lowered:
    """The program that a GPU or TPU would get, for the device at hand. It is lowered afresh."""
    token = _as_accelerator.set(True)
    try:
        return jax.jit(lambda *args: function(*args)).lower(*args)
    finally:
        _as_accelerator.reset(token)


def deferred(function: Callable[..., Any], mode: Mode) -> Callable[..., Any]:
    plain = jax.jit(function)

    def call(*args: Any) -> Any:
        if jax.config.values["jax_disable_jit"]:
            return function(*args)[0] if mode is Mode.HOSTED else function(*args)
        closed, shapes = jax.make_jaxpr(plain, return_shape=True)(*args)
        leaves, jaxpr = (
            (*closed.consts, *jax.tree.leaves(args)),
            _opened(closed, jax.tree.leaves(args)),
        )
        results = routed_p.bind(*leaves, jaxpr=jaxpr, levels=(), sizes=(), mode=mode)
        shapes = shapes[0] if mode is Mode.HOSTED else shapes
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def _opened(closed: core.ClosedJaxpr, args: list[Any]) -> core.Jaxpr:
    """The jaxpr with its constants, which may be traced, as its first arguments."""
    if not closed.consts:
        return closed.jaxpr

    def run(consts: list[Any], args: list[Any]) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, consts, *args)

    return jax.make_jaxpr(run)(closed.consts, args).jaxpr


def _mapped(
    mapping: Callable[..., Any], jaxpr: core.Jaxpr, levels: Levels, sizes: tuple, *args: Any
) -> Any:
    """The jaxpr on each problem, with mapping(function, rows, size, chunk) for each level."""
    if not levels:
        return jax.core.eval_jaxpr(jaxpr, (), *args)

    def item(rows: list[Any]) -> Any:
        merged = [arg if row is None else row for arg, row in zip(args, rows, strict=True)]
        return _mapped(mapping, jaxpr, levels[1:], sizes[1:], *merged)

    def chunk() -> int:
        varying = [any(flags) for flags in zip(*levels, strict=True)]
        return memory.chunk_length(jaxpr, varying, math.prod(sizes[1:]))

    rows = [arg if flag else None for arg, flag in zip(args, levels[0], strict=True)]
    symbolic = any(map(jax.export.is_symbolic_dim, sizes))  # such a batch cannot be cut up
    return mapping(item, rows, sizes[0], None if symbolic else chunk)


def _in_turn(item: Callable[..., Any], rows: list[Any], size: Any, _: Any) -> Any:
    return lax.map(item, rows) if jax.tree.leaves(rows) else _in_chunks(item, rows, size, None)


def _in_chunks(item: Callable[..., Any], rows: list[Any], size: Any, chunk: Any) -> Any:
    if chunk is None or not jax.tree.leaves(rows) or size <= (length := chunk()):
        return jax.vmap(item, axis_size=size)(rows)
    return lax.map(item, rows, batch_size=length)


def on_cpu(jaxpr: core.Jaxpr, levels: Levels, sizes: tuple, *args: Any) -> Any:
    return one_kernel(
        jaxpr, lambda work, *args: _mapped(_in_turn, work, levels, sizes, *args), *args
    )


def on_accelerator(jaxpr: core.Jaxpr, levels: Levels, sizes: tuple, *args: Any) -> Any:
    return _mapped(_in_chunks, jaxpr, levels, sizes, *args)


def _lowered(
    cpu: bool, context: Any, *args: Any, jaxpr: core.Jaxpr, mode: Mode, levels: Levels, sizes: tuple
) -> Any:
    cpu = cpu and not _as_accelerator.get()
    if mode is Mode.HOSTED:
        host = cpu and not context.module_context.lowering_parameters.for_export
        count = len(context.avals_out)
        jaxpr, _ = pe.dce_jaxpr(jaxpr, [host] * count + [not host] * count, instantiate=True)
    route = on_cpu if cpu and mode is Mode.SERIAL else on_accelerator
    return mlir.lower_fun(lambda *args: route(jaxpr, levels, sizes, *args))(context, *args)


def _types(
    *_: Any, jaxpr: core.Jaxpr, sizes: tuple, mode: Mode, **others: Any
) -> tuple[list[Any], Any]:
    avals = [variable.aval for variable in jaxpr.outvars]
    avals = avals[: len(avals) // 2] if mode is Mode.HOSTED else avals
    for size in reversed(sizes):
        avals = [core.unmapped_aval(size, 0, aval) for aval in avals]
    return avals, jaxpr.effects


def _batched(
    args: Sequence[Any], axes: Sequence[int | None], levels: Levels, sizes: tuple, **others: Any
) -> tuple[Any, list[int]]:
    flags = tuple(axis is not None for axis in axes)
    args = [
        x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(args, axes, strict=True)
    ]
    size = args[flags.index(True)].shape[0]
    results = routed_p.bind(*args, levels=(flags, *levels), sizes=(size, *sizes), **others)
    return results, [0] * len(results)


def _pruned(read: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    """Which arguments the results that are `read` need, and the equation for those alone."""
    equation = rest[-1]  # newer releases of JAX pass more before it
    if not any(read) and not equation.effects:
        return [False] * len(equation.invars), None
    copies = 2 if equation.params["mode"] is Mode.HOSTED else 1
    jaxpr, needed = pe.dce_jaxpr(equation.params["jaxpr"], list(read) * copies)

    def kept(items: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
        return [item for item, flag in zip(items, flags, strict=True) if flag]

    levels = tuple(tuple(kept(level, needed)) for level in equation.params["levels"])
    return needed, equation.replace(
        invars=kept(equation.invars, needed),
        outvars=kept(equation.outvars, read),
        params=equation.params | {"jaxpr": jaxpr, "levels": levels},
    )


@jax.jit(static_argnames=("jaxpr", "levels", "sizes", "mode"))
def _compiled(*args: Any, **params: Any) -> Any:
    return routed_p.bind(*args, **params)


def _in_plain_primitives(*args: Any, jaxpr: core.Jaxpr, **others: Any) -> Any:
    """Newer releases of JAX expand some of their own primitives in a pass before lowering."""
    plain = vars(pe)["lower_jaxpr2"](jaxpr)
    flags = [False] * len(plain.consts)
    others["levels"] = tuple((*flags, *level) for level in others["levels"])
    return routed_p.bind(
        *plain.consts, *args, jaxpr=_opened(plain, [v.aval for v in jaxpr.invars]), **others
    )


vars(routed_p)["to_lojax"] = _in_plain_primitives
routed_p.def_impl(_compiled)
routed_p.def_effectful_abstract_eval(_types)
batching.primitive_batchers[routed_p] = _batched
pe.dce_rules[routed_p] = _pruned
mlir.register_lowering(routed_p, functools.partial(_lowered, False))
mlir.register_lowering(routed_p, functools.partial(_lowered, True), platform="cpu")
