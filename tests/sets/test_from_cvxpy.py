"""Sets from CVXPY's constraints, against Clarabel on the same constraints."""

import sys

import cvxpy as cp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.io.cvxpy_model.reader import from_cvxpy
from tests.helpers import assert_certified
from tests.table import minimise

rng = np.random.default_rng(3)
A, SQUARE, Q = rng.normal(size=(3, 5)), rng.normal(size=(3, 3)), rng.dirichlet(np.ones(5))


def lifted(x):
    y, t = cp.Variable(3, nonneg=True), cp.Variable()
    return [x == A.T @ y + t, cp.sum(y) <= 1, cp.abs(t) <= 0.1]


# The variable's shape and attributes, its constraints, and the types that the set is made of.
MODELS = {
    "free": (5, {}, lambda x: [], "Box"),
    "scalar": ((), {}, lambda x: [cp.abs(x - 4) <= 1], "Box"),
    "bounds": (5, {"bounds": [-1, 0.5]}, lambda x: [x[0] <= np.inf, x[1] == 0.2], "Box"),
    "maximum norm": (5, {}, lambda x: [cp.norm_inf(x - Q) <= 0.5], "Box"),
    "simplex": (5, {"nonneg": True}, lambda x: [cp.sum(x) == 1], "Box Polyhedron"),
    "squares": (5, {}, lambda x: [cp.sum_squares(x - Q) <= 0.25], "Ball"),
    "parameter": (5, {}, lambda x: [cp.norm(x) <= cp.Parameter(value=0.7) ** 2], "Ball"),
    "quadratic form": (5, {}, lambda x: [cp.quad_form(x, A.T @ A + np.eye(5)) <= 1], "Preimage"),
    "cone": (5, {}, lambda x: [cp.norm(A @ x - 1) <= Q @ x + 0.5], "Preimage"),
    "exponentials": (5, {}, lambda x: [cp.exp(x) <= 0.1 + Q], "Preimage"),
    "power cones": (
        5,
        {},
        lambda x: [cp.PowCone3D(x[:2], x[2:4], x[[4, 4]] + 3, [0.2, 0.7])],
        "Preimage",
    ),
    "1-norm": (5, {}, lambda x: [cp.norm1(A @ x) <= 1], "Image"),
    "3-norm": (5, {}, lambda x: [cp.norm(x, 3) <= 1], "Image"),
    "kl": (5, {}, lambda x: [cp.sum(cp.kl_div(x, Q)) <= 0.1, cp.sum(x) == 1], "Image"),
    "entropy": (5, {}, lambda x: [cp.sum(cp.entr(x)) >= 1.2], "Image"),
    "log-sum-exp": (5, {}, lambda x: [cp.log_sum_exp(A @ x) <= 0], "Image"),
    "geometric mean": (5, {}, lambda x: [cp.geo_mean(x) >= 1], "Image"),
    "other variables": (5, {}, lifted, "Image"),
    "matrix rows": (
        (2, 3),
        {},
        lambda X: [X @ SQUARE - A[:2, :3] <= 0, X[0, 1] <= 0],
        "Box Reshaped",
    ),
    "frobenius norm": ((2, 3), {}, lambda X: [cp.norm(X - A[:2, :3], "fro") <= 1], "Reshaped"),
    "nuclear norm": ((2, 3), {}, lambda X: [cp.normNuc(X) <= 1], "Reshaped"),
    "spectral norm": ((2, 3), {}, lambda X: [cp.sigma_max(X) <= 1], "Reshaped"),
    "correlation": ((3, 3), {"PSD": True}, lambda X: [cp.diag(X) == 1], "Box Reshaped Reshaped"),
    "matrix inequality": (
        (3, 3),
        {"symmetric": True},
        lambda X: [SQUARE.T @ X + X @ SQUARE << -np.eye(3)],
        "Reshaped Reshaped",
    ),
    "log-determinant": ((3, 3), {"symmetric": True}, lambda X: [cp.log_det(X) >= 0], "Reshaped"),
}


def built(name):
    shape, attributes, rules, _ = MODELS[name]
    x = cp.Variable(shape, **attributes)
    return x, (constraints := rules(x)), from_cvxpy(constraints, x)


@pytest.mark.parametrize("name", MODELS)
def test_the_sets_are_plain_and_can_be_saved(name, tmp_path):
    x, _, convex = built(name)
    members = convex.sets if isinstance(convex, ash.Intersection) else [convex]
    assert " ".join(type(member).__name__ for member in members) == MODELS[name][3]
    ash.save_problem(tmp_path / "set.json", convex, ash.Point(np.zeros(x.shape or 1)))
    assert type(ash.load_problem(tmp_path / "set.json")[0]) is type(convex)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.exhaustive] * (n != "squares")) for n in MODELS]
)
def test_projections_against_clarabel(name, rng):
    x, constraints, convex = built(name)
    for point in 2 * rng.normal(size=(3, *(x.shape or (1,)))):
        distance = minimise(cp.norm(cp.vec(x - point, order="C")), constraints)
        solution = ash.solve(convex, ash.Point(point))
        assert_certified(solution, distance, 1e-6 * max(distance, 1))
        np.testing.assert_allclose(solution.a, x.value, atol=1e-3)


@pytest.mark.exhaustive
def test_an_expression_as_the_variable_and_a_translation():
    x, y = cp.Variable((1, 2)), cp.Variable((1, 2))
    convex = from_cvxpy([x + y <= 0], cp.vstack([x, y])) + np.ones((2, 2))
    np.testing.assert_allclose(convex.project([[3, 0], [1, 0]]), [[2, 0], [0, 0]], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("rules", [lambda x: [x >= 1, x <= 0], lambda x: [cp.norm(x) <= -1]])
def test_an_infeasible_model_is_an_empty_set(rules):
    x = cp.Variable(2)
    assert ash.solve(from_cvxpy(rules(x), x), ash.Point([1, 2])).status_name == "EMPTY_A"


X, WHOLE = cp.Variable(2, name="x"), cp.Variable(2, name="n", integer=True)


@pytest.mark.parametrize(
    ("constraints", "variable", "error", "message"),
    [
        ([X >= 0, cp.norm(X) >= 1], X, ValueError, r"constraint 1, 1\.0 <= .*x.* is not convex"),
        ([X - WHOLE <= 0], X, ValueError, r"constraint 0, x .*, has the integer variable n"),
        ([], WHOLE, ValueError, "the variable, n, has the integer variable"),
        ([cp.FiniteSet(X, [0, 1])], X, ValueError, "constraint 0, .* is not convex"),
        ([X - cp.Parameter(name="p") <= 0], X, ValueError, "parameter p, which has no value"),
        ([X >= 0, True], X, TypeError, "constraint 1, True, is no CVXPY constraint"),
        (X, [X >= 0], TypeError, "variable must be a cvxpy.Variable"),
        (None, X, TypeError, "constraints must be a list"),
        ([], cp.square(X), ValueError, "real affine expression"),
        ([], cp.Variable(2, complex=True), ValueError, "real variable"),
    ],
)
def test_errors(constraints, variable, error, message):
    with pytest.raises(error, match=message):
        from_cvxpy(constraints, variable)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"jax_ashlwb\[cvxpy\]"):
        from_cvxpy([], X)
