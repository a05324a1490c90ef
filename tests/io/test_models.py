"""MPS and LP files."""

import gzip
import runpy
import sys
from random import Random

import numpy as np
import pytest

from tests.helpers import ROOT
from tests.io.spelling import saved, seeded

INF = np.inf
MPS = """\
NAME          PLAN
* größe
ROWS
 N  COST
 L  MOST
 G  LEAST
 E  BAND
 E  EXACT
COLUMNS
    X         COST               1.0   MOST               1.0
    X         BAND               2.0
    Y         MOST               2.0   LEAST             -1.5
    Z         LEAST              1.0   EXACT              4.0
    W         EXACT              1.0
RHS
    RHS       MOST               4.0   LEAST              1.0
    RHS       BAND               3.0
RANGES
    RNG       MOST               2.5   BAND              -1.0
BOUNDS
 FR BND       X
 LO BND       Y                 -3.0
 UP BND       Y                 -1.0
 MI BND       Z
 UP BND       Z                  5.0
ENDATA
"""
LP = """\
\\ größe
Maximize
 cost: x + 2 y
Subject To
 most: x + 2 y <= 4
 least: - 1.5 y + z >= 1
 exact: 4 z + w = 0
Bounds
 x free
 -3 <= y <= -1
 -inf <= z <= 5
End
"""
MATRIX = np.array([[1, 2, 0, 0], [0, -1.5, 1, 0], [2, 0, 0, 0], [0, 0, 4, 1]])
BOUNDS = [-INF, -3, -INF, 0], [INF, -1, 5, INF]
MODELS = {
    "mps": (MPS, (MATRIX, [1.5, 1, 2, 0], [4, INF, 3, 0], *BOUNDS)),
    "lp": (LP, (MATRIX[[0, 1, 3]], [-INF, 1, 0], [4, INF, 0], *BOUNDS)),
}


def assert_holds(model, expected):
    rows, bounds = model.sets
    matrix = np.zeros(rows.matrix.shape)
    matrix[tuple(rows.matrix.indices.T)] = rows.matrix.data
    found = matrix, rows.lower, rows.upper, bounds.lower, bounds.upper
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


@seeded(15)
@pytest.mark.parametrize("kind", MODELS)
def test_a_respelled_model_gives_the_same_region(read, capfd, kind, seeds):
    text, expected = MODELS[kind]
    for random in map(Random, seeds):
        gap = random.choice(["  ", " ", "\t"])
        data = saved(random, text.replace("  ", gap).splitlines())
        name = random.choice([str, str.upper])(f"a.{kind}{random.choice(['', '.gz'])}")
        model, notices = read(name, gzip.compress(data) if name[-1] in "zZ" else data)
        assert_holds(model, expected)
        assert not notices
    assert capfd.readouterr() == ("", "")


@seeded(15)
@pytest.mark.parametrize("kind", MODELS)
def test_a_model_that_is_cut_short_names_the_file(read, kind, seeds):
    data = MODELS[kind][0].encode()
    for random in map(Random, seeds):
        name, whole = random.choice([(f"a.{kind}", data), (f"a.{kind}.gz", gzip.compress(data))])
        with pytest.raises(ValueError, match=f"{name}: "):
            read(name, whole[: random.randrange(len(whole) - 4)])


def test_names_with_spaces_in_the_fixed_format(read):
    model, _ = read("a.mps", MPS.replace("MOST ", "MO ST").replace(" MOST\n", " MO ST\n"))
    assert_holds(model, MODELS["mps"][1])


MARKED = "    M1        'MARKER'   'INTORG'\n{}    M2        'MARKER'   'INTEND'\n"
Z_ENTRIES = MPS.splitlines(keepends=True)[12]


