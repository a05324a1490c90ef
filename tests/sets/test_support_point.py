"""Support points of every set, against Clarabel and closed forms."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import CUBE, lens
from tests.table import TABLE, far_point, minimise

# These run the solver, which takes seconds to compile; the tests below cover that way.
SOLVED = {"polyhedron", "sparse", "level set", "from projection", "subclass", "padded intersection"}
SOLVED |= {"zonotope", "sum", "image", "preimage", "product"}
ROWS = [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in SOLVED)) for n in TABLE]
UNBOUNDED = {
    "halfspace",
    "hyperplane",
    "hull with rays",
    "affine set",
    "second-order cone",
    "exponential cone",
    "power cone",
    "psd cone",
    "subclass",
    "unbounded box",
    "dependent rows",
}


def outward_normal(name, rng):
    """A direction in which the set is bounded."""
    row = TABLE[name]
    if name not in UNBOUNDED:
        return rng.normal(size=row.shape)
    point = far_point(row)
    return np.asarray(point - row.set.project(point))


@pytest.mark.parametrize("name", ROWS)
def test_every_set(name, rng):
    row, direction = TABLE[name], outward_normal(name, rng)
    x = cp.Variable(row.shape)
    height = -minimise(-cp.sum(cp.multiply(direction, x)), [*row.constraints(x), cp.abs(x) <= 99])
    for length in (1, 1e-30, 1e30):
        point = row.set.support_point(length * direction)
        assert np.sum(point * direction) == pytest.approx(height, abs=1e-6)
        assert row.set.contains(point)
    assert row.set.contains(row.set.support_point(0 * direction))
    if name in UNBOUNDED:
        assert np.isnan(row.set.support_point(rng.normal(size=row.shape) - 9 * direction)).all()


support_points = jax.jit(jax.vmap(lambda *xs: ash.Polyhedron(CUBE, xs[0]).support_point(xs[1])))


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [1e-9, 1e-3, 1, 1e4, 1e12])
def test_polyhedra_of_any_size_and_place(rng, size):
    lower = size * rng.normal(size=(40, 3)) * rng.choice([0, 1, 1000], (40, 1))
    upper, directions = lower + size * rng.uniform(0.1, 1, (40, 3)), rng.normal(size=(40, 3))
    found = support_points(np.c_[upper, -lower], directions)
    np.testing.assert_allclose(found, np.where(directions > 0, upper, lower), atol=1e-7 * size)


def test_unbounded_and_empty_polyhedra(rng):
    upper, directions = rng.uniform(1, 2, (40, 6)), rng.normal(size=(40, 3))
    upper[:30, 0], upper[30:, 1] = np.inf, -5
    directions[:5, 0], directions[5:10, 0] = 0, 1e-4
    found = support_points(upper, directions)
    exists = (np.arange(40) < 30) & (directions[:, 0] <= 0)
    assert np.isnan(found[~exists]).all()
    heights = np.sum(np.abs(directions) * np.where(directions > 0, upper[:, :3], upper[:, 3:]), 1)
    np.testing.assert_allclose(np.sum(found * directions, 1)[exists], heights[exists], atol=1e-7)


@pytest.mark.exhaustive
def test_the_lens_and_its_derivatives():
    # Upwards, the lens ends on the ball around (0, −3); sideways, in its tip.
    jacobians = jax.jit(
        jax.jacrev(lambda C, d: (C.support_point(d),) * 2, argnums=(0, 1), has_aux=True)
    )
    normal = np.array([0.6, 0.8])
    (in_set, in_direction), point = jacobians(lens()[0], 2 * normal)
    np.testing.assert_allclose(point, [3, 1], atol=1e-7)
    np.testing.assert_allclose(in_set.stored[1].radius, normal, atol=1e-6)
    np.testing.assert_allclose(in_direction, 2.5 * (np.eye(2) - np.outer(normal, normal)), 1e-6)
    (in_set, in_direction), point = jacobians(lens()[0], np.array([1, 0.1]))
    np.testing.assert_allclose(point, [4, 0], atol=1e-7)
    np.testing.assert_allclose(in_set.stored[0].radius, [5 / 8, -5 / 6], atol=1e-6)
    np.testing.assert_allclose(in_direction, 0, atol=1e-6)


def test_invalid_parameters_under_jit_give_nan():
    point = jax.jit(lambda radius: ash.Ball(jnp.zeros(2), radius).support_point([1, 0]))(-1.0)
    assert np.isnan(point).all()
