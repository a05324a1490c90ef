"""Hulls in any dimension, against problems that are built around their answer."""

from typing import NamedTuple

import cvxpy as cp
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import special_ortho_group
from sklearn import datasets

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, assert_certified, status
from tests.table import minimise

DIM, COUNT, SPLIT = 12, 80, 5


class Classes(NamedTuple):
    """The closest faces are the first SPLIT points of A and the first DIM + 1 − SPLIT of B."""

    A: np.ndarray
    B: np.ndarray
    a: np.ndarray
    normal: np.ndarray

    def solve(self, dtype=np.float64, **options):
        return ash.solve(*(ash.ConvexHull(side.astype(dtype)) for side in self[:2]), **options)


def classes(rng, margin, spread=1.0, shift=0.0):
    turn, sides = special_ortho_group.rvs(DIM, random_state=rng), []
    for sign, corners in ((-1, SPLIT), (1, DIM + 1 - SPLIT)):
        across = rng.normal(size=(COUNT, DIM - 1)) * np.geomspace(1, spread, DIM - 1)
        across -= rng.dirichlet(np.full(corners, 5)) @ across[:corners]
        height = margin / 2 + np.r_[np.zeros(corners), rng.uniform(0.01, 1, COUNT - corners)]
        sides.append(np.c_[sign * height, across] @ turn + shift)
    return Classes(*sides, shift - margin / 2 * turn[0], turn[0])


@pytest.mark.parametrize(
    ("margin", "spread", "shift"),
    [(1, 1, 0), (1e-2, 1, 0), (1e-6, 1, 0), (0.1, 1e2, 0), (1e-4, 1e5, 0), (1, 1, 1e3), (99, 1, 0)],
)
def test_thin_and_unequally_scaled_classes(rng, dtype, margin, spread, shift):
    for _ in range(5):
        made = classes(rng, margin, spread, shift)
        solution = made.solve(dtype)
        rounding = 100 * np.finfo(dtype).eps * (spread + shift + margin)
        assert solution.converged
        assert solution.lower_bound <= margin + rounding / 10
        assert solution.upper_bound >= margin - rounding / 10
        assert abs(solution.distance - margin) < rounding
        if dtype is np.float64:
            np.testing.assert_allclose(solution.a, made.a, atol=1e-8 * spread)
            np.testing.assert_allclose(solution.normal, made.normal, atol=1e-8)


def test_overlapping_classes_share_a_point(rng):
    made = classes(rng, -0.3)
    solution = made.solve()
    assert status(solution) == "INTERSECTING"
    for side in made[:2]:
        assert nnls(np.c_[side, np.ones(COUNT)].T, np.r_[solution.a, 1])[1] < 1e-10


