"""Every pair of primitives and hulls, against their support functions in closed form."""

import itertools

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, assert_certified, turn
from tests.solids import KINDS, Solid, facet_depth, scattered, union

pytestmark = pytest.mark.optimised

LAYOUTS = ("random", "unequal", "grid", "tilted")
SETTINGS = [(3, False, np.float64), (3, True, np.float64)]
SETTINGS += [pytest.param(3, True, np.float32, marks=pytest.mark.exhaustive)]
SETTINGS += [pytest.param(2, True, np.float64, marks=pytest.mark.exhaustive)]
SETTINGS += [pytest.param(3, False, np.float32, marks=pytest.mark.exhaustive)]


def check(first, second, found, signed, tolerance, rng):
    """The points lie in the solids, the normal attains their distance, and no other beats it."""
    a, b, normal = (np.asarray(v, float) for v in (found.a, found.b, found.normal))
    size = max(np.linalg.norm(first.size), np.linalg.norm(second.size), abs(found.distance))
    slack, dim = 2 * tolerance * size, len(a)
    nearby = normal + rng.normal(size=(40, dim)) * 10 ** rng.uniform(-4, 0, (40, 1))
    axes = np.vstack([first.rotation.T, second.rotation.T])
    trials = np.vstack([nearby, axes, -axes, rng.normal(size=(200, dim))])
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    best = np.max(-first.height(trials) - second.height(-trials))
    assert np.all(trials @ a <= first.height(trials) + slack)
    assert np.all(trials @ b <= second.height(trials) + slack)
    assert np.abs(b - a - found.distance * normal).max() <= 10 * slack
    assert found.lower_bound <= found.distance
    assert best <= found.upper_bound + slack / 10
    if found.converged:
        assert found.upper_bound - found.lower_bound <= slack
        assert (found.status == ash.Status.SEPARATED) == (found.distance > 0)
    if found.converged and (signed or found.distance > 0):
        assert abs(first.height(normal) + second.height(-normal) + found.distance) <= 2 * slack


def solved(first, second, signed, dtype):
    found = ash.pairwise(union(first, dtype), union(second, dtype), signed=signed)
    assert found.distance.dtype == dtype
    return jax.device_get(found)


def item(found, *index):
    return jax.tree.map(lambda leaf: leaf[index], found)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("dim", "signed", "dtype"), SETTINGS)
def test_every_pair(dim, signed, dtype, layout, rng):
    first, second = scattered(rng, layout, dim), scattered(rng, layout, dim)
    found = solved(first, second, signed, dtype)
    for (i, p), (j, q) in itertools.product(enumerate(first), enumerate(second)):
        check(p, q, item(found, i, j), signed, TOLERANCE[dtype], rng)
    # On a grid, some solids share an axis, around which all directions tie.
    share = 1 if not signed else 0.97 if layout in ("grid", "tilted") else 0.99
    assert found.converged.mean() >= share
    assert 0.02 < (found.distance <= 0).mean() < 0.9


@pytest.mark.exhaustive
@pytest.mark.parametrize(("dim", "signed", "dtype"), SETTINGS)
def test_barely_touching(dim, signed, dtype, rng):
    for gap in (-1e-5, -1e-9, 0, 1e-9, 1e-5) * 4:
        first, second = scattered(rng, "random", dim), scattered(rng, "random", dim)
        partners = rng.permutation(len(first))
        normals = rng.normal(size=(len(first), dim))
        # Put each solid's lowest point at the gap above its partner's highest.
        for k, normal in enumerate(normals / np.linalg.norm(normals, axis=1, keepdims=True)):
            p, q = first[partners[k]], second[k]
            shift = farthest(p, normal) - farthest(q, -normal) + gap * normal
            second[k] = q._replace(center=q.center + shift)
        found = solved(first, second, signed, dtype)
        distances = found.distance[partners, range(len(first))]
        assert np.all(distances >= (gap if signed else max(gap, 0)) - 2 * TOLERANCE[dtype])
        assert np.all(distances <= abs(gap) + 2 * TOLERANCE[dtype])
        assert found.converged[partners, range(len(first))].all()


def farthest(solid, normal):
    """The gradient of the support function."""

    def height(vector):
        return np.linalg.norm(vector) * solid.height(vector / np.linalg.norm(vector))

    steps = 1e-6 * np.eye(len(normal))
    return np.array([height(normal + step) - height(normal - step) for step in steps]) / 2e-6


