import contextlib
import json
import os

import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb import cli
from jax_ashlwb.cli import command
from tests.helpers import LENS_A, LENS_DISTANCE, ROOT, finish, start_python

LENS = ROOT / "examples" / "lens.json"
ARM = ROOT / "examples" / "arm.urdf"


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr(
        command, "_configure_jax", lambda: None
    )  # keeps the cache out of this process

    def run(*arguments):
        return cli.main(["solve", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.exhaustive
def test_a_second_run_uses_the_cache(tmp_path):
    def solve(**environment):
        return finish(
            start_python(
                "-m",
                "jax_ashlwb",
                "solve",
                LENS,
                "--json",
                XDG_CACHE_HOME=str(tmp_path),
                JAX_COMPILATION_CACHE_DIR="",
                **environment,
            )
        )

    out, err = solve()
    result = json.loads(out)
    assert (result["status"], err) == ("SEPARATED", "")
    assert result["lower_bound"] <= LENS_DISTANCE == pytest.approx(result["distance"], abs=1e-8)
    np.testing.assert_allclose(result["a"], LENS_A, atol=1e-7)
    again, log = solve(JAX_LOG_COMPILES="1")
    assert again == out
    assert log.count("cache hit for") == log.count("Finished XLA compilation") > 0


@pytest.mark.parametrize(("flag", "text"), [("--help", "solve"), ("--version", ash.__version__)])
def test_help_and_version_do_not_import_jax(flag, text):
    out, imports = finish(start_python("-X", "importtime", "-m", "jax_ashlwb", flag))
    assert text in out
    assert "jaxlib" not in imports
    assert "numpy" not in imports


def test_readable_output_and_a_plot(run, tmp_path):
    code, out, _ = run(
        LENS, "--method", "Douglas_Rachford", "--tol", "1e-9", "--plot", tmp_path / "lens.png"
    )
    assert code == cli.SOLVED
    assert out.splitlines()[:2] == ["status       SEPARATED", "distance     5.32455532"]
    assert (tmp_path / "lens.png").read_bytes().startswith(b"\x89PNG")


def test_unsolved(run, tmp_path):
    code, out, _ = run(LENS, "--method", "ashlwb", "--max-steps", 10)
    assert (code, out.split()[1]) == (cli.UNSOLVED, "MAX_STEPS")
    (tmp_path / "empty.ine").write_text("begin\n2 2 real\n-1 1\n-1 -1\nend")
    (tmp_path / "point.csv").write_text("3")
    code, out, _ = run(tmp_path / "empty.ine", tmp_path / "point.csv", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (code, result["status"], result["distance"], result["a"]) == (
        cli.UNSOLVED,
        "EMPTY_A",
        None,
        None,
    )


def test_bad_input(run, tmp_path):
    (tmp_path / "line.csv").write_text("3")
    (tmp_path / "plane.csv").write_text("3,4")
    for arguments, message in [
        ([tmp_path / "absent.json"], "absent.json: No such file"),
        ([tmp_path / "line.csv"], "beside a second file"),
        ([tmp_path / "line.csv", tmp_path / "plane.csv"], "same dimension"),
        ([LENS, "--tol", "-1"], "tol must lie"),
        (
            [tmp_path / "line.csv", tmp_path / "line.csv", "--plot", tmp_path / "line.png"],
            "only 2-D and 3-D",
        ),
    ]:
        code, out, err = run(*arguments)
        assert (code, out) == (cli.BAD_INPUT, "")
        assert message in err


def test_a_reader_that_leaves_early_is_no_error(monkeypatch):
    monkeypatch.setattr(command, "run", lambda _: (cli.UNSOLVED, "status"))
    out, into = os.pipe()
    os.close(out)
    with open(into, "w") as pipe, contextlib.redirect_stdout(pipe):
        assert cli.main(["solve", "a.json"]) == cli.UNSOLVED


@pytest.mark.exhaustive
def test_the_nearest_link_of_a_robot_in_a_mesh(run, tmp_path):
    # The room's hull holds the whole robot. Of its walls, the one at x = 1.25 is nearest.
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * 4.25 - 3
    faces = "f 1 2 4 3\nf 5 7 8 6\nf 1 5 6 2\nf 3 4 8 7\nf 1 3 7 5\nf 2 6 8 4\n"
    (tmp_path / "room.obj").write_text("".join("v {} {} {}\n".format(*c) for c in corners) + faces)
    q = f"0 {np.pi / 2} 0 {np.pi / 2} 0"
    code, out, err = run(ARM, tmp_path / "room.obj", "--triangles", "--q", q)
    assert (code, err) == (cli.SOLVED, "")
    assert "distance     0.52\n" in out
    assert "link         wrist of A\n" in out


@pytest.mark.exhaustive
def test_a_robot_against_itself_and_its_picture(run, tmp_path):
    srdf, picture = ARM.with_suffix(".srdf"), tmp_path / "arm.png"
    code, out, _ = run(ARM, "--srdf", srdf, "--json", "--plot", picture)
    result = json.loads(out)
    assert (code, result["links"]) == (cli.SOLVED, ["upper_arm", "wrist"])
    assert result["distance"] == pytest.approx(0.27)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_bad_input_for_robots(run, capsys):
    for arguments, message in [
        ([ARM, "--q", "[0, 1]"], "--q must have shape (5,), one entry for each of pan, shoulder"),
        ([ARM, ARM, "--q", "0 0 0 0 0"], "give --q once for each robot"),
        ([LENS, "--q", "0"], "give --q once for each robot"),
        ([LENS, "--triangles"], "needs a mesh file"),
        ([ARM, ROOT / "examples" / "points.csv"], "same dimension"),
    ]:
        code, out, err = run(*arguments)
        assert (code, out) == (cli.BAD_INPUT, "")
        assert message in err
    for q in ("0,5 1", "0 pi"):
        with pytest.raises(SystemExit):
            run(ARM, "--q", q)
        assert "argument --q: write" in capsys.readouterr().err
