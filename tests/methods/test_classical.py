import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import CUBE, LENS_DISTANCE, assert_certified, lens, status, turn
from tests.methods.test_ashlwb import ONTO_A, ONTO_B, A, B

METHODS = [ash.CheneyGoldstein, ash.DouglasRachford]


def test_sequential_hlwb_equals_a_plain_transcription():
    def sweep(projectors, x, cycles):
        y = x
        for t in range(cycles * len(projectors)):
            y = x / (t + 2) + (1 - 1 / (t + 2)) * projectors[t % len(projectors)](y)
        return y

    b = np.array([1.0, -7])
    solution = ash.solve(A, B, method=ash.SequentialHLWB(12, history=True), init=b)
    for k in range(12):
        a = sweep(ONTO_A, b, k + 1)
        b = sweep(ONTO_B, a, k + 1)
        np.testing.assert_allclose(
            [solution.history.a[k], solution.history.b[k]], [a, b], atol=1e-12
        )
    assert solution.projections == 6 * 12 * 13 // 2


@pytest.mark.parametrize("method", METHODS)
def test_statuses_bounds_and_history(method):
    def solve(radius, x, **options):
        A = ash.Ball([0, 3], radius) & ash.Ball([0, -3], 5)
        return ash.solve(A, ash.Ball([x, 2], 1), method=method(2000, history=True), **options)

    solution = solve(5, 10, max_steps=2000)
    assert_certified(solution, LENS_DISTANCE, 1e-6)
    assert solution.steps < 200
    np.testing.assert_array_equal(solution.history.a[-1], solution.a)
    assert solution.history.projections[-1] == solution.projections
    assert status(solve(5, 3, max_steps=2000)) == "INTERSECTING"
    assert status(solve(0.5, 10, max_steps=2000)) == "EMPTY_A"
    short = solve(5, 10, max_steps=2)
    assert status(short) == "MAX_STEPS"
    assert short.lower_bound <= LENS_DISTANCE


@pytest.mark.parametrize("method", METHODS)
def test_polyhedra(method, dtype):
    cubes = (
        ash.Polyhedron((CUBE @ turn(1)).astype(dtype), (1 + CUBE @ c).astype(dtype))
        for c in ([0, 0, 0], [5, 6, 0])
    )
    assert_certified(ash.solve(*cubes, method=method()), 5, 1e-6 if dtype == np.float64 else 1e-3)


@pytest.mark.exhaustive
def test_a_padded_intersection_is_one_member():
    A, B = lens()
    assert_certified(ash.solve(A.pad(1), B, method=ash.CheneyGoldstein()), LENS_DISTANCE - 1, 1e-6)
