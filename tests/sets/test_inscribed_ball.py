"""The largest ball around a point inside a set, checked by the set's own membership test."""

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import turn
from tests.table import TABLE

NAMES = "ball box halfspace polyhedron sparse ellipsoid capsule cylinder cone".split()  # noqa: SIM905
SETS = {name: TABLE[name].set for name in (*NAMES, "l1 ball", "second-order cone")} | {
    "round ellipsoid": ash.Ellipsoid(np.zeros(3), turn(1)),
    "needle": ash.Ellipsoid(np.zeros(5), np.diag([1e-3, 1e-3, 1, 2, 3])),
    "posed padded box": TABLE["posed padded box"].set,
    "many balls": ash.Intersection(*(ash.Ball(turn(k)[0], 2) for k in range(20))),
    "cone on a line": ash.Cone([0], [2], 0.1),
    "cylinder on a line": ash.Cylinder([0], [2], 0.1),
}


@pytest.mark.parametrize("name", SETS)
def test_the_ball_fits_and_touches(name, rng):
    convex, shape = SETS[name], SETS[name]._point_shape()
    inside = jax.jit(jax.vmap(lambda x: convex.contains(x, 1e-12)))
    # Draws of many sizes, the origin, and points on a coordinate plane: some of each lie inside.
    points = rng.normal(size=(4000, *shape)) * 10 ** rng.uniform(-4, 0.5, (4000, 1))
    points[0], points[1::4, 0] = 0, 0
    chosen = np.resize(np.flatnonzero(inside(points))[:400], len(points))
    points = points[chosen]
    radii, normals = map(np.asarray, jax.jit(jax.vmap(convex._inscribed_ball))(points))
    draws = rng.normal(size=points.shape)
    for ways in (normals, -normals, draws / np.linalg.norm(draws, axis=1, keepdims=True)):
        assert np.all(inside(points + radii[:, None] * ways))
    # Beyond the touching point the normal leads straight out, so no larger ball fits.
    beyond = points + (radii[:, None] + 1e-6) * normals
    assert not np.any(jax.vmap(lambda x: convex.contains(x, 0.99e-6))(beyond))
