"""A robot on the straight line between two configurations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.motion.chain import Chain, Quaternion
from jax_ashlwb.motion.moving import Moving
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.robots.kinematics import Joint, Tree
from jax_ashlwb.sets.union import Union


class RobotMotion(Moving):
    """The robot at q0 + t·(q1 − q0), as `Robot.motion` returns it."""

    tree: Tree
    shapes: Union  # each part in its own frame
    q0: Array
    q1: Array

    def at(self, t: Any) -> Union:
        """The collision shapes at the time t."""
        self._check_single("at")
        return self.shapes.transform(*_poses(self.tree, self.q0, self.q1, self._time(t)))

    def _start(self, owner: str) -> tuple[Union, Chain | None]:
        self._check_single(owner)
        poses, chain = _start(self.tree, self.q0, self.q1)
        return self.shapes.transform(*poses), chain

    def _check_single(self, owner: str) -> None:
        if self.q0.ndim > 1:
            raise ValueError(
                f"{owner}: takes one motion. Got a batch of {len(self.q0)}. For many motions, map "
                "the whole query with jax.vmap."
            )


@jax.jit
@on_any_mesh
def _poses(tree: Tree, q0: Array, q1: Array, t: Array) -> tuple[Array, Array]:
    poses = tree.poses(q0 + t * (q1 - q0))
    return poses[:, :, :3], poses[:, :, 3]


@jax.jit
@on_any_mesh
def _start(tree: Tree, q0: Array, q1: Array) -> tuple[tuple[Array, Array], Chain | None]:
    poses = tree.poses(q0)
    return (poses[:, :, :3], poses[:, :, 3]), _chain(tree, q0, q1) if tree.parents else None


def _chain(tree: Tree, q0: Array, q1: Array) -> Chain:
    """Each joint's motion about its axis, where that lies in the world at q0."""
    frames, kinds = tree.frames(q0)[:-1], np.array(tree.kinds)[:, None]
    local = tree.axes * (tree.values(q1) - tree.values(q0))[:, None]
    balls, reals = kinds == Joint.BALL, None
    if balls.any():
        entries = np.array(tree.coordinates)[:, None] + np.arange(4)[None] * balls
        reals, imaginary = jax.vmap(_quotient)(q0[entries], q1[entries])
        local = jnp.where(balls, 2 * imaginary, local)
    moves = jnp.sum(frames[:, :, :3] * local[:, None], axis=2)
    return Chain(
        jnp.where(kinds == Joint.SLIDE, moves, 0),
        jnp.where(kinds == Joint.SLIDE, 0, moves),
        frames[:, :, 3],
        reals,
        parents=tree.parents,
        balls=tuple(balls[:, 0].tolist()),
        carriers=tree.carriers,
    )


def _quotient(first: Array, second: Array) -> tuple[Array, Array]:
    """The real and the imaginary part of first⁻¹·second.

    Zero stands for no turn. A line from or to it jumps, so such a motion is not finite.
    """
    zeros = [jnp.all(q == 0) for q in (first, second)]
    first, second = (jnp.where(zeros[0] & zeros[1], 1, q) for q in (first, second))
    p, q = (Quaternion(q[0], Triple.of(q[1:])) for q in (first, second))
    real, imaginary = p.conjugate().after(q)
    square = jnp.where(zeros[0] == zeros[1], jnp.sum(first**2), jnp.nan)
    return real / square, jnp.stack(imaginary) / square
