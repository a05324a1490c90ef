"""The conic route through the public calls, against CVXPY, closed forms and finite differences."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jax_ashlwb as ash
from benchmarks import cones
from jax_ashlwb.methods.conic.route import Conic
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.solver.choice import route_for
from tests.helpers import cast, stack, status, turn

solve = jax.jit(ash.solve)
solve_each = jax.jit(jax.vmap(ash.solve))
SMALL = {
    "portfolio": 40,
    "thrust": 6,
    "thrust_product": 6,
    "friction": 6,
    "variation": 60,
    "group_lasso": 20,
    "lyapunov": 6,
}


def small(name, seed=0, **options):
    return getattr(cones, name)(np.random.default_rng(seed), SMALL[name], **options)


def is_conic(A, B=None):
    shape = A._point_shape()
    B = ash.Point(np.zeros(shape)) if B is None else B
    found = []
    jax.eval_shape(
        lambda *sets: found.append(route_for(Newton(), Problem.of(*sets, shape, float, True))), A, B
    )
    return isinstance(found[0], Conic)


def assert_projections(model, points, found, accuracy=1e-5):
    for point, own in zip(points, found, strict=True):
        expected = cones.reference(model, point)
        assert np.linalg.norm(own - expected) <= accuracy * np.linalg.norm(point - expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "dtype"),
    [("thrust_product", np.float64), ("lyapunov", np.float64), ("portfolio", np.float32)],
)
def test_a_batch_of_projections(name, dtype, rng):
    model = small(name)
    points = model.queries(rng, 40).astype(dtype)
    assert is_conic(model.set)
    found = jax.jit(jax.vmap(ash.project, (None, 0)))(cast(model.set, dtype), points)
    assert found.dtype == dtype
    assert np.isfinite(found).all()
    assert_projections(model, points[:3], found[:3], 1e-5 if dtype is np.float64 else 1e-3)


@pytest.mark.exhaustive
def test_a_batch_of_different_sets_gets_each_verdict(rng):
    models = [small("portfolio", risk_share=share) for share in (0.97, 1.5, 0.5, 0.97, 0.97)]
    inside = np.asarray(models[0].set.sets[3].center)
    points = np.stack([models[0].queries(rng, 1)[0], inside, inside, inside + np.nan, inside])
    points[4] += 1e7 * rng.normal(size=len(inside))
    found = solve_each(stack([model.set for model in models]), jax.vmap(ash.Point)(points))
    names = [status(jax.tree.map(lambda leaf, k=k: leaf[k], found)) for k in range(5)]
    assert names == ["SEPARATED", "INTERSECTING", "EMPTY_A", "INVALID", "SEPARATED"]
    assert_projections(models[0], points[:1], found.a[:1])
    # From far away the projection is the support point, to first order in 1 / distance.
    x = cp.Variable(len(inside))
    cp.Problem(cp.Maximize(1e-7 * points[4] @ x), models[0].constraints(x)).solve("CLARABEL")
    np.testing.assert_allclose(found.a[4], x.value, atol=2e-5)
    assert found.violation[4] < 1e-14


@pytest.mark.exhaustive
def test_a_barely_empty_set_is_told_from_a_barely_feasible_one(rng):
    model = small("portfolio", risk_share=2)
    risk, x = model.set.sets[4], cp.Variable(SMALL["portfolio"])
    objective = cp.Minimize(cp.norm(np.asarray(risk.matrix.todense()) @ x))
    least = cp.Problem(objective, model.constraints(x)).solve("CLARABEL") / float(risk.set.radius)
    sets = [
        small("portfolio", risk_share=2 * least * (1 + k)).set
        for k in (-1e-3, -1e-6, 1e-6, 1e-3, 1)
    ]
    found = solve_each(stack(sets), jax.vmap(ash.Point)(model.queries(rng, 5)))
    assert found.status.tolist() == [ash.Status.EMPTY_A] * 2 + [ash.Status.SEPARATED] * 3


@pytest.mark.exhaustive
def test_a_warm_start_takes_fewer_steps(rng):
    model = small("group_lasso")
    point = model.queries(rng, 1)[0]
    cold = solve(model.set, ash.Point(point))
    point += 1e-3 * rng.normal(size=point.shape)
    warm = solve(model.set, ash.Point(point), init=cold)
    assert warm.converged
    assert warm.steps <= 4 < cold.steps
    assert_projections(model, [point], [warm.a])
    assert status(solve(model.set, ash.Point(point), max_steps=2)) == "MAX_STEPS"


@pytest.mark.exhaustive
def test_pairs_of_unbounded_sets(rng):
    first, second = small("friction"), small("thrust", seed=1)
    size = len(first.center)
    shifts = rng.normal(size=(3, size)) * [[0], [1], [30]]
    x, y = cp.Variable(size), cp.Variable(size)
    rules = first.constraints(x) + second.constraints(y)
    expected = [
        cp.Problem(cp.Minimize(cp.norm(x - y - s)), rules).solve("CLARABEL") for s in shifts
    ]
    # A shift that makes the sets meet, one that leaves a small gap, and a thrust too weak to land.
    gap = x.value - y.value - shifts[-1]
    shifts = np.r_[shifts, [shifts[-1] + 1.001 * gap, shifts[-1] + 0.9999 * gap, 0 * gap]]
    expected += [0, 1e-4 * expected[-1]]
    weak = ash.Preimage(ash.Ball(np.zeros(size // 3), 1.0), np.eye(size)[np.arange(size) % 9 > 5])

    def moved(shift, radius):
        limit = ash.Preimage(ash.Ball(weak.set.center, radius), weak.matrix)
        return ash.solve(first.set, (second.set & limit).transform(translation=shift))

    assert is_conic(first.set, second.set)
    found = jax.jit(jax.vmap(moved))(shifts, np.array([1e3] * 5 + [1]))
    assert found.converged[:5].all(), found.status
    assert found.status[5] == ash.Status.EMPTY_B
    np.testing.assert_allclose(
        found.distance[np.array([0, 1, 2, 4])], np.delete(expected, 3), rtol=1e-6, atol=1e-5
    )


def every_kind(rng):
    """Sets in 3-D with every conic form."""
    start, end = rng.normal(size=(2, 3))
    return [
        ash.Ball(start, 0.7),
        ash.L1Ball(start, 1.0).transform(turn(0), end),
        -2 * ash.SecondOrderCone(3),
        ash.Ellipsoid(start, rng.normal(size=(3, 3))),
        ash.Ellipsoid(start, rng.normal(size=(3, 2))),
        ash.Simplex(3),
        ash.Capsule(start, end, 0.3),
        ash.Cylinder(start, end, 0.5),
        ash.Cone(start, end, 0.8),
        ash.ConvexHull(rng.normal(size=(6, 3)), [[1.0, 0, 0]]),
        ash.ConvexHull(rng.normal(size=(5, 3))).pad(0.2),
        ash.ExponentialCone(),
        ash.PowerCone(0.3),
    ]


@pytest.mark.exhaustive
def test_every_conic_form_is_the_set(rng):
    sets = every_kind(rng)
    size = 3 * len(sets)
    loose = ash.Polyhedron(scipy.sparse.eye_array(size, format="csr"), 100.0)
    product, points = ash.Product(*sets) & loose, 2 * rng.normal(size=(30, size))
    assert is_conic(product)
    found = jax.jit(jax.vmap(product.project))(points).reshape(30, -1, 3)
    for k, one in enumerate(sets):
        expected = jax.vmap(one.project)(points[:, 3 * k : 3 * k + 3])
        np.testing.assert_allclose(found[:, k], expected, atol=1e-7, err_msg=repr(one))


def central(function, x, direction, step=1e-6):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@pytest.mark.swept(name="portfolio")
@pytest.mark.swept(name="group_lasso")
@pytest.mark.swept(name="lyapunov")
@pytest.mark.parametrize("name", ["variation", "portfolio", "group_lasso", "lyapunov"])
def test_derivatives_in_the_point_and_every_parameter(name, rng):
    model = small(name)
    point, weights = model.queries(rng, 2)
    leaves, structure = jax.tree.flatten((model.set, point))
    # Stretching each array by a factor of its own keeps equalities, cones and symmetry.
    moving = [k for k, leaf in enumerate(leaves) if np.isfinite(leaf).all()]

    def loss(factors):
        own = [
            leaf * factors[moving.index(k)] if k in moving else leaf
            for k, leaf in enumerate(leaves)
        ]
        return weights @ ash.project(*structure.unflatten(own))

    both, ones = jax.jit(jax.value_and_grad(loss)), np.ones(len(moving))
    expected = [central(lambda f: both(f)[0], ones, unit, 1e-5) for unit in np.eye(len(ones))]
    np.testing.assert_allclose(both(ones)[1], expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.exhaustive
def test_second_derivatives_of_a_pair(rng):
    model = small("thrust")
    center, direction = model.queries(rng, 2)

    def loss(center):
        found = ash.solve(model.set, ash.Ball(center, 2.0))
        return found.distance + jnp.sin(found.a) @ direction

    def slope(x):
        return jax.jvp(jax.value_and_grad(loss), (x,), (direction,))

    slope = jax.jit(slope)
    (_, gradient), (change, curvature) = slope(center)
    first = central(lambda x: slope(x)[0][0], center, direction, 1e-7)
    np.testing.assert_allclose([change, gradient @ direction], first, rtol=1e-6)
    second = central(lambda x: slope(x)[0][1], center, direction, 1e-7)
    np.testing.assert_allclose(curvature, second, atol=1e-6 * np.abs(second).max())


def test_newton_keeps_the_problems_where_it_is_ahead(rng):
    ball, rows = ash.Ball(np.zeros(50), 1.0), ash.Polyhedron(rng.normal(size=(100, 50)), 1.0)
    inequality = ash.Preimage(ash.PSDCone(12), rng.normal(size=(12, 12, 50)), np.eye(12))
    reachable = ash.Zonotope(np.zeros(6), rng.normal(size=(6, 100))) + ash.Ball(np.zeros(6), 1.0)
    wide = ash.Ball(np.zeros(5000), 1.0) & ash.Halfspace(np.ones(5000), 0.0)
    for convex in ball & rows, inequality, wide:
        assert not is_conic(convex)
    assert not is_conic(reachable, ash.Polyhedron(rng.normal(size=(20, 6)), 1.0))
