"""The closest points themselves, from near and from far away."""

import functools

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.aimed import aimed_sets, distances
from tests.helpers import TOLERANCE, turn

COUNT, RADII = 400, np.array([0.5, 0.25, 0.75])
SETTINGS = [(3, np.float32)] + [
    pytest.param(*setting, marks=pytest.mark.exhaustive)
    for setting in ((3, np.float64), (2, np.float32), (2, np.float64))
]


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, None, 0))
def against_an_ellipsoid(solids, axes, max_steps, center):
    return ash.pairwise(solids, ash.Ellipsoid(center, axes), max_steps=max_steps)


def errors(found, truth):
    return np.linalg.norm((np.asarray(found) - truth).astype(float), axis=-1)


def assert_close(error, tolerance, rounding, name):
    """A sliver's normal has fewer digits than its vertices, and random hulls have a few."""
    assert np.mean(error <= tolerance + 4 * rounding) >= (0.98 if "hull" in name else 1), name
    assert np.all(error <= tolerance + 64 * rounding), name


@pytest.mark.parametrize("name", ["hull", "box", "cylinder", "cone", "capsule", "ellipsoid"])
@pytest.mark.exhaustive
def test_projections(name, dtype, rng):
    convex, points, normals = aimed_sets(rng, 3, dtype, COUNT)[name]
    reach = distances(rng, dtype, COUNT)
    found = jax.jit(jax.vmap(lambda x: ash.project(convex, x)))(dtype(points + reach * normals))
    rounding = np.finfo(dtype).eps * (1 + reach[:, 0])
    assert_close(errors(found, points), TOLERANCE[dtype], rounding, name)


@pytest.mark.parametrize("size", [0, 1], ids=["point", "ellipsoid"])
@pytest.mark.parametrize("scale", [1, 2.0**-20])
@pytest.mark.parametrize("max_steps", [3, 1000])
@pytest.mark.parametrize(("dim", "precision"), SETTINGS)
def test_both_points_and_the_normal(dim, precision, max_steps, scale, size, rng):
    aimed, radii = aimed_sets(rng, dim, precision, COUNT), size * RADII[:dim]
    rotation = turn(3) if dim == 3 else np.array([[0.6, -0.8], [0.8, 0.6]])
    parts = ash.Union(*(one.set for one in aimed.values()))
    parts = jax.tree.map(lambda leaf: precision(scale) * leaf, parts).transform(precision(rotation))
    for k, (name, (_, points, normals)) in enumerate(aimed.items()):
        reach, normals = distances(rng, precision, COUNT), normals @ rotation.T
        a = points @ rotation.T
        b, stretched = a + reach * normals, normals * RADII[:dim]
        centers = b + radii * stretched / np.sqrt((stretched**2).sum(axis=1, keepdims=True))
        axes, centers = precision(scale * np.diag(radii)), precision(scale * centers)
        found = jax.device_get(against_an_ellipsoid(parts, axes, np.int32(max_steps), centers))
        done = found.converged[:, k, 0]
        assert done.all() or max_steps == 3
        rounding, tolerance = np.finfo(precision).eps * (2 + reach[done, 0]), TOLERANCE[precision]
        if done.any():
            error = (
                errors(found.a[:, k, 0] / scale, a),
                errors(found.b[:, k, 0] / scale, b),
                errors(found.normal[:, k, 0], normals) * reach[:, 0],
            )
            error = np.max(error, axis=0)[done]
            if size and name in ("cylinder", "cone"):
                # Next to the rim of a cap, a curved shape's contact has only half the digits.
                assert np.mean(error <= tolerance + 4 * rounding) >= 0.9
                assert np.all(error <= tolerance + 256 * rounding**0.5)
            else:
                assert_close(error, tolerance, rounding, name)
