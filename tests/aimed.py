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


def _across(vector, edges):
    """The unit part of the vector that is orthogonal to the edges."""
    basis = []
    for row in (*edges.astype(WIDE), vector.astype(WIDE)):
        for other in basis * 2:
            row = row - (row @ other) * other
        basis.append(_unit(row))
    return basis[-1]


def aimed_in_many_dimensions(rng, dim, dtype, count):
    """Sets that are known by their support points, aimed at faces of every dimension."""
    vertices, generators, axes = (
        np.float32(rng.normal(size=(rows, dim)) / divisor).astype(dtype)
        for rows, divisor in ((3 * dim, 2), (dim + 3, dim), (dim, 4))
    )
    facets, on_hull, on_zonotope = ConvexHull(vertices.astype(float)), [], []
    for _ in range(count):
        k = rng.integers(len(facets.simplices))
        face = rng.permutation(facets.simplices[k])[: rng.integers(2, dim + 1)]
        around = np.isin(facets.simplices, face).sum(axis=1) == len(face)
        corners, weights = vertices[face].astype(WIDE), rng.dirichlet(np.ones(len(face)))
        normal = _across(facets.equations[around, :-1].sum(axis=0), corners[1:] - corners[0])
        on_hull.append((weights @ corners, normal))
        free = rng.permutation(dim + 3)[: rng.integers(1, dim)]
        normal = _across(rng.normal(size=dim), generators[free])
        weights = np.sign(generators @ normal)
        weights[free] = rng.uniform(-1, 1, len(free))
        on_zonotope.append((weights @ generators, normal))
    hull, ones = ash.ConvexHull(vertices), np.ones(dim + 3, dtype)
    (points, normals), flat = (np.stack(rows, axis=1) for rows in (on_hull, on_zonotope))
    rounded = points + _unit(normals @ axes.T) @ axes
    return {
        "hull": Aimed(hull, points, normals),
        "zonotope": Aimed(ash.Zonotope(0 * axes[0], generators.T), *flat),
        "image of a box": Aimed(generators.T @ ash.Box(-ones, ones), *flat),
        "curved sum": Aimed(hull + ash.Ellipsoid(0 * axes[0], axes.T), rounded, normals),
    }


def distances(rng, dtype, count):
    """From near to as far as the precision still tells a set's points apart."""
    return 10 ** rng.uniform(-2, 4.5 if dtype == np.float32 else 10, (count, 1))
