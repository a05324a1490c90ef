"""Calls in programs that span several devices. No solver communicates between them.

With explicit shardings, or inside `shard_map`, JAX requires each loop to keep the sharding in the
types of its state the same. So the types are taken off for the length of a call, and put back on
its results. A batch is split with `shard_map`, since XLA's partitioner would put collectives into
the solver's loops, and a CPU kernel cannot hold any.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

# The identity, typed as varying over other mesh axes. Unlike `lax.pcast`, it never sums.
retype_p = core.Primitive("retype")


def explicit_mesh(tree: Any) -> AbstractMesh | None:
    """The mesh with explicit axes that is set, or that one of the arrays has."""
    own = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree))
    return next((m for m in (jax.sharding.get_abstract_mesh(), *own) if m.explicit_axes), None)


def typed(tree: Any) -> Any:
    """Traced arrays that are not split, put on the explicit mesh that is set.

    Call it outside `jit`. Their eager gradients would else come back on a mesh of automatic axes.
    """
    if not jax.sharding.get_abstract_mesh().explicit_axes:
        return tree

    def placed(leaf: Any) -> Any:
        whole = isinstance(leaf, jax.core.Tracer) and not any(jax.typeof(leaf).sharding.spec)
        return jax.sharding.reshard(leaf, PartitionSpec()) if whole else leaf

    return jax.tree.map(placed, tree)


def on_any_mesh(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function of arrays, for one problem, with no mesh in the types that it sees."""

    def unvarying(*args: Any) -> Any:
        axes = frozenset().union(*map(_varying, jax.tree.leaves(args)))
        if not axes:
            return function(*args)

        def stripped(leaf: Any) -> Any:
            # What all devices share first becomes each one's own, so its gradients are summed.
            missing = tuple(axes - _varying(leaf))
            own = lax.pcast(leaf, missing, to="varying") if missing else leaf
            return retype_p.bind(own, varying=frozenset())

        results = function(*jax.tree.map(stripped, args))
        return jax.tree.map(lambda leaf: retype_p.bind(leaf, varying=axes), results)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if (mesh := explicit_mesh(args)) is None:
            return unvarying(*args)
        with jax.sharding.use_abstract_mesh(mesh):
            whole, axes = PartitionSpec(), mesh.explicit_axes
            return jax.sharding.auto_axes(unvarying, axes=axes, out_sharding=whole)(*args)

    return call


def mesh_of(avals: Iterable[Any]) -> AbstractMesh:
    """The mesh in the types. It is empty if they have none."""
    meshes = (aval.sharding.mesh for aval in avals)
    return next((mesh for mesh in meshes if not mesh.empty), AbstractMesh((), ()))


def with_mesh(avals: Sequence[Any], mesh: AbstractMesh) -> list[Any]:
    """The types of whole arrays on that mesh."""
    return [aval.update(sharding=NamedSharding(mesh, PartitionSpec())) for aval in avals]


def partitioned_mesh(context: Any) -> AbstractMesh | None:
    """The mesh over which XLA would partition an operation that is being lowered, if any."""
    mesh, program = jax.sharding.get_abstract_mesh(), context.module_context.axis_context
    mesh = mesh_of(context.avals_in) if mesh.empty else mesh
    if mesh.empty and (count := getattr(program, "num_devices", 1)) > 1:
        return AbstractMesh((count,), ("devices",), (AxisType.Auto,))
    taken = set(_free_axes(mesh)) <= set(getattr(program, "manual_axes", ()))
    return None if taken or device_count(mesh) == 1 else mesh


def device_count(mesh: AbstractMesh) -> int:
    """The devices along the axes that no `shard_map` has taken."""
    return math.prod(mesh.shape[name] for name in _free_axes(mesh))


def _free_axes(mesh: AbstractMesh) -> tuple:
    return tuple(name for name in mesh.axis_names if name not in mesh.manual_axes)


def on_each_device(
    function: Callable[..., Any],
    mesh: AbstractMesh,
    in_axes: Sequence[int | None],
    out_axis: int | None,
    size: int,
    *args: Any,
) -> list[Any]:
    """function(*args), with axes of this size split over the devices. The last item fills up."""
    names, count = _free_axes(mesh), device_count(mesh)
    pairs = list(zip(args, in_axes, strict=True))

    def split(axis: int | None) -> PartitionSpec:
        return PartitionSpec() if axis is None else PartitionSpec(*[None] * axis, names)

    def filled(x: Any, axis: int | None) -> Any:
        if axis is None or size % count == 0:
            return x
        last = lax.slice_in_dim(x, size - 1, size, axis=axis)
        return jnp.concatenate([x, jnp.repeat(last, -size % count, axis)], axis)

    results = jax.shard_map(
        function,
        mesh=mesh,
        in_specs=tuple(map(split, in_axes)),
        out_specs=split(out_axis),
        axis_names=set(names),
        check_vma=False,
    )(*(filled(x, axis) for x, axis in pairs))
    if out_axis is None or size % count == 0:
        return results
    return [lax.slice_in_dim(result, 0, size, axis=out_axis) for result in results]


def _varying(array: Any) -> frozenset:
    return jax.typeof(array).manual_axis_type.varying


retype_p.def_impl(lambda x, varying: x)
retype_p.def_abstract_eval(
    lambda x, varying: x.update(manual_axis_type=x.manual_axis_type.update(varying=varying))
)
mlir.register_lowering(retype_p, lambda _, x, varying: [x])
batching.defvectorized(retype_p)
ad.deflinear2(
    retype_p,
    lambda change, x, varying: [retype_p.bind(change, varying=x.aval.manual_axis_type.varying)],
)
