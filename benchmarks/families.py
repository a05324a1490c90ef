"""One small problem for each family of algorithms, as a function of one item's position.

The sets are shared by the batch, and the item moves one of them, so that some pairs overlap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse

import jax_ashlwb as ash
from benchmarks.workloads import unit_vectors


class Family(NamedTuple):
    """`solve(position)` for positions of `size` coordinates, at about `spread` from the origin."""

    solve: Callable[[jax.Array], ash.Solution]
    size: int
    spread: float

    def positions(self, count: int, seed: int = 0) -> np.ndarray:
        rng = np.random.default_rng(seed)
        radii = self.spread * rng.uniform(0.3, 1.7, (count, 1))
        return radii * unit_vectors(rng, (count, self.size))

    def differentiated(self, position: jax.Array) -> tuple[jax.Array, ...]:
        """The distance, its gradient, and the status."""

        def distance(position: jax.Array) -> tuple[jax.Array, jax.Array]:
            found = self.solve(position)
            return found.distance, found.status

        (value, status), gradient = jax.value_and_grad(distance, has_aux=True)(position)
        return value, gradient, status


def families(seed: int = 0) -> dict[str, Family]:
    rng = np.random.default_rng(seed)

    def polytope(faces: int, size: int) -> ash.ConvexSet:
        walls = np.vstack([np.eye(size), -np.eye(size)])
        return ash.Polyhedron(np.vstack([walls, unit_vectors(rng, (faces - 2 * size, size))]), 1)

    def moving(A: Any, B: Any, size: int, spread: float, **options: Any) -> Family:
        return Family(lambda x: ash.solve(A, B.transform(None, x), **options), size, spread)

    def seen(A: Any, size: int, spread: float, **options: Any) -> Family:
        return Family(lambda x: ash.solve(A, ash.Point(x), **options), size, spread)

    hull, other = (ash.ConvexHull(points) for points in unit_vectors(rng, (2, 40, 3)))
    lens = ash.Ball([0, 0.5, 0], 1) & ash.Ball([0, -0.5, 0], 1)
    ball = ash.Ball([0, 0, 0], 0.5)
    beads = ash.Union(*(ash.Ball(centre, 0.3) for centre in rng.normal(size=(6, 3))))
    differences = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(299, 300))
    return {
        "solids": moving(hull, other, 3, 3),
        "solids, signed": moving(hull, other, 3, 3, signed=True),
        "union": moving(beads, ball, 3, 3),
        "cloud": seen(ash.ConvexHull(rng.normal(size=(60, 5))), 5, 5),
        "polytopes": moving(polytope(16, 3), polytope(16, 3), 3, 4),
        "sparse rows": seen(ash.Polyhedron(differences.tocsr(), 0.1), 300, 1),
        "balls": moving(lens, ball, 3, 2),
        "rows and a ball": seen(polytope(12, 4) & ash.Ball(np.zeros(4), 1.2), 4, 2),
        "sum": seen(lens + ash.Box([0, 0, 0], 0.5), 3, 3),
        "depth": moving(lens, ball, 3, 1.5, signed=True),
        "ASHLWB": moving(lens, ball, 3, 3, method=ash.ASHLWB(30)),
    }
