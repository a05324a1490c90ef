"""A robot, as the collision shapes that a configuration puts in the world."""

from typing import Any

import equinox as eqx
import jax
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.robots.kinematics import Tree
from jax_ashlwb.robots.motion import RobotMotion
from jax_ashlwb.sets.union import Union


class Robot(eqx.Module):
    """A tree of joints with convex collision shapes, as `load_robot` returns it.

    Attributes:
        joint_names: for URDF, the joint of each entry of a configuration q. For MJCF, the joints
            in the order of `qpos`, where a ball has four entries and a free joint seven.
        limits: the lower and upper limit of each entry of q, infinite where there is none.
        neutral: a configuration to start from. It is `qpos0` for MJCF, and for URDF the one within
            the limits that is nearest to zero.
        link_names: the link or body of each part.
        pairs: the pairs of parts to check for self-collision, for the argument `pairs=`.
    """

    tree: Tree = eqx.field(repr=False)
    shapes: Union | None = eqx.field(repr=False)  # each part in its own frame
    limits: Array
    neutral: Array
    joint_names: tuple[str, ...] = eqx.field(static=True)
    link_names: tuple[str, ...] = eqx.field(static=True)
    pairs: tuple[tuple[int, int], ...] = eqx.field(static=True, repr=False)

    def at(self, q: Any) -> Union:
        """The collision shapes in the file's order, posed in the world. `limits` do not apply."""
        poses = _poses(self.tree, self._configuration("Robot.at", "q", q))
        return self._shapes("Robot.at").transform(*poses)

    def motion(self, q0: Any, q1: Any) -> RobotMotion:
        """The robot at q0 + t·(q1 − q0), for `time_of_impact` and `closest_approach`."""
        ends = (self._configuration("Robot.motion", *named) for named in (("q0", q0), ("q1", q1)))
        return RobotMotion(self.tree, self._shapes("Robot.motion"), *ends)

    def _shapes(self, owner: str) -> Union:
        if self.shapes is None:
            raise ValueError(
                f"{owner}: the robot has no collision shapes. Give its links <collision> elements, "
                "or its geoms a contype or a conaffinity."
            )
        return self.shapes

    def _configuration(self, owner: str, name: str, q: Any) -> Array:
        q = validation.as_array(owner, name, q, validation.float_dtype(q, self.neutral))
        if q.shape != self.neutral.shape:
            scalar = len(self.joint_names) == len(self.neutral)
            layout = "one entry for each of" if scalar else "like MuJoCo's qpos for the joints"
            hint = " For many configurations, use jax.vmap." if q.ndim > 1 else ""
            raise ValueError(
                f"{owner}: {name} must have shape {self.neutral.shape}, {layout} "
                f"{', '.join(self.joint_names) or 'no joints'}. Got shape {q.shape}.{hint}"
            )
        validation.enforce(owner, [validation.finite(name, q)])
        return q


@jax.jit
@on_any_mesh
def _poses(tree: Tree, q: Array) -> tuple[Array, Array]:
    poses = tree.poses(q)
    return poses[:, :, :3], poses[:, :, 3]
