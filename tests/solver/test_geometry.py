"""Hard geometry with closed-form answers, each in several random poses."""

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from benchmarks.workloads import unit_vectors
from tests.helpers import CUBE, TOLERANCE, assert_certified, cast, stack, turn

pytestmark = [pytest.mark.optimised, pytest.mark.swept(dtype=np.float64)]


POSES = [(turn(seed), np.random.default_rng(seed).normal(size=3)) for seed in range(4)]


def rows(matrix, upper):
    """A polyhedron filled up with zero rows, so that all of them share one compilation."""
    spare = 12 - len(matrix)
    return ash.Polyhedron(
        np.pad(np.array(matrix, float), ((0, spare), (0, 0))),
        np.pad(np.array(upper, float), (0, spare)),
    )


def cube(centre):
    return rows(CUBE, 1 + CUBE @ centre)


def wedge(angle):
    return rows([[angle, 1, 0], [angle, -1, 0]], [0, 0])


def two_balls(height, radius=1):
    return ash.Ball([0, height, 0], radius) & ash.Ball([0, -height, 0], radius)


def solve_posed(problems, dtype, offset=1):
    """The solutions, and the expected values, for every problem in every pose."""
    posed = [
        (A.transform(R, offset * t), B.transform(R, offset * t))
        for A, B, _ in problems
        for R, t in POSES
    ]
    solutions = stack([ash.solve(*cast(pair, dtype)) for pair in posed])
    return solutions, np.repeat([expected for *_, expected in problems], len(POSES))


def angles(dtype):
    """Rounding moves a tip by eps / angle, so each precision certifies wedges down to a limit."""
    return [1e-1, 1e-2, 1e-4, 1e-6] if dtype == np.float64 else [1e-1, 3e-2]


GAPS = [0, 1e-9, 1e-6, 1e-4, 1e-3, 1]


def test_polyhedra(dtype):
    scales = np.geomspace(1e-6, 1e6, 6)
    crowd = np.c_[np.ones(12), np.cos(np.arange(12)), np.sin(np.arange(12))]
    problems = [
        *[(cube([0, 0, 0]), cube([2 + gap, 0.3, 0.5]), gap) for gap in GAPS],
        *[(rows([[0, 1, 0]], [0]), rows([[0, -1, 0]], [-gap]), gap) for gap in GAPS],
        *[(wedge(angle), cube([2, 0, 0]), 1) for angle in angles(dtype)],
        (rows([[0, 1, 0]], [0]), rows([[0.01, -1, 0]], [-1]), 0),
        (rows(crowd, np.zeros(12)), cube([3, 0, 0]), 2),
        (rows(np.vstack([CUBE, CUBE]), np.ones(12)), cube([5, 6, 0]), 5),
        (rows(CUBE * scales[:, None], scales), cube([5, 6, 0]), 5),
        (rows(CUBE, [1, np.inf, 1e20, 1, 1e12, np.inf]), cube([5, 6, 0]), 3),
        (rows(CUBE, [0, 0, 1, 0, 0, 1]), cube([4, 5, 0]), 5),
        (rows([[0, 0, 0]], [0]), cube([4, 5, 0]), 0),
    ]
    solutions, expected = solve_posed(problems, dtype)
    assert_certified(solutions, expected, TOLERANCE[dtype] * np.maximum(expected, 1))


def test_balls(dtype):
    problems = [
        *[(two_balls(3, 5), ash.Ball([5 + gap, 0, 0], 1), gap) for gap in GAPS],
        *[(two_balls(0), ash.Ball([2 + gap, 0, 0], 1), gap) for gap in GAPS],
        *[(two_balls(np.sqrt(1 - w**2)), ash.Ball([2, 0, 0], 1), 1 - w) for w in angles(dtype)[:3]],
        (two_balls(0, 0), ash.Ball([3, 4, 0], 0), 5),
        (two_balls(0, 0), ash.Ball([0, 0, 0], 0), 0),
    ]
    solutions, expected = solve_posed(problems, dtype)
    assert_certified(solutions, expected, TOLERANCE[dtype] * np.maximum(expected, 1))
    clear = expected > 4 * TOLERANCE[dtype]
    assert (solutions.status[clear] == ash.Status.SEPARATED).all()


