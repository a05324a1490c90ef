"""A converged projection is that of a point a few roundings from the query, to tol·extent."""

import itertools

import jax
import numpy as np
import pytest
import scipy.linalg

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, cast
from tests.table import TABLE, distance_to_point

# A rotation without rounding, and a cube [-1, 1]⁴ that it has turned.
H = scipy.linalg.hadamard(4) / 2
CORNERS = np.array(list(itertools.product([-1.0, 1], repeat=4)))
ONES, ZERO, E0 = np.ones(4), np.zeros(4), np.eye(4)[0]
CUBE = ash.Polyhedron(H, 1, -1)
ROUNDINGS = 16
FARTHEST = {np.float32: 1e4, np.float64: 1e9}


def lengths(x):
    return np.sqrt((x * x).sum(axis=-1, keepdims=True))


def onto_ball(x, radius=1):
    return x * (radius / np.maximum(lengths(x), radius))


def onto_cube(x):
    return np.clip(x @ H, -1, 1) @ H


def onto_rounded_cube(x):
    return onto_cube(x) + onto_ball(x - onto_cube(x), 0.5)


def onto_cap(x, level=0.5):
    """{‖x‖ ≤ 1, x₀ ≥ level}."""
    flat = level * E0 + onto_ball(x * (1 - E0), (1 - level**2) ** 0.5)
    return np.where(onto_ball(x)[..., :1] >= level, onto_ball(x), flat)


def onto_lens(x):
    """Two unit balls around ±E0/2: the nearer of two caps."""
    side = np.where(x[..., :1] < 0, 1 - 2 * E0, 1)
    return side * (onto_cap(side * x + E0 / 2) - E0 / 2)


def onto_simplex(x):
    x = x - x.max(axis=-1, keepdims=True)
    levels = (np.cumsum(-np.sort(-x), axis=-1) - 1) / np.arange(1, 5)
    return np.maximum(x - levels.max(axis=-1, keepdims=True), 0)


# A set, its projector in NumPy, and its radius.
CLOSED_FORMS = {
    "ball": (ash.Ball(ZERO, 1), onto_ball, 1),
    "simplex": (ash.Simplex(4), onto_simplex, 1),
    "lens": (ash.Ball(E0 / 2, 1) & ash.Ball(-E0 / 2, 1), onto_lens, 1),
    "cap": (ash.Ball(ZERO, 1) & ash.Halfspace(-E0, -0.5), onto_cap, 1),
    "posed box": (ash.Box(-ONES, 1).transform(H), onto_cube, 2),
    "rows": (CUBE, onto_cube, 2),
    "rows in a ball": (CUBE & ash.Ball(ZERO, 100), onto_cube, 2),
    "hull": (ash.ConvexHull(CORNERS @ H), onto_cube, 2),
    "zonotope": (ash.Zonotope(ZERO, H), onto_cube, 2),
    "image": (H @ (ash.Box(-ONES, 1) & ash.Ball(ZERO, 3)), onto_cube, 2),
    "preimage": (ash.Preimage(ash.Ball(ZERO, 2), 2 * H), onto_ball, 1),
    "sum": (ash.Zonotope(ZERO, H) + ash.Ball(ZERO, 0.5), onto_rounded_cube, 2.5),
    "padded rows": (CUBE.pad(0.5), onto_rounded_cube, 2.5),
}
QUICK = ("simplex", "cap")


def queries(projector, rng, farthest, count=400):
    """Points on the normals of faces, edges and vertices, from 2 to `farthest` away."""
    near = (rng.normal(size=(4 * count, 4)) * rng.uniform(0.3, 3, (4 * count, 1))).astype(
        np.longdouble
    )
    near = near[lengths(near - projector(near))[:, 0] > 1e-2][:count]
    normals = (near - projector(near)) / lengths(near - projector(near))
    return projector(near) + normals * np.geomspace(2, farthest, count)[:, None]


def assert_promise(found, x, projector, radius, dtype):
    """The point lies in the set, and is no farther off than a few roundings of x could move it."""
    x, a, tol = (
        x.astype(np.longdouble),
        np.asarray(found.a, np.longdouble),
        TOLERANCE[dtype] * radius,
    )
    step = ROUNDINGS * np.finfo(dtype).eps * lengths(x)
    moves = np.vstack([np.eye(4), -np.eye(4), H, -H])
    spread = np.max([lengths(projector(x + step * move) - projector(x)) for move in moves], axis=0)
    converged = np.asarray(found.converged)
    assert np.all((lengths(a - projector(x)) <= tol + 2 * spread)[converged])
    assert np.all((lengths(a - projector(a)) <= tol)[converged])


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n in QUICK else pytest.mark.exhaustive) for n in CLOSED_FORMS],
)
def test_far_queries_at_every_scale(name, dtype, rng):
    convex, projector, radius = CLOSED_FORMS[name]
    solve = jax.jit(jax.vmap(lambda C, x: ash.solve(C, ash.Point(x)), (None, 0)))
    convex = cast(convex, dtype)
    x = queries(projector, rng, FARTHEST[dtype]).astype(dtype)
    found = solve(convex, x)
    assert_promise(found, x, projector, radius, dtype)
    assert np.mean(found.converged) >= 0.99
    # Beyond 1/eps, a query's rounding is larger than the set. An answer may then be missing.
    x = queries(projector, rng, FARTHEST[dtype] ** 2.2).astype(dtype)
    assert_promise(solve(convex, x), x, projector, radius, dtype)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["lens", "sum"])
def test_the_promise_follows_the_units(name, dtype, rng):
    convex, projector, radius = CLOSED_FORMS[name]
    x = queries(projector, rng, FARTHEST[dtype]).astype(dtype)
    for unit in (2.0**-14, 2.0**14):
        found = ash.solve_batch(
            cast(unit * convex, dtype), jax.vmap(ash.Point)(unit * x), in_axes=(None, 0)
        )
        assert np.mean(found.converged) >= 0.99
        found = type(found)(**vars(found) | {"a": found.a / unit})
        assert_promise(found, x, projector, radius, dtype)


def test_a_vertex_from_beyond_the_precision():
    found = ash.project(ash.Simplex(2), np.float32([1.37e8, 1.6e8]))
    np.testing.assert_allclose(found, [0, 1], atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", TABLE)
def test_every_set_from_far_away(name, rng):
    """In float32, Clarabel confirms that the point is in the set and is its own normal's foot."""
    row, distances = TABLE[name], np.geomspace(30, 1e4, 4)
    directions = rng.normal(size=(4, *row.shape))
    x = np.stack([d * v / np.linalg.norm(v) for d, v in zip(distances, directions, strict=True)])
    points = jax.vmap(ash.Point)(x.astype(np.float32))
    found = ash.solve_batch(cast(row.set, np.float32), points, in_axes=(None, 0))
    assert np.all(found.converged)
    for query, a in zip(x, np.asarray(found.a, float), strict=True):
        # An unbounded set has no extent, so its points are as accurate as they are large.
        tolerance = TOLERANCE[np.float32] * max(4, np.linalg.norm(a))
        assert distance_to_point(row, a) <= tolerance
        if (gap := np.linalg.norm(query - a)) > 1:
            assert distance_to_point(row, a + (query - a) / gap) >= 1 - tolerance
