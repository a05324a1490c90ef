"""Forward kinematics of a tree of joints.

A pose is a 3 × 4 matrix [R | t]. Joint j has the pose Xⱼ = originⱼ·motionⱼ(q) in its parent's
frame, and its pose in the world is the product of those along the path from the root. The products
are formed by pointer jumping: each round multiplies every pose by that of an ancestor, and doubles
the length of the path that it covers. So one short loop serves any number of links.
"""

import enum

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# The parent of a joint at the root, and the carrier of a part that never moves.
WORLD = -1


class Joint(enum.IntEnum):
    """A hinge or a ball turns about the origin of its frame."""

    HINGE = 0
    SLIDE = 1
    BALL = 2  # four coordinates: the quaternion (w, x, y, z)


class Tree(eqx.Module):
    """The moving joints, parents first, and the parts that they carry.

    Fixed joints are folded into `origins` and `placements`. A free joint is three slides and a
    ball. A joint's value is multiplier·q[coordinate] + offset, which covers mimic joints.
    """

    parents: tuple[int, ...] = eqx.field(static=True)
    kinds: tuple[Joint, ...] = eqx.field(static=True)
    coordinates: tuple[int, ...] = eqx.field(static=True)
    carriers: tuple[int, ...] = eqx.field(static=True)  # the joint that each part is fixed to
    origins: Array  # each joint's pose in its parent's frame, at the value 0
    axes: Array  # unit vectors, in the joints' own frames
    multipliers: Array
    offsets: Array
    placements: Array  # each part's pose in its carrier's frame

    def values(self, q: Array) -> Array:
        """The angle of each hinge and the length of each slide."""
        return self.multipliers * q[np.array(self.coordinates, np.int32)] + self.offsets

    def frames(self, q: Array) -> Array:
        """The pose of each joint in the world. One more at the end, at `WORLD`, is the identity."""
        return jnp.moveaxis(self._frames(q), -1, 0)

    def poses(self, q: Array) -> Array:
        """The pose of each part in the world."""
        carriers = _taken(self._frames(q), self._rows(self.carriers))
        return jnp.moveaxis(_composed(carriers, jnp.moveaxis(self.placements, 0, -1)), -1, 0)

    def supports(self) -> np.ndarray:
        """Whether joint j moves part p, at [p, j]."""
        count = len(self.parents)
        paths = np.eye(count + 1, count, dtype=bool)
        for joint, parent in enumerate(self.parents):
            paths[joint] |= paths[parent]
        return paths[list(self.carriers)]

    # Below, the joints lie along the last axis, so that the arithmetic vectorises over them.

    def _frames(self, q: Array) -> Array:
        identity = jnp.eye(3, 4, dtype=jnp.result_type(q, self.origins))[..., None]
        if not self.parents:
            return identity
        local = _composed(jnp.moveaxis(self.origins, 0, -1), self._motions(q))

        def jump(poses: Array, ancestors: Array | np.ndarray) -> tuple[Array, None]:
            return _composed(_taken(poses, ancestors), poses), None

        return lax.scan(jump, jnp.concatenate([local, identity], axis=-1), self._ancestors())[0]

    def _motions(self, q: Array) -> Array:
        """What each joint adds to its origin."""
        kinds, values, axes = np.array(self.kinds), self.values(q), self.axes.T
        half = jnp.where(kinds == Joint.HINGE, values / 2, 0)
        quaternions = jnp.concatenate([jnp.cos(half)[None], jnp.sin(half)[None] * axes])
        if Joint.BALL in self.kinds:
            balls = (kinds == Joint.BALL)[None]
            given = q[np.array(self.coordinates) + np.arange(4)[:, None] * balls]
            quaternions = jnp.where(balls, _normalised(given), quaternions)
        shifts = jnp.where(kinds == Joint.SLIDE, values, 0)[None] * axes
        return jnp.concatenate([_rotations(quaternions), shifts[:, None]], axis=1)

    def _rows(self, joints: tuple[int, ...]) -> np.ndarray:
        return np.array(joints, np.int32) % (len(self.parents) + 1)

    def _ancestors(self) -> np.ndarray:
        """Row k has each joint's ancestor 2ᵏ levels up, for as long as one is not the world."""
        rounds = [self._rows((*self.parents, WORLD))]
        while ((farther := rounds[-1][rounds[-1]]) != len(self.parents)).any():
            rounds.append(farther)
        return np.array(rounds)


def _taken(poses: Array, rows: Array | np.ndarray) -> Array:
    return poses.at[:, :, rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _composed(outer: Array, inner: Array) -> Array:
    """outer·inner. It is written out, as a product of matrices would leave XLA's fused loop."""
    shift = outer * np.eye(4, dtype=outer.dtype)[None, 3, :, None]
    return sum((outer[:, k, None] * inner[None, k] for k in range(3)), shift)


def _normalised(quaternions: Array) -> Array:
    """Zero stands for no turn, as it does in MuJoCo."""
    zero = jnp.sum(quaternions**2, axis=0, keepdims=True) == 0
    quaternions = jnp.where(zero, np.eye(4, 1, dtype=quaternions.dtype), quaternions)
    return quaternions / jnp.sqrt(jnp.sum(quaternions**2, axis=0, keepdims=True))


def _rotations(quaternions: Array) -> Array:
    w, x, y, z = quaternions
    return jnp.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )
