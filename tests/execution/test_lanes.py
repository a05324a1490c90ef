"""Batches of the methods that run in a CPU's vector lanes."""

import functools

import chex
import jax
import numpy as np
import pytest
from jax import lax

import jax_ashlwb as ash
from benchmarks import ours, workloads
from tests.helpers import cast
from tests.table import TABLE

COUNT, ROUNDS = 70, 6  # two blocks, which overlap
CLOSED_FORMS = [
    "box",
    "hyperplane",
    "sparse",
    "ellipsoid",
    "capsule",
    "cylinder",
    "cone",
    "simplex",
]
CLOSED_FORMS += ["l1 ball", "affine set", "second-order cone", "psd cone", "posed padded box"]


def sides(count=COUNT):
    """Four balls against forty half-spaces, a sum that is longer than XLA's window."""
    rng = np.random.default_rng(0)
    return workloads.balls(rng, count, 4, 3)[0], workloads.polytopes(rng, count, 40, 3)[1]


def the_papers_iterates(balls, rows, start):
    def onto_balls(y):
        offsets = y[:, None] - balls[0]
        shares = np.minimum(1, balls[1] / np.linalg.norm(offsets, axis=2))
        return balls[0] + shares[..., None] * offsets

    def onto_rows(y):
        excess = np.maximum(workloads.applied(rows[0], y) - rows[1], 0)
        return y[:, None] - excess[..., None] * rows[0]

    def sweep(projections, x, steps):
        y = x
        for t in range(steps):
            y = x / (t + 2) + (1 - 1 / (t + 2)) * projections(y).mean(axis=1)
        return y

    pairs, b = [], start
    for k in range(ROUNDS):
        a = sweep(onto_balls, b, k + 1)
        b = sweep(onto_rows, a, k + 1)
        pairs.append((a, b))
    return np.transpose(pairs, (1, 2, 0, 3))


@pytest.mark.optimised
@pytest.mark.swept(dtype=np.float32)
def test_lanes_follow_the_paper_and_an_invalid_one_harms_no_other(dtype):
    first, second = sides()
    start = np.random.default_rng(1).normal(size=(COUNT, 3))
    expected = the_papers_iterates(first.balls, second.rows, start)
    first.balls[1][5, 0] = -1

    def solve(first, second, start):
        method = ash.ASHLWB(ROUNDS, history=True)
        return ash.solve(ours.one_set(first), ours.one_set(second), method=method, init=start)

    arguments = cast((first, second, start), dtype)
    lowered = jax.jit(jax.vmap(solve)).lower(*arguments)
    assert "xla_cpu_small_call" in lowered.as_text()
    assert "tensor<4x3x40xf" in lowered.as_text()  # the centres, with 40 problems last
    found = lowered.compile()(*arguments)
    valid = np.arange(COUNT) != 5
    np.testing.assert_array_equal(found.status == ash.Status.INVALID, ~valid)
    iterates = np.array([found.history.a, found.history.b])
    np.testing.assert_allclose(iterates[:, valid], expected[:, valid], 0, 100 * np.finfo(dtype).eps)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_sweep_in_lanes_is_the_sweep_of_each(name, rng):
    points = 2 * rng.normal(size=(13, *TABLE[name].shape))
    sweep = functools.partial(ash.sweep, TABLE[name].set, steps=20)
    np.testing.assert_allclose(jax.vmap(sweep)(points), lax.map(sweep, points), 0, 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "method", [ash.SequentialHLWB, ash.ProximalDistance, ash.StochasticSubgradient]
)
def test_each_lane_stops_in_its_own_round(method):
    def solve(sets, limit):
        return ash.solve(*sets, method=method(20, history=True), max_steps=limit)

    arguments = ours.batches(sides(9)), np.arange(3, 21, 2)
    found = jax.vmap(solve)(*arguments)
    assert len(set(found.steps.tolist())) > 1
    chex.assert_trees_all_close(found, lax.map(lambda one: solve(*one), arguments), atol=1e-9)
