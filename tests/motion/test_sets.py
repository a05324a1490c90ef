"""Motions of sets of other kinds, against Clarabel and dense sampling."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jax_ashlwb as ash
from tests.accelerator import on_accelerator
from tests.motion import scenes

pytestmark = pytest.mark.exhaustive


def by_clarabel(first, second, shift):
    """The time of impact and the least distance, from each set's constraints on a point."""
    a, b, t = cp.Variable(len(shift)), cp.Variable(len(shift)), cp.Variable()
    gap, within = b + t * shift - a, [*first(a), *second(b), t >= 0, t <= 1]
    problems = (
        cp.Problem(cp.Minimize(t), [*within, gap == 0]),
        cp.Problem(cp.Minimize(cp.norm(gap)), within),
    )
    return [problem.solve(cp.CLARABEL) for problem in problems]


def assert_agrees(impacts, approaches, truths):
    times, distances = np.array(truths).T
    assert 0.2 < np.isfinite(times).mean() < 0.8
    assert impacts.converged.all()
    assert approaches.converged.all()
    assert np.all(impacts.time <= times + 1e-7)
    np.testing.assert_allclose(impacts.time, times, atol=1e-6)
    assert np.all(approaches.lower_bound <= distances + 1e-7)
    np.testing.assert_allclose(approaches.distance, distances, atol=1e-6)


def both(A, B):
    return ash.time_of_impact(A, B), ash.closest_approach(A, B)


def casts(rng, size, count=24):
    starts = rng.normal(size=(count, size))
    starts *= 4 / np.linalg.norm(starts, axis=1, keepdims=True)
    return starts, -2 * starts + 2.5 * rng.normal(size=starts.shape) * (1 if size == 3 else 2)


def test_a_hull_cast_at_an_ellipsoid(rng):
    points, axes, (starts, shifts) = (
        0.5 * rng.normal(size=(30, 3)),
        np.diag([2, 1, 0.1]),
        casts(rng, 3),
    )

    def query(start, shift):
        hull = ash.ConvexHull(points).transform(translation=start)
        return both(ash.Ellipsoid(np.zeros(3), axes), ash.Motion(hull, shift))

    def truth(start, shift):
        weights = cp.Variable(30, nonneg=True)
        return by_clarabel(
            lambda x: [cp.norm(np.linalg.inv(axes) @ x) <= 1],
            lambda x: [x == start + weights @ points, cp.sum(weights) == 1],
            shift,
        )

    assert_agrees(*jax.jit(jax.vmap(query))(starts, shifts), [*map(truth, starts, shifts)])


def test_intersections_in_five_dimensions(rng):
    (starts, shifts), normal = casts(rng, 5), np.ones(5)

    def query(start, shift, radius):
        lens = ash.Ball(start + 0.2, radius) & ash.Ball(start - 0.2, radius)
        cut = ash.Ball(np.zeros(5), 2) & ash.Halfspace(normal, 0.5)
        first, closest = both(cut, ash.Motion(lens, shift))
        return jnp.stack([jnp.minimum(first.time, 1), closest.distance]), (first, closest)

    def truth(start, shift, radius=1.0):
        return by_clarabel(
            lambda x: [cp.norm(x) <= 2, normal @ x <= 0.5],
            lambda x: [cp.norm(x - start - side) <= radius for side in (0.2, -0.2)],
            shift,
        )

    program = jax.jit(jax.vmap(jax.jacfwd(query, 2, has_aux=True), (0, 0, None)))
    slopes, found = program(starts, shifts, 1.0)
    assert_agrees(*found, [*map(truth, starts, shifts)])
    for slope, start, shift in zip(slopes[:8], starts, shifts, strict=False):
        more, less = (np.minimum(truth(start, shift, 1 + h), [1, np.inf]) for h in (1e-4, -1e-4))
        np.testing.assert_allclose(slope, (more - less) / 2e-4, rtol=1e-3, atol=1e-3)


