"""Checking the arguments that all public calls share."""

import numbers
from typing import Any

import equinox as eqx
import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.calls.metric.solver import checked_metric
from jax_ashlwb.calls.pairs import checked_pairs
from jax_ashlwb.execution.meshes import typed
from jax_ashlwb.methods.base import Method
from jax_ashlwb.sets.arguments.static_fields import freeze
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.queries.preprocessing import preprocessed
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution
from jax_ashlwb.solver.settings import Options

LARGEST_STEPS = int(np.iinfo(np.int32).max)
# Building a module is a tenth of a small solve's time.
PLAIN_OPTIONS = {signed: Options(signed=signed) for signed in (False, True)}


def checked_arguments(owner: str, A: Any, B: Any, init: Any = None, **options: Any) -> tuple:
    """A, B, init and the options, as the compiled calls take them."""
    sides = checked_side(owner, "A", A), checked_side(owner, "B", B)
    checked = checked_options(owner, sides, **options)
    sides = preprocessed(*sides, checked.signed) if checked.method is None else sides
    return *sides, checked_init(owner, init), checked


def checked_side(owner: str, name: str, side: Any) -> Any:
    """A convex set or a union."""
    if isinstance(side, Union):
        return typed(side)
    if not isinstance(side, ConvexSet):
        raise TypeError(
            f"{owner}: {name} must be a ConvexSet or a Union. Got {side!r:.200}. {_hint(side)}"
        )
    return typed(freeze(side))


def checked_set(owner: str, name: str, convex: Any) -> ConvexSet:
    if not isinstance(convex, ConvexSet):
        raise TypeError(
            f"{owner}: {name} must be a ConvexSet. Got {convex!r:.200}. {_hint(convex)}"
        )
    return freeze(convex)


def _hint(value: Any) -> str:
    if isinstance(value, Union):
        return "A union is not convex; pass one of its parts."
    if isinstance(value, list | tuple) and any(isinstance(x, ConvexSet | Union) for x in value):
        return (
            "For the nearest of these sets pass Union(*sets), for a result for each call "
            "pairwise(Union(*sets), other), and for their common points pass Intersection(*sets)."
        )
    rows = getattr(value, "ndim", 0) > 1 or (
        isinstance(value, list | tuple) and any(np.iterable(x) for x in value)
    )
    if rows:
        return (
            "For the hull of these points pass ConvexHull(points), and for a result for each "
            "pass jax.vmap(Point)(points) to solve_batch."
        )
    return "Wrap a point in Point(x)."


def checked_options(
    owner: str,
    sides: tuple[Any, ...],
    /,
    method: Any = None,
    tol: Any = None,
    max_steps: Any = None,
    signed: Any = False,
    pairs: Any = None,
    metric: Any = None,
    **unknown: Any,
) -> Options:
    """The checks that need concrete values, so they come before `jit`."""
    if unknown:
        raise TypeError(f"{owner}() got an unexpected keyword argument {next(iter(unknown))!r}")
    pairs = None if pairs is None else checked_pairs(owner, pairs, sides)
    if method is not None and not isinstance(method, Method):
        raise TypeError(
            f"{owner}: method must be None or a method object such as ASHLWB(rounds=100). "
            f"Got {method!r:.200}."
        )
    if tol is not None and not validation.traced(tol):
        if isinstance(tol, bool) or not (
            isinstance(tol, numbers.Real) or (eqx.is_array(tol) and not tol.ndim)
        ):
            raise TypeError(f"{owner}: tol must be one number, such as 1e-6. Got {tol!r:.200}.")
        tol = float(tol)
        if not 0 < tol < 1:
            raise ValueError(f"{owner}: tol must lie between 0 and 1, such as 1e-6. Got {tol}.")
    if max_steps is not None and not validation.traced(max_steps):
        max_steps = min(validation.as_count(owner, "max_steps", max_steps), LARGEST_STEPS)
    if not isinstance(signed, bool | np.bool_):
        raise TypeError(
            f"{owner}: signed must be True or False, and static under jit. Got {signed!r:.200}."
        )
    if metric is not None:
        if pairs is not None:
            raise TypeError(f"{owner}: takes no pairs together with metric.")
        metric = checked_metric(owner, metric, sides, tol, bool(signed))
    elif method is None and tol is None and max_steps is None and pairs is None:
        return PLAIN_OPTIONS[bool(signed)]
    # Passed as they are, Python's numbers would trip a transfer guard.
    tol, max_steps = (
        validation.on_device(x) if isinstance(x, int | float) else x for x in (tol, max_steps)
    )
    return Options(method, tol, max_steps, bool(signed), pairs, metric=metric)


def checked_init(owner: str, init: Any) -> Any:
    if init is None or isinstance(init, Solution):
        return init
    init = validation.as_array(owner, "init", init, validation.float_dtype(init))
    validation.enforce(owner, [validation.finite("init", init)])
    return init
