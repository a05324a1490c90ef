"""Unions in every call. The expected values come from balls, boxes and cubes, in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import CUBE, assert_certified, turn
from tests.solids import scattered, union

CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T * 2.0 - 1
EMPTY = ash.Ball([0, 0, 0], 1) & ash.Ball([3, 0, 0], 1)
# Each part faces the origin along an axis, from the distance given here.
REACH = np.array([4.0, 2, 5, np.inf, 3, 6])
WORLD = ash.Union(
    ash.Ball([5, 0, 0], 1),
    ash.Ball([0, 4, 3], np.sqrt(13)) & ash.Ball([0, 4, -3], np.sqrt(13)),
    ash.ConvexHull(CORNERS).transform(None, [0, 0, 6]),
    EMPTY,
    ash.ConvexHull(np.vstack([CORNERS, CORNERS / 2])).transform(None, [-4, 0, 0]),
    ash.Ball([0, -7, 0], 1),
)
PROBE = ash.Ball([0, 0, 0], 0.5)


def test_parts_keep_their_order_and_their_values():
    parts = (WORLD | PROBE).parts
    assert len(parts) == len(WORLD) + 1
    np.testing.assert_array_equal(parts[2].set.points, CORNERS)
    assert parts[4].set.points.shape == (16, 3)
    assert [float(parts[k].radius) for k in (0, 5, 6)] == [1, 1, 0.5]
    assert not isinstance(WORLD, ash.ConvexSet)
    assert all(leaf.dtype.kind == "f" for leaf in jax.tree.leaves(WORLD))


@pytest.mark.exhaustive
def test_contains_pad_and_transform():
    pair = ash.ConvexHull(CORNERS) | ash.Ball([5, 0, 0], 1)
    assert [0.9, 0.9, 0.9] in pair
    assert [2.5, 0, 0] not in pair
    assert [2.5, 0, 0] in pair.pad([0, 2])
    moved = pair.transform(np.stack([np.eye(3), turn(0)]), [[0, 9, 0], [0, 0, 0]])
    assert [0, 9, 0] in moved
    assert turn(0) @ [5, 0, 0] in moved
    assert [0, 0, 0] not in moved
    np.testing.assert_array_equal(pair.transform(turn(1), [1, 2, 3]).parts[1].rotation, turn(1))


@pytest.mark.exhaustive
def test_pairwise_with_its_gradient():
    def distances(radius):
        return ash.pairwise(ash.Ball([0, 0, 0], radius), WORLD)

    found, slopes = jax.jvp(distances, (0.5,), (1.0,))
    np.testing.assert_allclose(found.distance, [REACH - 0.5], atol=1e-7)
    np.testing.assert_allclose(slopes.distance, [-1.0 * np.isfinite(REACH)], atol=1e-6)
    np.testing.assert_array_equal(found.parts[0, :, 1], range(len(WORLD)))
    assert found[0, 3].status_name == "EMPTY_B"


@pytest.mark.parametrize(("centre", "part"), [([0, 0, 0], 1), ([-1.5, 0, 0], 4), ([2, 0, 0], 0)])
def test_the_nearest_part(centre, part):
    found = ash.solve(ash.Ball(centre, 0.5), WORLD)
    assert_certified(found, REACH[part] - np.abs(centre).sum() - 0.5, 1e-6)
    assert found.parts.tolist() == [0, part]


@pytest.mark.exhaustive
def test_the_nearest_distance_is_differentiated_in_the_winning_part_alone():
    of_probe, of_world = jax.grad(ash.distance, (0, 1))(PROBE, WORLD)
    np.testing.assert_allclose(of_probe.center, [0, -1, 0], atol=1e-6)
    # The lens's tip moves by radius / 2 as either ball grows, and half of that counts.
    assert of_world.parts[1].sets[0].radius == pytest.approx(-np.sqrt(13) / 4, abs=1e-6)
    assert not np.any(of_world.parts[4].set.points)


@pytest.mark.exhaustive
def test_a_side_whose_parts_are_all_empty():
    assert ash.solve(PROBE, EMPTY | EMPTY).status_name == "EMPTY_B"
    assert ash.solve(EMPTY | EMPTY, PROBE).status_name == "EMPTY_A"


def test_an_unfinished_pair_keeps_the_bounds_sound():
    found = ash.solve(PROBE, WORLD, max_steps=2)
    assert found.status_name == "MAX_STEPS"
    assert found.lower_bound <= 1.5 <= found.upper_bound


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.exhaustive
def test_the_search_finds_the_least_of_all_pairs(signed, rng):
    for reach in (1, 4, 8, 8, 8):
        A, B = (union(scattered(rng, "random", reach=reach)) for _ in range(2))
        every, found = ash.pairwise(A, B, signed=signed), ash.solve(A, B, signed=signed)
        assert found.converged
        assert found.distance == pytest.approx(float(every.distance.min()), abs=1e-7)
        assert found.distance == pytest.approx(float(every.distance[tuple(found.parts)]), abs=1e-7)


@pytest.mark.exhaustive
def test_a_thousand_obstacles_in_a_batch_and_a_projection(rng):
    centres, radii = rng.normal(size=(1000, 3)) * 20, rng.uniform(0.1, 1, 1000)
    world, points = ash.Union(*map(ash.Ball, centres, radii)), rng.normal(size=(5, 3)) * 20
    gaps = np.linalg.norm(points[:, None] - centres, axis=2) - radii
    found = ash.solve_batch(jax.vmap(ash.Point)(points), world, in_axes=(0, None))
    assert_certified(found, gaps.min(axis=1), 1e-7)
    np.testing.assert_array_equal(found.parts[:, 1], gaps.argmin(axis=1))
    np.testing.assert_allclose(
        ash.project(world, points[0]), found.a[0] + found.distance[0] * found.normal[0]
    )
    assert len(jax.tree.leaves(world)) == 2


def test_self_collision_and_an_invalid_pose():
    links = ash.Union(*(ash.ConvexHull(np.vstack([CORNERS] * k)) for k in (1, 2, 3)))

    @jax.jit
    def clearances(shifts):
        posed = links.transform(None, shifts)
        return ash.pairwise(posed, posed, pairs=[(0, 2), (1, -1), (0, 1)])

    shifts = np.array([[0.0, 0, 0], [3, 0, 0], [7, 0, 0]])
    assert_certified(clearances(shifts), np.array([5, 2, 1]), 1e-7)
    shifts[2] = np.nan
    assert clearances(shifts).status_name.tolist() == ["INVALID", "INVALID", "SEPARATED"]


@pytest.mark.exhaustive
def test_the_nearest_among_listed_pairs_and_a_largest_distance():
    beads = ash.Union.from_points(np.outer([0, 1, 3, 7, 20], [1.0, 0]))
    pairs = [(0, 3), (4, 1), (1, 3), (0, -1)]

    @jax.jit
    def both(shift, limit):
        moved = beads.transform(None, shift)
        near = ash.pairwise(beads, moved, pairs=pairs, max_distance=limit)
        return near.distance, (near, ash.solve(beads, moved, pairs=pairs))

    slopes, (near, nearest) = jax.jit(jax.jacrev(both, has_aux=True))(np.zeros(2), 7.5)
    assert_certified(nearest, 6, 1e-12)
    assert nearest.parts.tolist() == [1, 3]
    assert near.converged.all()
    np.testing.assert_allclose(near.distance, [7, 7.5, 6, 7.5], atol=1e-12)
    assert np.all((near.distance[1::2] == 7.5) & (near.lower_bound[1::2] >= 7.5))
    np.testing.assert_allclose(slopes, [[1, 0], [0, 0], [1, 0], [0, 0]], atol=1e-12)


@pytest.mark.exhaustive
def test_listed_pairs_and_a_largest_distance_among_other_parts():
    found = ash.solve(PROBE, WORLD, pairs=[(0, 0), (0, 3), (0, 5)])
    assert_certified(found, 3.5, 1e-7)
    assert found.parts.tolist() == [0, 0]

    @jax.jit
    def near(limit):
        def distances(radius):
            return ash.pairwise(ash.Ball([0, 0, 0], radius), WORLD, max_distance=limit)[0]

        return jax.jvp(distances, (0.5,), (1.0,))

    solid = np.isfinite(REACH)
    for limit in (0.0, 1.0, 3.0, np.inf):
        found, slopes = near(limit)
        gaps, far = REACH[solid] - 0.5, REACH[solid] - 0.5 > limit
        assert found.converged[solid].all()
        np.testing.assert_allclose(found.distance[solid], np.minimum(gaps, limit), atol=1e-7)
        assert np.all(found.lower_bound[solid][far] >= limit)
        np.testing.assert_allclose(slopes.distance[solid], far - 1.0, atol=1e-6)
        assert not np.any(slopes.a[solid][far])
    assert set(near(-1.0)[0].status_name) == {"INVALID"}


@pytest.mark.exhaustive
def test_hulls_in_five_dimensions_and_polyhedra_as_parts():
    def cross(count, shift):
        return ash.ConvexHull(np.vstack([np.eye(5), -np.eye(5)] * count) + shift * np.eye(5)[0])

    found = ash.solve(cross(1, 9) | cross(2, -4), ash.Point(np.zeros(5)))
    assert_certified(found, 3, 1e-6)
    cubes = ash.Union(*(ash.Polyhedron(CUBE, 1).transform(None, [x, 0, 0]) for x in (9, 0.8, -4)))
    found = ash.solve(cubes, PROBE, signed=True)
    assert (found.parts[0], float(found.distance)) == (1, pytest.approx(-0.7))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ash.Union(), ValueError, "at least one"),
        (lambda: ash.Union([PROBE]), TypeError, r"Union\(\*sets\)"),
        (lambda: PROBE | ash.Ball([0, 0], 1), ValueError, r"\(3,\) and \(2,\)"),
        (lambda: PROBE & WORLD, TypeError, "must be a ConvexSet"),
        (lambda: WORLD.transform(None, np.zeros((2, 3))), ValueError, "one for each part"),
        (lambda: WORLD.transform(np.stack([2 * np.eye(3)] * 6)), ValueError, "orthogonal"),
        (lambda: ash.pairwise(WORLD, WORLD, pairs=[(0, 6)]), ValueError, r"Got \(0, 6\)"),
        (lambda: ash.pairwise(WORLD, WORLD, pairs=[0, 1]), ValueError, "pairs of integers"),
        (
            lambda: jax.jit(lambda p: ash.pairwise(WORLD, WORLD, pairs=p))(jnp.zeros((1, 2), int)),
            TypeError,
            "static",
        ),
        (lambda: ash.distance(WORLD, WORLD, pairs=[]), ValueError, "at least one pair"),
        (lambda: ash.pairwise(WORLD, WORLD, max_distance=-1), ValueError, "max_distance must"),
        (lambda: ash.pairwise(WORLD, WORLD, max_distance=[1, 2]), ValueError, "one number"),
        (lambda: ash.sweep(WORLD, [0, 0, 0], 1), TypeError, "not convex"),
        (lambda: ash.project(WORLD, [0, 0, 0], signed=True), TypeError, "no signed"),
        (lambda: ash.solve(WORLD, PROBE, signed="yes"), TypeError, "True or False"),
    ],
)
def test_mistakes(call, error, message):
    with pytest.raises(error, match=message):
        call()
