"""Sparse and high-dimensional problems, against CVXPY."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental import sparse

import jax_ashlwb as ash
from benchmarks.workloads import dose_planning
from jax_ashlwb.model.linear.compressed import Packed
from jax_ashlwb.solver import choice
from tests.helpers import assert_certified, status
from tests.table import minimise

pytestmark = pytest.mark.optimised


def dose_sets(hard, soft):
    beams = hard.shape[1]
    return ash.Box(np.zeros(beams), np.inf) & ash.Polyhedron(hard, 1), ash.Polyhedron(soft, 8, 2)


@pytest.fixture
def _matrix_free(monkeypatch):
    """Small sparse problems take the route of large ones whose factors would fill in."""
    monkeypatch.setattr(choice, "ROUTES", ())
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.exhaustive
@pytest.mark.usefixtures("_matrix_free")
def test_dose_planning(rng):
    hard, soft = dose_planning(rng, 300, 1500)
    a, b = cp.Variable(300, nonneg=True), cp.Variable(300)
    truth = minimise(cp.norm(a - b), [hard @ a <= 1, soft @ b >= 2, soft @ b <= 8])
    assert_certified(ash.solve(*dose_sets(hard, soft), max_steps=1000), truth, 1e-6 * truth)
    short = ash.solve(*dose_sets(hard, soft), max_steps=60)
    assert 0 < short.lower_bound <= truth


@pytest.mark.parametrize("share", [0, 0.01, 1])
def test_packed_products(share, rng):
    matrix = scipy.sparse.random_array((3000, 200), density=0.05, rng=rng).tocsc().tocoo()
    factors, x = rng.uniform(1, 2, 3000) * (rng.random(3000) < share), rng.normal(size=200)

    @jax.jit
    def image(values, rows, columns, factors, x):
        packed = Packed.of(values, rows, columns, factors)
        return packed.product(packed.columns, packed.rows, x, jnp.zeros(3000)), packed.filled

    found, filled = image(matrix.data, *matrix.coords, factors, x)
    np.testing.assert_allclose(found, factors * (matrix @ x), atol=1e-12)
    assert filled == np.count_nonzero(factors[matrix.row])


@pytest.mark.exhaustive
def test_memory_is_linear_in_the_non_zeros(rng):
    hard, soft = dose_planning(rng, 5000, 5000)
    compiled = jax.jit(ash.solve).lower(*dose_sets(hard, soft)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 200 * (hard.nnz + soft.nnz)


@pytest.mark.exhaustive
def test_traced_bcoo_with_repeated_and_padded_entries():
    # The rows say 2·x₀ ≤ 1, with the 2 split in two entries, and x₁ ≤ 1.
    indices = jnp.array([[0, 0], [1, 1], [0, 0], [2, 30]])
    target = ash.Point(np.pad([3.5, 5], (0, 28)))

    def distance(matrix):
        return ash.distance(ash.Polyhedron(matrix, 1), target)

    value, gradient = jax.jit(jax.value_and_grad(distance, allow_int=True))(
        sparse.BCOO((jnp.array([1.5, 1, 0.5, 7]), indices), shape=(2, 30))
    )
    assert value == pytest.approx(5)
    np.testing.assert_allclose(gradient.data, [0.15, 0.8, 0.15, 0], atol=1e-6)


@pytest.mark.usefixtures("_matrix_free")
@pytest.mark.exhaustive
def test_sparse_sets_that_are_unbounded_or_empty():
    chain = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(39, 40))
    target = ash.Point(np.arange(40.0)[::-1])
    # The nearest rising sequence to a falling one is constant.
    assert_certified(
        ash.solve(ash.Polyhedron(chain, 0), target), np.std(np.arange(40)) * np.sqrt(40), 1e-5
    )
    assert (
        status(ash.solve(ash.Polyhedron(chain, -1) & ash.Box(np.zeros(40), 10), target))
        == "EMPTY_A"
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [5, 16])
def test_nearest_correlation_matrix(size, rng):
    noise = rng.uniform(-1, 1, (size, size))
    given, unit = (noise + noise.T) / 2, np.eye(size) > 0
    x = cp.Variable((size, size), PSD=True)
    truth = minimise(cp.norm(x - given, "fro"), [cp.diag(x) == 1])
    A = ash.PSDCone(size) & ash.Box(np.where(unit, 1, -np.inf), np.where(unit, 1, np.inf))
    solution = ash.solve(A, ash.Point(given))
    assert_certified(solution, truth, 1e-6)
    np.testing.assert_allclose(solution.a, x.value, atol=1e-4)


@pytest.mark.exhaustive
def test_hulls_in_64_dimensions(rng):
    first, second = rng.normal(size=(2, 200, 64))
    second[:, :8] += 2
    second = np.vstack([second, second[:50]])
    u, v = cp.Variable(200, nonneg=True), cp.Variable(250, nonneg=True)
    truth = minimise(cp.norm(first.T @ u - second.T @ v), [cp.sum(u) == 1, cp.sum(v) == 1])
    assert_certified(ash.solve(ash.ConvexHull(first), ash.ConvexHull(second)), truth, 1e-6)


@pytest.mark.exhaustive
def test_a_users_set_matrix_free(rng):
    target = rng.normal(size=300)
    orthant = ash.FromProjection(lambda x, floor: jnp.maximum(x, floor), 0.0, 300)
    value, gradient = jax.value_and_grad(ash.distance)(orthant, ash.Ball(target, 1))
    below = np.minimum(target, 0)
    assert value == pytest.approx(np.linalg.norm(below) - 1, abs=1e-6)
    assert gradient.params == pytest.approx(-below.sum() / np.linalg.norm(below), rel=1e-6)
