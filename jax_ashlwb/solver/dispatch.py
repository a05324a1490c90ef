"""Which solver takes a pair of sides."""

from typing import Any

from jax_ashlwb.model.unions.bundles import Bundles
from jax_ashlwb.solver import convex, nearest
from jax_ashlwb.solver.settings import Settings


def solver_for(A: Any, B: Any, settings: Settings) -> Any:
    """An object with the functions `run`, `differentiable` and `differentiable_distance`."""
    if settings.metric is not None:
        return settings.metric
    unions = isinstance(A, Bundles) or isinstance(B, Bundles) or settings.pairs is not None
    return nearest if unions else convex