@pytest.mark.parametrize(
    ("kind", "old", "new", "notice", "lower"),
    [
        ("mps", Z_ENTRIES, MARKED.format(Z_ENTRIES), "relaxation is used", BOUNDS[0]),
        ("lp", "End", "General\n y\nEnd", "relaxation is used", BOUNDS[0]),
        ("mps", "ENDATA", " LO BND W 2\n SC BND W 3\nENDATA", "relaxation is used", BOUNDS[0]),
        ("mps", "ENDATA", " UP BND W -2\nENDATA", "negative upper", [-INF, -3, -INF, -INF]),
        ("mps", "ENDATA", " UP BND V 2\nENDATA", "not in COLUMNS", [*BOUNDS[0], 0]),
        ("lp", "2 y <=", "1e-13 y <=", "taken for 0", BOUNDS[0]),
    ],
    ids=lambda value: ascii(value)[:16],
)
def test_warnings(read, kind, old, new, notice, lower):
    model, (found,) = read(f"a.{kind}", MODELS[kind][0].replace(old, new))
    assert f"a.{kind}: " in found
    assert notice in found
    np.testing.assert_array_equal(model.sets[1].lower, lower)


def test_crossed_bounds_give_an_empty_region(read):
    model, (notice,) = read("a.mps", MPS.replace("ENDATA", " LO BND W 0\n UP BND W -2\nENDATA"))
    assert "the bounds of 'W' cross" in notice
    matrix, least, most, *bounds = MODELS["mps"][1]
    assert_holds(model, ([*matrix, [0, 0, 0, 1]], [*least, -INF], [*most, -2], *bounds))


def test_a_model_without_rows_and_one_with_extreme_coefficients(read):
    rows, bounds = read("a.lp", "min\n x + y\nst\nbounds\n x <= 2\nend")[0].sets
    assert (rows.upper.tolist(), bounds.upper.tolist()) == ([INF], [2, INF])
    rows, _ = read("a.lp", "min\n x\nst\n 1e-11 x + 1e17 y <= 1\nend")[0].sets
    assert rows.matrix.data.tolist() == [1e-11, 1e17]


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("mps", "-1.5", "-1,5", "-1,5"),
        ("mps", "LEAST             -1.5", "LEAST", "line 12"),
        ("mps", "RHS       BAND", "RHS       BOND", "BOND"),
        ("mps", "W         EXACT", "W         EXTRA", ""),
        ("mps", "W         EXACT              1.0", "W R 1", ""),
        ("mps", "W         EXACT", "X         EXACT", "same name"),
        ("mps", "ENDATA", "QCMATRIX MOST\n X X 1\nENDATA", "Quadratic"),
        ("lp", "2 y <=", "2 y + 1 <=", "line 5: a constant"),
        ("lp", "<= 4", "<= 4,5", "line 5"),
        ("lp", "2 y <=", "[ y ^ 2 ] <=", "quadratic"),
    ],
    ids=lambda value: ascii(value)[:16],
)
def test_mistakes(read, kind, old, new, message):
    with pytest.raises(ValueError, match=rf"a\.{kind}: .*{message}"):
        read(f"a.{kind}", MODELS[kind][0].replace(old, new))


def test_a_missing_reader_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r"jax_ashlwb\[lp\]"):
        read("a.lp", LP)


@pytest.mark.exhaustive
def test_the_example_finds_the_conflict(capsys):
    # The orders overrun assembly by 9 along (1, 2, 2, 0), and varnish by 4 desks.
    runpy.run_path(str(ROOT / "examples" / "conflict.py"))["main"](ROOT / "examples/workshop.lp")
    assert capsys.readouterr().out.splitlines() == [
        "The rows and the bounds are 5 apart.",
        "Row assembly: easing it by 1 narrows the gap by about 0.2.",
        "Row varnish: easing it by 1 narrows the gap by about 0.4.",
        "Or else, the bound of chairs moves from 40 to 39.",
        "Or else, the bound of tables moves from 20 to 18.",
        "Or else, the bound of shelves moves from 10 to 8.",
        "Or else, the bound of desks moves from 12 to 8.",
    ]
