"""Sets whose projections have closed forms, and queries far from them.

The projectors work in the float type of their argument, so `np.longdouble` gives exact answers.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import jax_ashlwb as ash

# A rotation whose entries need no rounding.
H = scipy.linalg.hadamard(4) / 2
# "A few roundings" of the query.
ROUNDINGS = 16
FARTHEST = {np.float32: 1e4, np.float64: 1e9}
TOLERANCE = {np.float32: 1e-4, np.float64: 1e-7}


def lengths(x: np.ndarray) -> np.ndarray:
    return np.sqrt((x * x).sum(axis=-1, keepdims=True))


def onto_ball(x: np.ndarray, radius: float = 1) -> np.ndarray:
    return x * (radius / np.maximum(lengths(x), radius))


def onto_cylinder(x: np.ndarray) -> np.ndarray:
    return np.c_[onto_ball(x[:, :2]), np.clip(x[:, 2], -1, 1)]


def onto_cube(x: np.ndarray) -> np.ndarray:
    """The cube [−1, 1]⁴, rotated by H."""
    return np.clip(x @ H, -1, 1) @ H


def onto_rounded_cube(x: np.ndarray) -> np.ndarray:
    return onto_cube(x) + onto_ball(x - onto_cube(x), 0.5)


def onto_cap(x: np.ndarray) -> np.ndarray:
    """{‖x‖ ≤ 1, x₀ ≥ ½}."""
    flat = np.c_[np.full(len(x), 0.5), onto_ball(x[:, 1:], 0.75**0.5)]
    return np.where(onto_ball(x)[:, :1] >= 0.5, onto_ball(x), flat)


def onto_lens(x: np.ndarray) -> np.ndarray:
    """Two unit balls around (±½, 0, …), which is a cap and its mirror image."""
    first = np.eye(x.shape[1])[0]
    side = np.where(x[:, :1] < 0, 1 - 2 * first, 1)
    return side * (onto_cap(side * x + first / 2) - first / 2)


def onto_simplex(x: np.ndarray) -> np.ndarray:
    x = x - x.max(axis=-1, keepdims=True)
    levels = (np.cumsum(-np.sort(-x), axis=-1) - 1) / np.arange(1, x.shape[1] + 1)
    return np.maximum(x - levels.max(axis=-1, keepdims=True), 0)


class Case(NamedTuple):
    set: Any
    projector: Callable[[np.ndarray], np.ndarray]
    radius: float

    def queries(self, rng: np.random.Generator, farthest: float, count: int) -> np.ndarray:
        """Points on the normals of faces, edges and vertices, from 2 to `farthest` away."""
        near = rng.normal(size=(5 * count, *self.set.shape)) * rng.uniform(0.3, 3, (5 * count, 1))
        near = near.astype(np.longdouble)
        near = near[lengths(near - self.projector(near))[:, 0] > 1e-2][:count]
        feet = self.projector(near)
        distances = np.geomspace(2, farthest, count)[:, None]
        return feet + (near - feet) * (distances / lengths(near - feet))

    def errors(self, x: np.ndarray, found: Any, roundings: int = ROUNDINGS) -> np.ndarray:
        """Each point's error as a share of what is promised: above 1, it is wrong.

        It must lie in the set, and be no farther off than a few roundings of x could move it.
        """
        tol, eps = TOLERANCE[x.dtype.type] * self.radius, np.finfo(x.dtype).eps
        x, found = x.astype(np.longdouble), np.asarray(found, np.longdouble)
        diagonals = H if x.shape[1] == 4 else 2 * H[:, 1:] / 3**0.5
        axes = np.vstack([np.eye(x.shape[1]), diagonals])
        moves = (roundings * eps * lengths(x) * axis for axis in (*axes, *-axes))
        exact = self.projector(x)
        spread = np.max([lengths(self.projector(x + move) - exact) for move in moves], axis=0)
        outside = lengths(found - self.projector(found))
        return np.maximum(lengths(found - exact) / (tol + spread), outside / tol)[:, 0]


def cases() -> dict[str, Case]:
    """One or more sets for each route."""
    ones, zero, first = np.ones(4), np.zeros(4), np.eye(4)[0]
    corners = np.array(list(itertools.product([-1.0, 1], repeat=4)))
    cube = ash.Polyhedron(H, 1, -1)
    return {
        "cylinder, 3-D": Case(ash.Cylinder([0, 0, -1], [0, 0, 1], 1), onto_cylinder, 1.5),
        "hull, 3-D": Case(ash.ConvexHull(corners[:8, 1:]), lambda x: np.clip(x, -1, 1), 1.8),
        "ball": Case(ash.Ball(zero, 1), onto_ball, 1),
        "simplex": Case(ash.Simplex(4), onto_simplex, 1),
        "posed box": Case(ash.Box(-ones, 1).transform(H), onto_cube, 2),
        "hull": Case(ash.ConvexHull(corners @ H), onto_cube, 2),
        "polyhedron": Case(cube, onto_cube, 2),
        "lens": Case(ash.Ball(first / 2, 1) & ash.Ball(-first / 2, 1), onto_lens, 1),
        "cap": Case(ash.Ball(zero, 1) & ash.Halfspace(-first, -0.5), onto_cap, 1),
        "rows in a ball": Case(cube & ash.Ball(zero, 100), onto_cube, 2),
        "padded rows": Case(cube.pad(0.5), onto_rounded_cube, 2.5),
        "zonotope": Case(ash.Zonotope(zero, H), onto_cube, 2),
        "sum": Case(ash.Zonotope(zero, H) + ash.Ball(zero, 0.5), onto_rounded_cube, 2.5),
        "image": Case(H @ (ash.Box(-ones, 1) & ash.Ball(zero, 3)), onto_cube, 2),
        "preimage": Case(ash.Preimage(ash.Ball(zero, 2), 2 * H), onto_ball, 1),
    }
