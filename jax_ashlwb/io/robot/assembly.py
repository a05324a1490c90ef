"""A `Robot`, put together joint by joint and part by part."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.robots.kinematics import WORLD, Joint, Tree
from jax_ashlwb.robots.robot import Robot
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union

UNLIMITED = (-np.inf, np.inf)
# A warning lists this many names, and counts the rest.
LISTED = 5


class Frame(NamedTuple):
    """A frame that is fixed to a joint, at this homogeneous pose."""

    joint: int = WORLD
    pose: np.ndarray = np.eye(4)

    def moved(self, rotation: Any = None, translation: Any = 0) -> "Frame":
        step = np.eye(4)
        step[:3, :3], step[:3, 3] = np.eye(3) if rotation is None else rotation, translation
        return Frame(self.joint, self.pose @ step)


class Drive(NamedTuple):
    """A joint's value is multiplier·q[coordinate] + offset."""

    coordinate: int
    multiplier: float = 1.0
    offset: float = 0.0


class Part(NamedTuple):
    link: str
    frame: Frame
    shape: ConvexSet


class Assembly:
    """What a reader has found so far. `notices` go into the robot's one warning."""

    def __init__(self) -> None:
        self.joints: list[tuple[Frame, Joint, Any, Drive]] = []
        self.parts: list[Part] = []
        self.links: set[str] = set()
        self.joint_names: list[str] = []
        self.limits: Any = []
        self.neutral: Any = []
        self.notices: list[str] = []

    def add_joint(self, origin: Frame, kind: Joint, axis: Any, drive: Drive) -> Frame:
        """The frame that moves with a new joint."""
        self.joints.append((origin, kind, axis, drive))
        return Frame(len(self.joints) - 1)

    def robot(self, checked: np.ndarray) -> Robot:
        """`checked` says for each two parts whether the files want them to be a pair."""
        carriers = np.array([part.frame.joint for part in self.parts], int)
        pairs = np.argwhere(np.triu(checked & (carriers[:, None] != carriers)))
        origins, kinds, axes, drives = zip(*self.joints, strict=True) if self.joints else [()] * 4
        tree = Tree(
            parents=tuple(origin.joint for origin in origins),
            kinds=kinds,
            coordinates=tuple(int(drive.coordinate) for drive in drives),
            carriers=tuple(carriers.tolist()),
            origins=_array([origin.pose[:3] for origin in origins], 3, 4),
            axes=_array(axes, 3),
            multipliers=_array([drive.multiplier for drive in drives]),
            offsets=_array([drive.offset for drive in drives]),
            placements=_array([part.frame.pose[:3] for part in self.parts], 3, 4),
        )
        return Robot(
            tree=tree,
            shapes=Union(*(part.shape for part in self.parts)) if self.parts else None,
            limits=_array(self.limits, 2),
            neutral=_array(self.neutral),
            joint_names=tuple(self.joint_names),
            link_names=tuple(part.link for part in self.parts),
            pairs=tuple((i, j) for i, j in pairs.tolist()),
        )


def _array(rows: Any, *shape: int) -> Any:
    return validation.on_device(np.array(rows, validation.float_dtype()).reshape(-1, *shape))


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    names = list(dict.fromkeys(names))
    rest = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(map(repr, names[:LISTED])) + rest
