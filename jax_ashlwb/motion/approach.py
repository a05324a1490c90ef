"""What the queries on motions return."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jax_ashlwb.solution import Status, indexed


@jax.jit
def _converged(status: Array) -> Array:
    """Compiled, the comparison sends no number to the device, which a transfer guard forbids."""
    return status <= int(Status.INTERSECTING)


class Approach(eqx.Module):
    """A moment of a motion, and what is proved about all of it. In a batch, fields gain axis 0.

    Attributes:
        time: that of the impact or of the least distance, from 0 to 1; inf if there is no impact.
        distance: the distance at `time`; inf if there is no impact, or a set is empty.
        lower_bound: never above the distance at any time, converged or not.
        a, b: the closest points at `time`; zero if there is no impact.
        normal: the unit vector from A to B there; zero where there is none.
        parts: the indices of the parts that a and b lie in; (0, 0) for convex sets.
        status: a `Status`, as an integer array. An impact is INTERSECTING, and a miss SEPARATED.
        steps: the number of distance queries made.
    """

    time: Array
    distance: Array
    lower_bound: Array
    a: Array
    b: Array
    normal: Array
    parts: Array
    status: Array
    steps: Array

    @property
    def converged(self) -> Array:
        """Whether the answer is certified to the tolerance."""
        on_device = isinstance(self.status, Array)
        return _converged(self.status) if on_device else self.status <= Status.INTERSECTING

    @property
    def status_name(self) -> Any:
        """The name of the `Status`, or for a batch a NumPy array of them. Not under `jit`."""
        names = np.array([status.name for status in Status])[jax.device_get(self.status)]
        return names if names.ndim else str(names)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not self.status.ndim:
            raise TypeError("This is one approach, so it has no length and no items.")
        return len(self.status)

    def __getitem__(self, index: Any) -> "Approach":
        """One item of a batch or, for a slice or an array of indices, a smaller batch."""
        return indexed(self, index, len(self))

    def __repr__(self) -> str:
        return eqx.tree_pformat(self, short_arrays=np.ndim(self.status) > 0)
