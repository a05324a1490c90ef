"""Many problems in one call."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, Mesh, PartitionSpec

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_init, checked_options, checked_side
from jax_ashlwb.execution.batching import constant
from jax_ashlwb.execution.chunks import (
    LARGEST_CHUNK,
    chunk_length,
    core_count,
    in_chunks,
    progress_bar,
)
from jax_ashlwb.execution.meshes import explicit_mesh
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf
from jax_ashlwb.sets.queries.preprocessing import preprocessed
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import entry
from jax_ashlwb.solver.settings import Options

# Problems of this many numbers in all take over a millisecond, several times a chunk's overhead.
LEAST_NUMBERS = 1 << 14
# A chunk of fewer problems would leave vector lanes empty.
LEAST_LANES = 32


def solve_batch(
    A: ConvexSet | Union,
    B: ConvexSet | Union,
    *,
    in_axes: Any = 0,
    mesh: Mesh | None = None,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """What `jax.vmap(solve, in_axes)` returns, by the fastest route for the device.

    Outside `jit` on a CPU it uses every core, in bounded working memory.

    Args:
        A, B: batches of sets, such as `jax.vmap(Ball)(centers, radii)`.
        in_axes: as for `vmap`; `(0, None)` shares one B among all problems.
        mesh: devices, on any number of hosts, over which to split the batch. By default, a
            batch that is spread over a mesh stays there.
        progress: whether to show a progress bar. There is none under `jit`.
        **options: those of `solve`. `init` is one start for all problems, or one for each.

    >>> balls = jax.vmap(ash.Ball)(jnp.array([[3.0, 0], [0, 5]]), jnp.ones(2))
    >>> print(ash.solve_batch(balls, ash.Point([0, 0]), in_axes=(0, None)).distance.round(3))
    [2. 4.]
    """
    sets = checked_side("solve_batch", "A", A), checked_side("solve_batch", "B", B)
    init = checked_init("solve_batch", options.pop("init", None))
    rows, shared = _split(sets, in_axes, init, checked_options("solve_batch", sets, **options))
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"solve_batch: mesh must come from jax.make_mesh. Got {mesh!r:.200}.")
    spread = _own_mesh(rows) if mesh is None else mesh
    dispatch = functools.partial(_dispatch, mesh=spread, progress=progress)
    if not validation.traced((rows, shared)):
        return dispatch(rows, shared)
    if spread is not None:
        return _sharded(rows, shared, spread)
    return _with_derivatives(rows, shared, constant(dispatch)(rows, shared))


class Shared(eqx.Module):
    """The arguments that all problems share; `leaves` has None where a batched one belongs."""

    leaves: list[Any]
    options: Options
    structure: Any = eqx.field(static=True)

    def arguments(self, row: list[Any]) -> tuple:
        """A, B, init and the options of one problem."""
        own = iter(row)
        leaves = [next(own) if leaf is None else leaf for leaf in self.leaves]
        return *self.structure.unflatten(leaves), self.options


def _split(
    sets: tuple[ConvexSet, ConvexSet], in_axes: Any, init: Any, options: Options
) -> tuple[list[Any], Shared]:
    """The batched leaves, with the batch on axis 0, and the rest."""
    axes = tuple(in_axes) if isinstance(in_axes, tuple | list) else (in_axes, in_axes)
    if len(axes) != 2:
        raise ValueError(
            f"solve_batch: in_axes must be an axis or a pair like (0, None). Got {in_axes}."
        )
    for name, convex, axis in zip("AB", sets, axes, strict=True):
        single = (
            isinstance(convex, BuiltinSet | Union) and np.ndim(first_leaf(convex)) == convex.rank
        )
        if single and isinstance(axis, int) and jax.tree.leaves(convex):
            raise ValueError(
                f"solve_batch: {name} must be a batch, built with jax.vmap. Got one set. To share "
                f"it, pass in_axes={(None, 0) if name == 'A' else (0, None)}."
            )
    if isinstance(init, Solution):
        per_problem = init.status.ndim > 0
    else:
        per_problem = np.ndim(init) > len(common_shape("solve_batch", sets) or (1,))
    if options.method is None:
        sets = _preprocessed(sets, axes, options)
    structure: Any
    leaves, structure = jax.tree.flatten((*sets, init))
    prefix = (*axes, 0 if per_problem else None)
    spread = jax.tree.broadcast(prefix, (*sets, init), is_leaf=lambda axis: axis is None)
    pairs = list(zip(leaves, structure.flatten_up_to(spread), strict=True))
    shapes = [np.shape(leaf) for leaf, axis in pairs if axis is not None]
    rows = [
        leaf if axis == 0 else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in pairs
        if axis is not None
    ]
    if len({np.shape(row)[:1] for row in rows}) != 1 or not np.ndim(rows[0]):
        raise ValueError(
            "solve_batch: the batched parameters of A, B and init must have one batch size. Got "
            f"shapes {shapes}. Use None in in_axes for a set that all problems share."
        )
    return rows, Shared(
        [leaf if axis is None else None for leaf, axis in pairs], options, structure
    )


def _preprocessed(sets: tuple, axes: tuple, options: Options) -> Any:
    """The sides, preprocessed unless their axes are a tree, which fits only the given structure."""
    ready = preprocessed(sets[0], sets[1], options.signed)
    plain = [axis is None or isinstance(axis, int) for axis in axes]
    return tuple(new if fits else old for new, old, fits in zip(ready, sets, plain, strict=True))


def _own_mesh(rows: list[Any]) -> Mesh | AbstractMesh | None:
    """The mesh over which a batch is already spread, as far as that can be told."""
    if validation.traced(rows):
        mesh = explicit_mesh(rows)
        spread = any(jax.typeof(row).sharding.spec[0] for row in rows)
        return mesh if mesh is not None and spread and mesh.are_all_axes_explicit else None
    meshes = (getattr(getattr(row, "sharding", None), "mesh", None) for row in rows)
    return next((mesh for mesh in meshes if isinstance(mesh, Mesh) and mesh.size > 1), None)


@jax.jit
def _values(rows: list[Any], shared: Shared) -> Solution:
    return jax.vmap(lambda row: entry.values(*shared.arguments(row)))(rows)


@jax.jit
def _with_derivatives(rows: list[Any], shared: Shared, solutions: Solution) -> Solution:
    def attach(row: list[Any], solution: Solution) -> Solution:
        return entry.with_derivatives(*shared.arguments(row), solution)  # type: ignore[call-arg]

    # Without the checkpoint, an eager gradient would store a hundred arrays for the points' rule.
    return jax.checkpoint(jax.vmap(attach))(rows, solutions)


def _dispatch(rows: list[Any], shared: Shared, mesh: Any, progress: bool) -> Solution:
    if validation.traced((rows, shared)):
        return _values(rows, shared)
    size = len(rows[0])
    arrays = [leaf for leaf in jax.tree.leaves((rows, shared)) if isinstance(leaf, jax.Array)]
    devices = {device for array in arrays for device in array.sharding.device_set}
    on_cpu = all(device.platform == "cpu" for device in devices or jax.devices())
    cores = core_count() if on_cpu else 1
    length = chunk_length(size, _worth_a_chunk(rows, shared, cores > 1 or progress), cores)
    with progress_bar(size, progress) as report:
        if mesh is None and len(devices) <= 1 and length < size and (on_cpu or progress):
            return in_chunks(_values, rows, shared, length, cores, report)
        solutions = _values(rows, shared) if mesh is None else _sharded(rows, shared, mesh)
        if progress:
            jax.block_until_ready(solutions)
            report(size)
        return solutions


def _worth_a_chunk(rows: list[Any], shared: Shared, wanted: bool) -> int:
    """The fewest problems that repay a chunk's overhead. Threads and progress bars want chunks."""
    if (method := shared.options.method) is not None:  # even one takes thousands of steps
        return (LEAST_LANES if method.branch_free else 1) if wanted else LARGEST_CHUNK
    own = sum(math.prod(np.shape(row)[1:]) for row in rows)
    return math.ceil(LEAST_NUMBERS / max(1, own + sum(map(np.size, jax.tree.leaves(shared)))))


