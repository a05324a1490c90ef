"""Poses as users hold them, and the rules that a pose obeys."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.numerics.linalg import unrolled_dot
from jax_ashlwb.validation import Rule

# How far an entry of RᵀR may be from the identity's. Five typed digits pass, and two
# Newton–Schulz steps bring this error down to float64 rounding.
ROTATION_SLACK = 1e-4


def as_pose(
    rotation: Any, translation: Any, shape: tuple[int, ...] | None, dtype: Any, count: int = 0
) -> tuple[Array | None, Array | None]:
    """A matrix and a vector for points of this shape, or with `count` perhaps stacks of them."""
    if rotation is not None:
        rotation = rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation
        rotation = _matrix(_array("rotation", rotation, dtype), shape, count)
        if shape == (3,) and rotation.shape[-2:] == (4, 4):
            rotation, translation = _opened(rotation, translation)
        shape = shape or rotation.shape[-1:]
        _check("rotation", rotation, shape * 2, count, "")
    if translation is not None:
        translation = _array("translation", translation, dtype)
        validation.check_point("transform", "translation", translation)
        shape = shape or translation.shape[-1 if count else 0 :]
        _check("translation", translation, shape, count, ", like a point")
    return rotation, translation


def _array(name: str, value: Any, dtype: Any) -> Array:
    return validation.as_array("transform", name, value, dtype)


def _check(name: str, value: Array, shape: tuple[int, ...], count: int, why: str) -> None:
    if count and value.ndim > len(shape):
        shape, why = (count, *shape), ", one for each part"
    validation.check_shape("transform", name, value, shape, why)


def _matrix(rotation: Array, shape: tuple[int, ...] | None, count: int) -> Array:
    if shape is not None and len(shape) != 1:
        raise ValueError(
            f"transform: a rotation needs points that are vectors. Got points of shape {shape}; "
            "pass a translation alone."
        )
    if shape in ((2,), None) and rotation.shape in ((), (count or None,)):
        xp, angle = validation.namespace(rotation)
        cosine, sine = xp.cos(angle), xp.sin(angle)
        rows = xp.stack([cosine, -sine], axis=-1), xp.stack([sine, cosine], axis=-1)
        return _array("rotation", xp.stack(rows, axis=-2), rotation.dtype)
    if shape == (3,) and rotation.shape in ((4,), (count, 4)) and rotation.shape != (4, 4):
        raise ValueError(
            "transform: rotation looks like a quaternion, whose order is ambiguous. Pass "
            "Rotation.from_quat(q) for (x, y, z, w), or Rotation.from_quat(numpy.roll(q, -1, -1)) "
            "for (w, x, y, z), with Rotation from scipy.spatial.transform or "
            "jax.scipy.spatial.transform."
        )
    stacked = bool(count) and rotation.ndim == 3
    validation.check_rank("transform", "rotation", rotation, 2 + stacked, "a square matrix")
    return rotation


def _opened(pose: Array, translation: Any) -> tuple[Array, Array]:
    """The rotation and the translation in a homogeneous matrix."""
    if translation is not None:
        raise ValueError(
            "transform: rotation must have shape (3, 3) beside a translation. Got shape "
            f"{pose.shape}; a homogeneous matrix goes alone."
        )
    dtype = pose.dtype
    xp, pose = validation.namespace(pose)
    last = xp.eye(4, dtype=dtype)[-1]
    rigid = (
        xp.abs(pose[..., -1, :] - xp.broadcast_to(last, pose.shape[:-1])) <= ROTATION_SLACK
    ).all(axis=-1)
    requirement = (
        "must end in the row (0, 0, 0, 1), as a homogeneous matrix; transpose one that ends in "
        "the translation, and convert quaternions with Rotation.from_quat"
    )
    validation.enforce("transform", [Rule("rotation", pose, rigid.all(), requirement)])
    translation = xp.where(rigid[..., None], pose[..., :-1, -1], np.nan)  # INVALID, if traced
    return _array("rotation", pose[..., :-1, :-1], dtype), _array("translation", translation, dtype)


def pose_rules(rotation: Array | None, translation: Array | None) -> Iterable[Rule]:
    """For one pose or, if it is concrete, a stack."""
    if translation is not None:
        yield validation.finite("translation", translation)
    if rotation is None or (rotation.ndim > 2 and validation.traced(rotation)):
        return
    yield validation.finite("rotation", rotation)
    xp, matrix = validation.namespace(rotation)
    with np.errstate(all="ignore"):
        gram = matrix.mT @ matrix if xp is np else unrolled_dot(matrix.T, matrix)
        error = xp.abs(gram - xp.eye(matrix.shape[-1], dtype=matrix.dtype))
    requirement = (
        f"must be orthogonal to {ROTATION_SLACK}; give more digits, and scale the set instead"
    )
    yield Rule("rotation", matrix, (error <= ROTATION_SLACK).all(axis=(-2, -1)), requirement)
    requirement = "must have determinant 1, not mirror the set; negate one column"
    yield Rule("rotation", matrix, xp.linalg.det(matrix) > 0, requirement)
