"""A side's emptiness does not depend on the other side."""

import jax
import numpy as np
import pytest
import scipy.stats

import jax_ashlwb as ash
from tests.helpers import cast

ROTATION = scipy.stats.ortho_group.rvs(4, random_state=0)
ROWS = np.vstack([-np.eye(4), np.ones(4)]) @ ROTATION.T
CENTER = ROTATION @ np.full(4, -3.0)  # 6 away from the corner at the origin
OTHERS = {
    "ball": ash.Ball(CENTER, 1),
    "point": ash.Point(CENTER),
    "far ball": ash.Ball(1e4 * CENTER, 1e3),
    "lens": ash.Ball(CENTER, 1) & ash.Ball(CENTER + 0.1, 1),
    "hull": ash.ConvexHull(CENTER + np.eye(4)),
    "sum": ash.Ball(CENTER, 1) + ash.Zonotope(np.zeros(4), np.eye(4) / 4),
}


def simplex(total):
    """{x ≥ 0, Σx ≤ total}, rotated."""
    return ash.Polyhedron(ROWS, jax.numpy.array([0, 0, 0, 0, 1.0]) * total)


def test_a_plain_call_against_a_ball():
    assert ash.solve(simplex(1.0), OTHERS["ball"]).distance == pytest.approx(5)
    solution = ash.solve(simplex(-1e-6), OTHERS["ball"])
    assert (solution.status_name, solution.distance) == ("EMPTY_A", np.inf)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "dtype", "swapped"),
    [(name, np.float64, k % 2 == 1) for k, name in enumerate(OTHERS)]
    + [("ball", np.float32, True)],
)
def test_barely_empty_and_barely_not(name, dtype, swapped):
    margins = np.geomspace(1e-12, 1, 7)

    def status(total):
        sides = cast((simplex(total), OTHERS[name]), dtype)
        return ash.solve(*sides[:: -1 if swapped else 1]).status

    statuses = jax.jit(jax.vmap(status))(np.r_[-margins, 0, margins])
    empty = ash.Status.EMPTY_B if swapped else ash.Status.EMPTY_A
    np.testing.assert_array_equal(statuses, [empty] * 7 + [ash.Status.SEPARATED] * 8)
