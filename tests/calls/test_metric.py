"""`metric=`, against solutions that are built from their optimality conditions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, assert_certified, cast

SIZE = 4
M = np.array([[4.0, 1, 0, 0.5], [1, 3, -1, 0], [0, -1, 2, 0.3], [0.5, 0, 0.3, 1]])
NORMAL, X = np.array([1.0, -2, 0.5, 1]), np.array([3.0, -1, 2, 0.5])
HALFSPACE, BOX = ash.Halfspace(NORMAL, 1), ash.Box(-np.ones(SIZE), 1)


def metrics(rng, conditions, size):
    turns = np.linalg.qr(rng.normal(size=(len(conditions), size, size)))[0]
    found = (turns * (conditions[:, None] ** np.linspace(0, 1, size))[:, None]) @ turns.mT
    return (found + found.mT) / 2


def onto_halfspace(metric, x, level=1.0):
    """The projection and the distance in closed form."""
    direction = jnp.linalg.solve(metric if metric.ndim == 2 else jnp.diag(metric), NORMAL)
    excess, square = NORMAL @ x - level, NORMAL @ direction
    return x - excess / square * direction, excess / jnp.sqrt(square)


def outputs(metric, x, level):
    solution = ash.solve(ash.Halfspace(NORMAL.astype(x.dtype), level), ash.Point(x), metric=metric)
    return solution.a, solution.distance


@pytest.mark.parametrize(
    "metric", [M, pytest.param(np.diag(M), marks=pytest.mark.exhaustive)], ids=["dense", "diagonal"]
)
@pytest.mark.swept(dtype=np.float32)
def test_values_and_derivatives(metric, dtype):
    def both(function, *arguments):
        def twice(metric, *others):
            return (function((metric + metric.T) / 2, *others),) * 2

        return jax.jit(jax.jacrev(twice, (0, 1, 2), has_aux=True))(*arguments)

    found = both(outputs, *cast((metric, X, np.float64(1)), dtype))
    expected = both(onto_halfspace, metric, X, 1.0)
    for left, right in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert left.dtype == dtype
        np.testing.assert_allclose(left, right, atol=TOLERANCE[dtype])


@pytest.mark.exhaustive
def test_second_derivatives(dtype):
    def hessian(function, metric, x, level):
        return jax.jit(
            jax.hessian(
                lambda s: function(metric + s[0] * jnp.eye(SIZE, dtype=x.dtype), s[1] * x, level)[1]
            )
        )(jnp.ones(2, x.dtype))

    found = hessian(outputs, *cast((M, X, np.float64(1)), dtype))
    np.testing.assert_allclose(
        found, hessian(onto_halfspace, M, X, 1.0), atol=10 * TOLERANCE[dtype]
    )


def exact_projection(metric, x, rows, upper, radius, a, multipliers):
    """Newton's method in float64 on the known active members; the last one is the ball."""
    active = multipliers > 0
    for _ in range(30):
        normals = np.vstack([rows, a])[active]
        values = np.r_[rows @ a - upper, (a @ a - radius**2) / 2]
        hessian = metric + multipliers[-1] * np.eye(len(a))
        system = np.block([[hessian, normals.T], [normals, np.zeros((len(normals),) * 2)]])
        step = np.linalg.solve(system, np.r_[metric @ (x - a), -values[active]])
        a, multipliers = a + step[: len(a)], np.zeros_like(multipliers)
        multipliers[active] = step[len(a) :]
    return a if np.all(multipliers >= 0) and np.all(values < 1e-9) else a * np.nan


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("curved", "dtype"), [(False, np.float32), (True, np.float32), (True, np.float64)]
)
def test_a_badly_conditioned_metric_is_right_or_unconverged(curved, dtype, rng):
    count, size = 150, 8
    conditions = np.repeat([1e2, 1e4, 1e6], count // 3)
    matrices, a = metrics(rng, conditions, size), rng.normal(size=(count, size))
    rows = rng.normal(size=(count, 6, size))
    multipliers = rng.uniform(0.5, 2, (count, 7)) * (rng.random((count, 7)) < 0.6)
    multipliers[:, 0], multipliers[:, -1] = 1, curved * multipliers[:, -1]
    upper = np.einsum("kij,kj->ki", rows, a) + (multipliers[:, :-1] == 0)
    radii = np.linalg.norm(a, axis=1) + (multipliers[:, -1] == 0)
    multipliers *= 10 ** rng.uniform(-1, 1, (count, 1))
    gradients = np.einsum("kij,ki->kj", np.concatenate([rows, a[:, None]], 1), multipliers)
    x = a + np.linalg.solve(matrices, gradients[..., None])[..., 0]
    data = cast((matrices, x, rows, upper, radii), dtype)
    exact = np.array(
        [exact_projection(*item) for item in zip(*cast(data, float), a, multipliers, strict=True)]
    )

    def solve(metric, x, rows, upper, radius):
        convex = ash.Polyhedron(rows, upper)
        convex = convex & ash.Ball(jnp.zeros_like(x), radius) if curved else convex
        return ash.solve(convex, ash.Point(x), metric=metric)

    found = jax.device_get(jax.jit(jax.vmap(solve))(*data))
    known = ~np.isnan(exact[:, 0])
    errors = np.linalg.norm(found.a - exact, axis=1) / np.linalg.norm(a, axis=1)
    assert known.mean() > 0.9
    assert errors[known & found.converged].max() < 2 * TOLERANCE[dtype]
    assert np.mean(found.converged) > 0.95
    distances = np.sqrt(np.einsum("ki,kij,kj->k", data[1] - exact, data[0], data[1] - exact))
    assert np.all(found.lower_bound[known] <= distances[known] * (1 + TOLERANCE[dtype]))


@pytest.mark.exhaustive
def test_a_pair_and_a_warm_start(dtype):
    """In the metric M, the ellipsoid {u : uᵀMu ≤ 1} is the unit ball."""
    axes = np.linalg.inv(np.linalg.cholesky(M)).T
    A, B = cast((ash.Ellipsoid(X, axes), HALFSPACE), dtype)
    nearest, distance = onto_halfspace(M, X)
    solution = ash.solve(A, B, metric=M)
    assert_certified(solution, distance - 1, 10 * TOLERANCE[dtype])
    np.testing.assert_allclose(solution.b, nearest, atol=10 * TOLERANCE[dtype])
    gap = solution.distance * solution.normal
    np.testing.assert_allclose(solution.b - solution.a, gap, atol=10 * TOLERANCE[dtype])
    assert ash.solve(A, B, metric=M, init=solution).steps < solution.steps


@pytest.mark.exhaustive
def test_a_batch_of_matrices_with_weights(rng):
    """On a box, the weights change the distance but not the projection."""
    weights, x = rng.uniform(0.5, 9, (8, 8)), 2 * rng.normal(size=(5, 8, 8))
    box, points = ash.Box(-np.ones((8, 8)), 1), jax.vmap(ash.Point)(x)

    def total(weights):
        found = ash.solve_batch(points, box, in_axes=(0, None), metric=weights)
        return jnp.sum(found.distance**2), found

    gradient, found = jax.grad(total, has_aux=True)(weights)
    np.testing.assert_allclose(found.b, np.clip(x, -1, 1), atol=1e-7)
    np.testing.assert_allclose(gradient, np.sum((x - np.clip(x, -1, 1)) ** 2, axis=0), atol=1e-6)


@pytest.mark.exhaustive
def test_a_traced_bad_metric_is_invalid_and_spares_the_batch(dtype):
    skew = M + np.triu(np.ones_like(M), 1)
    matrices = np.stack([M, M, M, M - 2 * np.eye(SIZE), M * np.nan, skew]).astype(dtype)
    points = np.stack([X, 0 * X, X, X, X, X]).astype(dtype)
    levels = np.array([1, 1, -9, 1, 1, 1], dtype)

    def loss(metric, x, level):
        convex = cast(BOX, dtype) & ash.Halfspace(NORMAL.astype(dtype), level)
        found = ash.solve(ash.Point(x), convex, metric=metric)
        return jnp.where(found.converged, jnp.sum(found.b) + found.distance, 0), found

    gradients, found = jax.jit(jax.vmap(jax.grad(loss, (0, 1), has_aux=True)))(
        matrices, points, levels
    )
    assert list(found.status_name) == ["SEPARATED", "INTERSECTING", "EMPTY_B", *["INVALID"] * 3]
    assert all(np.isfinite(leaf).all() and not leaf[2:].any() for leaf in gradients)
    np.testing.assert_allclose(gradients[1][1], 1, atol=TOLERANCE[dtype])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"metric": np.eye(3)}, ValueError, r"shape \(4, 4\), or weights of shape \(4,\)"),
        ({"metric": 2.0}, ValueError, r"Got shape \(\)"),
        ({"metric": [1, 2, 0, 1]}, ValueError, r"must be positive. Got metric\[2\] = 0"),
        ({"metric": M * np.nan}, ValueError, "must be finite"),
        ({"metric": np.ones((4, 4))}, ValueError, "must be positive definite"),
        ({"metric": M - 0.9 * np.eye(4)}, ValueError, "Got the eigenvalue -"),
        ({"metric": np.triu(M)}, ValueError, "must be symmetric"),
        ({"metric": "euclidean"}, TypeError, "must hold real numbers"),
        ({"metric": M, "signed": True}, TypeError, "no signed together with metric"),
    ],
)
def test_errors(options, error, message):
    with pytest.raises(error, match=message):
        ash.distance(BOX, HALFSPACE, **options)


def test_unions_are_refused():
    with pytest.raises(TypeError, match="no metric for unions"):
        ash.project(BOX | HALFSPACE, X, metric=M)
    with pytest.raises(TypeError, match="metric"):
        ash.pairwise(BOX, HALFSPACE, metric=M)
