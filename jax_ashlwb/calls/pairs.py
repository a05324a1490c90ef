"""Checking a list of pairs of parts."""

from typing import Any

import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.sets.union import Union


def checked_pairs(owner: str, pairs: Any, sides: tuple[Any, ...]) -> tuple[tuple[int, int], ...]:
    lengths = [len(side) if isinstance(side, Union) else 1 for side in sides]
    pairs = pairs if hasattr(pairs, "shape") or not np.iterable(pairs) else list(pairs)
    if validation.traced(pairs):
        raise TypeError(
            f"{owner}: pairs must be static under jit. Close over the list, or index the result."
        )
    wanted = f"{owner}: pairs must list pairs of integers, such as [(0, 2), (0, 3)]."
    try:
        array = np.asarray(pairs if np.size(pairs) else np.zeros((0, 2), int))
    except ValueError as error:
        raise ValueError(f"{wanted} Got {pairs!r:.200}.") from error
    if array.dtype.kind not in "iu" or array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"{wanted} Got {pairs!r:.200}.")
    outside = ((array < -np.array(lengths)) | (array >= lengths)).any(axis=1)
    if outside.any():
        raise ValueError(
            f"{owner}: pairs must index the {lengths[0]} parts of A and the {lengths[1]} of B. "
            f"Got {tuple(array[outside][0].tolist())}."
        )
    return tuple((i, j) for i, j in (array % lengths).tolist())
