"""Sets built from sets: operators, shapes, long sums, sparse matrices and the other methods."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental import sparse

import jax_ashlwb as ash
from tests.helpers import CUBE, assert_certified, status
from tests.table import TABLE, distance_to_point, far_point

SQUARE = ash.Box([0.0, 0], [1, 1])
SHEAR = np.array([[1.0, 2], [0, 1]])
DIRECTION = np.array([0.6, -0.8])


@pytest.mark.parametrize(
    ("convex", "corner"),
    [
        (SQUARE + SQUARE, [2, 0]),
        (sum([SQUARE] * 3), [3, 0]),
        (SQUARE + [1, 2], [2, 2]),  # noqa: RUF005
        (np.array([1.0, 2]) + SQUARE, [2, 2]),
        (jnp.array([1.0, 2]) + SQUARE, [2, 2]),
        (SQUARE - [1, 2], [0, -2]),
        (np.array([1.0, 2]) - SQUARE, [1, 1]),
        (-SQUARE, [0, -1]),
        (SQUARE - SQUARE, [1, -1]),
        (np.float64(3) * SQUARE, [3, 0]),
        (jnp.array(-3.0) * SQUARE, [0, -3]),
        (SQUARE / 4, [0.25, 0]),
        (0 * SQUARE, [0, 0]),
        (SHEAR @ SQUARE, [3, 1]),
        (jnp.asarray(SHEAR) @ SQUARE, [3, 1]),
        (scipy.sparse.csr_array(SHEAR) @ SQUARE, [3, 1]),
        (ash.Image(SQUARE, sparse.BCOO.fromdense(SHEAR), [1, 1]), [4, 2]),
        (ash.Product(ash.Box([1], [2]), ash.Ball([5], 1)), [2, 4]),
        (ash.Zonotope([1, 1], SHEAR), [4, 2]),
    ],
)
def test_operators(convex, corner):
    np.testing.assert_allclose(convex.support_point(DIRECTION), corner, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: SQUARE + ash.Ball([0, 0, 0], 1), ValueError, r"\(2,\) and \(3,\)"),
        (lambda: SQUARE + np.ones(3), ValueError, r"\(2,\).*\(3,\)"),
        (lambda: np.ones((2, 3)) @ SQUARE, ValueError, r"\(2,\).*\(2, 3\)"),
        (lambda: np.ones(2) @ SQUARE, ValueError, "an axis for the result"),
        (lambda: ash.Image(SQUARE, SHEAR, [1, 2, 3]), ValueError, r"\(2,\).*\(3,\)"),
        (lambda: ash.Preimage(SQUARE, np.ones((3, 2))), ValueError, r"\(2,\).*\(3, 2\)"),
        (lambda: ash.Preimage(ash.PSDCone(2), SHEAR), ValueError, r"\(2, 2\).*\(2, 2\)"),
        (lambda: ash.Preimage(SQUARE, SHEAR, [1]), ValueError, r"\(2,\).*\(1,\)"),
        (lambda: ash.Zonotope([0, 0], np.ones((3, 2))), ValueError, r"\(3, 2\).*\(2,\)"),
        (lambda: ash.Zonotope([0, 0], [[1], [np.nan]]), ValueError, "finite"),
        (lambda: np.inf * SQUARE, ValueError, "finite"),
        (lambda: SQUARE * SQUARE, TypeError, "Product"),
        (lambda: SHEAR * SQUARE, TypeError, "matrix @ C"),
        (lambda: ash.MinkowskiSum([SQUARE, SQUARE]), TypeError, "unpack"),
        (lambda: ash.Image(SHEAR, SQUARE), TypeError, "must be a ConvexSet"),
        (ash.Product, ValueError, "at least one"),
    ],
)
def test_a_mistake_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.exhaustive
def test_a_traced_factor_may_pass_through_zero():
    factors = np.array([-2, 0, 0.5, 1, np.nan])
    wedge = ash.Polyhedron([[1, 0]], [1])  # unbounded, so that only 0 makes it a point
    found = jax.vmap(lambda s: ash.solve(s * wedge, ash.Point([3.0, 4])))(factors)
    np.testing.assert_allclose(found.distance, [0, 5, 2.5, 2, np.nan], atol=1e-7)
    assert found.status[-1] == ash.Status.INVALID


@pytest.mark.exhaustive
def test_a_matrix_inequality_with_a_negated_cone():
    # [[x - 1, y], [y, -x - 1]] is negative semidefinite on the unit disc.
    matrix = np.stack([np.diag([1.0, -1]), np.array([[0, 1.0], [1, 0]])], axis=2)
    disc = ash.Preimage(-ash.PSDCone(2), matrix, -np.eye(2))
    np.testing.assert_allclose(disc.project([3, 4]), [0.6, 0.8], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["sum", "preimage"])
def test_contains(name):
    row = TABLE[name]
    outside = far_point(row)
    nearest = row.set.project(outside)
    step = (outside - nearest) / np.linalg.norm(outside - nearest)
    inside = jax.vmap(row.set.contains)(nearest[None] + np.outer([-0.01, 0, 1e-5, 1], step))
    np.testing.assert_array_equal(inside, [True, True, False, False])


def size_of_program(convex):
    target = ash.Point(np.ones(convex.shape))
    return str(jax.make_jaxpr(ash.distance)(convex, target)).count("\n")


@pytest.mark.exhaustive
def test_a_long_recurrence_stays_shallow_and_right():
    step = 0.98 * np.array([[np.cos(0.2), -np.sin(0.2)], [np.sin(0.2), np.cos(0.2)]])
    noise, drift = ash.Zonotope([0, 0], 0.01 * SHEAR), np.array([0.01, 0])
    tube, center, generators = SQUARE, np.full(2, 0.5), np.eye(2) / 2
    for _ in range(60):
        tube = step @ tube + drift + noise
        center, generators = step @ center + drift, np.c_[step @ generators, 0.01 * SHEAR]
    assert len(jax.tree.leaves(tube)) < 100
    height = DIRECTION @ center + np.abs(DIRECTION @ generators).sum()
    assert_certified(ash.solve(tube, ash.Halfspace(-DIRECTION, -5)), 5 - height, 1e-6)


@pytest.mark.exhaustive
def test_like_terms_and_factors_are_traced_once(rng):
    balls = [ash.Ball(center, 1) for center in rng.normal(size=(340, 2))]
    for build in (ash.MinkowskiSum, ash.Product):
        few, many = (size_of_program(build(*balls[:count])) for count in (30, 290))
        assert many < 1.1 * few
    total = sum(SHEAR @ ball for ball in balls)
    assert len(jax.tree.leaves(total)) <= 3 * 16
    np.testing.assert_array_equal(
        [term.set.center for term in total.sets], [b.center for b in balls]
    )


@pytest.mark.exhaustive
def test_a_product_of_many_factors_keeps_their_order(rng):
    centers = rng.normal(size=(30, 2))
    factors = [
        ash.Ball(c, 0.5) if k % 3 else ash.Box(c - 0.5, c + 0.5) for k, c in enumerate(centers)
    ]
    offsets = np.zeros((30, 2))
    offsets[:, 0] = rng.uniform(1, 2, 30)
    product, x = ash.Product(*factors), (centers + offsets).ravel()
    nearest = (centers + np.array([[0.5, 0]])).ravel()
    np.testing.assert_allclose(product.project(x), nearest, atol=1e-12)
    assert_certified(ash.solve(product, ash.Point(x)), np.linalg.norm(x - nearest), 1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [100, 3000])
def test_sparse_matrices(size, rng):
    # Each coordinate is the sum of two entries of a box, and so ranges over [-1.5, 1.5].
    pairs = scipy.sparse.hstack([scipy.sparse.eye(size), scipy.sparse.eye(size) / 2]).tocsr()
    shuffle = scipy.sparse.eye(size).tocsr()[rng.permutation(size)]
    x = 2 * rng.normal(size=size)
    image = ash.Image(ash.Zonotope(np.zeros(size), pairs), shuffle)
    distance = np.linalg.norm(x - np.clip(x, -1.5, 1.5))
    assert_certified(ash.solve(image, ash.Point(x)), distance, 2e-7 * np.linalg.norm(x))
    ball = ash.Preimage(ash.Ball(np.zeros(size), 2), 2 * shuffle)
    assert_certified(ash.solve(ball, ash.Point(x)), np.linalg.norm(x) - 1, 2e-7 * np.linalg.norm(x))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        ("sum", ash.ASHLWB(1000, history=True), 3e-2),
        ("preimage", ash.CheneyGoldstein(300), 1e-6),
        ("image", ash.DouglasRachford(), 1e-6),
    ],
)
def test_methods_that_only_project(name, method, tolerance):
    row = TABLE[name]
    point = far_point(row)
    solution = ash.solve(row.set, ash.Point(point), method=method)
    distance = distance_to_point(row, point)
    assert solution.distance == pytest.approx(distance, rel=tolerance)
    assert solution.lower_bound <= distance + 1e-7
    if solution.history is None:
        assert solution.converged
    else:
        np.testing.assert_array_equal(solution.history.a[-1], solution.a)


@pytest.mark.exhaustive
def test_parts_of_a_union_and_depth():
    diamond = ash.Zonotope([0, 0], [[1, 1], [1, -1]])
    union = (diamond + [5, 0]) | (diamond + [0, 9]) | ash.Ball([-9, 0], 1)  # noqa: RUF005
    solution = ash.solve(union, ash.Point([0, 5]))
    assert_certified(solution, 2, 1e-7)
    assert solution.parts[0] == 1
    deep = ash.solve(diamond, ash.Point([0.5, 0.5]), signed=True)
    assert deep.distance == pytest.approx(-(0.5**0.5), abs=1e-6)


@pytest.mark.exhaustive
def test_a_warm_start_skips_the_search(rng):
    zonotope, rows = ash.Zonotope(np.zeros(3), rng.normal(size=(3, 80)) / 40), CUBE
    cold = ash.solve(zonotope, ash.Polyhedron(rows, 1 + rows @ [5, 1, 2]))
    warm = ash.solve(zonotope, ash.Polyhedron(rows, 1 + rows @ [5, 1, 2.001]), init=cold)
    assert status(warm) == status(cold) == "SEPARATED"
    assert warm.steps <= 3 < cold.steps <= 20