@functools.partial(jax.jit, static_argnums=2)
def _sharded(rows: list[Any], shared: Shared, mesh: Mesh | AbstractMesh) -> Solution:
    """Each device solves its share. The last problem is repeated to fill the last share."""
    size = len(rows[0])
    split, whole = PartitionSpec(mesh.axis_names), PartitionSpec()

    def local(rows: list[Any], shared: Shared) -> Solution:
        return _with_derivatives(rows, shared, _values(rows, shared))

    def spread(rows: list[Any], shared: Shared) -> Solution:
        rows = [
            jnp.concatenate([row, jnp.repeat(row[-1:], -size % mesh.size, axis=0)]) for row in rows
        ]
        solutions = jax.shard_map(
            local, mesh=automatic, in_specs=(split, whole), out_specs=split, check_vma=False
        )(rows, shared)
        return jax.tree.map(lambda leaf: leaf[:size], solutions)

    # Shardings stay out of the arrays' types, where they would forbid the uneven slices above.
    kinds = (AxisType.Auto,) * len(mesh.axis_names)
    explicit = explicit_mesh((rows, shared))
    automatic = (
        explicit if explicit is not None and explicit == mesh.abstract_mesh else mesh
    ).update(axis_types=kinds)
    if explicit is None:
        return spread(rows, shared)
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        wanted = whole if size % mesh.size else split
        return jax.sharding.auto_axes(spread, out_sharding=wanted)(rows, shared)
