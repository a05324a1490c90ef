"""Projectors onto the standard sets and their derivatives, for NumPy or JAX as `xp`.

The sets of a run lie along axis 0 and their entries along axis 1.
"""

from typing import Any, NamedTuple


class Linearization(NamedTuple):
    """The residual u − P(u), and its derivative D = I − ∂P.

    D is 1 along the unit vector `normal`, 0 along the unit vector `ray`, and diag(`diagonal`) on
    what is orthogonal to both. Either vector may be 0, or None for a kind that never has it.
    """

    residual: Any
    diagonal: Any
    normal: Any = None
    ray: Any = None


def length(xp: Any, u: Any) -> Any:
    return xp.sqrt((u * u).sum(axis=1, keepdims=True))


def box(xp: Any, u: Any, lower: Any, upper: Any) -> Linearization:
    residual = u - xp.minimum(xp.maximum(u, lower), upper)
    return Linearization(residual, ((u >= upper) | (u <= lower)).astype(u.dtype))


def ball(xp: Any, u: Any, radius: Any) -> Linearization:
    size = length(xp, u)
    inverse = xp.where((size >= radius) & (radius > 0), 1 / size, 0)
    share = xp.where(size >= radius, 1 - radius * inverse, 0)
    return Linearization(share * u, share + 0 * u, inverse * u)


def l1_ball(xp: Any, u: Any, radius: Any) -> Linearization:
    sizes = xp.abs(u)
    counts = xp.cumsum(xp.ones_like(u), axis=1)
    levels = (xp.cumsum(-xp.sort(-sizes, axis=1), axis=1) - radius) / counts
    level = levels.max(axis=1, keepdims=True)  # the soft threshold; negative inside
    signs = xp.where((sizes > level) & (level >= 0), xp.sign(u), 0)
    residual = xp.sign(u) * xp.minimum(sizes, xp.maximum(level, 0))
    normal = signs / xp.maximum(length(xp, signs), 1)
    return Linearization(residual, (sizes <= level).astype(u.dtype), normal)


def second_order(xp: Any, u: Any, _: Any) -> Linearization:
    height, width = u[:, :1], length(xp, u[:, 1:])
    polar, beside = width <= -height, width > xp.abs(height)
    head = beside.astype(u.dtype) * 0.5**0.5
    tail = u[:, 1:] * xp.where(beside, head / width, 0)
    normal = xp.concatenate([-head, tail], axis=1)
    share = xp.where(beside, (width - height) / (2 * width), polar.astype(u.dtype))
    residual = xp.where(polar, u, (width - height) * head * normal)
    return Linearization(residual, share + 0 * u, normal, xp.concatenate([head, tail], axis=1))
