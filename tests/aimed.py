"""Sets with boundary points and outward normals in extended precision, from closed forms.

A query p + t·n has the projection p, however large t is. Every parameter fits float32 exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

import jax_ashlwb as ash

WIDE = np.longdouble


class Aimed(NamedTuple):
    set: ash.ConvexSet
    points: np.ndarray
    normals: np.ndarray


def _unit(vectors):
    return vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True))


def _shares(rng, count):
    """Numbers in [0, 1], a third of them very near an end."""
    near = 10 ** rng.uniform(-9, 0, count)
    return np.choose(rng.integers(6, size=count), [near, 1 - near, *rng.uniform(size=(4, count))])


def on_hull(rng, vertices, count):
    """Points on faces and edges, in 2-D on edges and vertices."""
    hull, dim = ConvexHull(vertices.astype(float)), vertices.shape[1]
    faces = vertices.astype(WIDE)[hull.simplices]
    sides = faces[:, 1:] - faces[:, :1]
    normals = _unit(np.cross(sides[:, 0], sides[:, 1]) if dim == 3 else sides[:, 0, ::-1] * [1, -1])
    normals *= np.sign((normals * hull.equations[:, :-1]).sum(axis=1, keepdims=True))
    face, on_ridge = rng.integers(len(faces), size=count), rng.uniform(size=(count, 1)) < 0.5
    weights = np.stack([_shares(rng, count) for _ in range(dim)], axis=1).astype(WIDE)
    weights[:, :1] *= ~on_ridge
    points = (weights[:, :, None] * faces[face]).sum(axis=1) / weights.sum(axis=1, keepdims=True)
    mix = _shares(rng, count)[:, None] * on_ridge
    return points, _unit(normals[face] + mix * (normals[hull.neighbors[face, 0]] - normals[face]))


def _revolved(rng, profile, dim, count):
    """The same for a polygon that is symmetric about its second axis, turned about it."""
    flat = on_hull(rng, np.array(profile), count)
    if dim == 2:
        return flat
    across = _unit(rng.normal(size=(count, 2)).astype(WIDE))
    return [np.c_[one[:, :1] * across, one[:, 1:]] for one in flat]


def aimed_sets(rng, dim, dtype, count):
    """By name. Each has an extent of about 1."""

    def exact(values):
        return np.asarray(values, np.float32).astype(dtype)

    end, half = exact(np.eye(dim)[-1]), exact([1, 0.5, 0.75][:dim])
    found = {}
    for name, vertices in (
        ("hull", rng.normal(size=(12, dim)) / 2),
        ("fine hull", _unit(rng.normal(size=(150 if dim == 3 else 40, dim))) * half),
    ):
        found[name] = ash.ConvexHull(exact(vertices)), *on_hull(rng, exact(vertices), count)
    corners = np.array(np.meshgrid(*zip(-half, half, strict=True))).reshape(dim, -1).T
    found["box"] = ash.Box(-half, half), *on_hull(rng, corners, count)
    rectangle, triangle = [[-0.5, -1], [0.5, -1], [0.5, 1], [-0.5, 1]], [[-1, -1], [1, -1], [0, 1]]
    found["cylinder"] = ash.Cylinder(-end, end, exact(0.5)), *_revolved(rng, rectangle, dim, count)
    found["cone"] = ash.Cone(end, -end, exact(1)), *_revolved(rng, triangle, dim, count)

    on_side = rng.uniform(size=(count, 1)) < 0.7
    normals = _unit(rng.normal(size=(count, dim)).astype(WIDE) * (1 - end * on_side))
    along = np.where(on_side, 2 * _shares(rng, count)[:, None] - 1, np.sign(normals[:, -1:]))
    found["capsule"] = ash.Capsule(-end, end, exact(0.25)), along * end + normals / 4, normals
    for name, radii in (("ellipsoid", half), ("thin ellipsoid", exact([1, 1 / 64, 0.5][:dim]))):
        directions = _unit(rng.normal(size=(count, dim)).astype(WIDE))
        ellipsoid = ash.Ellipsoid(0 * half, np.diag(radii))
        found[name] = ellipsoid, directions * radii, _unit(directions / radii)
    return {name: Aimed(*row) for name, row in found.items()}


def distances(rng, dtype, count):
    """From near to as far as the precision still tells a set's points apart."""
    return 10 ** rng.uniform(-2, 4.5 if dtype == np.float32 else 10, (count, 1))
