import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import jax_ashlwb as ash
from jax_ashlwb.io import text
from jax_ashlwb.sets.exponential_cone import ExponentialCone
from jax_ashlwb.sets.power_cone import PowerCone
from jax_ashlwb.sets.reshaped import Reshaped
from tests.helpers import ROOT, lens
from tests.table import TABLE

LENS = (ROOT / "examples" / "lens.json").read_text()
CODE = ("level set", "from projection", "subclass")


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for left, right in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(left, right)


@pytest.mark.parametrize("kind", ["json", "toml"])
@pytest.mark.parametrize("name", [name for name in TABLE if name not in CODE])
def test_every_set_comes_back_unchanged(name, kind, tmp_path):
    convex, path = TABLE[name].set, tmp_path / f"problem.{kind}"
    problem = convex, convex.transform(None, np.ones(TABLE[name].shape)).pad(1).pad(2) & convex
    ash.save_problem(path, *problem)
    assert_same(ash.load_problem(path), problem)
    if kind == "json":
        json.loads(path.read_text(), parse_constant=pytest.fail)


@given(
    st.lists(
        st.floats(allow_nan=False, allow_subnormal=False, max_value=1e308), min_size=1, max_size=4
    ),
    st.sampled_from(["json", "toml"]),
)
def test_every_digit_is_kept(tmp_path_factory, lower, kind):
    path = tmp_path_factory.mktemp("digits") / f"box.{kind}"
    box = ash.Box(lower, np.inf)
    ash.save_problem(path, box, box)
    assert_same(ash.load_problem(path), (box, box))


@pytest.mark.parametrize("kind", ["json", "toml"])
def test_unions_and_nested_expressions_come_back_unchanged(kind, tmp_path):
    ball, box, path = TABLE["ball"].set, TABLE["box"].set, tmp_path / f"problem.{kind}"
    spread = ash.Zonotope(np.zeros(3), scipy.sparse.eye(3, 5))
    nested = -(ball & box) + scipy.sparse.eye(3, 6) @ ash.Product(spread, 2 * ball) + np.ones(3)
    problem = ash.Union(nested, ball & box, ball.pad(1)), sum(k * box for k in range(1, 4))
    ash.save_problem(path, *problem)
    assert_same(ash.load_problem(path), problem)


@pytest.mark.parametrize("kind", ["json", "toml"])
def test_products_of_cones_come_back_unchanged(kind, tmp_path):
    path = tmp_path / f"problem.{kind}"
    powers = ash.Product.from_batch(jax.vmap(PowerCone)(np.linspace(0.1, 0.9, 40)))
    problem = Reshaped(powers, (40, 3)), Reshaped(ash.Product(*[ExponentialCone()] * 40), (40, 3))
    ash.save_problem(path, *problem)
    assert_same(ash.load_problem(path), problem)
    assert path.read_text().count("power_cone") == 1


def test_a_union_is_a_whole_side(tmp_path):
    path, point = tmp_path / "union.json", {"type": "point", "position": [1, 2]}
    union = {"type": "union", "parts": [point, point], "translation": [1, 0]}
    path.write_text(json.dumps({"version": 1, "A": [union], "B": [point]}))
    assert len(ash.load_problem(path)[0]) == 2
    for side in ([union, point], {"type": "image", "set": union, "matrix": 2}):
        path.write_text(json.dumps({"version": 1, "A": side, "B": [point]}))
        with pytest.raises(ValueError, match=r"union\.json: A.*a union is not convex"):
            ash.load_problem(path)


def test_a_file_of_version_1_opens_whole(tmp_path):
    stored = Path(__file__).with_name("version_1.json")
    ash.save_problem(tmp_path / "again.json", *ash.load_problem(stored))
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(stored.read_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_encodings_newlines_and_letter_case(encoding, tmp_path):
    path = tmp_path / "LENS.JSON"
    path.write_bytes(LENS.upper().replace("\n", "\r\n\r\n").encode(encoding))
    assert_same(ash.load_problem(path), lens())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"radius": 1', '"raduis": 1', r"B\[0\]: unknown key 'raduis'; did you mean 'radius'"),
        ('"ball"', '"bal"', r"A\[0\]: unknown type 'bal'; did you mean 'ball'"),
        (', "radius": 1', "", r"B\[0\]: the key radius is missing"),
        ('"radius": 1', '"radius": -1', r"B\[0\]: Ball: radius must be"),
        ('"radius": 1', '"radius": NaN', "radius must be"),
        ('"radius": 1', '"radius": true', r"B\[0\].radius must be a number"),
        ('"radius": 1', '"radius": 1, "radius": 2', "given twice"),
        ('"radius": 1', '"radius": 1,', "line 8"),
        ("[10, 2]", '[10, "2,5"]', r"B\[0\].center\[1\] must be a number"),
        ("[10, 2]", "[10, 2, 0]", "same dimension"),
        ("[10, 2]", "[" * 100 + "]" * 100, "nested beyond the limit"),
        ("[10, 2]", "[" * 100_000, "nested beyond the limit"),
        ('"version": 1', '"version": 2', "upgrade"),
        ('"version": 1', '"version": "1"', "version '1' is a string; remove the quotes"),
        ('"version": 1', '"version": true', "is no number"),
        ('"version": 1,', "", 'add "version": 1'),
        ('"ball", "center": [10, 2], "radius": 1', '"psd_cone", "dim": 1e6', "limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_names_the_file_the_place_and_the_fix(old, new, message, tmp_path):
    path = tmp_path / "bad.json"
    path.write_text(LENS.replace(old, new))
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        ash.load_problem(path)


NAMES = st.sampled_from(
    [
        "type",
        "ball",
        "box",
        "simplex",
        "dim",
        "center",
        "radius",
        "lower",
        "upper",
        "sets",
        "intersection",
        "padding",
        "inf",
    ]
)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | NAMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=8,
)


@given(st.integers(0, 14), st.integers(0, 5), DATA)
def test_any_changed_value_loads_or_raises_value_error(tmp_path_factory, which, key, value):
    document = json.loads(Path(__file__).with_name("version_1.json").read_text())
    table = document["A"][which]
    table[list(table)[key % len(table)]] = value
    path = tmp_path_factory.mktemp("changed") / "changed.json"
    path.write_text(json.dumps(document))
    try:
        outcome = len(ash.load_problem(path)[0].sets)
    except ValueError as error:
        outcome = str(error).split(": ")[0]
    assert outcome in (15, str(path))


def test_the_size_limit(tmp_path):
    path = tmp_path / "huge.json"
    path.touch()
    os.truncate(path, text.SIZE_LIMIT + 1)
    with pytest.raises(ValueError, match="limit of 512 MiB"):
        ash.load_problem(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "lens.json"
    path.write_text(LENS)
    for name in CODE:
        with pytest.raises(TypeError, match="is code"):
            ash.save_problem(path, TABLE[name].set, TABLE["ball"].set)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"lens\.json"):
        ash.save_problem(path, *lens()[::-1])
    assert path.read_text() == LENS
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_of_one_set(tmp_path):
    path = tmp_path / "ball.toml"
    path.write_text('type = "ball"\ncenter = [10, 2]\nradius = 1\n')
    assert_same(ash.load_set(path), lens()[1])
    with pytest.raises(ValueError, match="use load_problem"):
        ash.load_set(ROOT / "examples" / "lens.json")
