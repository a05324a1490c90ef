"""URDF: the links' collision shapes, and the joints between them.

Visuals, inertias and the tags of simulators are not looked at, so their faults do no harm.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from jax_ashlwb.io.mesh import reader as mesh
from jax_ashlwb.io.mesh.convexity import hull_points
from jax_ashlwb.io.robot import shapes
from jax_ashlwb.io.robot.assembly import UNLIMITED, Assembly, Drive, Frame, Part, listed
from jax_ashlwb.io.robot.packages import Packages, locate
from jax_ashlwb.io.text import extension, naming, number, quoted, read_bytes
from jax_ashlwb.robots.kinematics import Joint
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.convex_hull import ConvexHull

# Each type of joint as hinges and slides in a row, with the suffixes of their names.
_STEPS: dict[str, dict[str, Joint]] = {
    "fixed": {},
    "revolute": {"": Joint.HINGE},
    "continuous": {"": Joint.HINGE},
    "prismatic": {"": Joint.SLIDE},
    "planar": {"_x": Joint.SLIDE, "_y": Joint.SLIDE, "_yaw": Joint.HINGE},
    "floating": dict.fromkeys(("_x", "_y", "_z"), Joint.SLIDE)
    | dict.fromkeys(("_yaw", "_pitch", "_roll"), Joint.HINGE),
}
_XACRO = "expand the macros first, with: xacro FILE > robot.urdf"


def read(root: Element, path: Path, packages: Packages) -> Assembly:
    for element in (*root, *root.iterfind("link//*"), *root.iterfind("joint//*")):
        if element.tag.startswith("xacro:"):
            raise ValueError(f"<{element.tag}> is never run; {_XACRO}")
    links, joints = _by_name(root, "link"), _by_name(root, "joint")
    assembly = Assembly()
    assembly.links = set(links)
    frames = _frames(assembly, links, joints, _drives(assembly, joints))
    concave: list[str] = []
    hull_in = functools.cache(_hull_in)

    def hull(link: str, name: str) -> np.ndarray:
        with naming(f"mesh {name}"):
            points, convex = hull_in(locate(name, path, packages))
        concave.extend([] if convex else [link])
        return points

    for name, link in links.items():
        with naming(f"link {name!r}"):
            for collision in link.iterfind("collision"):
                shape = _shape(link, collision, functools.partial(hull, name))
                assembly.parts.append(Part(name, _moved(frames[name], collision), shape))
    if concave:
        assembly.notices.append(
            f"Meshes that are not convex became their convex hulls, so distances may be too "
            f"small. They belong to the links {listed(concave)}."
        )
    return assembly


def _by_name(root: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in root.iterfind(tag):
        if (name := _text(element, "name")) in found:
            raise ValueError(f"two {tag}s have the name {name!r}; rename one")
        found[name] = element
    return found


def _drives(assembly: Assembly, joints: dict[str, Element]) -> dict[str, Drive]:
    """What moves each joint. Those that mimic no other get entries of q, in the file's order."""
    drives: dict[str, Drive] = {}
    mimics: dict[str, Element] = {}
    for name, joint in joints.items():
        with naming(f"joint {name!r}"):
            steps, mimic = _steps(joint), joint.find("mimic")
            if mimic is not None and len(steps) == 1:
                if (leader := _text(mimic, "joint")) in joints:
                    mimics[name] = mimic
                    continue
                assembly.notices.append(
                    f"The joint {name!r} mimics {leader!r}, which does not exist, so it has its "
                    "own entry in q."
                )
            drives[name] = Drive(len(assembly.joint_names))
            assembly.joint_names += [name + suffix for suffix in steps]
            assembly.limits += [_limits(joint) for _ in steps]
    assembly.neutral = [min(max(0, lower), upper) for lower, upper in assembly.limits]
    while mimics:
        name = next((own for own in mimics if mimics[own].get("joint") in drives), "")
        if not name:
            raise ValueError(f"the joints {listed([*mimics])} mimic each other; let one lead")
        with naming(f"joint {name!r}"):
            mimic = mimics.pop(name)
            if len(_steps(joints[leader := _text(mimic, "joint")])) != 1:
                raise ValueError(f"it mimics {leader!r}, which has no one value; remove <mimic>")
            (factor,), (offset,) = _numbers(mimic, "multiplier", 1), _numbers(mimic, "offset", 0)
        coordinate, inner, shift = drives[leader]
        drives[name] = Drive(coordinate, factor * inner, factor * shift + offset)
    return drives


