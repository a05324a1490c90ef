"""Derivatives of signed solutions, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.spatial.transform import Rotation

import jax_ashlwb as ash

POINTS = np.random.default_rng(3).normal(size=(12, 3)) / 2


def posed(convex, p):
    return convex.transform(Rotation.from_rotvec(p[:3]), p[3:6])


# Each is a function of a pose, a size, and the motion of some vertices.
PAIRS = {
    "hull and cylinder": lambda p: (
        ash.ConvexHull(POINTS * (1 + p[7] * np.arange(12.0)[:, None] / 12)),
        posed(ash.Cylinder([0, 0, -0.5], [0, 0, 0.5], p[6]), p),
    ),
    "ellipsoid and box": lambda p: (
        ash.Ellipsoid([0, 0, 0], jnp.diag(jnp.array([1, 0.7 + p[7], p[6]]))),
        posed(ash.Box([-0.5, -0.3, -0.4], [0.5, 0.3, 0.4]).pad(0.1), p),
    ),
    "unions": lambda p: (
        ash.ConvexHull(POINTS * (1 + p[7])) | ash.ConvexHull(POINTS[:5] + 9),
        posed(ash.Union(ash.Cone([0, 0, -0.5], [0, 0, 0.5], p[6])), p),
    ),
    "lens and ball": lambda p: (
        ash.Ball([0, 0.5, 0], 1) & ash.Ball([0, -0.5, 0], 1 + p[7]),
        posed(ash.Ball([0, 0.1, 0], p[6]), p),
    ),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", PAIRS)
def test_against_finite_differences(name):
    def solve(p):
        return ash.solve(*PAIRS[name](p), signed=True)

    @jax.jit
    def gradient_and_hessian(p):
        def first(p):
            gradient = jax.grad(lambda p: ash.distance(*PAIRS[name](p), signed=True))(p)
            return gradient, gradient

        return jax.jacfwd(first, has_aux=True)(p)[::-1]

    values, step = jax.jit(jax.vmap(solve)), 1e-5
    for offset, overlapping in ((0.7, True), (2.5, False)):
        p = np.array([0.3, -0.5, 0.2, offset, 0.2, -0.1, 0.4, 0.1])
        around = p + step * np.vstack([np.eye(8), -np.eye(8)])
        found = values(around)
        assert np.all(found.converged & ((found.distance < 0) == overlapping))
        gradient, hessian = gradient_and_hessian(p)
        np.testing.assert_allclose(
            gradient, np.subtract(*np.split(found.distance, 2)) / (2 * step), atol=1e-6
        )
        gradients = np.array([gradient_and_hessian(q)[0] for q in around])
        np.testing.assert_allclose(
            hessian, np.subtract(*np.split(gradients, 2)) / (2 * step), atol=1e-4
        )


@pytest.mark.exhaustive
def test_points_and_normal_of_two_balls_through_contact():
    def fields(centre):
        found = ash.solve(ash.Ball([0, 0], 2), ash.Ball(centre, 3), signed=True)
        return jnp.concatenate([found.distance[None], found.a, found.b, found.normal])

    def exact(centre):
        length = jnp.linalg.norm(centre)
        normal = centre / length
        return jnp.concatenate([length[None] - 5, 2 * normal, centre - 3 * normal, normal])

    jacobian = jax.jit(jax.jacrev(fields))
    for scale in (0.1, 1 - 1e-12, 1, 1 + 1e-12, 3):
        centre = scale * np.array([3.0, 4])
        np.testing.assert_allclose(jacobian(centre), jax.jacobian(exact)(centre), atol=1e-7)
    assert np.all(np.isfinite(jacobian(np.zeros(2))))


@pytest.mark.swept(dtype=np.float64)
def test_the_gradient_at_exact_contact_is_the_normal(dtype):
    def distance(shift):
        cube = ash.Box(np.zeros(3, dtype), np.ones(3, dtype))
        return ash.distance(cube, cube.transform(None, shift), signed=True)

    both = jax.jit(jax.value_and_grad(distance))
    for height in (0.75, 1, 1.25):
        value, gradient = both(np.array([0.25, 0.5, height], dtype))
        assert value == pytest.approx(height - 1, abs=1e-6)
        np.testing.assert_allclose(gradient, [0, 0, 1], atol=1e-5)
