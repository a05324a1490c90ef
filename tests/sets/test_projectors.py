"""The same checks for every row of the table."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, assert_certified, cast
from tests.table import TABLE, P, Q, distance_to_point, far_point


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.swept(dtype=np.float32)
@pytest.mark.swept(name="image")
@pytest.mark.swept(name="zonotope")
def test_projector(name, dtype, rng):
    row, slack = TABLE[name], 3 * TOLERANCE[dtype]
    convex = cast(row.set, dtype)
    project = jax.jit(jax.vmap(convex.project))
    spread = np.geomspace(0.1, 4, 48).reshape(-1, *(1,) * len(row.shape))
    x = (rng.normal(size=(48, *row.shape)) * spread).astype(dtype)
    y = project(x)
    assert y.dtype == dtype
    np.testing.assert_allclose(project(y), y, atol=slack)

    flat_x, flat_y = (np.asarray(v, float).reshape(48, -1) for v in (x, y))
    dx, dy = flat_x[:, None] - flat_x, flat_y[:, None] - flat_y
    assert (np.sum(dy * dy, axis=2) <= np.sum(dx * dy, axis=2) + 10 * slack).all()

    for k in range(5, 48, 7):  # the nearest point is the only one in the set at this distance
        assert distance_to_point(row, np.asarray(y[k], float)) < slack
        assert np.linalg.norm(flat_x[k] - flat_y[k]) == pytest.approx(
            distance_to_point(row, x[k]), abs=slack
        )


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.exhaustive
def test_solves_in_float32(name):
    row = TABLE[name]
    centre = far_point(row)
    A = cast(row.set, np.float32)
    solution = ash.solve(A, ash.Ball(centre.astype(np.float32), 1))
    distance = distance_to_point(row, centre)
    assert_certified(solution, distance - 1, 1e-4 * distance)
    assert solution.distance.dtype == solution.a.dtype == np.float32
    overlap = ash.solve(A, ash.Ball(centre.astype(np.float32), float(distance) + 0.1))
    assert overlap.status == ash.Status.INTERSECTING
    assert distance_to_point(row, np.asarray(overlap.a, float)) < 1e-4 * distance


@pytest.mark.parametrize(
    "name", ["ball", "polyhedron", "ellipsoid", "subclass", "posed padded box"]
)
def test_contains(name):
    row = TABLE[name]
    outside = far_point(row)
    nearest = row.set.project(jnp.asarray(outside))
    step = (outside - nearest) / np.linalg.norm(outside - nearest)
    assert row.set.contains(nearest)
    assert not row.set.contains(nearest + 1e-5 * step)
    assert row.set.contains(nearest + 1e-5 * step, tol=2e-5)


def test_contains_a_computed_point_at_the_origin():
    halfspace = ash.Halfspace(Q, 0)
    assert all(halfspace.contains(halfspace.project(k * Q)) for k in range(1, 20))


@pytest.mark.parametrize(
    ("convex", "x"),
    [
        (ash.Ball(P, 1), P),
        (ash.Ball(P, 0), P),
        (ash.Ellipsoid(P, np.eye(3)), P),
        (ash.Ellipsoid(P, np.eye(3)), P + 3),
        (ash.Capsule(P, Q, 0.5), (P + Q) / 2),
        (ash.Capsule(P, P, 0.5), P + 1),
        (ash.Cylinder([0, 0, 0], [0, 0, 1], 1), [0, 0, 2.0]),
        (ash.Cone([0, 0, 0], [0, 0, 1], 1), [0, 0, 0.0]),
        (ash.Cone([0, 0, 0], [0, 0, 1], 1), [0, 0, -1.0]),
        (ash.L1Ball(P, 1), P),
        (ash.ConvexHull([P, P, Q]), P),
        (ash.SecondOrderCone(3), [0, 0, 0.0]),
        (ash.SecondOrderCone(3), [1, 0, 0.0]),
        (ash.PSDCone(3), np.diag([1.0, 1, -1])),
        (ash.PSDCone(3), np.zeros((3, 3))),
        (ash.Box(P, Q + 1).pad(0.5), P + 0.1),
        (ash.LevelSet(lambda x, r: jnp.linalg.norm(x) - r, 1.0, 3), [0, 0, 0.0]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_derivatives_are_finite_at_special_points(convex, x):
    by_set, by_point = jax.jit(jax.jacrev(lambda c, x: c.project(x), (0, 1)))(
        convex, jnp.asarray(x)
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(by_set))
    jacobian = np.asarray(by_point).reshape(np.size(x), -1)
    np.testing.assert_allclose(jacobian, jacobian.T, atol=1e-12)
    assert np.abs(np.linalg.eigvalsh(jacobian) - 0.5).max() <= 0.5 + 1e-12
