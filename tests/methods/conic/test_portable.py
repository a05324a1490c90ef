"""The conic route without callbacks, as an accelerator runs it."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.methods.base import Request, Task
from jax_ashlwb.methods.conic.portable import by_dense_factors
from jax_ashlwb.model.problem import Problem
from tests.accelerator import on_accelerator
from tests.methods.conic.test_route import assert_projections, small

pytestmark = pytest.mark.exhaustive


def test_a_batch_and_its_gradients_agree_with_the_host(rng):
    model = small("portfolio")
    points = model.queries(rng, 4)

    def both(point):
        found, pullback = jax.vjp(lambda x: ash.project(model.set, x), point)
        return found, pullback(point)[0]

    found, gradients = on_accelerator(jax.vmap(both))(points)
    assert_projections(model, points, found)
    np.testing.assert_allclose(gradients, jax.jit(jax.vmap(both))(points)[1], atol=1e-9)


def test_the_dense_method_alone_on_dependent_and_badly_scaled_rows(rng):
    """Repeated equalities, and inequalities that imply one, leave the multipliers unbounded."""
    size, inside = 30, rng.normal(size=30)
    equal = rng.normal(size=(12, size)) * 10.0 ** rng.uniform(-3, 0, size)
    rows = np.r_[equal, equal[:3] + equal[3:6], rng.normal(size=(10, size))]
    rows = np.r_[rows, -rows[-2:]]
    upper = rows @ inside + np.r_[np.zeros(15), np.ones(8), np.zeros(4)]
    lower = np.where(np.arange(len(rows)) < 15, upper, -np.inf)
    cone = ash.Preimage(ash.SecondOrderCone(5), np.eye(5, size), -np.full(5, 20.0))
    A, B = ash.Polyhedron(rows, upper, lower), ash.Box(np.full(size, 3.0), np.inf) & cone

    @jax.jit
    def solve(A, B):
        request = Request(Problem.of(A, B, (size,), float, True), None, jax.numpy.array(1e-7), 200)
        return by_dense_factors(Task.of(request))

    x, y = cp.Variable(size), cp.Variable(size)
    rules = [rows @ x <= upper, equal @ x == upper[:12], y >= 3, cp.SOC(y[0] - 20, y[1:5] - 20)]
    expected = cp.Problem(cp.Minimize(cp.norm(x - y)), rules).solve("CLARABEL")
    found = solve(A, B)
    assert found.verdict.status == ash.Status.SEPARATED
    np.testing.assert_allclose(np.linalg.norm(np.subtract(*found.points)), expected, rtol=1e-6)