@pytest.mark.parametrize("layout", LAYOUTS)
def test_depths_of_polytopes_are_those_of_the_facets(layout, rng):
    first, second = scattered(rng, layout, reach=0.3), scattered(rng, layout, reach=0.3)
    found, checked = solved(first, second, True, np.float64), 0
    for (i, p), (j, q) in itertools.product(enumerate(first), enumerate(second)):
        if {p.kind, q.kind} <= {"box", "hull"} and found.distance[i, j] < 0:
            assert found.converged[i, j]
            truth = facet_depth(p.vertices(), q.vertices())
            assert found.distance[i, j] == pytest.approx(-truth, abs=1e-7)
            checked += 1
    assert checked


def test_identical_shapes_and_a_common_centre():
    size, centre = np.array([0.5, 0.7, 1]), np.array([1.0, 2, 3])
    solids = [Solid(kind, size, turn(3), centre) for kind in KINDS for _ in range(3)]
    found = solved(solids, solids, True, np.float64)
    narrowest = {"point": 0, "ball": 1, "box": 1, "capsule": 1, "cylinder": 1, "ellipsoid": 1}
    for kind, width in narrowest.items():
        k = 3 * KINDS.index(kind)
        for other, depth in ((k, width), (0, width / 2), (3, width / 2 + 0.5)):
            assert found.converged[k, other]
            assert found.distance[k, other] == pytest.approx(-depth, abs=1e-7)
    # A cone's narrowest way out ties around its axis: 2·radius·height / slant.
    k, truth = 3 * KINDS.index("cone"), -2 * 0.5 * 2 / np.hypot(0.5, 2)
    assert found.lower_bound[k, k] - 1e-9 <= truth <= found.upper_bound[k, k]
    assert found.distance[k, k] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.exhaustive
def test_few_steps_leave_sound_bounds(signed, rng):
    A, B = (union(scattered(rng, "random")) for _ in range(2))
    full = ash.pairwise(A, B, signed=signed, max_steps=1000)
    for steps in (1, 2, 5, 9):
        short = ash.pairwise(A, B, signed=signed, max_steps=steps)
        assert np.all(short.steps <= steps)
        assert np.all(short.lower_bound <= full.upper_bound)
        assert np.all(short.upper_bound >= full.lower_bound)
        assert steps > 2 or not np.all(short.converged)
        assert np.all(np.where(short.distance < 0, short.distance <= full.upper_bound + 1e-9, True))


@pytest.mark.exhaustive
@pytest.mark.parametrize("far", [np.inf, 1e20, 1e3])
def test_endless_boxes(far, dtype):
    def box(lower, upper):
        return ash.Box(np.array(lower, dtype), np.array(upper, dtype))

    floor, solve = box([-far, -far, -far], [far, far, 0]), jax.jit(ash.solve)
    assert_certified(solve(floor, box([0, 0, 2], [1, 1, 3])), 2, TOLERANCE[dtype])
    assert_certified(solve(floor, box([-far, 0, 2], [far, far, far])), 2, 10 * TOLERANCE[dtype])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_units_do_not_matter_in_float32(scale):
    def box(lower, upper):
        return ash.Box(*np.array([lower, upper], np.float32) * np.float32(scale))

    found = jax.jit(ash.solve)(box([0, 0, 0], [1, 1, 1]), box([4, 5, 0.5], [6, 6, 6]))
    assert_certified(found, 5 * scale, 1e-4 * scale)


def test_hulls_of_many_sizes_share_their_compilations(rng, caplog):
    ball = ash.Ball([5, 0, 0], 1)
    ash.solve(ash.ConvexHull(rng.normal(size=(100, 3))), ball)
    clouds = [np.vstack([rng.uniform(-1, 1, (n, 3)), [2, 0, 0]]) for n in range(70, 400, 37)]
    with jax.log_compiles():
        solutions = [ash.solve(ash.ConvexHull(points), ball) for points in clouds]
    assert "Compiling" not in caplog.text
    for solution in solutions:
        assert_certified(solution, 2, 1e-7)


@pytest.mark.exhaustive
def test_replaced_and_traced_points_stay_right(rng):
    hull, ball = ash.ConvexHull(rng.uniform(-1, 1, (100, 3))), ash.Ball([5, 0, 0], 1)
    ash.solve(hull, ball)
    points = np.array(hull.points)
    edited = jax.tree.map(lambda _: points, hull)
    for index, reach in ((17, 2), (60, 3)):
        points[index] = [reach, 0, 0]  # in place, so the array is the same one
        assert_certified(ash.solve(edited, ball), 4 - reach, 1e-7)
        assert_certified(jax.jit(ash.solve)(edited, ball), 4 - reach, 1e-7)
    points[3] = np.nan
    assert ash.solve(edited, ball).status_name == "INVALID"