def _steps(joint: Element) -> dict[str, Joint]:
    if (kind := _text(joint, "type")) not in _STEPS:
        raise ValueError(f"the type must be one of {', '.join(_STEPS)}. Got {quoted(kind)}")
    return _STEPS[kind]


def _limits(joint: Element) -> tuple[float, float]:
    limit = joint.find("limit")
    if limit is None or joint.get("type") not in ("revolute", "prismatic"):
        return UNLIMITED
    ends = (limit.get(end, "0").strip() for end in ("lower", "upper"))
    lower, upper = (float(end) if end.lstrip("+-") == "inf" else _number(end) for end in ends)
    return lower, upper


def _frames(
    assembly: Assembly,
    links: dict[str, Element],
    joints: dict[str, Element],
    drives: dict[str, Drive],
) -> dict[str, Frame]:
    """The frame of each link. The root is fixed in the world."""
    children: dict[str, list[str]] = {name: [] for name in links}
    parent_joints: dict[str, str] = {}
    for name, joint in joints.items():
        with naming(f"joint {name!r}"):
            parent, child = (_link(joint, end, links) for end in ("parent", "child"))
            if parent_joints.setdefault(child, name) != name:
                raise ValueError(
                    f"the link {child!r} is the child of {parent_joints[child]!r} too; remove one "
                    "of the joints, as a URDF is a tree"
                )
            children[parent].append(child)
    reached = [name for name in links if name not in parent_joints]
    if len(reached) > 1:
        raise ValueError(f"the links {listed(reached)} have no parent; join all but one by joints")
    if not links:
        raise ValueError(f"the robot has no <link>; if this is a template, {_XACRO}")
    frames = dict.fromkeys(reached, Frame())
    for parent in reached:
        for child in children[parent]:
            with naming(f"joint {(name := parent_joints[child])!r}"):
                frames[child] = _beyond(assembly, frames[parent], joints[name], drives[name])
            reached.append(child)
    if looped := [name for name in links if name not in frames]:
        raise ValueError(f"the links {listed(looped)} hang from a loop; remove one of its joints")
    return frames


def _link(joint: Element, end: str, links: dict[str, Element]) -> str:
    if (name := _text(_child(joint, end), "link")) not in links:
        raise ValueError(f"its {end} {name!r} is no link; add the link, or correct the name")
    return name


def _beyond(assembly: Assembly, parent: Frame, joint: Element, drive: Drive) -> Frame:
    """The frame of the joint's child."""
    frame = _moved(parent, joint)
    for k, (kind, axis) in enumerate(zip(_steps(joint).values(), _axes(joint), strict=True)):
        own = drive._replace(coordinate=drive.coordinate + k)
        frame = assembly.add_joint(frame, kind, axis, own)
    return frame


def _axes(joint: Element) -> list[np.ndarray]:
    """The unit axis of each of the joint's steps."""
    kind, unit = joint.get("type"), np.eye(3)
    if kind in ("fixed", "floating"):
        return [] if kind == "fixed" else [*unit, *unit[::-1]]
    axis = _numbers(joint.find("axis"), "xyz", 1, 0, 0)
    if not axis.any():
        raise ValueError('its axis is zero; give it a direction, or the type "fixed"')
    axis /= np.linalg.norm(axis)
    if kind != "planar":
        return [axis]
    first = unit[(np.abs(axis).argmax() + 1) % 3]  # so the plane across z has the axes x and y
    first = first - (first @ axis) * axis
    first /= np.linalg.norm(first)
    return [first, np.cross(axis, first), axis]


