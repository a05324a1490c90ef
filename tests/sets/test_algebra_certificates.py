"""Hostile matrices, empty operands and random expressions: an answer is right or not claimed."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import special_ortho_group

import jax_ashlwb as ash
from jax_ashlwb.model.certificates.polytope_radius import reach
from jax_ashlwb.model.groups.rows import DenseRows
from tests.helpers import CUBE, TOLERANCE, assert_certified, cast, stack, status, turn
from tests.sets.expressions import MATRICES, Expressions
from tests.table import TABLE, far_point

STRUCTURES = [10] + [pytest.param(k, marks=pytest.mark.exhaustive) for k in (0, 1, 2, 5, 7, 11)]
WEAK = np.geomspace(1e-1, 1e-12, 12)


@pytest.fixture(params=[np.float32, pytest.param(np.float64, marks=pytest.mark.exhaustive)])
def dtype(request):
    """Rounding sets its traps sooner in float32."""
    return request.param


def assert_never_wrong(solution, distance, tolerance):
    claimed = np.asarray(solution.status != ash.Status.MAX_STEPS)
    error = np.where(claimed, np.abs(solution.distance - distance), 0)
    np.testing.assert_array_less(error, tolerance)
    assert np.all(solution.lower_bound <= distance + tolerance)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_random_expressions_against_clarabel(structure):
    for matrices in MATRICES:
        for values in range(3):
            A, B, distance = Expressions(structure, values, matrices).problem()
            solution = ash.solve(A, B)
            assert_certified(solution, distance, 3e-7 * max(1, np.linalg.norm(solution.b)))


@pytest.mark.exhaustive
@pytest.mark.parametrize("structure", [0, 3, 7])
def test_random_expressions_in_float32(structure):
    for matrices in MATRICES:
        for values in range(3):
            A, B, distance = Expressions(structure, values, matrices).problem()
            solution = ash.solve(*cast((A, B), np.float32))
            assert_never_wrong(solution, distance, 2e-4 * max(1, np.linalg.norm(solution.b)))
            assert solution.converged or matrices != "plain"


def solve_each(build, dtype):
    sets = cast(stack([build(weak) for weak in WEAK]), dtype)
    return jax.vmap(ash.solve)(*sets)


@pytest.mark.exhaustive
def test_the_tip_of_a_long_preimage(dtype):
    def build(weak):  # its image is next to the ball, but the point is far from the tip
        return ash.Preimage(ash.Ball([0, 0], 1), np.diag([1, weak])), ash.Point([0, 1.01 / weak])

    solution = solve_each(build, dtype)
    assert_never_wrong(solution, 0.01 / WEAK, 2 * TOLERANCE[dtype] / WEAK)
    assert solution.converged[0]


def test_a_far_preimage_is_not_empty(dtype):
    def build(weak):
        return ash.Preimage(ash.Ball([0, 5], 1), np.diag([1, weak])), ash.Point([0, 0])

    solution = solve_each(build, dtype)
    assert_never_wrong(solution, 4 / WEAK, 8 * TOLERANCE[dtype] / WEAK)
    assert solution.converged[0]


@pytest.mark.exhaustive
def test_a_weak_direction_of_an_unbounded_image(dtype):
    def build(weak):  # however weak, the second coordinate takes every value
        return np.diag([1, weak]) @ ash.Halfspace([1, 0], 0), ash.Point([3, 4])

    solution = solve_each(build, dtype)
    assert_never_wrong(solution, 3, 5 * TOLERANCE[dtype])
    assert solution.converged[0]


def turned_maps(rng, weak, count):
    """Float32 maps whose product shrinks one direction to `weak`, and the frames at both ends."""
    frames = special_ortho_group.rvs(3, count + 1, random_state=rng)
    middle = np.diag([1, 0.7, weak ** (1 / count)])
    maps = [after @ middle @ before.T for before, after in itertools.pairwise(frames)]
    return np.float32(maps), np.float32(frames[0]), np.float32(frames[-1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [1, 2])
def test_a_weak_direction_off_the_axes(count, rng):
    """The answers are for the rounded numbers, worked out in float64."""
    weakness = np.repeat(np.geomspace(0.1, 2e-6**count, 10), 3)
    images, preimages, distances = [], [], []
    for weak, along in zip(weakness, itertools.cycle([0.03, 0.3, 4])):
        maps, first, last = turned_maps(rng, weak, count)
        image, normal = ash.Halfspace(first[:, 0], 0), np.float64(first[:, 0])
        preimage, point = ash.Ball(5 * last[:, 2], 1), last @ np.float32([3, 1, along])
        for matrix, back in zip(maps, maps[::-1], strict=True):
            image, normal = matrix @ image, np.linalg.solve(np.float64(matrix).T, normal)
            preimage = ash.Preimage(preimage, back)
        images.append((image, ash.Point(point)))
        preimages.append((preimage, ash.Point(0 * point)))
        distances.append(max(normal @ point / np.linalg.norm(normal), 0))
    solution = jax.vmap(ash.solve)(*stack(images))
    assert_never_wrong(solution, np.array(distances), 5 * TOLERANCE[np.float32])
    assert np.all(solution.converged[weakness > 5e-3])
    assert not np.any(jax.vmap(ash.solve)(*stack(preimages)).status == ash.Status.EMPTY_A)


@pytest.mark.exhaustive
def test_a_change_of_units(dtype):
    def build(weak):
        return np.diag([1, weak]) @ ash.Box([0, 0], [1, 1 / weak]), ash.Point([4, 5])

    assert_certified(solve_each(build, dtype), 5, 5 * TOLERANCE[dtype])


@pytest.mark.exhaustive
def test_polytopes_under_powers_of_a_stable_matrix(dtype):
    rates, cube = np.array([0.9, 0.5, 0.1]), ash.Polyhedron(CUBE, np.ones(6))
    tube = sum(np.diag(rates**k) @ cube for k in range(33))
    corner = (1 - rates**33) / (1 - rates)
    solution = ash.solve(*cast((tube, ash.Point(corner + np.array([1, 2, 2]))), dtype))
    assert_certified(solution, 3, 15 * TOLERANCE[dtype])


@pytest.mark.exhaustive
def test_the_reach_of_a_polytope(rng):
    rows = rng.normal(size=(200, 8, 3)) * rng.uniform(0.1, 1, (200, 1, 3))
    upper = rng.uniform(0.5, 1, (200, 8)) + (rows @ rng.normal(size=(200, 3, 1)))[..., 0]
    radii = jax.vmap(lambda m, u: reach(DenseRows.of(m, None, u)))(rows, upper)
    triples = np.array(list(np.ndindex(8, 8, 8)))
    triples = triples[(np.diff(triples) > 0).all(axis=1)]
    corners = np.linalg.solve(rows[:, triples], upper[:, triples][..., None])[..., 0]
    real = (corners @ rows.mT <= upper[:, None] + 1e-9).all(axis=2)
    rays = np.cross(rows[:, :, None], rows[:, None]).reshape(200, -1, 3)
    endless = ((rays @ rows.mT <= 1e-12).all(axis=2) & rays.any(axis=2)).any(axis=1)
    assert np.isinf(radii[endless]).all()
    assert np.all(radii >= np.where(real, np.linalg.norm(corners, axis=2), 0).max(axis=1))
    assert np.isfinite(radii[~endless]).mean() > 0.9


@pytest.mark.exhaustive
def test_emptiness(dtype):
    def lens(gap):
        return ash.Ball([0, 0, 0], 1) & ash.Ball([2 + gap, 0, 0], 1)

    builders = [
        lambda gap: turn(0)[:2] @ lens(gap) + ash.Box([0, 0], [1, 1]),
        lambda gap: ash.Preimage(ash.Ball([0, 0, 1 + gap], 1), np.eye(3)[:, :2]),
        lambda gap: ash.Zonotope([0, 0], np.ones((2, 20)) / 20) & ash.Halfspace([1, 0], -1 - gap),
    ]
    for build in builders:
        for gap, expected in ((1, "EMPTY_A"), (0.05, "EMPTY_A"), (-0.05, "SEPARATED")):
            assert status(ash.solve(*cast((build(gap), ash.Ball([9, 1], 1)), dtype))) == expected


@pytest.mark.exhaustive
def test_bounds_that_mean_none(dtype):
    quadrant = ash.Box([0, 0], [1e20, 1e20])
    wedge = np.array([[1.0, 1], [0, 1]]) @ quadrant
    assert_certified(ash.solve(*cast((wedge, ash.Point([-3, -4])), dtype)), 5, 5 * TOLERANCE[dtype])


def test_rows_that_cancel_constrain_nothing():
    normal = np.array([0.1, 0.2, 0.3])
    across = np.cross(normal, [[1, 0.3, 0], [0, 0.7, 1]]).T
    plane = ash.Preimage(ash.Halfspace(normal, 0), across)
    for x in ([1, 2], [-1, -2]):
        assert status(ash.solve(plane, ash.Point(x))) == "INTERSECTING"


@pytest.mark.exhaustive
def test_the_gradient_in_a_generator_below_the_tolerance(rng):
    generators = rng.normal(size=(2, 16)) * np.geomspace(1, 1e-30, 16)
    wall = ash.Halfspace([-0.6, 0.8], -9)
    gradient = jax.grad(ash.distance)(ash.Zonotope([0, 0], generators), wall).generators
    expected = -np.outer(wall.normal, np.sign(wall.normal @ generators))
    np.testing.assert_allclose(gradient, expected, atol=1e-6)


@pytest.mark.exhaustive
def test_second_derivatives_through_a_sum_and_a_preimage():
    def distance(theta):  # two discs, of radii theta[0] + 2 and 1 / theta[1]
        disc, turned = ash.Ball(jnp.zeros(2), 1), jnp.array([[0.6, -0.8], [0.8, 0.6]])
        return ash.distance(
            theta[0] * turned @ disc + 2 * disc + theta[2:], ash.Preimage(disc, theta[1] * turned)
        )

    def exact(theta):
        return jnp.linalg.norm(theta[2:]) - theta[0] - 2 - 1 / theta[1]

    theta = jnp.array([0.5, 2, 3, 4])
    np.testing.assert_allclose(
        jax.jit(jax.hessian(distance))(theta), jax.hessian(exact)(theta), atol=1e-6
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["zonotope", "image"])
def test_hessians_against_differences_of_the_gradient(name, rng):
    row, step = TABLE[name], 1e-5
    theta, unravel = ravel_pytree((row.set, ash.Ball(far_point(row), 1)))
    gradient = jax.grad(lambda theta: ash.distance(*unravel(theta), tol=1e-11))
    direction = rng.normal(size=len(theta))
    along = jax.jit(lambda theta: jax.jvp(gradient, (theta,), (direction,)))
    ahead, behind = (along(theta + sign * step * direction)[0] for sign in (1, -1))
    np.testing.assert_allclose(along(theta)[1], (ahead - behind) / (2 * step), atol=1e-5)


@pytest.mark.exhaustive
def test_points_next_to_a_zonotope_of_uneven_generators(rng, dtype):
    generators = rng.normal(size=(5, 300)) * np.geomspace(1, 1e-8, 300)
    directions = rng.normal(size=(12, 5))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    gaps = np.tile([1, 1e-2, 1e-4, 1e-6, 0, -1e-3], 2)
    corners = np.sign(directions @ generators) @ generators.T
    points = corners + gaps[:, None] * np.where(gaps[:, None] > 0, directions, corners)
    zonotope = cast(ash.Zonotope(np.zeros(5), generators), dtype)
    solution = jax.vmap(lambda x: ash.solve(zonotope, ash.Point(x)))(points.astype(dtype))
    assert_certified(solution, np.maximum(gaps, 0), 20 * TOLERANCE[dtype])
    assert np.median(solution.steps) < 30