def test_a_turning_polygon_and_a_union_with_an_empty_part():
    """The corner (1, 1) of the square reaches the wall x = 1.2 at the angle π/4 − acos(1.2/√2)."""
    rows = np.vstack([np.eye(2), -np.eye(2)])
    square, empty = (ash.Polyhedron(rows, upper=side * np.ones(4)) for side in (1, -1))
    impact = jax.jit(lambda A, B, turn: ash.time_of_impact(ash.Motion(A, turn=turn), B))
    wall = ash.Polyhedron(rows, upper=[9, 9, -1.2, 9])
    found = impact(square, empty | wall, -7.0)
    assert found.converged
    assert found.parts.tolist() == [0, 1]
    assert 0 <= (np.pi / 4 - np.arccos(1.2 / 2**0.5)) / 7 - found.time < 1e-6
    assert impact(square, empty | empty, 1.0).status == ash.Status.EMPTY_B
    strip = ash.Polyhedron(np.array([[1.0, 0], [-1, 0]] * 2), upper=np.ones(4))
    assert impact(strip, empty | wall, 1.0).status == ash.Status.INVALID


def test_a_square_that_starts_on_a_face_has_its_normal():
    square = ash.ConvexHull([[2, 3, 1], [4, 3, 1], [4, 4.5, 1], [2, 4.5, 1]])
    slab = ash.ConvexHull((2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) * [5, 5, 1])
    found = ash.time_of_impact(slab, ash.Motion(square, [3, 1, -10]))
    assert found.converged
    assert found.time == 0
    np.testing.assert_allclose(found.normal, [0, 0, 1], atol=1e-6)


def test_meshes_that_turn_against_each_other(rng):
    """Two wavy sheets of 128 triangles each."""
    x, y = np.indices((9, 9)).reshape(2, -1) / 4 - 1
    corners = np.arange(81).reshape(9, 9)[:-1, :-1].reshape(-1, 1)
    faces = np.concatenate([corners + np.array([0, 1, 9]), corners + np.array([1, 9, 10])])
    sheet = ash.Union.from_triangles(np.c_[x, y, 0.2 * np.sin(3 * x) * np.cos(2 * y)], faces)
    upper = sheet.transform(Rotation.from_rotvec([0, 0, 0.4]), [0, 0, 1.5])

    def sides(turn):
        return ash.Motion(sheet, turn=turn[::-1] / 3), ash.Motion(
            upper, [0.2, 0, -0.2], turn, [0, 0, 1.5]
        )

    turns = rng.normal(size=(8, 3))
    impacts, approaches = jax.jit(jax.vmap(lambda turn: both(*sides(turn))))(turns)
    times = np.c_[
        np.tile(np.linspace(0, 1, 100), (8, 1)), np.minimum(impacts.time, 1), approaches.time
    ]
    at = jax.vmap(lambda turn, t: ash.distance(*(side.at(t) for side in sides(turn))), (None, 0))
    sampled, hit = jax.jit(jax.vmap(at))(turns, times), np.isfinite(impacts.time)
    assert impacts.converged.all()
    assert approaches.converged.all()
    assert 0 < hit.sum() < 8
    assert np.all(sampled[times < impacts.time[:, None]] > 0)
    assert np.all(sampled[hit, -2] < 1e-7)
    assert np.all(approaches.lower_bound <= sampled.min(axis=1))
    np.testing.assert_allclose(approaches.distance, sampled.min(axis=1), atol=1e-7)


@pytest.mark.parametrize("query", [scenes.impact, scenes.approach])
def test_the_accelerators_route(rng, query):
    every = [scenes.random_scene(rng) for _ in range(16)]
    program = on_accelerator(jax.vmap(jax.grad(lambda s: query(s, 10_000), has_aux=True)))
    gradients, found = program(jax.tree.map(lambda *leaves: np.stack(leaves), *every))
    assert found.converged.all()
    for k, (gradient, own) in enumerate(scenes.solved(query, every)):
        np.testing.assert_allclose(found.distance[k], own.distance, atol=1e-7)
        np.testing.assert_allclose(found.time[k], own.time, atol=1e-3)
        for name, value in gradient.items():
            np.testing.assert_allclose(gradients[name][k], value, atol=1e-4)


def test_plots(tmp_path):
    door, post = ash.Motion(ash.Capsule([0, 0], [2, 0], 0.1), turn=np.pi), ash.Ball([0, 1], 0.4)
    ax = ash.plot.problem(door, post)
    assert ax.get_title().startswith("INTERSECTING at t = 0.3333")
    assert ax.get_xlim()[0] < -2.1  # the end of the motion is in view
    assert sum(patch.get_alpha() == 0.1 for patch in ax.patches) == 7
    ray = ash.Motion(ash.Point([0, 0, 0]), [4, 0, 0])
    ash.plot.save(tmp_path / "miss.png", ray, ash.Ball([2, 2, 0], 1))
    assert (tmp_path / "miss.png").stat().st_size > 10_000
