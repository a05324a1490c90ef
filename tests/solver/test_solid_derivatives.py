"""The rule for two solids, against central differences and closed forms, and what it traces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jax_ashlwb as ash
from jax_ashlwb.execution.lazy_tangents import with_lazy_derivatives
from jax_ashlwb.solver import convex
from tests.helpers import turn
from tests.solids import scattered


def every_kind(rng, dim):
    """One solid of each kind. The hulls are in general position, so that distances are smooth."""
    solids = [s.built() for s in scattered(rng, "random", dim, copies=1) if s.kind != "hull"]
    points, matrix = rng.normal(size=(9, dim)) / 2, np.eye(dim) + rng.normal(size=(dim, dim)) / 3
    hulls = ash.ConvexHull(points).pad(0.1), matrix @ ash.ConvexHull(points[:6] + 0.5)
    triangles = ash.Union.from_triangles(rng.normal(size=(4, dim)), [[0, 1, 2], [1, 2, 3]])
    return ash.Union(*solids, *hulls, triangles.pad(0.05))


@pytest.mark.exhaustive
@pytest.mark.parametrize(("dim", "signed"), [(3, True), (2, False)])
def test_every_parameter_of_every_pair_of_kinds(dim, signed, rng):
    floor = ash.Halfspace(rng.normal(size=dim), -0.5)
    theta, unravel = ravel_pytree((every_kind(rng, dim), every_kind(rng, dim) | floor))

    def distances(theta):
        found = ash.pairwise(*unravel(theta), signed=signed, tol=1e-11)
        return found.distance, found.distance

    @jax.jit
    def jacobian(theta):
        return jax.jacrev(distances, has_aux=True)(theta)

    slopes, values = jacobian(theta)
    assert (values > 0).any()
    assert (values <= 0).any()
    for step in 1e-6 * rng.normal(size=(3, len(theta))):
        change = (jacobian(theta + step)[1] - jacobian(theta - step)[1]) / 2
        np.testing.assert_allclose(slopes @ step, change, atol=2e-11)


@pytest.mark.exhaustive
def test_thin_flat_and_unbounded_solids(dtype):
    """A point lies 2 above each, and off its axis, so a tilt about y changes the gap by −0.3."""
    inf, tiny = np.inf, 10 * np.finfo(dtype).eps
    parts = ash.Union(
        ash.Box([-1, -1, 0], [1, 1, 0]),
        ash.Box([-inf, -inf, -inf], [inf, 1e30, 0]),
        ash.Ellipsoid([0, 0, 0], np.diag([1, 1, 0])),
        ash.Cylinder([0, 0, -tiny], [0, 0, 0], 1),
        ash.Cylinder([-1, 0, -tiny], [1, 0, -tiny], tiny),
        ash.Capsule([-1, 0, 0], [1, 0, 0], 0),
        ash.ConvexHull([[-1, 0, 0], [-1, 0, 0], [0, 0, 0], [1, 0, 0]]),
        ash.Halfspace([0, 0, 1], 0),
        ash.Union.from_triangles([[-1, 0, 0], [1, 0, 0], [0, 0, 0]], [[0, 1, 2], [0, 1, 1]]),
    )
    parts = jax.tree.map(lambda leaf: leaf.astype(dtype), parts)

    def distances(pose):
        c, s = jnp.cos(pose[0]), jnp.sin(pose[0])
        tilted = parts.transform(jnp.array([[c, 0, -s], [0, 1, 0], [s, 0, c]], dtype), pose[1:])
        return ash.pairwise(tilted, ash.Point(np.array([0.3, 0, 2], dtype))).distance[:, 0]

    found = jax.jit(jax.jacrev(distances))(np.zeros(4, dtype))
    np.testing.assert_allclose(found, [[-0.3, 0, 0, -1]] * len(parts), atol=1e3 * tiny)


@pytest.mark.parametrize("call", [ash.solve, ash.pairwise])
def test_a_gradient_of_the_distance_never_traces_the_rule_for_points(call, monkeypatch):
    def loss(shift):
        beads = ash.Union.from_points(np.eye(2)).transform(None, shift)
        return call(beads, ash.Point([5.0, 0])).distance.sum()

    monkeypatch.setattr(convex, "differentiable_points", lambda *_: pytest.fail("it was traced"))
    for derivative in (jax.grad, jax.jacfwd):
        jax.jit(derivative(loss)).lower(np.zeros(2))


@pytest.mark.exhaustive
def test_lazy_derivatives_compose():
    matrix, x = turn(0), np.array([0.3, -0.2, 0.5])

    def plain(x):
        return jnp.sin(matrix @ x) * x[0]

    def lazy(x):
        return with_lazy_derivatives(plain(x), lambda x, m: jnp.sin(m @ x) * x[0], x, matrix)

    for transform in (
        jax.jacfwd,
        jax.jacrev,
        lambda f: jax.jacfwd(jax.jacfwd(f)),
        lambda f: jax.jacrev(jax.jacfwd(f)),
        lambda f: jax.jacfwd(jax.jacrev(jax.jit(f))),
        lambda f: jax.grad(lambda x: jax.vmap(jax.jit(f))(jnp.stack([x, 2 * x])).sum()),
    ):
        np.testing.assert_allclose(jax.jit(transform(lazy))(x), transform(plain)(x), atol=1e-14)