def test_needles(dtype):
    def ellipsoid(centre, *radii):
        return ash.Ellipsoid(centre, np.diag(radii))

    needle = ellipsoid([0, 0, 0], 1, 1e-3, 1e-3)
    problems = [(needle, ellipsoid([2 + gap, 0, 0], 1, 1e-3, 1), gap) for gap in GAPS]
    problems += [(needle, ellipsoid([0, 0, 2e-3 + gap], 1e-3, 1, 1e-3), gap) for gap in GAPS]
    assert_certified(*solve_posed(problems, dtype), TOLERANCE[dtype])


def test_hulls_face_to_face(dtype):
    corners = np.array(np.meshgrid(*[[-1.0, 1]] * 3)).reshape(3, 8).T
    problems = [
        (ash.ConvexHull(corners), ash.ConvexHull(corners + np.array([2 + gap, 0.3, 0.5])), gap)
        for gap in GAPS
    ]
    assert_certified(*solve_posed(problems, dtype), TOLERANCE[dtype])


def test_empty_sets_are_found_promptly(dtype):
    gaps = angles(dtype)[:3]
    flat = [rows([[0, 1, 0], [0, -1, 0]], [0, -gap]) for gap in gaps]
    flat += [rows([[1, 0, 0], [0, 1, 0], [-1, -1, 0]], [0, 0, -gap]) for gap in gaps]
    for sets, B in (
        (flat, cube([3, 0, 0])),
        ([two_balls(1 + gap) for gap in gaps], ash.Ball([3, 0, 0], 1)),
    ):
        solutions, _ = solve_posed([(A, B, np.inf) for A in sets], dtype)
        assert (solutions.status == ash.Status.EMPTY_A).all()
        assert solutions.steps.max() < 150


@pytest.mark.exhaustive
def test_sets_too_thin_to_solve_are_not_called_empty_or_solved_wrongly(dtype):
    flat = [
        (wedge(angle), cube([2, 0, 0]), 1)
        for angle in (1e-2, 1e-3, 1e-4, np.finfo(dtype).eps ** 0.5)
    ]
    for problems in (flat, [(two_balls(1), ash.Ball([2, 0, 0], 1), 1)]):
        solutions, _ = solve_posed(problems, dtype)
        assert np.isin(solutions.status, [ash.Status.SEPARATED, ash.Status.MAX_STEPS]).all()
        assert (np.abs(solutions.distance - 1)[solutions.converged] < 5 * TOLERANCE[dtype]).all()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(scale, dtype):
    curved = (
        two_balls(3 * scale, 5 * scale),
        ash.Ball(np.array([10, 2, 0]) * scale, scale),
        np.sqrt(40) - 1,
    )
    flat = rows(CUBE, np.full(6, scale)), rows(CUBE, scale * (1 + CUBE @ [5, 6, 0])), 5
    for problem in (curved, flat):
        solutions, expected = solve_posed([problem], dtype, offset=scale)
        assert_certified(solutions, expected * scale, TOLERANCE[dtype] * scale)


def test_position_does_not_matter(dtype):
    rounding = 16 * np.finfo(dtype).eps * 1e5
    for problem in (
        (two_balls(3, 5), ash.Ball([10, 2, 0], 1), np.sqrt(40) - 1),
        (cube([0, 0, 0]), cube([5, 6, 0]), 5),
    ):
        assert_certified(*solve_posed([problem], dtype, offset=1e5), TOLERANCE[dtype] + rounding)


def test_dimension_one(dtype):
    A = ash.Ball([0], 2) & ash.Box([-np.inf], [1]) & ash.Halfspace([3], 6)
    assert_certified(
        ash.solve(*cast((A, ash.Ellipsoid([5], [[0.5]])), dtype)), 3.5, TOLERANCE[dtype]
    )


def test_a_huge_member_does_not_loosen_the_tolerance():
    floor = ash.Box([-1e18, -1e18, -1e18], [1e18, 1e18, 0])
    assert_certified(*solve_posed([(floor, ash.Ball([3, 4, 1 + 1e-6], 1), 1e-6)], np.float64), 1e-7)


@pytest.mark.exhaustive
def test_parallel_faces_a_few_roundings_apart(dtype, rng):
    eps, normals = np.finfo(dtype).eps, unit_vectors(rng, (500, 1, 3)).astype(dtype)
    lower = rng.uniform(0.1, 2, (500, 1)).astype(dtype)
    upper = (lower * (1 + eps * 2 ** rng.uniform(0, 10, (500, 1)))).astype(dtype)
    A, B = jax.vmap(ash.Polyhedron)(normals, lower), jax.vmap(ash.Polyhedron)(-normals, -upper)
    assert_certified(ash.solve_batch(A, B), (upper - lower)[:, 0], 16 * eps * upper[:, 0])
