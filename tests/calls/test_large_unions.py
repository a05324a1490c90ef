"""Unions from arrays. Expected values come from closed forms in NumPy, over all parts."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from tests.accelerator import accelerator_bytes, on_accelerator
from tests.helpers import assert_certified, turn

CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T * 2.0 - 1


def bowl(cells=12, height=0.5):
    """The graph of height·(x² + y²) over [−1, 1]², with three degenerate triangles at the end."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, cells + 1)] * 2)
    vertices = np.stack([x, y, height * (x * x + y * y)], axis=-1).reshape(-1, 3)
    first = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).reshape(-1, 1)
    faces = (first[:, None] + np.array([[0, 1, cells + 1], [1, cells + 2, cells + 1]])).reshape(
        -1, 3
    )
    far = len(vertices) + np.array([[0, 0, 0], [0, 1, 1], [0, 1, 2]])
    return np.vstack([vertices, [[2, 0, 1], [2, 0.5, 1], [2, 1, 1]]]), np.vstack([faces, far])


def projections(triangles, x):
    """The nearest point of each triangle: the foot on its plane, or a point of an edge."""
    start, edges = triangles, np.roll(triangles, -1, axis=1) - triangles
    along = np.sum((x - start) * edges, -1) / np.maximum(np.sum(edges**2, -1), 1e-300)
    on_edges = start + np.clip(along, 0, 1)[..., None] * edges
    best = np.argmin(np.sum((on_edges - start[:, :1]) * (on_edges + start[:, :1] - 2 * x), -1), 1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    inside = np.all(np.sum(np.cross(edges, x - start) * normals[:, None], -1) > 0, axis=1)
    heights = np.sum((x - start[:, 0]) * normals, -1) / np.maximum(np.sum(normals**2, -1), 1e-300)
    feet = x - heights[:, None] * normals
    return np.where(inside[:, None], feet, on_edges[np.arange(len(best)), best])


def projection(triangles, x):
    points = projections(triangles, x)
    return points[np.argmin(np.linalg.norm(points - x, axis=1))]


VERTICES, FACES = bowl()
MESH = ash.Union.from_triangles(VERTICES, FACES)


def test_parts_keep_their_order_through_poses_joins_and_pickles(rng):
    points, hull = rng.normal(size=(70, 3)), ash.ConvexHull(CORNERS)
    world = hull | MESH.transform(turn(0), [1, 2, 3]) | ash.Union.from_points(points, 0.5) | hull
    world = pickle.loads(pickle.dumps(world | ash.ConvexHull(CORNERS[:5])))
    parts = world.parts
    assert len(world) == len(parts) == len(FACES) + 73
    np.testing.assert_array_equal(parts[8].set.points, VERTICES[FACES[7]])
    np.testing.assert_array_equal(parts[8].translation, [1, 2, 3])
    np.testing.assert_array_equal(parts[-3].set.position, points[-1])
    assert (parts[-3].radius, len(parts[-2].points), len(parts[-1].points)) == (0.5, 8, 5)
    assert all(leaf.dtype.kind == "f" for leaf in jax.tree.leaves(world))
    each = ash.Union.from_points(points).transform(None, -points).pad(np.arange(70.0)).parts[9]
    np.testing.assert_array_equal([each.radius, *each.set.translation], [9, *-points[9]])


def test_nothing_in_python_grows_with_the_parts():
    def size(count):
        cloud = ash.Union.from_points(np.zeros((count, 3)), 0.1).transform(turn(0))
        return len(str(jax.tree.structure(cloud | ash.Ball([0, 0, 0], 1))))

    assert size(100_000) < size(10) + 20


@pytest.mark.exhaustive
def test_a_ball_against_a_posed_world_with_its_gradient(rng):
    cloud = rng.normal(size=(100, 3)) / 4 + [0, 0, 2.5]
    world = (MESH | ash.Union.from_points(cloud, 0.1)).pad(0.02) | ash.Ball([-2, 0, 0], 0.2)

    def distance(centre, shift):
        found = ash.solve(ash.Ball(centre, 0.05), world.transform(turn(1), shift), signed=True)
        return found.distance, found

    local = np.vstack([rng.uniform(-1, 1, (200, 3)) * [2.5, 1.5, 2] + [0, 0, 1], [2.1, 0.7, 1]])
    shift = np.array([1.0, -2, 3])
    both = jax.vmap(jax.grad(distance, (0, 1), has_aux=True), (0, None))
    (by_centre, by_shift), found = jax.jit(both)(local @ turn(1).T + shift, shift)
    radii = np.r_[np.full(len(FACES), 0.02), np.full(100, 0.12), 0.2]
    cores = [np.vstack([projections(VERTICES[FACES], x), cloud, [-2, 0, 0]]) for x in local]
    offsets = local[:, None] - np.array(cores)
    gaps, items = np.linalg.norm(offsets, axis=2) - radii - 0.05, np.arange(len(local))
    assert found.converged.all()
    assert (gaps.min(axis=1) < 0).any()
    np.testing.assert_allclose(found.distance, gaps.min(axis=1), atol=1e-12)
    np.testing.assert_allclose(gaps[items, found.parts[:, 1]], gaps.min(axis=1), atol=1e-12)
    assert np.all(found.lower_bound <= gaps.min(axis=1))
    away = offsets[items, gaps.argmin(axis=1)] @ turn(1).T
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    np.testing.assert_allclose([by_centre, -by_shift], [away, away], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dim", [2, 3])
def test_traced_points(dim, rng):
    @jax.jit
    def nearest(points, queries):
        cloud = ash.Union.from_points(points)
        return jax.vmap(lambda x: ash.solve(ash.Point(x), cloud))(queries)

    points, queries = rng.normal(size=(1001, dim)), rng.normal(size=(50, dim))
    gaps = np.linalg.norm(queries[:, None] - points, axis=2)
    assert_certified(nearest(points, queries), gaps.min(axis=1), 1e-12)
    np.testing.assert_array_equal(nearest(points, queries).parts[:, 1], gaps.argmin(axis=1))
    points[500, 0] = np.nan
    assert set(nearest(points, queries).status_name) == {"INVALID"}


def far_queries(rng, dtype, triangles):
    """Points of the triangles, queries along their normals, and the error that is allowed."""
    chosen = triangles[rng.integers(len(triangles), size=400)].astype(float)
    normals = np.cross(chosen[:, 1] - chosen[:, 0], chosen[:, 2] - chosen[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    farthest, tol = (4, 1e-4) if dtype == np.float32 else (9, 1e-7)
    reach = 10 ** rng.uniform(0, farthest, 400)
    feet = np.sum(rng.dirichlet([0.5] * 3, 400)[..., None] * chosen, axis=1)
    queries = (feet + reach[:, None] * normals).astype(dtype)
    return feet, queries, 2 * tol + 8 * np.finfo(dtype).eps * reach


@pytest.mark.exhaustive
def test_a_projection_from_far_away_finds_the_right_triangle(dtype, rng):
    for height in (0, -0.1):  # the queries lie on the convex side, so their feet are nearest
        vertices, faces = bowl(24, height)
        vertices, faces = (vertices @ turn(2).T).astype(dtype), faces[:-3]
        mesh = ash.Union.from_triangles(vertices, faces)
        feet, queries, allowed = far_queries(rng, dtype, vertices[faces])
        found = ash.solve_batch(mesh, jax.vmap(ash.Point)(queries), in_axes=(None, 0))
        assert found.converged.all()
        np.testing.assert_array_less(np.linalg.norm(found.a - feet, axis=1), allowed)


@pytest.mark.exhaustive
def test_a_projection_from_far_away_finds_the_right_point(rng):
    vertices, faces = bowl(24, 0)
    points = (vertices[:-3] @ turn(2).T).astype(np.float32)
    _, queries, allowed = far_queries(rng, np.float32, points[faces[:-3]])
    cloud = ash.Union.from_points(points)
    found = np.asarray(jax.jit(jax.vmap(lambda x: ash.project(cloud, x)))(queries), float)
    queries, points = queries.astype(float), points.astype(float)
    exact = points[np.argmin(np.linalg.norm(queries[:, None] - points, axis=2), axis=1)]
    # Another point may win only if the query is that near to the plane halfway between them.
    excess = np.sum((found - exact) * (found + exact - 2 * queries), axis=1)
    assert np.all(excess <= 2 * allowed * np.linalg.norm(found - exact, axis=1))


def scenes(rng):
    """Two unions that a pose moves against each other, for each way through the search."""
    tetrahedra = rng.normal(size=(80, 1, 3)) + rng.normal(size=(80, 4, 3)) / 5
    centres = rng.normal(size=(90, 3))
    link = ash.ConvexHull(rng.normal(size=(30, 3)) * [0.3, 0.1, 0.1])
    hulls = ash.Union.from_batch(jax.vmap(ash.ConvexHull)(tetrahedra))
    rods = jax.vmap(ash.Cylinder)(centres, centres + rng.normal(size=(90, 3)) / 4, np.full(90, 0.1))
    return {
        "link": (link | ash.Capsule([0, 0, 0], [0, 0.5, 0], 0.1), MESH),
        "meshes": (ash.Union.from_triangles(*bowl(6)), MESH | ash.Halfspace([0, 0, 1], -2)),
        "batches": (link | hulls, ash.Union.from_batch(rods).pad(rng.uniform(0, 0.1, 90))),
    }


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "signed"), [("link", True), ("meshes", False), ("batches", True)])
def test_the_tree_finds_the_least_of_all_pairs(name, signed, rng):
    moving, still = scenes(rng)[name]

    def least(pose):
        posed = moving.transform(Rotation.from_rotvec(pose[:3]), pose[3:])
        found = ash.solve(posed, still, signed=signed)
        return found.distance, found

    @jax.jit
    def every(pose):
        posed = moving.transform(Rotation.from_rotvec(pose[:3]), pose[3:])
        return ash.pairwise(posed, still, signed=signed).distance

    both = jax.jit(jax.grad(least, has_aux=True))
    for pose in rng.normal(size=(8, 6)) * np.geomspace(0.3, 4, 8)[:, None]:
        (gradient, found), distances = both(pose), np.asarray(every(pose))
        assert found.converged
        assert found.lower_bound <= distances.min()
        assert found.distance == pytest.approx(distances.min(), abs=1e-7)
        assert found.distance == pytest.approx(distances[tuple(found.parts)], abs=1e-7)
        step = 1e-6 * rng.normal(size=6)
        change = (both(pose + step)[1].distance - both(pose - step)[1].distance) / 2
        np.testing.assert_allclose(gradient @ step, change, atol=1e-10)


@pytest.mark.exhaustive
def test_derivatives_in_the_vertices_of_a_mesh():
    x = np.array([0.31, 0.2, 0.5])

    def outputs(vertices):
        found = ash.solve(ash.Union.from_triangles(vertices, FACES), ash.Point(x))
        return jnp.append(found.a, found.distance)

    def exact(vertices):
        point = projection(vertices[FACES], x)
        return np.append(point, np.linalg.norm(point - x))

    step = 1e-6 * np.random.default_rng(1).normal(size=VERTICES.shape)
    found = np.tensordot(jax.jit(jax.jacrev(outputs))(VERTICES), step)
    np.testing.assert_allclose(
        found, (exact(VERTICES + step) - exact(VERTICES - step)) / 2, atol=1e-12
    )


@pytest.mark.exhaustive
def test_the_accelerator_copies_no_mesh_for_each_item(rng):
    vertices, faces = bowl(60)
    mesh = ash.Union.from_triangles(vertices, faces)

    def distance(mesh, shift):
        world = mesh.transform(None, shift) | ash.Ball(shift + 9, 1)
        return ash.distance(ash.Capsule([0, 0, 0], [0, 0, 0], 0.01), world)

    shifts = rng.normal(size=(512, 3))
    passed = jax.vmap(jax.value_and_grad(distance, 1), (None, 0))
    assert accelerator_bytes(passed, mesh, shifts) < len(shifts) * vertices[faces].nbytes / 20
    found, _ = on_accelerator(lambda shifts: passed(mesh, shifts))(shifts[:16])
    exact = [np.linalg.norm(projection(vertices[faces], -s) + s) - 0.01 for s in shifts[:16]]
    np.testing.assert_allclose(found, np.maximum(exact, 0), atol=1e-9)


@pytest.mark.exhaustive
def test_a_surface_has_no_inside():
    faces = [[0, 1, 3], [0, 3, 2], [4, 5, 7], [4, 7, 6], [0, 1, 5], [0, 5, 4]]
    faces += [[2, 3, 7], [2, 7, 6], [0, 2, 6], [0, 6, 4], [1, 3, 7], [1, 7, 5]]
    cube = ash.Union.from_triangles(CORNERS, faces)
    assert [0, 0, 0] not in cube
    assert [1, 0.5, 0] in cube
    for x, distance in ((0, 0.75), (0.9, -0.15), (1.1, -0.15), (2, 0.75)):
        found = ash.distance(ash.Ball([x, 0, 0], 0.25), cube, signed=True)
        assert found == pytest.approx(distance)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ash.Union.from_batch([MESH]), TypeError, r"Union\(\*sets\)"),
        (lambda: ash.Union.from_batch(ash.Ball([0, 0], 1)), ValueError, "leading axis"),
        (lambda: ash.Union.from_points([1, 2]), ValueError, "one point a row"),
        (lambda: ash.Union.from_points(np.zeros((0, 3))), ValueError, "one point a row"),
        (lambda: ash.Union.from_points([[1, np.nan]]), ValueError, r"points\[0, 1\] = nan"),
        (lambda: ash.Union.from_points(CORNERS, -1), ValueError, "radius"),
        (lambda: ash.Union.from_points(CORNERS, [1, 2]), ValueError, "one for each point"),
        (lambda: ash.Union.from_triangles(CORNERS, [[0, 1, 8]]), ValueError, r"faces\[0, 2\] = 8"),
        (lambda: ash.Union.from_triangles(CORNERS, [[0, 1, -1]]), ValueError, "from 0"),
        (lambda: ash.Union.from_triangles(CORNERS, [[0, 1, 2, 3]]), ValueError, "triangles, 3"),
        (lambda: ash.Union.from_triangles(CORNERS, [[0.0, 1, 2]]), ValueError, "integers"),
    ],
)
def test_mistakes(call, error, message):
    with pytest.raises(error, match=message):
        call()
