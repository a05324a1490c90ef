"""Projections on Wolfe's route, from near and from far away."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.aimed import distances
from tests.helpers import TOLERANCE

COUNT = 100


def assert_projections(convex, points, normals, rng, dtype, roundings):
    reach = distances(rng, dtype, COUNT)
    queries = jax.vmap(ash.Point)(dtype(points + reach * normals))
    allowed = TOLERANCE[dtype] + roundings * np.finfo(dtype).eps * (1 + reach[:, 0])
    for steps in (1000, 8, 2):
        found = ash.solve_batch(convex, queries, in_axes=(None, 0), max_steps=steps)
        ratios = np.linalg.norm(found.a - points, axis=1) / allowed
        assert np.max(ratios, where=np.asarray(found.converged), initial=0) <= 1
        assert steps < 1000 or found.converged.mean() >= 0.99


@pytest.mark.parametrize("dim", [pytest.param(5, marks=pytest.mark.exhaustive), 30])
@pytest.mark.swept(dtype=np.float64)
def test_a_facet_with_many_vertices_just_below_it(dim, dtype, rng):
    vertices = np.float32(rng.normal(size=(12 * dim, dim)) / dim**0.5).astype(dtype)
    vertices[:, 0] = -np.abs(vertices[:, 0]) * 10 ** rng.uniform(-6, 0, len(vertices))
    vertices[: 4 * dim, 0] = 0
    weights = rng.dirichlet(np.full(4 * dim, 0.1), COUNT)
    hull, points = ash.ConvexHull(vertices), weights @ vertices[: 4 * dim]
    assert_projections(hull, points, np.eye(dim)[0], rng, dtype, 4 * dim**0.5)


class Barrel(ash.ConvexSet):
    """A ball in all coordinates but the first, which lies between −1 and 1."""

    radius: jax.Array

    def project(self, x):
        shrink = self.radius / jnp.maximum(jnp.linalg.norm(x[1:]), self.radius)
        return jnp.concatenate([jnp.clip(x[:1], -1, 1), shrink * x[1:]])

    def support_point(self, direction):
        length = jnp.maximum(jnp.linalg.norm(direction[1:]), 1e-30)
        return jnp.concatenate([jnp.sign(direction[:1]), self.radius * direction[1:] / length])


@pytest.mark.exhaustive
def test_a_users_curved_set(dtype, rng):
    normals = rng.normal(size=(COUNT, 4)) * [0, 1, 1, 1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    points = normals / 2 + rng.uniform(-1, 1, (COUNT, 1)) * np.eye(4)[0]
    assert_projections(Barrel(jnp.asarray(0.5, dtype)), points, normals, rng, dtype, 16)