def test_repeated_coplanar_and_collinear_points(rng, dtype):
    for rank in (0, 1, 2, 5, DIM - 1) * 4:
        turn = special_ortho_group.rvs(DIM, random_state=rng)
        grids = rng.integers(-1, 2, (2, COUNT // 2, DIM)) * (np.arange(DIM) < rank)
        A, B = (np.r_[grid, -grid] @ turn for grid in grids)
        solution = Classes(A, B + 0.5 * turn[-1], None, None).solve(dtype)
        assert_certified(solution, 0.5, TOLERANCE[dtype] / 10)


def test_a_warm_start_saves_steps_and_a_bad_one_does_no_harm(rng):
    made = classes(rng, 1e-3)
    cold, moved = made.solve(), made._replace(B=made.B + 1e-4 * made.normal)
    warm = moved.solve(init=cold)
    assert_certified(warm, 1.1e-3, 1e-12)
    assert warm.steps < cold.steps
    assert_certified(classes(rng, 0.5).solve(init=cold), 0.5, 1e-12)


def test_bounds_hold_before_convergence(rng):
    made = classes(rng, 1e-3)
    for steps in (1, 2, 3):
        solution = made.solve(max_steps=steps)
        assert (status(solution), solution.steps) == ("MAX_STEPS", steps)
        assert solution.lower_bound <= 1e-3 <= solution.distance <= solution.upper_bound


@pytest.mark.exhaustive
def test_first_and_second_derivatives_in_vertices_and_pose(rng):
    def posed(B, twist, shift):
        skew = twist - twist.T
        return B, jnp.eye(DIM) + skew + skew @ skew / 2, shift

    def ours(A, *rest):
        B, rotation, shift = posed(*rest)
        return ash.distance(ash.ConvexHull(A), ash.ConvexHull(B).transform(rotation, shift))

    def between_the_faces(A, *rest):
        B, rotation, shift = posed(*rest)
        A, B = A[:SPLIT], B[: DIM + 1 - SPLIT] @ rotation.T + shift[None]
        basis, _ = jnp.linalg.qr(jnp.concatenate([A[1:] - A[:1], B[1:] - B[:1]]).T)
        gap = B[0] - A[0]
        for _ in range(2):
            gap -= basis @ (gap @ basis)
        return jnp.linalg.norm(gap)

    def derivatives(function):
        return jax.jit(lambda *pair: jax.jvp(jax.grad(lambda x: function(*x)), *zip(pair)))

    found, wanted = derivatives(ours), derivatives(between_the_faces)
    for margin, spread in ((1, 1), (1e-4, 1), (1e-2, 1e4)):
        at = *classes(rng, margin, spread)[:2], np.zeros((DIM, DIM)), np.zeros(DIM)
        along = tuple(rng.normal(size=leaf.shape) for leaf in at)
        pairs = (jax.tree.leaves(function(at, along)) for function in (found, wanted))
        for got, expected in zip(*pairs, strict=True):
            np.testing.assert_allclose(got, expected, atol=1e-5 * max(np.abs(expected).max(), 1))


def test_a_ball_is_a_padded_point(rng):
    made = classes(rng, 0.0)
    for height in (2.0, 0.6):
        ball = ash.Ball(made.a + height * made.normal, 0.5)
        solution = ash.solve(ash.ConvexHull(made.A).pad(0.25), ball)
        assert_certified(solution, max(height - 0.75, 0), 1e-12)
        assert ball.contains(solution.b)
        assert np.linalg.norm(solution.a - made.a) < 0.25 + 1e-12


@pytest.mark.exhaustive
def test_points_on_a_curved_set_are_polished(rng, dtype):
    for margin in (1, 0.1, 0.01):
        made = classes(rng, 0.0)
        axes = rng.normal(size=(DIM, DIM)) / 3
        reach = made.normal @ axes
        center = made.a + margin * made.normal + axes @ reach / np.linalg.norm(reach)
        solution = ash.solve(
            ash.ConvexHull(made.A.astype(dtype)),
            ash.Ellipsoid(center.astype(dtype), axes.astype(dtype)),
        )
        assert_certified(solution, margin, TOLERANCE[dtype])
        np.testing.assert_allclose(solution.a, made.a, atol=TOLERANCE[dtype])


@pytest.mark.parametrize("far", [10.0, 1e20, np.inf])
def test_a_box_may_reach_far_beyond_the_scene(rng, far):
    points = rng.uniform(-1, 1, (COUNT, DIM))
    lower = np.r_[2, np.full(DIM - 1, -far)]
    solution = ash.solve(ash.ConvexHull(points), ash.Box(lower, np.full(DIM, far)))
    assert_certified(solution, 2 - points[:, 0].max(), 1e-7)


class Diamond(ash.ConvexSet):
    """Its projector fails, so only its support points can give an answer."""

    center: jax.Array
    label: str = eqx.field(default="not an array")

    def project(self, x):
        return x * jnp.nan

    def support_point(self, direction):
        axis = jnp.argmax(jnp.abs(direction))
        return self.center.at[axis].add(jnp.sign(direction[axis]))


def test_a_users_support_point_is_all_that_the_route_needs():
    solution = ash.solve(Diamond(jnp.zeros(4)), ash.Point(np.ones(4)))
    assert_certified(solution, 1.5, 1e-12)
    np.testing.assert_allclose(solution.a, 0.25, atol=1e-12)


@pytest.mark.exhaustive
def test_the_projector_on_nearly_degenerate_hulls(rng, dtype):
    project = jax.jit(jax.vmap(lambda points, x: ash.ConvexHull(points).project(x)))
    for blur in (0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3):
        # The corners of a cube, twice, and points on its faces, edges and inside.
        corners = np.tile(np.indices((2,) * 4).reshape(4, -1).T * 2 - 1.0, (200, 2, 1))
        points = np.hstack([np.clip(rng.normal(0, 2, (200, 30, 4)), -1, 1), corners])
        points += blur * rng.uniform(-1, 1, points.shape)
        targets = rng.normal(size=(200, 4)) * 10 ** rng.uniform(-0.5, 1, (200, 1))
        turn = special_ortho_group.rvs(4, random_state=rng)
        found = project((points @ turn).astype(dtype), (targets @ turn).astype(dtype)) @ turn.T
        gaps = [np.linalg.norm(targets - x, axis=1) for x in (found, np.clip(targets, -1, 1))]
        rounding = 200 * np.finfo(dtype).eps
        np.testing.assert_allclose(*gaps, atol=2 * blur + rounding, rtol=0)
        assert np.abs(found).max() < 1 + blur + rounding


@pytest.mark.parametrize("scaling", ["raw", "standardised", "unit"])
def test_breast_cancer(scaling):
    data, labels = datasets.load_breast_cancer(return_X_y=True)
    widths = {"raw": 1, "standardised": data.std(axis=0), "unit": np.ptp(data, axis=0)}[scaling]
    scaled = data / widths
    solution = ash.solve(ash.ConvexHull(scaled[labels == 0]), ash.ConvexHull(scaled[labels == 1]))
    # The support vector machine, in variables that Clarabel can resolve.
    weights, bias = cp.Variable(data.shape[1]), cp.Variable()
    scores = (data - data.mean(axis=0)) / data.std(axis=0) @ weights + bias
    steepness = minimise(
        cp.norm(cp.multiply(weights, widths / data.std(axis=0))),
        [cp.multiply(2 * labels - 1, scores) >= 1],
    )
    assert status(solution) == "SEPARATED"
    assert_certified(solution, 2 / steepness, 2e-6 / steepness + 1e-11)