@pytest.mark.exhaustive
def test_a_warm_start_saves_steps(rng):
    first, second = (scattered(rng, "random", reach=1.5) for _ in range(2))
    A, B = union(first), union(second)
    cold = ash.pairwise(A, B)
    warm = ash.pairwise(A, B, init=cold)
    np.testing.assert_allclose(warm.distance, cold.distance, atol=1e-9)
    assert warm.steps.sum() < cold.steps.sum()


def meridian_distance(first, second, axis, across):
    """The signed distance of solids of revolution: the best direction in a plane of the axes."""
    angles, step = np.linspace(0, 2 * np.pi, 2000, endpoint=False)[:, None], np.pi / 1000

    def heights(angles):
        directions = np.cos(angles)[..., None] * axis + np.sin(angles)[..., None] * across
        return -first.height(directions) - second.height(-directions)

    values = heights(angles)[:, 0]
    angles = angles[(values >= np.roll(values, 1)) & (values >= np.roll(values, -1))][:40]
    for _ in range(9):
        angles, step = angles + step * np.linspace(-1, 1, 21), step / 10
        angles = np.take_along_axis(angles, heights(angles).argmax(axis=1)[:, None], axis=1)
    return heights(angles).max()


@pytest.mark.parametrize("aside", [0, 1e-6, 1e-3])
@pytest.mark.swept(dtype=np.float32)
def test_solids_that_share_an_axis(aside, dtype, rng):
    rotation = turn(3)
    across, _, axis = rotation.T

    def along_the_axis(aside):
        sizes = rng.uniform(0.2, 1, (24, 2))[:, [0, 0, 1]]
        centers = rng.choice([0, 0.1, 0.4], (24, 1)) * axis + aside * across
        poses = [rotation * flip for flip in rng.choice([1, -1], (24, 1)) ** [0, 1, 1]]
        return [*map(Solid, np.repeat(KINDS, 3), sizes, poses, centers)]

    first, second = along_the_axis(0), along_the_axis(aside)
    found = solved(first, second, True, dtype)
    pairs = itertools.product(enumerate(first), enumerate(second))
    for (i, p), (j, q) in pairs:
        if not {p.kind, q.kind} & {"box", "hull"}:
            assert found.converged[i, j], (p, q)
            truth = meridian_distance(p, q, axis, across)
            assert found.distance[i, j] == pytest.approx(truth, abs=TOLERANCE[dtype])


@pytest.mark.swept(dtype=np.float32)
def test_a_capsule_on_the_axis_of_a_cylinder(dtype):
    for half in (49, 50, 55, 60, 99, 100):
        sizes = {"cylinder": [100, 100, half], "capsule": [10, 10, half]}
        solids = [
            Solid(kind, np.array(sizes.get(kind, [1.0] * 3)), np.eye(3), np.zeros(3))
            for kind in np.repeat(KINDS, 3)
        ]
        pair = 3 * KINDS.index("cylinder"), 3 * KINDS.index("capsule")
        found = item(solved(solids, solids, True, dtype), *pair)
        assert found.converged
        assert found.distance == pytest.approx(-min(110, 2 * half + 10), rel=TOLERANCE[dtype])


@pytest.mark.parametrize("length", [1e2, 1e4])
@pytest.mark.swept(dtype=np.float32)
def test_the_tolerance_of_a_depth_is_relative_to_the_depth(length, dtype, rng):
    first, second = (
        [
            one._replace(size=one.size * [1, 1, length])
            for one in scattered(rng, "random", reach=0.1)
        ]
        for _ in range(2)
    )
    found = solved(first, second, True, dtype)
    allowed = TOLERANCE[dtype] * np.maximum(np.abs(found.distance), 2e-3 * length)
    allowed += 128 * np.finfo(dtype).eps * length
    assert found.converged.mean() >= (0.99 if dtype is np.float64 else 0.95)
    for (i, p), (j, q) in itertools.product(enumerate(first), enumerate(second)):
        if found.converged[i, j] and found.distance[i, j] < 0:
            assert found.upper_bound[i, j] - found.lower_bound[i, j] <= 1.5 * allowed[i, j]
            if {p.kind, q.kind} <= {"box", "hull"}:
                truth = -facet_depth(p.vertices(), q.vertices())
                assert found.distance[i, j] == pytest.approx(truth, abs=float(allowed[i, j]))
