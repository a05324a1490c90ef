"""The public calls on motions, and the checks of their arguments."""

from typing import Any

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_options, checked_side
from jax_ashlwb.execution.meshes import typed
from jax_ashlwb.motion import entry
from jax_ashlwb.motion.approach import Approach
from jax_ashlwb.motion.moving import Moving
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.queries.preprocessing import preprocessed
from jax_ashlwb.sets.union import Union

Side = Moving | ConvexSet | Union
OPTIONS = ("tol", "max_steps", "method")


def time_of_impact(
    A: Side, B: Side, *, margin: Any = 0, pairs: Any = None, **options: Any
) -> Approach:
    """The first time at which the distance falls to `margin`: 0 if it starts there, inf if never.

    The time is never late, converged or not. `time` and `distance` have first derivatives.

    Args:
        A, B: each a `Motion`, a robot's motion, or a set or union that is still.
        margin: the distance that counts as an impact.
        pairs: a static list of (part of A, part of B) to which the search is limited.
        **options: `tol` and `method` as in `solve`, and `max_steps`, a limit on the distance
            queries for each pair of parts.

    >>> ray = ash.Motion(ash.Point([0, 0]), [10, 0])
    >>> print(f"{ash.time_of_impact(ray, ash.Ball([5, 0], 1)).time:.3f}")
    0.400
    """
    owner = "time_of_impact"
    margin = validation.as_parameter(owner, "margin", margin)
    validation.check_shape(owner, "margin", margin, ())
    validation.enforce(owner, [validation.nonnegative("margin", margin)])
    return entry.time_of_impact(*_checked(owner, A, B, options, pairs=pairs), margin)


def closest_approach(
    A: Side, B: Side, *, pairs: Any = None, signed: bool = False, **options: Any
) -> Approach:
    """The least distance over the whole motion, and its time.

    `lower_bound` holds at all times, converged or not. `distance` has first derivatives. With
    `signed`, it is minus the greatest depth of an overlap. The other arguments are those of
    `time_of_impact`.

    >>> ray = ash.Motion(ash.Point([0, 0]), [10, 0])
    >>> print(f"{ash.closest_approach(ray, ash.Ball([5, 3], 1)).distance:.3f}")
    2.000
    """
    arguments = _checked("closest_approach", A, B, options, pairs=pairs, signed=signed)
    return entry.closest_approach(*arguments)


def _checked(owner: str, A: Any, B: Any, options: dict[str, Any], **named: Any) -> tuple:
    """The two shapes at t = 0, their chains, and the options."""
    if unknown := [name for name in options if name not in OPTIONS]:
        raise TypeError(
            f"{owner}() got an unexpected keyword argument {unknown[0]!r}. Its options are "
            f"{', '.join(OPTIONS)}."
        )
    starts = [side._start(owner) if isinstance(side, Moving) else (side, None) for side in (A, B)]
    shapes = tuple(
        checked_side(owner, name, shape) for name, (shape, _) in zip("AB", starts, strict=True)
    )
    checked = checked_options(owner, shapes, **options, **named)
    # As for a signed query, there is no second route for two boxes that the kernel cannot take.
    shapes = preprocessed(shapes[0], shapes[1], signed=True) if checked.method is None else shapes
    return list(shapes), typed([chain for _, chain in starts]), checked
