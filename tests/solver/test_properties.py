"""Invariances on random mixed problems, and agreement with Clarabel."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jax_ashlwb as ash
from benchmarks import conic, ours, workloads
from tests.helpers import TOLERANCE, assert_certified, cast, turn

seeds = st.integers(0, 2**32 - 1)
gaps = st.sampled_from([0.0, 1.0, 2.0, 4.0])
SLACK = 1e-6  # two answers, each within 1e-7 of a size of up to 5


def side(rng, middle, scale=1.0):
    """Balls and half-spaces that all hold `middle`."""
    directions = workloads.unit_vectors(rng, (5, 3))
    radii = rng.uniform(0.5, 2, 2)
    centres = middle + directions[:2] * (radii * rng.uniform(0, 0.99, 2))[:, None]
    offsets = directions[2:] @ middle + rng.uniform(0.01, 1, 3)
    balls = [ash.Ball(scale * c, scale * r) for c, r in zip(centres, radii, strict=True)]
    return balls + [
        ash.Halfspace(n, scale * h) for n, h in zip(directions[2:], offsets, strict=True)
    ]


def problem(seed, gap, scale=1.0):
    rng = np.random.default_rng(seed)
    return side(rng, np.zeros(3), scale), side(rng, np.array([gap, 0, 0]), scale)


def solved(A, B):
    solution = ash.solve(ash.Intersection(*A), ash.Intersection(*B))
    assert solution.converged
    return jax.device_get(solution)


@pytest.mark.exhaustive
@given(seeds, gaps)
def test_swapping_the_sides(seed, gap):
    A, B = problem(seed, gap)
    forward, backward = solved(A, B), solved(B, A)
    assert forward.distance == pytest.approx(backward.distance, abs=SLACK)
    np.testing.assert_allclose(
        forward.normal * forward.distance, -backward.normal * backward.distance, atol=SLACK
    )


@pytest.mark.exhaustive
@given(seeds, gaps)
def test_reordering_and_repeating_members(seed, gap):
    A, B = problem(seed, gap)
    assert solved(A[::-1], B + B).distance == pytest.approx(solved(A, B).distance, abs=SLACK)


@pytest.mark.exhaustive
@given(seeds, gaps)
def test_rigid_motion(seed, gap):
    A, B = problem(seed, gap)
    R, t = turn(seed), 10 * np.random.default_rng(seed).normal(size=3)
    moved = solved(*([ash.Intersection(*sets).transform(R, t)] for sets in (A, B)))
    still = solved(A, B)
    np.testing.assert_allclose(moved.b - moved.a, R @ (still.b - still.a), atol=SLACK)


@given(seeds, gaps, st.floats(-8, 8))
def test_scaling(seed, gap, power):
    scaled = solved(*problem(seed, gap, 10**power)).distance
    assert scaled / 10**power == pytest.approx(solved(*problem(seed, gap)).distance, abs=SLACK)


@given(seeds, gaps)
def test_a_further_member_never_lowers_the_distance(seed, gap):
    A, B = problem(seed, gap)
    assert solved(A, B).distance >= solved(A[:-1], B).distance - SLACK


@given(seeds, gaps, st.integers(1, 12))
def test_the_bounds_hold_at_every_step(seed, gap, steps):
    A, B = problem(seed, gap)
    short = ash.solve(ash.Intersection(*A), ash.Intersection(*B), max_steps=steps)
    assert 0 <= short.lower_bound <= solved(A, B).distance + SLACK
    assert short.steps <= steps


@pytest.mark.parametrize(
    ("family", "dtype"),
    [
        (lambda rng: workloads.balls(rng, 64, 10, 20), np.float64),
        (lambda rng: workloads.polytopes(rng, 16, 80, 20), np.float64),
        (lambda rng: workloads.polytopes(rng, 256, 16, 3), np.float32),
        (lambda rng: workloads.mixed(rng, 256), np.float64),
        (lambda rng: workloads.mixed(rng, 256), np.float32),
    ],
    ids=["balls", "large polytopes", "polytopes in float32", "mixed", "mixed in float32"],
)
def test_families_agree_with_clarabel(family, dtype, rng):
    sides = family(rng)
    truth = conic.reference(sides)
    solutions = jax.vmap(ash.solve)(*cast(ours.batches(sides), dtype))
    assert_certified(solutions, truth, TOLERANCE[dtype] * np.maximum(truth, 1))
