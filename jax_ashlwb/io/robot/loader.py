"""The public call that reads a robot."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jax_ashlwb.io import xml
from jax_ashlwb.io.robot import mjcf, urdf
from jax_ashlwb.io.robot import srdf as semantics
from jax_ashlwb.io.robot.packages import Packages
from jax_ashlwb.io.text import naming, read_bytes
from jax_ashlwb.robots.robot import Robot


def load_robot(
    path: str | os.PathLike[str],
    *,
    srdf: str | os.PathLike[str] | None = None,
    packages: Packages | None = None,
) -> Robot:
    """The robot in a URDF or MJCF file, in JAX's default float type.

    Args:
        path: the file. Its root element says which format it has.
        srdf: an SRDF file, whose disabled pairs of links are left out of `Robot.pairs`.
        packages: the folder of each ROS package that a mesh's `package://` path names. Others are
            looked for beside and above the file, and then in the variables of ROS.

    A mesh becomes its convex hull. One warning says where the robot differs from its files, such
    as at a mesh that is not convex. A mistake raises ValueError, which names the file, the link or
    joint, and the fix.
    """
    if packages is not None and not isinstance(packages, Mapping):
        raise TypeError(
            "load_robot: packages must map each package's name to its folder, such as "
            f"{{'arm_description': 'src/arm'}}. Got {packages!r:.200}."
        )
    path = Path(path)
    with naming(path):
        root = xml.parse(data := read_bytes(path))
        if root.tag == "mujoco":
            assembly, checked = mjcf.read(path, data)
        elif root.tag == "robot":
            assembly = urdf.read(root, path, packages or {})
            checked = np.ones((len(assembly.parts),) * 2, bool)
        else:
            raise ValueError(
                f"the root is <{root.tag}>, but URDF has <robot> and MJCF has <mujoco>; convert "
                "the file to one of them"
            )
    if srdf is not None:
        with naming(srdf):
            checked &= semantics.checked(xml.parse(read_bytes(Path(srdf))), assembly)
    if not assembly.parts:
        assembly.notices.append("It has no collision shapes, so it cannot be posed.")
    if assembly.notices:
        warnings.warn(f"{path}: {' '.join(assembly.notices)}", stacklevel=2)
    return assembly.robot(checked)
