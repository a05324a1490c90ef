import mujoco
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.io.robots import load, poses

MODEL = """
<mujoco>
  <default><geom size="0.1 0.2 0.3"/></default>
  <asset>
    <mesh name="corner" vertex="0 0 0  1 0 0  0 1 0  0 0 1" scale="2 -1 1"/>
    <hfield name="hill" nrow="2" ncol="3" size="2 1 0.5 0.25" elevation="0 0 0 1 0 1"/>
  </asset>
  <worldbody>
    <geom type="plane" pos="0 0 -1" euler="5 0 0"/>
    <geom type="hfield" hfield="hill" pos="9 0 0"/>
    <body name="trunk" pos="1 2 3" euler="10 20 30">
      <freejoint name="root"/>
      <geom type="box" pos="0.1 0 0" euler="0 40 0"/>
      <geom contype="0" conaffinity="0"/>
      <body name="thigh" pos="0 0.5 0">
        <joint name="hip" type="ball" pos="0.1 0.2 0"/>
        <geom type="capsule" fromto="0 0 0 0.3 0 0.4"/>
        <body name="shin" pos="0.3 0 0.4" euler="0 0 45">
          <joint name="knee" axis="1 1 0" pos="0 0 0.1" ref="20" range="-90 45"/>
          <joint name="spring" type="slide" axis="0 1 1" ref="0.2"/>
          <geom type="cylinder"/>
          <body name="foot" pos="0 0 0.3">
            <geom type="mesh" mesh="corner"/>
            <geom name="toe" type="ellipsoid" contype="0" conaffinity="0"/>
          </body>
        </body>
      </body>
    </body>
    <body name="lamp">
      <joint name="swing"/>
      <geom name="bulb" contype="2" conaffinity="1"/>
    </body>
  </worldbody>
  <contact><exclude body1="foot" body2="trunk"/><pair geom1="bulb" geom2="toe"/></contact>
</mujoco>
"""


def test_parts_poses_and_pairs_are_mujocos(tmp_path, rng):
    robot, (notice,) = load(tmp_path / "a.xml", MODEL)
    assert "height fields" in notice
    assert robot.link_names == ("world", "world", "trunk", "thigh", "shin", "foot", "foot", "lamp")
    assert robot.joint_names == ("root", "hip", "knee", "spring", "swing")
    assert np.flatnonzero(np.isfinite(robot.limits).any(axis=1)).tolist() == [11]
    np.testing.assert_allclose(robot.limits[11], np.radians([-90, 45]))
    against_the_world = {(i, j) for i in (0, 1) for j in (2, 3, 4, 5, 7)}
    assert set(robot.pairs) == against_the_world | {(2, 4)} | {(i, 7) for i in range(2, 7)}

    model = mujoco.MjModel.from_xml_string(MODEL)
    data, geoms = mujoco.MjData(model), [0, 1, 2, 4, 5, 6, 7, 8]
    np.testing.assert_array_equal(robot.neutral, model.qpos0)
    for q in (model.qpos0, np.zeros(14), rng.normal(size=14)):
        data.qpos[:] = q
        mujoco.mj_kinematics(model, data)
        found = poses(robot, q)
        np.testing.assert_allclose(found[..., 3], data.geom_xpos[geoms], atol=1e-12)
        np.testing.assert_allclose(found[..., :3].reshape(-1, 9), data.geom_xmat[geoms], atol=1e-8)

    plane, hill, box, capsule, cylinder, corner, toe, bulb = robot.shapes.parts
    assert (type(plane), type(capsule), type(cylinder)) == (
        ash.Halfspace,
        ash.Capsule,
        ash.Cylinder,
    )
    np.testing.assert_allclose([box.upper, np.diag(toe.axes)], [[0.1, 0.2, 0.3]] * 2)
    np.testing.assert_allclose([capsule.end[2], cylinder.end[2], bulb.radius], [0.25, 0.2, 0.1])
    peaks = np.asarray(hill.points)[np.asarray(hill.points)[:, 2] == 0.5]
    assert sorted(peaks.tolist()) == [[-2, -1, 0.5], [2, -1, 0.5]]
    foot = data.body("foot")
    world = np.asarray(corner.points) @ found[5, :, :3].T + found[5, :, 3]
    local = (world - foot.xpos) @ foot.xmat.reshape(3, 3)
    np.testing.assert_allclose(local.sum(axis=0), [2, -1, 1], atol=1e-6)


@pytest.mark.parametrize(("name", "encoding"), [("a.mjcf", "utf-8"), ("a.xml", "utf-16")])
def test_includes_and_meshes_are_beside_the_file(tmp_path, name, encoding):
    (tmp_path / "c.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    )
    (tmp_path / "assets.xml").write_text('<mujoco><asset><mesh file="c.obj"/></asset></mujoco>')
    body = '<worldbody><body name="hand"><geom type="mesh" mesh="c"/></body></worldbody>'
    content = f'<mujoco><include file="assets.xml"/>{body}</mujoco>'
    robot, notices = load(tmp_path / name, content.encode(encoding))
    assert (robot.link_names, notices) == (("hand",), [])


@pytest.mark.parametrize("file", ["absent.stl", "cut.stl"])
def test_a_bad_mesh_names_its_body(tmp_path, file):
    (tmp_path / "cut.stl").write_bytes(bytes(80) + b"\x09" + bytes(60))
    content = (
        f'<mujoco><asset><mesh name="m" file="{file}"/></asset><worldbody><body name="hand">'
        '<geom type="mesh" mesh="m"/></body></worldbody></mujoco>'
    )
    with pytest.raises(ValueError, match=rf"a\.xml: body 'hand': mesh {file}: .*correct the model"):
        load(tmp_path / "a.xml", content)
