"""The two calls from a compiled program to the host, each made once for a whole batch."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array

from jax_ashlwb.execution.host import Workspaces, call_host
from jax_ashlwb.methods.conic.host import newton
from jax_ashlwb.methods.conic.host.cones import EPSILON
from jax_ashlwb.methods.conic.host.kkt import Program
from jax_ashlwb.methods.conic.host.matrices import assemble
from jax_ashlwb.methods.conic.host.newton import STALL_ROUNDINGS, Iterate
from jax_ashlwb.methods.conic.host.search import INTERIOR_STEPS, Answer, Search
from jax_ashlwb.methods.conic.program import ConicProgram, Matrices, Run, Vectors, flat, split
from jax_ashlwb.model.members.conic_form import StandardSet

# A batch goes through NumPy in chunks of about this many rows in all, which stay in the cache.
CHUNK_ROWS = 1 << 14
# An array of this many entries costs more to copy into a shared buffer than to pass by itself.
LARGE = 1 << 15
# Programs whose matrices and analyses are kept for the next call. Each holds two sparse factors.
_WORKSPACES: Workspaces[list["Model"]] = Workspaces(8)


class Model:
    """One problem's matrices on the host. Rows without a finite bound are not `kept`.

    `source` has the buffers that it was built from, and then which of the boxes' rows have a bound.
    """

    def __init__(
        self, matrices: Matrices, source: list[np.ndarray], pair: bool, dtype: Any
    ) -> None:
        (matrix, form), bounded = assemble(matrices), source[-1]
        self.source, self.pair, self.width = source, pair, max(matrices.sizes[:2])
        self.boxes, self.size = np.flatnonzero(bounded), sum(matrices.sizes)
        self.kept = np.r_[self.boxes, len(bounded) : matrix.shape[0]]
        self.form, self.adjoint = form[self.kept], form[self.kept].T
        self.squares = np.maximum(self.form.power(2).sum(axis=1), np.finfo(float).tiny)[:, None]
        runs = [run for run in matrices.runs if run.kind is not StandardSet.BOX]
        runs.insert(0, Run(StandardSet.BOX, 1, len(self.boxes)))
        gap = scipy.sparse.eye_array(self.width, matrix.shape[1], format="csr")
        if pair:
            gap = gap - scipy.sparse.eye_array(*gap.shape, k=self.width)
        self.program = Program((gap.T @ gap).tocsr(), matrix[self.kept], runs)
        # The host works in float64. For float32 data it goes on until a stall is one rounding.
        rounding = max(float(np.finfo(dtype).eps) / STALL_ROUNDINGS, EPSILON)
        self.search = Search(self.program, self.form, rounding)

    def padded(self, x: np.ndarray) -> np.ndarray:
        """The leading entries of the unknown, followed by zeros."""
        return np.concatenate([x, np.zeros((self.program.cost.shape[0] - len(x), x.shape[1]))])

    def solve(
        self, data: Vectors, x: np.ndarray, y: np.ndarray, limit: np.ndarray, again: bool
    ) -> tuple[Vectors, Answer]:
        """The program's own data, and its answer from the problem's points and multipliers.

        With `again`, those are an answer that the certificate has refused.
        """
        target = self.padded(data.target)
        bounds = data.lower[self.boxes], data.upper[self.boxes]
        data = Vectors(data.offset[self.kept], *bounds, data.parameters, target)
        start = Iterate(self.padded(x), self.form @ y / self.squares)
        if again:
            return data, self.search.sharpen(data, start, limit)
        center, width = start.x.copy(), self.width
        if self.pair:
            center[:width] = center[width : 2 * width] = (x[:width] + x[width : 2 * width]) / 2
        else:
            center[:width] = target[:width]
        return data, self.search.run(data, start, center, limit)


class Packing(NamedTuple):
    """How a program's matrices travel. Small arrays share a buffer, since each costs a kernel."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    buffers: tuple[tuple[int, ...], ...]  # the leaves in each

    @classmethod
    def of(cls, matrices: Matrices) -> tuple["Packing", list[Array]]:
        leaves, structure = jax.tree.flatten(matrices)
        groups: dict[Any, list[int]] = {}
        for k, leaf in enumerate(leaves):
            groups.setdefault(leaf.dtype.name if leaf.size < LARGE else k, []).append(k)
        shapes, buffers = tuple(leaf.shape for leaf in leaves), tuple(map(tuple, groups.values()))
        return cls(structure, shapes, buffers), [flat(leaves[k] for k in own) for own in buffers]

    def unpack(self, buffers: list[np.ndarray]) -> Matrices:
        leaves: dict[int, np.ndarray] = {}
        for buffer, own in zip(buffers, self.buffers, strict=True):
            pieces = split(buffer, [math.prod(self.shapes[k]) for k in own])
            leaves.update(zip(own, pieces, strict=True))
        return self.structure.unflatten([leaves[k].reshape(s) for k, s in enumerate(self.shapes)])


