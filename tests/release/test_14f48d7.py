"""Files, pickles and subclasses from the release at commit 14f48d7 keep working."""

import pickle
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import assert_certified

HERE = Path(__file__).parent / "14f48d7"
STORED = pickle.loads((HERE / "objects.pickle").read_bytes())
# B is a padded triangle, whose corner (10, 0) faces the tip (4, 0) of the lens A.
DISTANCE = 5
# What each stored set makes of the point (9, 0).
NEAREST = {
    "point": [1, 2],
    "ball": np.array([1, 2]) + 3 * np.array([8, -2]) / np.sqrt(68),
    "box": [1, 0],
    "halfspace": [2, 0],
    "hyperplane": [2, 0],
    "polyhedron": [1, 0],
    "affine_set": [2, 0],
    "ellipsoid": [2, 0],
    "capsule": [5, 0],
    "cylinder": [4, 0],
    "cone": [2, 0],
    "convex_hull": [2, 0],
    "simplex": [1, 0],
    "l1_ball": [1, 0],
    "second_order_cone": [9, 0],
    "many": [1, 0],
}


def test_a_problem_file_holds_the_pickled_sets():
    loaded = ash.load_problem(HERE / "problem.toml")
    chex.assert_trees_all_equal(loaded, (STORED["sets"]["A"], STORED["sets"]["B"]))
    assert_certified(ash.solve(*loaded, init=STORED["solution"]), DISTANCE, 1e-6)


@pytest.mark.parametrize("name", NEAREST)
@pytest.mark.exhaustive
def test_a_pickled_set_projects(name):
    np.testing.assert_allclose(STORED["sets"][name].project([9.0, 0]), NEAREST[name], atol=1e-6)


def test_the_leaves_are_the_same():
    for name, convex in STORED["sets"].items():
        leaves = jax.tree.leaves_with_path(convex)
        found = [(jax.tree_util.keystr(path), np.shape(leaf)) for path, leaf in leaves]
        assert found == STORED["leaves"][name]


def test_pickled_methods_and_results():
    assert [type(method) for method in STORED["methods"]] == [
        ash.ASHLWB,
        ash.SequentialHLWB,
        ash.CheneyGoldstein,
        ash.DouglasRachford,
    ]
    assert STORED["status"] is ash.Status.EMPTY_A
    assert STORED["solution"].upper_bound >= STORED["solution"].distance == pytest.approx(DISTANCE)
    assert "SEPARATED" in repr(STORED["solution"])


class Floor(ash.ConvexSet):
    support: jax.Array
    parts: jax.Array

    def project(self, x):
        return jnp.maximum(x, self.support + self.parts)


def test_a_subclass_with_fields_called_support_and_parts():
    floor = Floor(jnp.array([1.0, 2]), jnp.array([2.0, 2]))
    value, gradient = jax.value_and_grad(ash.distance)(floor, ash.Ball([0, 0], 1))
    assert value == pytest.approx(4)
    np.testing.assert_allclose([gradient.support, gradient.parts], [[0.6, 0.8]] * 2, atol=1e-6)
