import io
from fractions import Fraction

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

import jax_ashlwb as ash
from jax_ashlwb.io import cdd, points


@pytest.fixture
def load(tmp_path):
    def load(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ash.load_set(path)

    return load


def tables(entries):
    return st.integers(2, 4).flatmap(
        lambda n: st.lists(st.lists(entries, min_size=n, max_size=n), min_size=2, max_size=5)
    )


@given(
    tables(st.fractions(-99, 99, max_denominator=50)),
    st.randoms(use_true_random=False),
    st.booleans(),
)
def test_cdd_rows_survive_any_layout(table, random, before):
    breaks = [" ", "\t", "\n", "\n\n", " * a comment\n", "\n# another\n"]
    body = "".join(f"{entry}{random.choice(breaks)}" for row in table for entry in row)
    block, linearity = (
        f"BEGIN\n{len(table)} {len(table[0])} rational\n{body}\nEnd\n",
        "linearity 1\n2\n",
    )
    found = cdd.parse(
        "a title\n" + (linearity + block if before else block + linearity) + "maximize\n0 1\n",
        False,
    )
    expected = np.array([[float(Fraction(entry)) for entry in row] for row in table])
    np.testing.assert_array_equal(found.matrix, -expected[:, 1:])
    np.testing.assert_array_equal(found.upper, expected[:, 0])
    np.testing.assert_array_equal(
        found.lower, np.where(np.arange(len(table)) == 1, expected[:, 0], -np.inf)
    )


@pytest.mark.parametrize(
    ("name", "content", "nearest"),
    [
        ("scaled.ext", "V-representation\nbegin\n2 3 integer\n2 2 2\n0 1 0\nend", [1, 1]),
        ("cone.ext", "begin\n1 3 integer\n0 0 1\nend", [0, 4]),
        ("line.ext", "linearity 1 2\nbegin\n2 3 real\n1 0 1\n0 1 0\nend", [-3, 1]),
        ("affine.ext", "begin\n2 3 real\n1 0 1\n1 1 1\nend\nlinearity 2 1 2", [-3, 1]),
        ("lrs.ine", "nonnegative\nbegin\n***** 3 rational\n1/2 0 -1\nend", [0, 0.5]),
        ("named.ext", "H-representation\nbegin\n0 3 real\nend", [-3, 4]),
    ],
)
def test_cdd_meaning(load, name, content, nearest):
    np.testing.assert_allclose(load(name, content).project([-3, 4]), nearest, atol=1e-7)


@given(
    tables(st.floats(-1e6, 1e6, allow_subnormal=False)),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("  ", ".")]),
    st.sampled_from(["", "Survey of 2024\n\n", "# a comment\n"]),
    st.booleans(),
)
def test_csv_points_survive_any_dialect(table, marks, title, header):
    delimiter, decimal = marks
    names = delimiter.join("xyzw"[: len(table[0])]) + "\n" if header else ""
    rows = [delimiter.join(repr(value).replace(".", decimal) for value in row) for row in table]
    np.testing.assert_array_equal(
        points.parse_csv(title + names + "\n\n".join(rows) + "\n").points, table
    )


@given(
    st.text('01,;.\n "-/ex\t', max_size=30),
    st.sampled_from(["{}", "begin\n1 2 real\n{}\nend", "linearity {}\nbegin 1 2 real 1 1 end"]),
)
def test_any_text_gives_a_set_or_a_value_error(noise, frame):
    try:
        outcome = (
            points.parse_csv(noise) if frame == "{}" else cdd.parse(frame.format(noise), False)
        )
    except ValueError as error:
        outcome = error
    assert isinstance(outcome, ash.ConvexSet) or ";" in str(outcome) or "Got" in str(outcome)


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_one_row_is_a_point(load):
    for name, content in (
        ("p.CSV", "größe;höhe\r\n1,5;−2\r\n".encode("utf-16")),
        ("p.npy", saved([1.5, -2])),
    ):
        np.testing.assert_array_equal(load(name, content).position, [1.5, -2])
    table = np.asfortranarray([[1, 2], [3, 4], [5, 7]])
    np.testing.assert_array_equal(load("p.npy", saved(table)).points, table)


PLY = (
    "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty "
    "float z\nend_header\n"
)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ine", "begin\n2 2 real\n1 1\n1\nend", "line 2: 2 rows of 2 need 4 numbers"),
        ("a.ine", "begin\n1 2 real\n1 0,5\nend", "line 3: '0,5'"),
        ("a.ine", "begin\n1 2 real\n1 1/0\nend", "line 3: '1/0'"),
        ("a.ine", "begin\n1 2 real\n1 1", "without end"),
        ("a.ine", "linearity 1 2\nbegin\n1 2 real\n1 1\nend", "line 1: linearity"),
        ("a.ine", "begin\n0 99999999999 real\nend", "limit"),
        ("a.csv", "1,2\n3,x\n", "line 2, column 2"),
        ("a.csv", "1,x\n3,4\n", "line 1, column 2"),
        ("a.csv", "1,2\n3,nan\n", "line 2, column 2"),
        ("a.csv", "1,2\n3,4,5\n", "line 2: 3 numbers"),
        ("a.csv", "1,5;2.000\n", "ambiguous"),
        ("a.csv", "1,500\t2\n", "ambiguous"),
        ("a.csv", "x,y\n1,5,2,5\n", "decimal marks"),
        ("a.csv", ",a,b\n0,1,2\n1,3,4\n", "an index"),
        ("a.csv", "x,y\n#DIV/0!,2\n3,4\n", "line 2, column 1"),
        ("a.csv", "x,y\n1,\n3,\n", "'y' is empty"),
        ("a.csv", "", "empty"),
        ("a.npy", saved(np.array([{}], object)), "never unpickled"),
        ("a.npy", saved(np.ones((9, 2)))[:-8], "too short"),
        ("a.npy", b"junk", "numpy.save"),
        ("a.obj", "v 0,5 0 0\n", "line 1"),
        ("a.ply", PLY + "0 0 0\n1 0 0\n", "declares 4 rows"),
        ("a.stl", "junk", "export it again"),
        ("a.xlsx", "junk", "must end in"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_mistakes(load, name, content, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        load(name, content)


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply"])
def test_meshes(load, kind):
    name, content = f"box.{kind[:3]}", trimesh.creation.box([2, 4, 6]).export(file_type=kind)
    forms = [content]
    if isinstance(content, str):
        forms.append(content.upper().replace("\n", "\r\n\r\n").encode("utf-16"))
    for form in forms:
        found = load(name, form).points
        assert len(np.unique(found, axis=0)) == 8
        np.testing.assert_array_equal(np.abs(found), np.tile([1, 2, 3], (8, 1)))


def test_a_mesh_that_is_not_convex_gives_a_notice(load):
    with pytest.warns(UserWarning, match=r"ring\.stl: the mesh is not convex"):
        hull = load("ring.stl", trimesh.creation.annulus(1, 2, 1).export(file_type="stl"))
    assert hull.contains([0, 0, 0])
