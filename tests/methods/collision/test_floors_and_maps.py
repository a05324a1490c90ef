"""Half-spaces and linear images of hulls, which take the collision kernel too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.model.members.protocols import kind_of
from jax_ashlwb.sets.queries.preprocessing import preprocessed
from tests.helpers import TOLERANCE
from tests.solids import cloud, facet_depth, scattered, union

exhaustive = pytest.mark.exhaustive
INF = np.inf


@pytest.mark.parametrize(
    ("dim", "signed", "precision"),
    [
        (3, True, np.float64),
        pytest.param(3, False, np.float32, marks=exhaustive),
        pytest.param(2, True, np.float64, marks=exhaustive),
    ],
)
def test_half_spaces_against_every_solid(dim, signed, precision, rng):
    solids, normals, offsets = (
        scattered(rng, "random", dim),
        rng.normal(size=(4, dim)),
        [-1, 0, 1, 2],
    )
    floors = ash.Union(*map(ash.Halfspace, normals.astype(precision), precision(offsets)))
    found = ash.pairwise(union(solids, precision), floors.pad(0.125), signed=signed)
    lengths = np.linalg.norm(normals, axis=1)
    normals /= lengths[:, None]
    truth = np.array([-one.height(-normals) - offsets / lengths - 0.125 for one in solids])
    assert found.converged.all()
    assert (truth < 0).any()
    assert (truth > 0).any()
    truth, slack = truth if signed else np.maximum(truth, 0), TOLERANCE[precision] / 10
    np.testing.assert_allclose(found.distance, truth, atol=slack)
    np.testing.assert_allclose(found.a - found.b, truth[..., None] * normals[None], atol=slack)
    assert np.all(np.einsum("ijk,jk->ij", found.b, normals) <= offsets / lengths + 0.125 + slack)


@pytest.mark.parametrize("signed", [False, True])
def test_a_half_space_against_unbounded_sets(signed):
    turn = np.array([[0.6, 0, -0.8], [0, 1, 0], [0.8, 0, 0.6]])
    others = ash.Union(
        ash.Halfspace([0, 0, -2], -6),
        ash.Halfspace([0, 0, -1], 1),
        ash.Box([-INF, 5, 2], [INF, 1e20, INF]),
        ash.Halfspace([1, 0, -1], -9),
        ash.Box([7, 7, -INF], [8, 8, 9]),
    )
    floor = ash.Halfspace([0, 0, 1], 0).transform(turn)
    found = jax.jit(lambda *sets: ash.pairwise(*sets, signed=signed))(floor, others.transform(turn))
    truth = np.array([3, -1, 2, -INF, -INF])
    np.testing.assert_allclose(found.distance[0], truth if signed else np.maximum(truth, 0))
    assert list(found.converged[0]) == [True] * 3 + [not signed] * 2
    for k in (3, 4):
        assert np.array_equal(found.a[0, k], found.b[0, k])
        assert not found.normal[0, k].any()
        a = np.asarray(found.a[0, k]) @ turn
        assert a[2] <= 1e-12
        assert others.parts[k].contains(a)


def test_the_gradient_in_a_floor_and_in_a_map():
    points = np.array([[0.0, 0, 0], [1, 0, -1], [0, 1, 2], [2, 1, 1]])

    def height(normal, offset, matrix):
        return ash.distance(ash.Halfspace(normal, offset), matrix @ ash.ConvexHull(points))

    def formula(normal, offset, matrix):
        return (jnp.min(points @ matrix.T @ normal) - offset) / jnp.linalg.norm(normal)

    at = jnp.array([0.2, -0.1, 2]), -9.0, jnp.array([[1, 0.3, 0], [0, 2, 0], [0.1, 0, -1]])
    found, truth = (jax.jit(jax.value_and_grad(f, (0, 1, 2)))(*at) for f in (height, formula))
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=1e-7), found, truth)


@pytest.mark.parametrize("kind", [ash.Halfspace, ash.Hyperplane])
def test_a_projection_ignores_the_length_of_the_normal(kind):
    def projection(scale):
        return kind(scale * jnp.array([1.0, 2]), scale * 3).project(jnp.array([4.0, 5]))

    np.testing.assert_allclose(jax.jit(jax.jacfwd(projection))(2.0), 0, atol=1e-14)


def test_which_sets_become_solids():
    hull, box, floor = ash.ConvexHull(cloud(3)), ash.Box([0, 0, 0], 1), ash.Halfspace([0, 0, 1], 0)
    shear = np.eye(3) + np.eye(3, k=1)
    ball = ash.Ball([0, 0, 0], 1)
    solids = floor, shear @ hull, shear @ (shear @ hull + [1, 2, 3]), -hull, 2 * box, shear @ ball
    others = floor & box, shear @ hull.pad(1), shear @ box
    for convex in solids + others:
        assert (kind_of(preprocessed(convex, box)[0]) is not None) == any(
            convex is s for s in solids
        )


@exhaustive
def test_mapped_hulls_in_unions(rng):
    points = cloud(3)
    maps = [np.diag([1.0, -1, 1]), np.diag([1.0, 1, 0]), *rng.normal(size=(10, 3, 3))]
    shifts = 0.3 * rng.normal(size=(len(maps), 3))
    parts = (ash.Image(ash.ConvexHull(points), *each) for each in zip(maps, shifts, strict=True))
    other = ash.Union(-2 * ash.Box([0, 0, -0.25], [0.5, 0.25, 0.25]))
    found = ash.pairwise(ash.Union(*parts), other, signed=True)
    box = np.array(np.meshgrid([-1, 0], [-0.5, 0], [-0.5, 0.5])).reshape(3, -1).T
    truth = [-facet_depth(points @ M.T + t, box) for M, t in zip(maps, shifts, strict=True)]
    assert found.converged.all()
    assert max(truth) < 0
    np.testing.assert_allclose(found.distance[:, 0], truth, atol=1e-7)