def _moved(frame: Frame, element: Element) -> Frame:
    """The frame at the element's <origin>."""
    origin = element.find("origin")
    if origin is not None and "quat_xyzw" in origin.attrib:
        rotation = Rotation.from_quat(_numbers(origin, "quat_xyzw", 0, 0, 0, 1))
    else:
        rotation = Rotation.from_euler("xyz", _numbers(origin, "rpy", 0, 0, 0))
    return frame.moved(rotation.as_matrix(), _numbers(origin, "xyz", 0, 0, 0))


def _shape(link: Element, collision: Element, hull: Callable[[str], np.ndarray]) -> ConvexSet:
    found = collision.findall("geometry/*")
    if len(found) != 1:
        raise ValueError(
            f"a <collision> has {len(found)} shapes in its <geometry>; give each shape a "
            "<collision> of its own"
        )
    shape = found[0]
    if shape.tag == "box":
        return Box.from_center([0, 0, 0], [size / 2 for size in _sizes(shape, "size", 3)])
    if shape.tag == "sphere":
        return Ball([0, 0, 0], *_sizes(shape, "radius"))
    if shape.tag in ("cylinder", "capsule"):
        (radius,), (length,) = _sizes(shape, "radius"), _sizes(shape, "length")
        # Pinocchio's tag for the cylinders that stand for capsules.
        capsules = {one.get("name", "") for one in link.iterfind("collision_checking/capsule")}
        rounded = shape.tag == "capsule" or collision.get("name") in capsules
        return (shapes.capsule if rounded else shapes.cylinder)(radius, length / 2)
    if shape.tag == "mesh":
        uniform = len(shape.get("scale", "").split()) == 1
        scale = _numbers(shape, "scale", *[1] * (1 if uniform else 3))
        return ConvexHull(hull(_text(shape, "filename")) * scale)
    raise ValueError(f"<{shape.tag}> is not read; use a box, sphere, cylinder, capsule or mesh")


def _hull_in(path: Path) -> tuple[np.ndarray, bool]:
    if (kind := extension(path)) not in mesh.KINDS:
        raise ValueError(f"this format is not read; convert it to .{', .'.join(mesh.KINDS)}")
    try:
        return hull_points(mesh.parse(read_bytes(path), kind))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; make the file readable") from error


def _child(element: Element, tag: str) -> Element:
    if (child := element.find(tag)) is None:
        raise ValueError(f"a <{element.tag}> has no <{tag}>; add it")
    return child


def _text(element: Element, name: str) -> str:
    if not (text := element.get(name)):
        raise ValueError(f"a <{element.tag}> has no {name}; add it")
    return text


def _sizes(element: Element, name: str, count: int = 1) -> list[float]:
    text = _text(element, name)
    if (sizes := _numbers(element, name, *[-1] * count)).min() < 0:
        raise ValueError(f"the {name} of a <{element.tag}> must be >= 0. Got {quoted(text)}")
    return sizes.tolist()


def _numbers(element: Element | None, name: str, *default: float) -> np.ndarray:
    """An attribute with as many numbers as its default."""
    if element is None or not (words := element.get(name, "").split()):
        return np.array(default, float)
    with naming(f"{name} of <{element.tag}>"):
        values = np.array([_number(word) for word in words])
        if len(values) != len(default):
            raise ValueError(f"write {len(default)} numbers here. Got {quoted(' '.join(words))}")
    return values


def _number(word: str) -> float:
    if (value := number(word)) is None:
        fix = _XACRO if "$" in word else "write decimal points, and spaces between the numbers"
        raise ValueError(f"{quoted(word)} is not a finite number; {fix}")
    return value
