"""Files and pickles from the release at commit 1b1d25d keep working."""

import pickle
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import assert_certified, finish, start_python

HERE = Path(__file__).parent / "1b1d25d"
STORED = pickle.loads((HERE / "objects.pickle").read_bytes())
SETS = STORED["sets"]
# What each stored set makes of the point (9, 0).
NEAREST = {
    "sparse": [1, 0],
    "sum": [4, 0],
    "union": [9, 0],
    "zonotope": [2, 1],
    "image": [3, 0],
    "dilation": [0, 0],
    "preimage": [2, 0],
    "product": [3, 1],
    "long_sum": [5, 0],
    "users": [2, 0],
}


def test_a_problem_file_holds_the_pickled_sets():
    A, B = ash.load_problem(HERE / "problem.json")
    chex.assert_trees_all_equal((A, B), (SETS["A"], SETS["union"]))
    # A ends at x = 1, and the nearest part of B begins at x = 9.
    assert_certified(ash.solve(A, B.parts[0]), 8, 1e-6)


def test_a_pickled_union_resumes_from_its_solution():
    solution = ash.solve(SETS["union"], ash.Point([0, 0]), init=STORED["solution"])
    assert_certified(solution, 9, 1e-6)


@pytest.mark.parametrize("name", NEAREST)
@pytest.mark.exhaustive
def test_a_pickled_set_projects(name):
    np.testing.assert_allclose(ash.project(SETS[name], [9.0, 0]), NEAREST[name], atol=1e-5)


def test_the_leaves_are_the_same():
    for name, leaves in STORED["leaves"].items():
        found = jax.tree.leaves_with_path(SETS[name])
        assert [(jax.tree_util.keystr(path), np.shape(leaf)) for path, leaf in found] == leaves


def test_pickled_methods():
    assert [(method.rounds, method.history) for method in STORED["methods"]] == [
        (rounds, rounds == 5) for rounds in range(5, 12)
    ]


def test_a_pickle_loads_before_the_package_is_imported():
    code = f"import pickle; print(len(pickle.load(open({str(HERE / 'objects.pickle')!r}, 'rb'))))"
    assert finish(start_python("-c", code))[0] == f"{len(STORED)}\n"
