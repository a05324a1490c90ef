"""Every robot of example-robot-data and of mujoco-mjx, against Pinocchio and MuJoCo."""

import importlib.metadata
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.io.robots import load, poses

pytestmark = pytest.mark.exhaustive


def files_of(package, suffix):
    try:
        files = importlib.metadata.files(package)
    except importlib.metadata.PackageNotFoundError:
        return []
    return sorted(file.locate() for file in files if file.suffix == suffix)


def urdf_against_pinocchio(path, rng):
    """Our robot and a configuration; Pinocchio's geometry there, and our part for each of it."""
    pin = pytest.importorskip("pinocchio")
    try:
        model = pin.buildModelFromUrdf(str(path))
    except ValueError:
        pytest.skip("Pinocchio does not load it")
    share = str(path).partition("example-robot-data")[0]
    geometry = pin.buildGeomFromUrdf(model, str(path), pin.COLLISION, package_dirs=[share])
    geometry.addAllCollisionPairs()
    srdf = min(path.parent.parent.glob("srdf/*.srdf"), default=None)
    if srdf:
        pin.removeCollisionPairs(model, geometry, str(srdf))
    robot, notices = load(path, srdf=srdf)
    assert len(notices) <= 1
    q = rng.uniform(-1, 1, len(robot.limits))
    values = dict(zip(robot.joint_names, q, strict=True))
    for joint in ElementTree.parse(path).iterfind("joint[mimic]"):
        mimic = joint.find("mimic")
        value = float(mimic.get("multiplier", 1)) * values.get(mimic.get("joint"), 0)
        values.setdefault(joint.get("name"), value + float(mimic.get("offset", 0)))
    theirs = pin.neutral(model)
    for name, joint in list(zip(model.names, model.joints, strict=True))[1:]:
        angle = values[name]
        theirs[joint.idx_q :][: joint.nq] = (
            angle if joint.nq == 1 else (np.cos(angle), np.sin(angle))
        )
    data = pin.GeometryData(geometry)
    pin.updateGeometryPlacements(model, model.createData(), geometry, data, theirs)
    links = robot.link_names
    names = [f"{link}_{links[:k].count(link)}" for k, link in enumerate(links)]
    return robot, q, geometry, data, [names.index(one.name) for one in geometry.geometryObjects]


URDF = files_of("example-robot-data", ".urdf")


@pytest.mark.parametrize("path", URDF, ids=lambda path: path.stem)
def test_parts_poses_and_pairs_are_pinocchios(path, rng):
    robot, q, geometry, data, parts = urdf_against_pinocchio(path, rng)
    assert sorted(parts) == list(range(len(robot.link_names)))
    pairs = {tuple(sorted((parts[p.first], parts[p.second]))) for p in geometry.collisionPairs}
    assert set(robot.pairs) == pairs
    if not parts:
        return
    wanted = [pose.homogeneous[:3] for pose in data.oMg]
    np.testing.assert_allclose(poses(robot, q)[parts], wanted, atol=1e-12)
    shapes, directions = robot.shapes.parts, rng.normal(size=(3, 50))
    for part, one in zip(parts, geometry.geometryObjects, strict=True):
        if hasattr(one.geometry, "vertices"):
            ours, theirs = np.asarray(shapes[part].points), one.geometry.vertices()
            reach = (ours @ directions).max(axis=0), (theirs @ directions).max(axis=0)
            np.testing.assert_allclose(*reach, atol=1e-6)


@pytest.mark.parametrize(
    "path", [p for p in URDF if p.stem in ("talos_reduced", "tiago")], ids=lambda path: path.stem
)
def test_distances_are_coals(path, rng):
    coal = pytest.importorskip("coal")
    robot, q, geometry, data, parts = urdf_against_pinocchio(path, rng)
    placed = {}
    for part, one, pose in zip(parts, geometry.geometryObjects, data.oMg, strict=True):
        shape = one.geometry
        if hasattr(shape, "vertices"):
            shape.buildConvexHull(False, "Qt")
            shape = shape.convex
        placed[part] = shape, coal.Transform3s(pose.rotation, pose.translation)
    request = coal.DistanceRequest()
    request.gjk_tolerance = 1e-9
    wanted = [
        coal.distance(*placed[i], *placed[j], request, coal.DistanceResult())
        for i, j in robot.pairs
    ]
    found = ash.pairwise(robot.at(q), robot.at(q), pairs=robot.pairs)
    assert found.converged.all()
    np.testing.assert_allclose(found.distance, np.maximum(wanted, 0), atol=1e-6)


MJCF = files_of("mujoco-mjx", ".xml")


def mjcf_against_mujoco(path, rng, margin):
    spec = mujoco.MjSpec.from_file(str(path))
    for one in (*spec.geoms, *spec.pairs):
        one.margin = margin
    spec.memory, spec.option.disableflags = 1 << 28, 0
    model = spec.compile()
    data = mujoco.MjData(model)
    data.qpos[:] = rng.normal(size=model.nq)
    mujoco.mj_kinematics(model, data)
    geoms = np.flatnonzero(model.geom_contype | model.geom_conaffinity)
    geoms = np.union1d(geoms, [model.pair_geom1, model.pair_geom2])
    return load(path)[0], model, data, geoms


@pytest.mark.filterwarnings("ignore:Inertia matrix")
@pytest.mark.parametrize("path", MJCF, ids=lambda path: path.stem)
def test_parts_poses_and_pairs_are_mujocos(path, rng, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its warnings to a file
    robot, model, data, geoms = mjcf_against_mujoco(path, rng, margin=100)
    found = poses(robot, data.qpos)
    np.testing.assert_allclose(found[..., 3], data.geom_xpos[geoms], atol=1e-8)
    np.testing.assert_allclose(found[..., :3].reshape(-1, 9), data.geom_xmat[geoms], atol=1e-8)
    # As spheres within the margin, all pairs that MuJoCo tests are in contact.
    model.geom_type[model.geom_type > 1] = int(mujoco.mjtGeom.mjGEOM_SPHERE)
    mujoco.mj_collision(model, data)
    touching = np.sort(np.searchsorted(geoms, data.contact.geom), axis=1)
    assert set(robot.pairs) == set(map(tuple, touching.tolist()))


@pytest.mark.parametrize("path", [p for p in MJCF if p.stem == "scene_right"], ids=["shadow hand"])
def test_distances_are_mujocos(path, rng):
    robot, model, data, geoms = mjcf_against_mujoco(path, rng, margin=0)
    model.opt.ccd_tolerance, model.opt.ccd_iterations = 1e-10, 500
    pairs = geoms[np.array(robot.pairs)]
    wanted = np.array([mujoco.mj_geomDistance(model, data, *pair, 9, None) for pair in pairs])
    hand = robot.at(data.qpos)
    found = ash.pairwise(hand, hand, pairs=robot.pairs)
    assert found.converged.all()
    np.testing.assert_allclose(found.distance, np.maximum(wanted, 0), atol=1e-6)
