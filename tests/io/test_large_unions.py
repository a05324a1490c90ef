import json

import jax
import numpy as np
import pytest
import scipy.sparse

import jax_ashlwb as ash
from tests.helpers import ROOT

ORIGIN = ash.Point([0, 0, 0])
TURN = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def corners(union):
    (block,) = union._pieces()
    return np.asarray(block.batch.points)


@pytest.mark.parametrize("kind", ["json", "toml"])
def test_unions_of_arrays_come_back_as_arrays(kind, tmp_path, rng):
    points, radii = rng.normal(size=(90, 3)), rng.uniform(size=90)
    mesh = ash.Union.from_triangles(points, rng.integers(90, size=(200, 3)))
    boxes = jax.vmap(lambda p: ash.Box(p, np.inf).transform(None, p).pad(1))(points)
    joined = ash.Union(
        ash.Union.from_points(points, 0.5).transform(TURN).transform(None, [1, 2, 3]).pad(2),
        ORIGIN,
        ash.Union.from_points(points, radii),
        ash.Union.from_batch(boxes),
    )
    ash.save_problem(tmp_path / f"a.{kind}", mesh, joined)
    assert_same(ash.load_problem(tmp_path / f"a.{kind}"), (mesh, joined))
    assert (tmp_path / f"a.{kind}").read_text().count("type") < 20


def test_a_batch_that_no_arrays_can_hold_is_written_part_by_part(tmp_path):
    def one(radius):
        return ash.Ball([0, 0, 0], radius) & ash.Polyhedron(scipy.sparse.eye(2, 3), 1)

    ash.save_problem(tmp_path / "a.json", ash.Union.from_batch(jax.vmap(one)(np.ones(2))), ORIGIN)
    assert_same(ash.load_problem(tmp_path / "a.json")[0], ash.Union(one(1.0), one(1.0)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": [[0, 0]], "radius": -1}, "radius must be"),
        ({"points": [[0, 0]], "parts": []}, "unknown key 'parts'"),
        ({"vertices": [[0, 0]], "faces": [[0, 0, 1]]}, "must index the 1 vertices"),
        ({"vertices": [[0, 0]], "faces": [[0, 0, 0.5]]}, "faces must list rows of whole numbers"),
        ({"batch": {"type": "ball", "center": [[0], [1]], "radius": 1}}, "a value for every item"),
        ({"batch": {"type": "ball", "center": [[0], [1]], "radius": [1, -1]}}, r"\[1\]: Ball: rad"),
        ({"batch": {"type": "ball", "center": [[0], [1]], "size": [1, 1]}}, "unknown key 'size'"),
        ({"batch": {"type": "union", "points": [[[0]]]}}, "must be a ConvexSet|not convex"),
        ({"batch": 3}, "must be one set"),
    ],
)
def test_mistakes_in_arrays(read, keys, message):
    with pytest.raises(ValueError, match=rf"a\.json: set.*({message})"):
        read("a.json", json.dumps({"type": "union"} | keys))


def test_a_mesh_as_triangles_also_from_a_problem_file(read):
    path = ROOT / "examples" / "bracket.obj"
    bracket = ash.load_set(path, triangles=True)
    a, b, c = corners(bracket).transpose(1, 0, 2)
    assert len(bracket) == 24
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == 28 + 22
    named = {"type": "file", "path": str(path), "triangles": True}
    assert_same(read("a.json", json.dumps(named))[0], bracket)
    with pytest.raises(ValueError, match="only meshes"):
        read("a.csv", "1,2,3", triangles=True)
    with pytest.raises(ValueError, match="no faces"):
        read("a.obj", "v 1 2 3", triangles=True)


def test_faces_that_are_not_convex_are_covered_exactly(read, rng):
    comb = [(0, 0), (2, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (1, 1)]
    comb = np.array([*comb, (1, 3), (0, 3)])
    for start in range(len(comb)):
        frame = np.linalg.qr(rng.normal(size=(3, 3)))[0][:2] if start % 2 else np.eye(3)[[2, 0]]
        points = np.roll(comb, start, axis=0)[:: rng.choice([-1, 1])] @ frame
        text = "".join("v {} {} {}\n".format(*point) for point in points)
        found, _ = read("a.obj", text + "f " + " ".join(map(str, range(1, 14))), triangles=True)
        a, b, c = corners(found).transpose(1, 0, 2)
        assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(11)
