"""A call that is traced for one problem, and batched only at lowering.

`vmap` just notes which arguments vary. The loop or the map is built for the platform at hand, and
for the results that are read.
"""

import contextvars
import enum
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import batching, mlir
from jax.interpreters import partial_eval as pe
from jax.sharding import AbstractMesh

from jax_ashlwb.execution import jaxprs, mapping, meshes
from jax_ashlwb.execution.mapping import Level, Levels, Way


class Mode(enum.Enum):
    """What a CPU does with a batch. An accelerator always runs it in lockstep."""

    SERIAL = enum.auto()  # one problem after another, in one kernel
    LANES = enum.auto()  # a problem in each vector lane, in one kernel
    MAPPED = enum.auto()  # `vmap`, in chunks
    HOSTED = enum.auto()  # the same, for a jaxpr that has its results twice: by the host, and not


ON_CPU: dict[Mode, Callable[..., Any]] = {
    Mode.SERIAL: mapping.serial_kernel,
    Mode.LANES: mapping.vector_kernel,
    Mode.MAPPED: functools.partial(mapping.throughout, mapping.by_vmap),
    Mode.HOSTED: functools.partial(mapping.throughout, mapping.by_vmap),
}

routed_p = core.Primitive("routed")
routed_p.multiple_results = True
# A call of a function that nobody has traced yet.
untraced_p = core.Primitive("untraced")
untraced_p.multiple_results = True
_forced: contextvars.ContextVar[Way | None] = contextvars.ContextVar("forced", default=None)


def deferred(function: Callable[..., Any], mode: Mode) -> Callable[..., Any]:
    """The function of arrays, as one `routed` equation."""
    plain = jax.jit(function)

    def call(*args: Any) -> Any:
        if jax.config.values["jax_disable_jit"]:
            return function(*args)[0] if mode is Mode.HOSTED else function(*args)
        closed, shapes = jax.make_jaxpr(plain, return_shape=True)(*args)
        leaves, jaxpr = jax.tree.leaves(args), jaxprs.with_constants_first(closed)
        results = routed_p.bind(*closed.consts, *leaves, jaxpr=jaxpr, levels=(), mode=mode)
        shapes = shapes[0] if mode is Mode.HOSTED else shapes
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def untraced(function: Callable[[Any], Any], argument: Any, like: Any) -> Any:
    """function(argument), traced only if it is lowered. It must close over no traced value.

    Its results have the structure and the types of `like`.
    """
    structure: Any
    layout: Any
    (leaves, structure), (results, layout) = map(jax.tree.flatten, (argument, like))
    types = tuple(map(jax.typeof, results))

    def flat(*leaves: Any) -> list[Any]:
        found = layout.flatten_up_to(function(structure.unflatten(leaves)))
        return [jnp.asarray(x, aval.dtype) for x, aval in zip(found, types, strict=True)]

    return layout.unflatten(untraced_p.bind(*leaves, function=flat, types=types))


def lowered_as_accelerator(
    function: Callable[..., Any], *args: Any, way: Way = mapping.in_lockstep
) -> jax.stages.Lowered:
    """The program that a GPU or TPU would get, for the device at hand. It is lowered afresh."""
    token = _forced.set(way)
    try:
        return jax.jit(lambda *args: function(*args)).lower(*args)
    finally:
        _forced.reset(token)


def chosen(jaxpr: core.Jaxpr, mode: Mode, host: bool) -> core.Jaxpr:
    """Of a hosted jaxpr, the half that uses the host or the one that does not."""
    if mode is not Mode.HOSTED:
        return jaxpr
    count = len(jaxpr.outvars) // 2
    return pe.dce_jaxpr(jaxpr, [host] * count + [not host] * count, instantiate=True)[0]


def _lowered(
    cpu: bool, context: Any, *args: Any, jaxpr: core.Jaxpr, mode: Mode, levels: Levels
) -> Any:
    def lower(context: Any, function: Callable[..., Any], *fixed: Any) -> Any:
        return mlir.lower_fun(lambda *args: function(*fixed, *args))(context, *args)

    cpu = cpu and _forced.get() is None
    mesh = meshes.partitioned_mesh(context)
    if mesh is not None and (cpu or _level_to_split(levels, mesh) is not None):
        return lower(context, _on_devices, mesh, jaxpr, mode, levels)
    way = _forced.get() or mapping.in_lockstep
    route = ON_CPU[mode] if cpu else functools.partial(mapping.throughout, way)
    jaxpr = chosen(jaxpr, mode, cpu and not context.module_context.lowering_parameters.for_export)
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return lower(context, route, jaxpr, levels)
    # Inside `_on_devices`, the types have another mesh than the jaxpr was traced with.
    traced = meshes.mesh_of(variable.aval for variable in (*jaxpr.invars, *jaxpr.outvars))
    own = context.replace(avals_in=meshes.with_mesh(context.avals_in, traced))
    with jax.sharding.use_abstract_mesh(traced):
        results = lower(own, route, jaxpr, levels)
    context.set_tokens_out(own.tokens_out)
    return results


