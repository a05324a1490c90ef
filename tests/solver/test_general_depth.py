"""Signed distances of sets that are not both simple solids."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, HalfspaceIntersection

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, cast, lens, stack

exhaustive = pytest.mark.exhaustive
PRECISIONS = [np.float64, pytest.param(np.float32, marks=exhaustive)]


def solve_all(pairs, dtype=np.float64, **options):
    return jax.device_get(ash.solve_batch(*cast(stack(pairs), dtype), signed=True, **options))


def assert_sound(solution, truth, tolerance):
    """What holds whether or not the bounds have met."""
    np.testing.assert_array_less(solution.lower_bound, truth + tolerance / 10)
    np.testing.assert_array_less(truth - tolerance / 10, solution.upper_bound)
    np.testing.assert_array_less(solution.distance, truth + tolerance)
    np.testing.assert_array_less(solution.violation, tolerance)
    np.testing.assert_allclose(np.linalg.norm(solution.normal, axis=-1), 1, rtol=1e-6)
    misfit = solution.b - solution.a - solution.distance[:, None] * solution.normal
    np.testing.assert_array_less(np.linalg.norm(misfit, axis=-1), tolerance)


def assert_exact(solution, truth, tolerance):
    assert_sound(solution, truth, tolerance)
    np.testing.assert_array_less(np.abs(solution.distance - truth), tolerance)
    assert np.all(solution.converged)


def directions(rng, *shape):
    draws = rng.normal(size=shape)
    return draws / np.linalg.norm(draws, axis=-1, keepdims=True)


def polytope(rng, dim, widths, center, cut=True):
    """A box with random cuts, and its vertices."""
    cuts = directions(rng, 6, dim)
    matrix = np.r_[np.eye(dim), -np.eye(dim), cuts] / widths
    upper = np.r_[np.ones(2 * dim), rng.uniform(0.4, 1, 6) if cut else np.full(6, 2)]
    corners = HalfspaceIntersection(np.c_[matrix * widths, -upper], np.zeros(dim)).intersections
    return ash.Polyhedron(matrix, upper + matrix @ center), corners * widths + center


def facet_distance(first, second):
    """The signed distance of overlapping polytopes, from the facets of their difference."""
    difference = (first[:, None] - second[None]).reshape(-1, first.shape[1])
    return ConvexHull(difference).equations[:, -1].max()


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("dim", [2, 3])
@exhaustive
def test_polyhedra_against_the_facets_of_their_difference(rng, dim, precision):
    ones, pairs, truths, sizes = np.ones(dim), [], [], []

    def add(first, second):
        pairs.append((first[0], second[0]))
        truths.append(facet_distance(first[1], second[1]))
        sizes.append(max(np.abs(first[1]).max(), np.abs(second[1]).max()))

    for size in (1e-6, 1, 1, 1, 1e5):
        for widths in (ones, ones / 100, np.r_[1e-3, ones[1:]], np.r_[3, ones[1:] / 100]):
            place, offset = size * rng.normal(size=dim), 0.3 * size * directions(rng, dim)
            add(
                polytope(rng, dim, size * ones, place),
                polytope(rng, dim, size * widths, place + offset),
            )
        add(*[polytope(rng, dim, size * ones, 0 * ones)] * 2)
    for overlap in (2, 1, 1e-3, 1e-9, 0):  # cubes with coplanar faces
        centers = 0 * ones, np.r_[2 - overlap, 0 * ones[1:]]
        add(*(polytope(rng, dim, ones, center, cut=False) for center in centers))
    solution = solve_all(pairs, precision)
    truths, slack = np.array(truths), TOLERANCE[precision] * np.array(sizes)
    assert_sound(solution, truths, slack)
    # The cuts of the thinnest plates meet at angles near 1e-3, beyond what float32 can certify.
    plates = (np.arange(len(pairs)) % 5 == 2) & (np.arange(len(pairs)) < 25)
    assert np.all(solution.converged | (plates & (precision is np.float32)))
    assert np.all((np.abs(solution.distance - truths) < slack) | ~solution.converged)
    np.testing.assert_allclose(solution.normal[-4:], np.eye(dim)[[0] * 4], atol=1e-4)
    for steps in (1, 3, 6, 12):
        early = solve_all(pairs, precision, max_steps=steps)
        assert np.all(np.maximum(early.lower_bound, early.distance) <= truths + slack)
        assert np.all(early.upper_bound >= truths - slack)


def lens_height(middle, half, radius, normals):
    """The support function of the two balls around middle ± half."""
    along, apart = np.abs(normals @ half), np.linalg.norm(half)
    rim = np.sqrt((radius**2 - apart**2) * np.maximum(1 - (along / apart) ** 2, 0))
    return normals @ middle + np.where(along * radius >= apart**2, radius - along, rim)


def least_height(height, rng, dim):
    """The least value on the unit sphere, by descending from the best of many directions."""
    starts = directions(rng, 20_000, dim)
    options = {"xatol": 1e-10, "fatol": 1e-13}
    return min(
        minimize(lambda d: height(d / np.linalg.norm(d)), x, (), "Nelder-Mead", options=options).fun
        for x in starts[np.argsort(height(starts))[:4]]
    )


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=exhaustive)])
def test_a_lens_against_a_padded_ellipsoid(rng, dim, precision):
    pairs, truths = [], []
    for _ in range(20):
        middle, half = rng.normal(size=dim), directions(rng, dim) * rng.uniform(0.2, 0.9)
        center, axes = middle + 0.4 * rng.normal(size=dim), 0.5 * rng.normal(size=(dim, dim))
        both = ash.Ball(middle + half, 1) & ash.Ball(middle - half, 1)
        pairs.append((both, ash.Ellipsoid(center, axes).pad(0.2)))

        def height(d, own=(middle, half, 1), center=center, axes=axes):
            return lens_height(*own, d) - d @ center + np.linalg.norm(d @ axes, axis=-1) + 0.2

        truths.append(-least_height(height, rng, dim))
    assert_exact(solve_all(pairs, precision), np.array(truths), 2 * TOLERANCE[precision])


@pytest.mark.exhaustive
@pytest.mark.parametrize("dim", [1, 3, 9])
def test_a_box_against_a_half_space(rng, dim):
    normals, offsets = directions(rng, 8, dim), np.array([0, 0.3, -0.3, 1, 5, 1e4, 1e9, -9])
    box = ash.Box(-np.ones(dim), np.ones(dim))
    pairs = [(box, ash.Halfspace(*row)) for row in zip(normals, offsets, strict=True)]
    solution = solve_all(pairs)
    truths = -offsets - np.abs(normals).sum(axis=1)
    assert_exact(solution, truths, 1e-7 * (1 + np.abs(truths)))
    np.testing.assert_allclose(solution.normal, -normals, atol=1e-7)


@pytest.mark.parametrize("precision", PRECISIONS)
@exhaustive
def test_two_half_spaces(precision):
    floor = ash.Halfspace([0, 0, 1], 1)
    others = [[0, 0, -1], [1, 0, 0], [0, 0, 1], [1e-3, 0, -1]]
    solution = solve_all([(floor, ash.Halfspace(normal, 2)) for normal in others], precision)
    assert solution.converged.tolist() == [True, False, False, False]
    np.testing.assert_allclose(solution.distance, [-3] + [-np.inf] * 3, TOLERANCE[precision])
    assert np.all(solution.lower_bound[1:] == -np.inf)
    assert np.all(solution.upper_bound[1:] < -1e4)
    assert np.all(solution.normal[1:] == 0)


@exhaustive
@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_ball_in_an_intersection_in_many_dimensions(rng, precision):
    dim, pairs, truths = 10, [], []
    for k in range(16):
        rows, upper = directions(rng, 15, dim), rng.uniform(0.7, 1.5, 15)
        middle, x = 0.3 * directions(rng, dim), directions(rng, dim) * rng.uniform(0, 0.3)
        x = middle if k == 0 else x
        walls = rng.uniform(0.5, 2, dim)
        C = ash.Polyhedron(rows, upper) & ash.Ball(middle, 1) & ash.Box(-walls, np.inf).pad(0.1)
        pairs.append((C.pad(0.2), ash.Ball(x, 0.5)))
        rooms = *(upper - rows @ x), 1 - np.linalg.norm(x - middle), *(x + walls + 0.1)
        truths.append(-min(rooms) - 0.7)
    assert_exact(solve_all(pairs, precision), np.array(truths), 2 * TOLERANCE[precision])


@exhaustive
def test_elsewhere_the_depth_is_local_and_the_bounds_hold(rng):
    pairs, truths, vertices = [], [], []
    for _ in range(12):
        first, second = rng.normal(size=(2, 9, 4))
        first, second = first - first.mean(axis=0), second - second.mean(axis=0) + 0.1
        pairs.append((ash.ConvexHull(first), ash.ConvexHull(second)))
        truths.append(facet_distance(first, second))
        vertices.append((first, second))
    solution = solve_all(pairs)
    assert_sound(solution, np.array(truths), 1e-6)
    assert not np.any(solution.converged)
    for (first, second), normal, distance in zip(
        vertices, solution.normal, solution.distance, strict=True
    ):
        assert (second @ normal).min() - (first @ normal).max() == pytest.approx(distance, 1e-6)


class Orthant(ash.ConvexSet):
    corner: jax.Array

    def project(self, x):
        return jnp.minimum(x, self.corner)


@exhaustive
def test_a_users_unbounded_set(rng):
    corners, centers = rng.uniform(0, 3, (10, 3)), rng.uniform(-1, 0, (10, 3))
    pairs = [
        (Orthant(corner), ash.Ball(center, 0.5))
        for corner, center in zip(corners, centers, strict=True)
    ]
    assert_exact(solve_all(pairs), -(corners - centers).min(axis=1) - 0.5, 4e-7)


@exhaustive
@pytest.mark.parametrize("flat", [ash.Simplex(6), ash.AffineSet(np.eye(6)[:2] + 1, [7 / 6] * 2)])
def test_a_flat_set_has_no_depth(flat):
    solution = solve_all([(flat, ash.Ball(np.full(6, 1 / 6), radius)) for radius in (0.0, 0.5)])
    assert_exact(solution, np.array([0, -0.5]), 1e-7)


@exhaustive
def test_derivatives_through_contact():
    # The lens ends in the tip (4, 0); below the tip's normals, the nearest wall is a ball's.
    def signed_distance(center):
        return ash.distance(lens()[0], ash.Ball(center, 1), signed=True)

    derivatives = jax.jit(jax.jacfwd(lambda x: (jax.grad(signed_distance)(x),) * 2, has_aux=True))
    normal = np.array([0.28, 0.96])
    for reach in (4.0, 5, 5.5, 6, 7):
        hessian, gradient = derivatives(np.array([0, -3]) + reach * normal)
        np.testing.assert_allclose(gradient, normal, atol=1e-6)
        np.testing.assert_allclose(hessian, (np.eye(2) - np.outer(normal, normal)) / reach, 1e-5)


@exhaustive
def test_a_zonotope_against_a_padded_sum_of_images(rng):
    pairs, truths, signs = [], [], np.indices((2,) * 4).reshape(4, -1).T * 2 - 1
    for _ in range(12):
        generators, matrix = rng.normal(size=(2, 3, 4)) / 2
        center, points = rng.normal(size=3) / 9, np.r_[np.eye(3), -np.eye(3)] * rng.uniform(0.3, 1)
        B = matrix @ ash.Box(-np.ones(4), np.ones(4)) + ash.ConvexHull(points)
        pairs.append((ash.Zonotope(center, generators), B.pad(0.1)))
        sums = (signs @ matrix.T + points[:, None]).reshape(-1, 3)
        truths.append(facet_distance(center + signs @ generators.T, sums) - 0.1)
    assert_exact(solve_all(pairs), np.array(truths), 3e-7)
