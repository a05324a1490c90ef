"""The recipe for a new set in the architecture page gives a set that every query serves."""

import re

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.methods.collision.route import Solids
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.solver.choice import route_for
from tests.helpers import ROOT, assert_certified


@pytest.fixture(scope="module")
def segment():
    page = (ROOT / "docs" / "architecture.md").read_text()
    recipe = re.search(r"## Adding a set.*?```python\n(.*?)\n\n\nrod =", page, re.DOTALL)[1]
    names = {"__name__": "recipe"}
    exec(recipe, names)
    return names["Segment"]


def test_its_parameters_are_checked(segment):
    with pytest.raises(ValueError, match="Segment: end must be finite"):
        segment([0, 0], [np.nan, 1])


def test_it_is_a_solid_with_no_edit_elsewhere(segment):
    rod, ball = segment([0, 0, 0], [4, 0, 0]), ash.Ball([1, 3, 0], 1)
    assert isinstance(route_for(Newton(), Problem.of(rod, ball, (3,), float, True)), Solids)
    value, gradient = jax.jit(jax.value_and_grad(ash.distance))(rod, ball)
    assert value == pytest.approx(2)
    np.testing.assert_allclose(
        [gradient.start, gradient.end], [[0, -0.75, 0], [0, -0.25, 0]], atol=1e-6
    )


def test_it_is_a_member_in_any_dimension(segment):
    cut = segment(np.zeros(4), [4, 0, 0, 0]) & ash.Ball(np.zeros(4), 2)
    assert_certified(ash.solve(cut, ash.Ball([5, 4, 0, 0], 1)), 4, 1e-6)
