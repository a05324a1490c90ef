from random import Random

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from tests.helpers import ROOT
from tests.io.robots import load, poses
from tests.io.spelling import saved, seeded

BALL = '<sphere radius="0.1"/>'
CORNER = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
EXAMPLES = ROOT / "examples"


def link(name, *shapes):
    inside = "".join(f"<collision><geometry>{shape}</geometry></collision>" for shape in shapes)
    return f'<link name="{name}">{inside}</link>'


def joint(name, kind, parent, child, inside=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{inside}</joint>'


def robot(*elements):
    return f'<robot name="r">{"".join(elements)}</robot>'


def mesh(name, scale="1 1 1"):
    return f'<mesh filename="{name}" scale="{scale}"/>'


def pose(translation=(0, 0, 0), axes="x", angles=0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler(axes, angles).as_matrix(), translation
    return matrix


def test_every_joint_in_any_order(tmp_path):
    content = robot(
        joint("echo", "prismatic", "d", "e", '<mimic joint="copy" multiplier="3" offset="1"/>'),
        joint("copy", "revolute", "a", "d", '<mimic joint="turn" multiplier="-2" offset=".5"/>'),
        joint("push", "prismatic", "b", "c", '<axis xyz="0 0 -2"/><limit lower="1" upper="2"/>'),
        joint("weld", "fixed", "a", "b", '<origin xyz="1 2 3" rpy="0.1 0.2 0.3"/>'),
        joint("turn", "continuous", "root", "a", '<axis xyz="0 1 0"/><limit effort="1"/>'),
        joint("cart", "planar", "root", "f", '<axis xyz="0 0 1"/>'),
        joint("fly", "floating", "root", "g"),
        *(link(name, BALL) for name in "gfedcba"),
        link("root"),
    )
    found, notices = load(tmp_path / "a.urdf", content)
    assert not notices
    assert found.link_names == tuple("gfedcba")
    assert found.joint_names[:6] == ("push", "turn", "cart_x", "cart_y", "cart_yaw", "fly_x")
    np.testing.assert_array_equal(found.limits[:2], [[1, 2], [-np.inf, np.inf]])
    np.testing.assert_array_equal(found.neutral, np.eye(11)[0])
    a = pose(axes="y", angles=0.7)
    b = a @ pose([1, 2, 3], "ZYX", [0.3, 0.2, 0.1])
    d = a @ pose(angles=-0.9)
    g, f = pose([4, 5, 6], "ZYX", [0.4, 0.5, 0.6]), pose([2, 3, 0], "z", 1)
    wanted = np.array([g, f, d @ pose([-1.7, 0, 0]), d, b @ pose([0, 0, -1.5]), b, a])
    q = [1.5, 0.7, 2, 3, 1, 4, 5, 6, 0.4, 0.5, 0.6]
    np.testing.assert_allclose(poses(found, q), wanted[:, :3], atol=1e-14)
    assert len(found.pairs) == 20
    assert (5, 6) not in found.pairs


def test_every_shape_on_a_robot_without_joints(tmp_path):
    (tmp_path / "corner.obj").write_text(CORNER)
    shapes = [
        '<box size="2 4 6"/>',
        '<cylinder radius="1" length="4"/>',
        '<cylinder radius="1" length="0"/>',
        '<capsule radius="1" length="4"/>',
        mesh("corner.obj", "2 -3 4"),
        mesh("corner.obj", "2"),
    ]
    found, notices = load(tmp_path / "a.urdf", robot(link("a", *shapes)))
    assert (notices, found.pairs, found.limits.shape) == ([], (), (0, 2))
    box, cylinder, disc, capsule, mirrored, doubled = found.shapes.parts
    np.testing.assert_array_equal([box.lower, box.upper], [[-1, -2, -3], [1, 2, 3]])
    assert (type(cylinder), type(capsule)) == (ash.Cylinder, ash.Capsule)
    np.testing.assert_array_equal([cylinder.start, capsule.end], [[0, 0, -2], [0, 0, 2]])
    np.testing.assert_array_equal(disc.axes, np.diag([1, 1, 0]))
    np.testing.assert_array_equal(mirrored.points.sum(axis=0), [2, -3, 4])
    np.testing.assert_array_equal(doubled.points.sum(axis=0), [2, 2, 2])
    np.testing.assert_array_equal(poses(found, []), [np.eye(3, 4)] * 6)


def test_one_warning_says_all_that_differs(tmp_path):
    bracket = mesh(EXAMPLES / "bracket.obj")
    lost = joint("j", "revolute", "a", "b", '<mimic joint="gone"/>')
    (tmp_path / "a.srdf").write_text(robot('<disable_collisions link1="a" link2="typo"/>'))
    content = robot(link("a", bracket), link("b", bracket, bracket), lost)
    found, (notice,) = load(tmp_path / "a.urdf", content, srdf=tmp_path / "a.srdf")
    assert found.joint_names == ("j",)
    for said in ("a.urdf", "not convex", "links 'a', 'b'.", "'gone'", "'typo'"):
        assert said in notice


def test_a_robot_without_shapes_loads_and_cannot_be_posed(tmp_path):
    found, (notice,) = load(tmp_path / "a.urdf", robot(link("a")))
    assert "no collision shapes" in notice
    with pytest.raises(ValueError, match="no collision shapes"):
        found.at([])


def test_the_rules_of_an_srdf_override_each_other_in_moveits_order(tmp_path):
    rules = robot(
        '<disable_collisions link1="palm" link2="base"/>',
        '<enable_collisions link1="base" link2="palm"/>',
        '<enable_collisions link1="forearm" link2="base"/>',
        '<disable_default_collisions link="base"/>',
    )
    (tmp_path / "a.srdf").write_text(rules)
    found, _ = load(EXAMPLES / "arm.urdf", srdf=tmp_path / "a.srdf")
    assert [pair for pair in found.pairs if 0 in pair] == [(0, 3)]
    with pytest.raises(ValueError, match=r"arm\.urdf: this is no SRDF"):
        load(EXAMPLES / "arm.urdf", srdf=EXAMPLES / "arm.urdf")


@pytest.mark.parametrize(
    ("name", "folder", "variable"),
    [
        ("package://kit/m/c.obj", "home/kit", None),
        ("package:///kit/m/c.obj", "home/own/urdf/kit", None),
        ("package://own/m/c.obj", "home/own", None),
        ("package://manifest/m/c.obj", "home/own", None),
        ("$(find kit)/m/c.obj", "home/kit", None),
        ("package://kit/m/c.obj", "far/src/robots/kit", "ROS_PACKAGE_PATH"),
        ("package://kit/m/c.obj", "far/share/kit", "AMENT_PREFIX_PATH"),
        ("..\\m\\c.obj", "home/own", None),
        ("m/c.obj", "home/own", None),
        ("file://{}/my%20meshes/m/c.obj", "my meshes", None),
    ],
)
def test_where_meshes_are_found(tmp_path, monkeypatch, name, folder, variable):
    (tmp_path / folder / "m").mkdir(parents=True)
    (tmp_path / folder / "m/c.obj").write_text(CORNER)
    (tmp_path / "home/own/urdf").mkdir(parents=True, exist_ok=True)
    (tmp_path / "home/own/package.xml").write_text("<package><name>manifest</name></package>")
    if variable:
        monkeypatch.setenv(variable, str(tmp_path / "far"))
    content = robot(link("a", mesh(name.format(tmp_path))))
    found, _ = load(tmp_path / "home/own/urdf/a.urdf", content)
    assert len(found.shapes.parts[0].points) == 4


def test_a_given_package_is_the_only_one_tried(tmp_path):
    for folder, size in (("kit", "1"), ("other", "7")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "c.obj").write_text(CORNER.replace("v 1", f"v {size}"))
    content = robot(link("a", mesh("package://kit/c.obj")))
    found, _ = load(tmp_path / "a.urdf", content, packages={"kit": tmp_path / "other"})
    assert found.shapes.parts[0].points.max() == 7
    with pytest.raises(ValueError, match=r"no file .*absent.c\.obj"):
        load(tmp_path / "a.urdf", packages={"kit": tmp_path / "absent"})
    with pytest.raises(TypeError, match="packages must map"):
        load(tmp_path / "a.urdf", packages=[tmp_path])


TWO = link("a") + link("b", BALL)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (robot(link("a", mesh("absent.stl"))), "link 'a': mesh absent.stl: there is no file.*copy"),
        (robot(link("a", mesh("package://kit/c.stl"))), "link 'a': .*c.stl: .*'kit'.*packages="),
        (robot(link("a", mesh("cut.stl"))), "link 'a': mesh cut.stl: .*export it again"),
        (robot(link("a", mesh("a.urdf"))), "link 'a': mesh a.urdf: .*convert it"),
        (robot(link("a", mesh("remote://kit/c.stl"))), "link 'a': .*nothing is downloaded"),
        (robot(link("a", "<cone/>")), "link 'a': <cone> is not read"),
        (robot(link("a", BALL * 2)), "link 'a': .*2 shapes"),
        (robot(link("a", "")), "link 'a': .*0 shapes"),
        (robot(link("a", "<sphere/>")), "link 'a': a <sphere> has no radius"),
        (robot(link("a", '<sphere radius="-1"/>')), "link 'a': the radius .* >= 0"),
        (robot(link("a", '<sphere radius="0,1"/>')), "'0,1' is not a finite.*decimal points"),
        (robot(link("a", '<sphere radius="${r}"/>')), "xacro FILE"),
        (robot(link("a", '<box size="1 2"/>')), "size of <box>: write 3 numbers"),
        (robot(link("a"), '<xacro:include filename="b"/>'), "<xacro:include> is never run"),
        (robot(), "no <link>"),
        (robot(link("a"), link("a")), "two links have the name 'a'"),
        (robot(TWO), "'a', 'b' have no parent"),
        (robot(TWO, joint("j", "fixed", "a", "c")), "joint 'j': its child 'c' is no link"),
        (robot(TWO, joint("j", "screw", "a", "b")), "joint 'j': the type must be"),
        (robot(TWO, joint("j", "fixed", "b", "b")), "'b' hang from a loop"),
        (robot(TWO, *(joint(j, "fixed", "a", "b") for j in "jk")), "child of 'j' too"),
        (robot(TWO, joint("j", "revolute", "a", "b", '<axis xyz="0 0 0"/>')), "axis is zero"),
        (robot(TWO, joint("j", "revolute", "a", "b", '<mimic joint="j"/>')), "mimic each other"),
        (robot(TWO)[:-4], "line 1: the XML is broken"),
        ('<!DOCTYPE robot [<!ENTITY e SYSTEM "cut.stl">]>' + robot("&e;"), "entity 'e'"),
        ("<sdf/>", "the root is <sdf>"),
    ],
    ids=lambda value: value[-30:],
)
def test_mistakes_name_the_file_the_place_and_the_fix(tmp_path, content, message):
    (tmp_path / "cut.stl").write_bytes(bytes(80) + b"\x09" + bytes(60))
    with pytest.raises(ValueError, match=rf"a\.urdf: .*{message}"):
        load(tmp_path / "a.urdf", content)


@seeded()
def test_a_respelled_file_gives_the_same_robot(tmp_path, seeds):
    text = (EXAMPLES / "arm.urdf").read_text().replace("arm_link", str(EXAMPLES / "arm_link"))
    original, _ = load(EXAMPLES / "arm.urdf")
    habits = [
        ("<?xml", "<!-- licence -- first -->\n<?xml"),
        ('"1.0"', '"1.0" encoding="ISO-8859-1"'),
        ('<robot name="arm"', '<robot xmlns="urn:ros"'),
        ("</robot>", "<gazebo><sensor:camera/></gazebo></robot>"),
        ("</link>", f"<visual><geometry>{mesh('absent.dae')}</geometry></visual></link>"),
        ('"0 0 ', '" 0.  +0e0\t'),
        ('"', "'"),
    ]
    for random in map(Random, seeds[:10]):
        changed = text
        for old, new in habits:
            changed = changed.replace(old, new) if random.random() < 0.5 else changed
        found, notices = load(tmp_path / "a.urdf", saved(random, changed.splitlines()))
        assert not notices
        jax.tree.map(np.testing.assert_array_equal, found, original)
