"""The public calls for one problem."""

import warnings
from typing import Any

import jax
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_arguments, checked_side
from jax_ashlwb.methods.base import Method
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import ADVICE, Solution, Status
from jax_ashlwb.solver import entry


def solve(
    A: ConvexSet | Union,
    B: ConvexSet | Union,
    *,
    method: Method | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
    init: Any = None,
    signed: bool = False,
    pairs: Any = None,
    metric: Any = None,
) -> Solution:
    """The points a ∈ A and b ∈ B with the least ‖a − b‖, and what is proved about them.

    Args:
        A, B: sets whose points have one shape. Of unions, the nearest parts are found.
        method: None to have one picked for the sets, or for instance `ASHLWB(rounds=1000)`.
        tol: the error allowed, relative to the problem's size. The default is 1e-7 in float64
            and 1e-4 in float32.
        max_steps: a limit on the method's steps or rounds; 1,000 for the default method.
        init: a start point, or an earlier `Solution` of a nearby problem.
        signed: whether overlapping sets get minus the length of the shortest translation that
            separates them, in place of 0.
        pairs: for unions, a static list of (part of A, part of B) to which the search is limited.
        metric: a positive definite matrix M, or positive weights shaped like a point. Lengths are
            then √(vᵀMv), and the points stay in your coordinates. Not for unions or `signed`.

    >>> A = ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5)
    >>> solution = ash.solve(A, ash.Ball([10, 2], 1))
    >>> print(f"{solution.distance:.3f}", solution.converged)
    5.325 True
    """
    options = {"method": method, "tol": tol, "max_steps": max_steps, "signed": signed}
    return entry.solve(
        *checked_arguments("solve", A, B, init, pairs=pairs, metric=metric, **options)
    )


def distance(A: ConvexSet | Union, B: ConvexSet | Union, **options: Any) -> Array:
    """`solve(A, B, **options).distance`. Outside `jit`, it warns if that is not certified.

    >>> gradient = jax.grad(ash.distance)(ash.Ball([0, 0], 1), ash.Point([3, 0]))
    >>> print(f"{gradient.radius:.3f}")
    -1.000
    """
    found = entry.distance(*checked_arguments("distance", A, B, **options))
    return _checked("distance", found, "only an estimate")


def project(C: ConvexSet | Union, x: Any, **options: Any) -> Array:
    """The point of C nearest to `x`. The options are those of `solve`, but for `signed`.

    The result is NaN if C is empty, or if the default method does not converge. With a `method`
    or `max_steps` of your own it is then the best estimate. Outside `jit`, both give a warning;
    `solve(C, Point(x))` gives the status.

    >>> print(ash.project(ash.Ball([0, 0], 5) & ash.Halfspace([0, 1], 0), [9, 9]).round(3) + 0)
    [5. 0.]
    """
    if "signed" in options:
        raise TypeError(
            "project: takes no signed. For a depth, use solve(C, Point(x), signed=True)."
        )
    C = checked_side("project", "C", C)
    x = C._as_point(x)
    validation.enforce("project", [validation.finite("x", x)])
    found = entry.project(*checked_arguments("project", C, Point(x), **options))
    estimate = any(options.get(name) is not None for name in ("method", "max_steps"))
    return _checked("project", found, "only an estimate" if estimate else "NaN")


def _checked(owner: str, found: tuple[Array, Array], what: str) -> Array:
    """The result, with a warning if its status is known by now and says that it is uncertified."""
    result, status = found
    known = status.to_concrete_value() if isinstance(status, jax.core.Tracer) else status
    if known is not None and jax.device_get(known) == Status.MAX_STEPS:
        message = f"{owner}: the status is MAX_STEPS, so the result is {what}. "
        warnings.warn(message + ADVICE[Status.MAX_STEPS], stacklevel=3)
    return result
