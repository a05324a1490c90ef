"""Poses, which solvers apply and differentiate for all solids at once, whatever their types."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.solids.table import spatial
from jax_ashlwb.numerics.linalg import unrolled_dot


class Posable(eqx.Module):
    """A set that may be another one in a pose."""

    @abc.abstractmethod
    def _without_pose(self) -> tuple[Any, Any, Any]:
        """As `without_pose`."""


def without_pose(convex: Any) -> tuple[Any, Any, Any]:
    """The set without its outermost pose, and that pose's rotation and translation, or None."""
    return convex._without_pose() if isinstance(convex, Posable) else (convex, None, None)


def exact_rotation(rotation: Array) -> Array:
    """The orthogonal matrix nearest to one that almost is, by two Newton–Schulz steps."""
    for _ in range(2):
        rotation = 1.5 * rotation - 0.5 * unrolled_dot(rotation, unrolled_dot(rotation.T, rotation))
    return rotation


class Pose(NamedTuple):
    """A pose in 3-D. The plane is the slice z = 0."""

    rotation: Array
    translation: Array

    @classmethod
    def of(cls, convex: Any, dtype: Any) -> "Pose":
        """The outermost pose of a set, as it was given."""
        _, rotation, translation = without_pose(convex)
        identity = jnp.eye(3, dtype=dtype)
        if rotation is not None and len(rotation) == 2:
            rotation = spatial(rotation) + jnp.diag(identity[2])
        return cls(
            identity if rotation is None else rotation,
            jnp.zeros(3, dtype) if translation is None else spatial(translation),
        )

    def exact(self) -> "Pose":
        return self._replace(rotation=exact_rotation(self.rotation))

    def moved_row(self, numbers: Array) -> Array:
        """A row of the table of solids, whose center and frame come first, in this pose."""
        turned = unrolled_dot(numbers[:12].reshape(4, 3), exact_rotation(self.rotation).T)
        return jnp.concatenate([turned[0] + self.translation, turned[1:].ravel(), numbers[12:]])