def solve(
    program: ConicProgram, x: Array, y: Array, limit: Array, again: Array
) -> tuple[Array, Array, Array, Array]:
    """x and y as `ConicProgram.pack` gives them, the steps, and whether y shows emptiness."""
    options = jnp.stack([limit, again]).astype(x.dtype)
    found = _call(_solve, program, (x, y, options), len(x) + len(y) + 2)
    x, y, (steps, empty) = split(found, [len(x), len(y), 2])
    return x, y, steps.astype(jnp.int32), empty > 0


def sensitivity(program: ConicProgram, x: Array, y: Array, rhs: Array, shift: Array) -> list[Array]:
    """dx and dy at a solution, for a change of the target and a shift of the members' images."""
    found = _call(_sensitivity, program, (x, y, rhs, shift), len(x) + len(y))
    return split(found, [len(x), len(y)])


def _call(
    function: Callable[..., np.ndarray], program: ConicProgram, arguments: tuple, length: int
) -> Array:
    """function(model, vectors, *arguments), which gives `length` numbers for each problem."""
    packing, packed = Packing.of(program.matrices)
    structure: Any
    leaves, structure = jax.tree.flatten((program.vectors, *arguments))
    lengths, pair = [leaf.size for leaf in leaves], program.given is None
    chunk, key = max(CHUNK_ROWS // lengths[0], 1), object()

    def on_shared(rows: np.ndarray, buffers: list[np.ndarray]) -> np.ndarray:
        """For problems, one a row, that have the same matrices."""
        chunks = [
            structure.unflatten(split(np.ascontiguousarray(rows[k : k + chunk].T, float), lengths))
            for k in range(0, len(rows), chunk)
        ]
        finite = [np.isfinite(data.lower) | np.isfinite(data.upper) for data, *_ in chunks]
        source: list[Any] = [*buffers, np.hstack(finite).any(axis=1)]
        with _WORKSPACES.borrow(key, list) as kept:
            if not kept or not all(map(np.array_equal, source, kept[0].source)):
                if not all(np.isfinite(buffer).all() for buffer in buffers):  # invalid input
                    return np.zeros((len(rows), length))
                kept[:] = [Model(packing.unpack(buffers), source, pair, rows.dtype)]
            return np.hstack([function(kept[0], *own) for own in chunks]).T

    def on_host(rows: np.ndarray, *buffers: np.ndarray) -> np.ndarray:
        batch = rows.shape[:-1]
        if rows.size and all(buffer.size == buffer.shape[-1] for buffer in buffers):
            found = on_shared(rows.reshape(-1, rows.shape[-1]), [b.ravel() for b in buffers])
            return found.reshape(*batch, length)
        batch = np.broadcast_shapes(batch, *(buffer.shape[:-1] for buffer in buffers))
        rows, *each = (np.broadcast_to(b, (*batch, b.shape[-1])) for b in (rows, *buffers))
        results = [on_shared(rows[k][None], [b[k] for b in each]) for k in np.ndindex(batch)]
        return np.reshape(results, (*batch, length))

    result = jax.ShapeDtypeStruct((length,), leaves[0].dtype)
    return call_host(on_host, result, flat(leaves), *packed, batched=True)


def _solve(
    model: Model, data: Vectors, x: np.ndarray, y: np.ndarray, options: np.ndarray
) -> np.ndarray:
    limit = np.minimum(options[0], np.iinfo(np.int16).max).astype(int)
    found = model.solve(data, x, y, limit, bool(options[1].any()))[1]
    return np.vstack([found.x[: model.size], model.adjoint @ found.z, found.steps, found.empty])


def _sensitivity(
    model: Model, data: Vectors, x: np.ndarray, y: np.ndarray, rhs: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    # A solution holds no auxiliary variables or dual variables of cones. Finding them again takes
    # no step if there are none of the former, and the members' rows are orthogonal.
    moving = (rhs.any(axis=0) | shift.any(axis=0)) & np.isfinite(x.sum(axis=0) + y.sum(axis=0))
    data, found = model.solve(data, x, y, np.where(moving, INTERIOR_STEPS, 0), False)
    at, rounding = Iterate(found.x, found.z), model.search.rounding
    move = newton.sensitivity(
        model.program, data, at, model.padded(rhs), model.form @ shift, rounding
    )
    return np.vstack([move.x[: model.size], model.adjoint @ move.z])
