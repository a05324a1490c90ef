"""The call for all pairs of parts."""

import dataclasses
from typing import Any

from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_arguments
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import entry
from jax_ashlwb.validation import Rule


def pairwise(
    A: ConvexSet | Union,
    B: ConvexSet | Union,
    *,
    pairs: Any = None,
    max_distance: Any = None,
    **options: Any,
) -> Solution:
    """The `Solution` of each part of A against each part of B. A convex set is one part.

    Args:
        A, B: unions or convex sets. The result's fields start with the axes (len(A), len(B)).
        pairs: a static list of (part of A, part of B) to solve instead, along one axis.
        max_distance: pairs that are farther apart are not solved. They get exactly this
            `distance`, with zero derivatives, and count as converged.
        **options: those of `solve`. `init` is one start for all pairs, or an earlier result.

    >>> beads = ash.Union(*(ash.Ball([3 * k, 0], 1) for k in range(3)))
    >>> print(ash.pairwise(beads, beads, pairs=[(0, 1), (0, 2)]).distance.round(3))
    [1. 4.]
    """
    A, B, init, checked = checked_arguments("pairwise", A, B, pairs=pairs, **options)
    if max_distance is not None:
        checked = dataclasses.replace(checked, max_distance=_checked_limit(max_distance, (A, B)))
    return entry.pairwise(A, B, init, checked)


def _checked_limit(limit: Any, sides: tuple[Any, Any]) -> Array:
    limit = validation.as_array("pairwise", "max_distance", limit, validation.float_dtype(sides))
    validation.check_shape("pairwise", "max_distance", limit, ())
    _, value = validation.namespace(limit)
    validation.enforce("pairwise", [Rule("max_distance", value, value >= 0, "must be >= 0")])
    return limit
