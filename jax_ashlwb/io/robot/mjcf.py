"""MJCF, through MuJoCo's own compiler, which resolves defaults, includes and meshes."""

import collections
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from jax_ashlwb.io.mesh.convexity import hull_points
from jax_ashlwb.io.mesh.surface import Mesh
from jax_ashlwb.io.robot import shapes
from jax_ashlwb.io.robot.assembly import UNLIMITED, Assembly, Drive, Frame, Part, listed
from jax_ashlwb.io.text import decode, marked_encoding, naming
from jax_ashlwb.robots.kinematics import Joint
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.ellipsoid import Ellipsoid
from jax_ashlwb.sets.halfspace import Halfspace


def read(path: Path, data: bytes) -> tuple[Assembly, np.ndarray]:
    """The robot, and for each two parts whether MuJoCo would test them for contact."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", UserWarning)
        model = _compiled(path, data)
    assembly = Assembly()
    assembly.notices += [f"MuJoCo says: {remark.message}" for remark in remarks]
    bodies = [model.body(k).name or f"body {k}" for k in range(model.nbody)]
    assembly.links = set(bodies)
    assembly.joint_names = [model.joint(k).name or f"joint {k}" for k in range(model.njnt)]
    assembly.neutral, assembly.limits = model.qpos0, np.tile(UNLIMITED, (model.nq, 1))
    frames = [Frame()]
    for body in range(1, model.nbody):
        frames.append(_body_frame(assembly, model, body, frames[model.body_parentid[body]]))
    collides = (model.geom_contype | model.geom_conaffinity) != 0
    collides[model.pair_geom1] = collides[model.pair_geom2] = True
    geoms, concave = np.flatnonzero(collides), []
    for geom in geoms.tolist():
        body = model.geom_bodyid[geom]
        with naming(f"body {bodies[body]!r}"):
            shape, convex = _shape(model, geom)
        frame = frames[body].moved(_rotation(model.geom_quat[geom]), model.geom_pos[geom])
        assembly.parts.append(Part(bodies[body], frame, shape))
        concave += [] if convex else [bodies[body]]
    if concave:
        assembly.notices.append(
            "Meshes or height fields that are not convex became their convex hulls, so distances "
            f"may be too small. They belong to the bodies {listed(concave)}."
        )
    if model.nflex:
        assembly.notices.append("Its flexes are left out, as they are not rigid.")
    return assembly, _tested(model, geoms)


def _mujoco() -> Any:
    try:
        import mujoco  # noqa: PLC0415
    except ImportError as error:
        raise ImportError(
            "Reading MJCF needs MuJoCo. Install it with: pip install 'jax_ashlwb[robots]'"
        ) from error
    return mujoco


def _compiled(path: Path, data: bytes) -> Any:
    name, include = str(path), None
    # MuJoCo opens only UTF-8 in a file named .xml. Others are handed over under a second name.
    if path.suffix != ".xml" or marked_encoding(data) not in (None, "utf-8-sig"):
        name = f"{path.absolute()}.xml"
        include = {name: decode(data).encode()}
    places: dict[str, str] = {}
    try:
        spec = _mujoco().MjSpec.from_file(name, include=include)
        places = _places(spec)  # after a failure, the spec answers nothing more
        return spec.compile()
    except ValueError as error:
        message = " ".join(str(error).split()).removeprefix("Error: ")
        place = next((places[key] for key in places if re.search(key, message)), "")
        raise ValueError(
            f"{place}MuJoCo cannot compile it ({message}); correct the model, and keep the files "
            "that it names where its paths and meshdir say"
        ) from error


def _places(spec: Any) -> dict[str, str]:
    """For each mesh file, a pattern for the errors about it, and the bodies that it belongs to."""
    users = collections.defaultdict(list)
    for geom in spec.geoms:
        users[geom.meshname].append(geom.parent.name)
    places = {}
    for mesh in (mesh for mesh in spec.meshes if mesh.file):
        name = mesh.name or Path(mesh.file).stem
        pattern = rf"['/]{re.escape(Path(mesh.file).name)}'|name '{re.escape(name)}'"
        bodies = f"body {listed(users[name])}: " if name in users else ""
        places[pattern] = f"{bodies}mesh {mesh.file}: "
    return places


def _body_frame(assembly: Assembly, model: Any, body: int, parent: Frame) -> Frame:
    types = _mujoco().mjtJoint
    frame = parent.moved(_rotation(model.body_quat[body]), model.body_pos[body])
    for joint in np.flatnonzero(model.jnt_bodyid == body):
        kind, start = types(int(model.jnt_type[joint])), model.jnt_qposadr[joint]
        axis, anchor = model.jnt_axis[joint].copy(), model.jnt_pos[joint]
        if kind == types.mjJNT_FREE:  # qpos is the pose in the world, whatever the file's was
            frame = Frame()
            for k, along in enumerate(np.eye(3)):
                frame = assembly.add_joint(frame, Joint.SLIDE, along, Drive(start + k))
            frame = assembly.add_joint(frame, Joint.BALL, axis, Drive(start + 3))
            continue
        own, drive = Joint.BALL, Drive(start)
        if kind != types.mjJNT_BALL:
            own = Joint.HINGE if kind == types.mjJNT_HINGE else Joint.SLIDE
            drive = Drive(start, offset=-model.qpos0[start])
            if model.jnt_limited[joint]:
                assembly.limits[start] = model.jnt_range[joint]
        frame = assembly.add_joint(frame.moved(None, anchor), own, axis, drive).moved(None, -anchor)
    return frame


def _rotation(quaternion: np.ndarray) -> np.ndarray:
    return Rotation.from_quat(quaternion, scalar_first=True).as_matrix()


def _shape(model: Any, geom: int) -> tuple[ConvexSet, bool]:
    """The geom in its own frame, and whether that is all of it and no more."""
    kind = _mujoco().mjtGeom(int(model.geom_type[geom])).name.removeprefix("mjGEOM_").lower()
    size, data, origin = model.geom_size[geom].tolist(), model.geom_dataid[geom], [0, 0, 0]
    if kind in ("mesh", "sdf"):
        points, convex = hull_points(_mesh(model, data))
        return ConvexHull(points), convex
    if kind == "hfield":
        return _height_field(model, data)
    primitives = {
        "plane": lambda: Halfspace([0, 0, 1], 0),
        "sphere": lambda: Ball(origin, size[0]),
        "capsule": lambda: shapes.capsule(*size[:2]),
        "cylinder": lambda: shapes.cylinder(*size[:2]),
        "ellipsoid": lambda: Ellipsoid(origin, np.diag(size).tolist()),
        "box": lambda: Box.from_center(origin, size),
    }
    if kind not in primitives:
        raise ValueError(f"a geom of the type {kind} is not read; replace it by a mesh")
    return primitives[kind](), True


def _mesh(model: Any, mesh: int) -> Mesh:
    vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    return Mesh.of(vertices.astype(float), faces.ravel(), np.full(len(faces), 3))


def _height_field(model: Any, field: int) -> tuple[ConvexSet, bool]:
    """The hull of the terrain and of the base under it."""
    rows, columns = model.hfield_nrow[field], model.hfield_ncol[field]
    half_x, half_y, top, base = model.hfield_size[field]
    heights = top * model.hfield_data[model.hfield_adr[field] :][: rows * columns]
    x, y = np.meshgrid(np.linspace(-half_x, half_x, columns), np.linspace(-half_y, half_y, rows))
    terrain = np.column_stack([x.ravel(), y.ravel(), heights])
    bottom = [[i * half_x, j * half_y, -base] for i in (-1, 1) for j in (-1, 1)]
    points, _ = hull_points(Mesh.of(np.vstack([terrain, bottom]), [], []))
    return ConvexHull(points), not np.ptp(heights)


def _tested(model: Any, geoms: np.ndarray) -> np.ndarray:
    """MuJoCo's filters: the masks, parent and child, <exclude>, and then the explicit <pair>."""
    bodies = model.geom_bodyid[geoms].astype(np.int64)
    tested = (model.geom_contype[geoms, None] & model.geom_conaffinity[geoms]) != 0
    welds = model.body_weldid[bodies]
    parents = model.body_weldid[model.body_parentid[welds]]
    filters = not model.opt.disableflags & int(_mujoco().mjtDisableBit.mjDSBL_FILTERPARENT)
    skipped = filters & (parents[:, None] == welds) & (welds != 0)
    skipped |= np.isin((bodies[:, None] << 16) + bodies, model.exclude_signature)
    tested = (tested | tested.T) & ~(skipped | skipped.T)
    first, second = (np.searchsorted(geoms, own) for own in (model.pair_geom1, model.pair_geom2))
    tested[first, second] = tested[second, first] = True
    return tested
