"""The call for all pairs of parts."""

from typing import Any

from jax_ashlwb.calls.options import checked_arguments
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver import entry


def pairwise(
    A: ConvexSet | Union, B: ConvexSet | Union, *, pairs: Any = None, **options: Any
) -> Solution:
    """The `Solution` of each part of A against each part of B. A convex set is one part.

    Args:
        A, B: unions or convex sets. The result's fields start with the axes (len(A), len(B)).
        pairs: a static list of (part of A, part of B) to solve instead, along one axis.
        **options: those of `solve`. `init` is one start for all pairs, or an earlier result.

    >>> beads = ash.Union(*(ash.Ball([3 * k, 0], 1) for k in range(3)))
    >>> print(ash.pairwise(beads, beads, pairs=[(0, 1), (0, 2)]).distance.round(3))
    [1. 4.]
    """
    return entry.pairwise(*checked_arguments("pairwise", A, B, pairs=pairs, **options))
