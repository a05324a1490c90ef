"""A converged projection is that of a point a few roundings from the query, to tol·extent."""

import jax
import numpy as np
import pytest
import scipy.linalg

import jax_ashlwb as ash
from benchmarks.far_points import FARTHEST, cases
from tests.helpers import LENS_A, LENS_B, LENS_DISTANCE, LENS_NORMAL, TOLERANCE, cast, lens
from tests.table import TABLE, distance_to_point

with jax.enable_x64(True):
    CASES = cases()
QUICK = ("simplex", "cap")
project_all = jax.jit(jax.vmap(lambda C, x: ash.solve(C, ash.Point(x)), (None, 0)))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.exhaustive) for n in CASES]
)
def test_far_queries_at_every_scale(name, dtype, rng):
    case = CASES[name]
    # Beyond 1/eps, a query's rounding is larger than the set. An answer may then be missing,
    # or use up all 32 roundings that the certificate's residuals allow.
    for farthest, share, roundings in (
        (FARTHEST[dtype], 0.99, 16),
        (FARTHEST[dtype] ** 2.2, 0.4, 32),
    ):
        x = case.queries(rng, farthest, 400).astype(dtype)
        found = jax.device_get(project_all(cast(case.set, dtype), x))
        assert np.all(case.errors(x, found.a, roundings)[found.converged] <= 1)
        assert np.mean(found.converged) >= share


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["lens", "sum"])
def test_the_promise_follows_the_units(name, dtype, rng):
    case = CASES[name]
    x = case.queries(rng, FARTHEST[dtype], 400).astype(dtype)
    for unit in (2.0**-14, 2.0**14):
        found = jax.device_get(project_all(cast(unit * case.set, dtype), unit * x))
        assert np.all(case.errors(x, found.a / unit)[found.converged] <= 1)
        assert np.mean(found.converged) >= 0.99


@pytest.mark.parametrize("method", [None, ash.DouglasRachford()], ids=["default", "named"])
def test_the_points_and_normal_of_a_pair(method):
    for tol in (1e-2, 1e-4, 1e-7):
        found = ash.solve(*lens(), method=method, tol=tol)
        error = tol * LENS_DISTANCE  # the distance is the problem's size
        assert found.converged
        assert found.violation <= error
        gap_error = np.linalg.norm(found.b - found.a - (LENS_B - LENS_A))
        assert gap_error <= 2 * np.sqrt(error * (LENS_DISTANCE + error))
        assert np.linalg.norm(found.normal - LENS_NORMAL) <= 2 * np.sqrt(tol)


def test_a_named_method_converges_only_with_its_point(rng):
    case = CASES["lens"]
    x = case.queries(rng, 50, 40).astype(np.float64)
    points = jax.vmap(ash.Point)(x)
    found = ash.solve_batch(case.set, points, in_axes=(None, 0), method=ash.CheneyGoldstein())
    assert np.all(found.converged)
    assert np.all(case.errors(x, found.a) <= 1)


def test_a_vertex_from_beyond_the_precision():
    found = ash.project(ash.Simplex(2), np.float32([1.37e8, 1.6e8]))
    np.testing.assert_allclose(found, [0, 1], atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", TABLE)
def test_every_set_from_far_away(name, rng):
    """In float32, Clarabel confirms that the point is in the set and is its own normal's foot."""
    row, distances = TABLE[name], np.geomspace(30, 1e4, 4)
    directions = rng.normal(size=(4, *row.shape))
    x = np.stack([d * v / np.linalg.norm(v) for d, v in zip(distances, directions, strict=True)])
    points = jax.vmap(ash.Point)(x.astype(np.float32))
    found = ash.solve_batch(cast(row.set, np.float32), points, in_axes=(None, 0))
    assert np.all(found.converged)
    for query, a in zip(x, np.asarray(found.a, float), strict=True):
        # An unbounded set has no extent, so its points are as accurate as they are large.
        tolerance = TOLERANCE[np.float32] * max(4, np.linalg.norm(a))
        assert distance_to_point(row, a) <= tolerance
        if (gap := np.linalg.norm(query - a)) > 1:
            assert distance_to_point(row, a + (query - a) / gap) >= 1 - tolerance


@pytest.mark.exhaustive
def test_faces_of_a_zonotope_with_skew_generators(rng):
    generators = np.float32(rng.normal(size=(6, 9)) / 6).astype(float)
    feet, normals, conditions = [], [], []
    for _ in range(400):
        free = rng.permutation(9)[: rng.integers(1, 6)]
        normal = scipy.linalg.null_space(generators[:, free].T) @ rng.normal(size=6 - len(free))
        weights = np.sign(normal @ generators)
        weights[free] = rng.uniform(-1, 1, len(free))
        feet.append(generators @ weights)
        normals.append(normal / np.linalg.norm(normal))
        conditions.append(np.linalg.cond(generators[:, free]))
    distances = np.geomspace(2, 1e4, 400)
    x = np.float32(np.array(feet) + distances[:, None] * np.array(normals))
    found = jax.device_get(project_all(ash.Zonotope(np.zeros(6, "f"), np.float32(generators)), x))
    radius = np.linalg.norm(generators, axis=0).sum()
    allowed = 1e-4 * radius + 16 * np.finfo("f").eps * distances * conditions
    assert np.all((np.linalg.norm(found.a - np.array(feet), axis=1) <= allowed)[found.converged])
    assert np.mean(found.converged) >= 0.99


def test_a_set_that_is_one_point_at_the_origin():
    found = ash.solve(ash.Ball(np.zeros(4), 0), ash.Point([3e9, 4e9, 0, 0]))
    assert found.status_name == "SEPARATED"
    np.testing.assert_allclose(
        [found.a, found.normal], [[0, 0, 0, 0], [0.6, 0.8, 0, 0]], atol=1e-12
    )
