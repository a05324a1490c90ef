import numpy as np
import pytest
from matplotlib.figure import Figure

import jax_ashlwb as ash
from tests.helpers import LENS_DISTANCE, ROOT, lens


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_a_plane_problem_and_its_history():
    solution = ash.solve(*lens(), method=ash.ASHLWB(30, history=True))
    first, second = Figure().subplots(2)
    assert ash.plot.problem(*lens(), solution, ax=first) is first
    drawn = lines(first)
    np.testing.assert_array_equal(drawn["closest pair"].get_xydata(), [solution.a, solution.b])
    assert len(drawn["iterates"].get_xydata()) == 60
    assert np.diff(drawn["separating line"].get_xydata(), axis=0)[
        0
    ] @ solution.normal == pytest.approx(0, abs=1e-9)
    filled = [c.get_paths()[0] for c in first.collections if c.filled]
    assert filled[0].contains_points([[3.5, 0], [3.5, 1.5], [10, 2]]).tolist() == [
        True,
        False,
        False,
    ]
    assert first.get_xlim()[0] < -4 < 11 < first.get_xlim()[1]

    ash.plot.convergence({"paper": solution}, LENS_DISTANCE, ax=second)
    last = lines(second)["paper"].get_xydata()[-1]
    np.testing.assert_allclose(last, [3 * 30 * 31 / 2, abs(solution.distance - LENS_DISTANCE)])
    with pytest.raises(ValueError, match="history=True"):
        ash.plot.convergence(ash.solve(*lens()), ax=second)


@pytest.mark.exhaustive
def test_an_empty_side_shows_its_members():
    A = ash.Ball([0, 0], 1) & ash.Ball([3, 0], 1) & ash.Halfspace([0, 1], 9)
    ax = ash.plot.problem(A, ash.Point([1, 1]), ax=Figure().add_subplot())
    assert -3 < ax.get_xlim()[0] < -1 < 4 < ax.get_xlim()[1] < 6


@pytest.mark.exhaustive
def test_a_problem_in_space():
    A, B = ash.load_problem(ROOT / "examples" / "clearance.toml")
    solution = ash.solve(A, B)
    ax = ash.plot.problem(A, B, solution, ax=Figure().add_subplot(projection="3d"))
    assert len(ax.collections) == 2
    np.testing.assert_array_equal(
        np.transpose(lines(ax)["closest pair"].get_data_3d()), [solution.a, solution.b]
    )
    with pytest.raises(ValueError, match='projection="3d"'):
        ash.plot.problem(A, B, ax=Figure().add_subplot())


@pytest.mark.parametrize("size", [2, 3])
def test_a_large_union_is_drawn_from_its_arrays(size, rng, tmp_path):
    shift, points = 5 * np.eye(size)[0], rng.uniform(size=(3000, size))
    mesh = ash.Union.from_triangles(points, np.arange(3000).reshape(-1, 3))
    balls = ash.Union.from_points(points[:5] - shift, np.full(5, 0.5))
    A, B = mesh.transform(None, shift) | balls, ash.Union.from_points(points, 0.01)
    solution = ash.solve(ash.Point(points[0] + shift), ash.Point(points[0]))
    ax = Figure().add_subplot(projection="3d" if size == 3 else None)
    ash.plot.problem(A, B, solution, ax=ax).figure.savefig(tmp_path / "a.png", dpi=20)
    triangles, _ = ax.collections
    assert len(triangles.get_paths()) == 1000
    (dots,) = (line for line in ax.lines if line.get_marker() == ".")
    np.testing.assert_array_equal(
        np.transpose(dots.get_data_3d() if size == 3 else dots.get_data()), points
    )
    assert -8 < ax.get_xlim()[0] < -5 < 6 < ax.get_xlim()[1] < 9
