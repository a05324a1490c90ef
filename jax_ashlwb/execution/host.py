"""Calling NumPy code from a compiled program: the only way in which the library does so.

`jax.pure_callback` copies its arguments to a device before it calls back. A large copy is queued on
the thread pool that is running the program, so it waits for ever once every thread of that pool is
in a callback. `buffer_callback` hands over XLA's own buffers, and needs no other thread. It also
keeps float64 on a thread that does not see a local `jax.enable_x64`.
"""

import collections
import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

Workspace = TypeVar("Workspace")


def call_host(
    function: Callable[..., Any], results: Any, *arguments: Any, batched: bool = False
) -> Any:
    """function(*arguments), with NumPy arrays in place of the arguments' leaves.

    `results` is a pytree of the shapes and dtypes that come back; values are cast to them. The
    function must be pure and must not call JAX. It may run on several threads at once, and it has
    no derivatives. Use this inside the first branch of `batching.by_platform`, which a CPU takes.

    Under `vmap` it runs once for each item. If `batched`, it runs once: each `vmap` adds a leading
    axis to all arguments and results, of length 1 on the arguments that the batch shares.
    """

    def callback(_: Any, outputs: Any, *inputs: Any) -> None:
        # The inputs are copied, since XLA reuses their memory once the call is over.
        with np.errstate(all="ignore"):
            values = function(*jax.tree.map(lambda buffer: np.asarray(buffer).copy(), inputs))
            for output, value in zip(*map(jax.tree.leaves, (outputs, values)), strict=True):
                np.asarray(output)[...] = value

    method = "expand_dims" if batched else "sequential"
    return buffer_callback(callback, results, vmap_method=method)(*arguments)


class Workspaces(Generic[Workspace]):
    """A cache of objects that are overwritten in use, such as a sparsity pattern's factors.

    Each is lent to one thread at a time, so a key has as many as were ever in use at once. Those
    of the `capacity` most recently used keys are kept.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._idle: collections.OrderedDict[Hashable, list[Workspace]] = collections.OrderedDict()

    @contextlib.contextmanager
    def borrow(self, key: Hashable, build: Callable[[], Workspace]) -> Iterator[Workspace]:
        """An idle workspace for the key, or else a new one. After an exception it is dropped."""
        with self._lock:
            idle = self._idle.get(key)
            workspace = idle.pop() if idle else None
        workspace = build() if workspace is None else workspace
        yield workspace
        with self._lock:
            self._idle.setdefault(key, []).append(workspace)
            self._idle.move_to_end(key)
            while len(self._idle) > self._capacity:
                self._idle.popitem(last=False)
