"""Running a concrete batch in chunks, on every core, with a progress bar if asked."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

# Long enough that Python's share of a chunk is a few percent, even for the smallest problems.
LARGEST_CHUNK = 2048
# Several chunks for each core even out the problems' different running times.
CHUNKS_PER_CORE = 4
# While one thread copies its results, the chunk of another keeps the core busy.
THREADS_PER_CORE = 2
# JAX takes over a host array without copying it if it starts on such a boundary.
ALIGNMENT = 64


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    """A function that takes the number of problems just finished."""
    if not shown:
        yield lambda _: None
        return
    with tqdm(total=total, unit="problem", unit_scale=True) as bar:
        yield bar.update


def chunk_length(size: int, least: int, cores: int) -> int:
    """For `size` problems, of which `least` are worth a chunk. It is `size` if they are too few.

    Otherwise it is a power of two, so that most batch sizes share one compilation.
    """
    if size < 2 * least:
        return size
    share = max(size // (CHUNKS_PER_CORE * cores), least)
    return min(1 << (share.bit_length() - 1), LARGEST_CHUNK)


def in_chunks(
    function: Callable[[list[Any], Any], Any],
    rows: list[Any],
    shared: Any,
    length: int,
    cores: int,
    report: Callable[[int], Any],
) -> Any:
    """function(rows, shared), which maps over axis 0 of `rows`, chunk by chunk."""
    leaves, structure = jax.tree.flatten(shared)
    wide = jax.config.read("jax_enable_x64")  # a thread does not inherit a local setting
    rows = [np.asarray(row) for row in jax.device_get(rows)]
    leaves = [leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf) for leaf in leaves]
    compiled = _flat.lower(function, structure, [row[:length] for row in rows], leaves).compile()
    shapes, layout = compiled.out_info.leaves, compiled.out_info.structure
    size = len(rows[0])
    results = [_aligned((size, *shape.shape[1:]), shape.dtype) for shape in shapes]

    def work(start: int) -> int:
        stop = min(start + length, size)  # the last chunk reaches back to keep its length
        with jax.enable_x64(wide), jax.transfer_guard("allow"):
            pieces = compiled([row[stop - length : stop] for row in rows], leaves)
            for result, piece in zip(results, pieces.leaves, strict=True):
                result[start:stop] = np.asarray(piece)[start - stop :]
        return stop - start

    with ThreadPoolExecutor(THREADS_PER_CORE * cores) as pool:
        for finished in pool.map(work, range(0, size, length)):
            report(finished)
    return jax.tree.unflatten(layout, jax.device_put(results))


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class _Flat:
    """A pytree whose own classes need not be rebuilt for each chunk, with the GIL held."""

    leaves: list[Any]
    structure: Any = dataclasses.field(metadata={"static": True})


@jax.jit(static_argnums=(0, 1))
def _flat(
    function: Callable[..., Any], structure: Any, rows: list[Any], leaves: list[Any]
) -> _Flat:
    return _Flat(*jax.tree.flatten(function(rows, structure.unflatten(leaves))))


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(length + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + length].view(dtype).reshape(shape)
