"""The two sides that the command's files and options describe."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import jax_ashlwb as ash
from jax_ashlwb.io.files import ROBOT_KINDS
from jax_ashlwb.io.mesh.reader import KINDS as MESH_KINDS
from jax_ashlwb.io.text import extension


class Inputs(NamedTuple):
    sides: tuple[Any, ...]
    link_names: tuple[tuple[str, ...], ...] = ((), ())  # of each side that is a robot
    pairs: Any = None


def read(arguments: argparse.Namespace) -> Inputs:
    paths = [Path(name) for name in (arguments.first, arguments.second) if name is not None]
    meshes = [path for path in paths if extension(path) in MESH_KINDS]
    if arguments.triangles and not meshes:
        raise ValueError(
            '--triangles needs a mesh file; in a problem file, write "triangles": true instead'
        )
    robots = _robots(arguments, paths)
    if len(paths) == 1:
        return _against_itself(*robots[0]) if robots else Inputs(ash.load_problem(paths[0]))
    A, B = (
        robots[k][1]
        if k in robots
        else ash.load_set(
            path, union=arguments.union, triangles=arguments.triangles and path in meshes
        )
        for k, path in enumerate(paths)
    )
    shapes = A._point_shape(), B._point_shape()
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"{paths[0]} has points of shape {shapes[0]} and {paths[1]} of shape {shapes[1]}; "
            "give them the same dimension"
        )
    return Inputs((A, B), tuple(robots[k][0].link_names if k in robots else () for k in (0, 1)))


def _robots(arguments: argparse.Namespace, paths: list[Path]) -> dict[int, tuple[Any, Any]]:
    """The robot and its posed shapes, for each side that has one."""
    sides = [k for k, path in enumerate(paths) if extension(path) in ROBOT_KINDS]
    for option in ("q", "srdf"):
        if (given := getattr(arguments, option)) and len(given) != len(sides):
            raise ValueError(
                f"give --{option} once for each robot (.urdf, .xml or .mjcf). Got {len(given)} "
                f"for {len(sides)}"
            )
    found = {}
    for k, side in enumerate(sides):
        srdf = arguments.srdf[k] if arguments.srdf else None
        robot = ash.load_robot(paths[side], srdf=srdf, packages=dict(arguments.package or ()))
        q = arguments.q[k] if arguments.q else robot.neutral
        robot._shapes(str(paths[side]))
        found[side] = robot, robot.at(robot._configuration(str(paths[side]), "--q", q))
    return found


def _against_itself(robot: Any, shapes: Any) -> Inputs:
    if not robot.pairs:
        raise ValueError("the robot has no pairs of parts to check; give a second file")
    return Inputs((shapes, shapes), (robot.link_names,) * 2, robot.pairs)
