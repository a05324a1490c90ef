"""What a solver returns."""

import enum
import numbers
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb import validation

Tree = TypeVar("Tree")


class Status(enum.IntEnum):
    """How a solve ended. Only SEPARATED and INTERSECTING count as converged.

    >>> ash.solve(ash.Ball([0], 1), ash.Ball([1], 1)).status_name
    'INTERSECTING'
    """

    SEPARATED = 0
    INTERSECTING = 1
    EMPTY_A = 2
    EMPTY_B = 3
    MAX_STEPS = 4
    INVALID = 5


_EMPTY = "The members of {} have no common point. Check their signs and units, or relax one."
ADVICE = {
    Status.EMPTY_A: _EMPTY.format("A"),
    Status.EMPTY_B: _EMPTY.format("B"),
    Status.MAX_STEPS: (
        "The tolerance was not certified; lower_bound still holds. Try more steps or rounds, "
        "a larger tol, float64, or init=this solution."
    ),
    Status.INVALID: (
        "A parameter or an option was invalid under tracing. Build the sets outside jit and "
        "vmap to see which one."
    ),
}


class History(NamedTuple):
    """The pair after each round, along axis 0, and the projections made up to then."""

    a: Array
    b: Array
    projections: Array


class WarmStart(NamedTuple):
    """The solver's state beyond a and b. Its layout is internal."""

    extra_points: tuple[Array, ...]
    multipliers: tuple[Array, ...]
    vertices: tuple[Array, ...] = ()  # for two solids, the vertices that make up a and b


def _converged(status: Array) -> Array:
    return status <= int(Status.INTERSECTING)


def indexed(batch: Tree, index: Any, length: int) -> Tree:
    """The items of a batch. An integer out of range raises, where JAX would clip it."""
    if isinstance(index, numbers.Integral) and not -length <= int(index) < length:
        raise IndexError(f"The index {index} is out of range for a batch of {length}.")
    index = np.asarray(index) if isinstance(index, list) else index
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], batch)


class WithStatus(eqx.Module):
    """A result, or a batch of results, with the field `status`."""

    status: eqx.AbstractVar[Array]

    @property
    def converged(self) -> Array:
        """Whether the answer is certified to the tolerance."""
        # Compiled, the comparison sends no number to the device, which a transfer guard forbids.
        return (jax.jit(_converged) if isinstance(self.status, Array) else _converged)(self.status)

    @property
    def status_name(self) -> Any:
        """The name of the `Status`, or for a batch a NumPy array of them. Not under `jit`."""
        names = np.array([status.name for status in Status])[jax.device_get(self.status)]
        return names if names.ndim else str(names)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not self.status.ndim:
            name = type(self).__name__.lower()
            raise TypeError(f"This is one {name}, so it has no length and no items.")
        return len(self.status)

    def __getitem__(self, index: Any) -> Self:
        """Items of a batch, as `distance[index]` picks distances."""
        length = len(self)
        if isinstance(index, tuple) or index is ...:  # the fields differ in their later axes
            index = tuple(axis[index] for axis in np.indices(self.status.shape))
        return indexed(self, index, length)

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))


class Solution(WithStatus):
    """The closest pair and what is proved about it. In a batch, every field gains axis 0.

    Attributes:
        a, b: the points of A and of B. Without `signed`, they are equal if the sets intersect.
        distance: ‖a − b‖; inf if a set is empty, NaN if the input was invalid. With `signed`, it
            is minus the depth where the sets overlap, and b − a = distance·normal.
        lower_bound: never above the true distance, converged or not.
        upper_bound: never below it; inf where nothing is proved.
        normal: the unit vector from A to B; zero where there is none.
        violation: how far a or b lies outside one of its members, at most.
        status: a `Status`, as an integer array.
        steps: the method's steps or rounds.
        projections: how many projections onto single members these took.
        parts: the indices of the nearest parts of two unions; (0, 0) for convex sets.
        history: `a`, `b` and `projections` after each round, if the method was asked for them.
        warm_start: what `solve(..., init=solution)` needs besides the pair.
    """

    a: Array
    b: Array
    distance: Array
    lower_bound: Array
    normal: Array
    violation: Array
    status: Array
    steps: Array
    projections: Array
    history: History | None
    warm_start: WarmStart
    # With these defaults, a solution that was pickled without them still loads.
    upper_bound: Array = np.inf  # type: ignore[assignment]
    parts: Array = (0, 0)  # type: ignore[assignment]

    def __repr__(self) -> str:
        concrete = eqx.is_array(self.status) and not validation.traced(self)
        if not concrete or self.status.dtype.kind != "i":
            return eqx.tree_pformat(self)
        if self.status.ndim:
            counts = Counter(np.asarray(self.status).ravel().tolist())
            seen = [Status(code) for code in sorted(counts)]
            head = ", ".join(f"{counts[status]} {status.name}" for status in seen)
            head = f"batch of shape {self.status.shape}: {head}"
        else:
            seen = [Status(int(self.status))]
            head = f"{seen[0].name} after {int(self.steps)} steps"
        lines = [f"Solution: {head}"]
        for name in ("distance", "lower_bound", "violation", "a", "b"):
            value = np.asarray(getattr(self, name))
            text = np.array2string(value, threshold=12, edgeitems=2, prefix=" " * 14)
            lines.append(f"  {name:<12}{text}")
        return "\n".join(lines + [f"  {s.name}: {ADVICE[s]}" for s in seen if s in ADVICE])