def _level_to_split(levels: Levels, mesh: AbstractMesh) -> int | None:
    """The outermost level that divides evenly among the devices, or else the largest."""
    sizes = [level.size for level in levels]
    known = [k for k, size in enumerate(sizes) if not jax.export.is_symbolic_dim(size) and size]
    even = (k for k in known if sizes[k] % meshes.device_count(mesh) == 0)
    return next(even, max(known, key=sizes.__getitem__, default=None))


def _on_devices(
    mesh: AbstractMesh, jaxpr: core.Jaxpr, mode: Mode, levels: Levels, *args: Any
) -> Any:
    """Each device takes its share of one level. With none to split, each does all the work."""
    place = _level_to_split(levels, mesh)
    size, axes = 1, list[int | None]([None] * len(args))
    if place is not None:
        outer, (size, flags), inner = levels[:place], levels[place], levels[place + 1 :]
        axes = [sum(o.flags[k] for o in outer) if flag else None for k, flag in enumerate(flags)]
        levels = (*outer, Level(-(-size // meshes.device_count(mesh)), flags), *inner)

    def local(*args: Any) -> Any:
        return routed_p.bind(*args, jaxpr=jaxpr, mode=mode, levels=levels)

    return meshes.on_each_device(local, mesh, axes, place, size, *args)


def _types(*_: Any, jaxpr: core.Jaxpr, mode: Mode, levels: Levels) -> tuple[list[Any], Any]:
    avals = [variable.aval for variable in jaxpr.outvars]
    avals = avals[: len(avals) // 2] if mode is Mode.HOSTED else avals
    for level in reversed(levels):
        avals = [core.unmapped_aval(level.size, 0, aval) for aval in avals]
    if (mesh := jax.sharding.get_abstract_mesh()).manual_axes:
        avals = meshes.with_mesh(avals, mesh)
    return avals, jaxpr.effects


def _batched(
    args: Sequence[Any], axes: Sequence[int | None], levels: Levels, **others: Any
) -> tuple[Any, list[int]]:
    flags = tuple(axis is not None for axis in axes)
    args = [
        x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(args, axes, strict=True)
    ]
    level = Level(args[flags.index(True)].shape[0], flags)
    results = routed_p.bind(*args, levels=(level, *levels), **others)
    return results, [0] * len(results)


def _pruned(read: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    """Which arguments the results that are `read` need, and the equation for those alone."""
    equation = rest[-1]  # newer releases of JAX pass more before it
    if not any(read) and not equation.effects:
        return [False] * len(equation.invars), None
    copies = 2 if equation.params["mode"] is Mode.HOSTED else 1
    jaxpr, needed = pe.dce_jaxpr(equation.params["jaxpr"], list(read) * copies)
    levels = tuple(
        Level(size, tuple(itertools.compress(flags, needed)))
        for size, flags in equation.params["levels"]
    )
    return needed, equation.replace(
        invars=list(itertools.compress(equation.invars, needed)),
        outvars=list(itertools.compress(equation.outvars, read)),
        params=equation.params | {"jaxpr": jaxpr, "levels": levels},
    )


@jax.jit(static_argnames=("jaxpr", "levels", "mode"))
def _compiled(*args: Any, **params: Any) -> Any:
    return routed_p.bind(*args, **params)


def _in_plain_primitives(*args: Any, jaxpr: core.Jaxpr, mode: Mode, levels: Levels) -> Any:
    """Newer releases of JAX expand some of their own primitives in a pass before lowering."""
    plain = vars(pe)["lower_jaxpr2"](jaxpr)
    shared = (False,) * len(plain.consts)
    levels = tuple(Level(size, shared + flags) for size, flags in levels)
    jaxpr = jaxprs.with_constants_first(plain)
    return routed_p.bind(*plain.consts, *args, jaxpr=jaxpr, mode=mode, levels=levels)


vars(routed_p)["to_lojax"] = _in_plain_primitives
routed_p.def_impl(_compiled)
routed_p.def_effectful_abstract_eval(_types)
batching.primitive_batchers[routed_p] = _batched
pe.dce_rules[routed_p] = _pruned
mlir.register_lowering(routed_p, functools.partial(_lowered, False))
mlir.register_lowering(routed_p, functools.partial(_lowered, True), platform="cpu")

untraced_p.def_abstract_eval(lambda *_, function, types: types)
batching.primitive_batchers[untraced_p] = lambda args, axes, function, types: (
    jax.vmap(function, tuple(axes))(*args),
    [0] * len(types),
)
mlir.register_lowering(untraced_p, mlir.lower_fun(lambda *args, function, types: function(*args)))
