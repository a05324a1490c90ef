"""The default method: answers, statuses, bounds and warm starts."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import (
    CUBE,
    LENS_A,
    LENS_B,
    LENS_DISTANCE,
    LENS_NORMAL,
    assert_certified,
    item,
    lens,
    stack,
    status,
    turn,
)


def test_the_lens():
    solution = ash.solve(*lens())
    assert status(solution) == "SEPARATED"
    assert_certified(solution, LENS_DISTANCE, 1e-7)
    for found, expected in (
        (solution.a, LENS_A),
        (solution.b, LENS_B),
        (solution.normal, LENS_NORMAL),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-7)
    assert solution.violation < 1e-9
    assert solution.projections == 3 * solution.steps
    assert "SEPARATED" in repr(solution)
    assert "5.32455" in repr(solution)


def test_the_lens_without_x64():
    with jax.enable_x64(False):
        solution = ash.solve(*lens())
    assert solution.distance.dtype == np.float32
    assert_certified(jax.device_get(solution), LENS_DISTANCE, 1e-4)


def test_project():
    A, _ = lens()
    np.testing.assert_allclose(ash.project(A, [9, 1]), LENS_A, atol=1e-7)
    np.testing.assert_allclose(ash.project(A, [1, 0.5]), [1, 0.5], atol=1e-7)
    assert np.isnan(ash.project(ash.Ball([0, 3], 1) & ash.Ball([0, -3], 1), [9, 1])).all()


def test_every_status_in_one_batch():
    def problem(radius_a, x_b, radius_b):
        A = ash.Ball(jnp.array([0.0, 3]), radius_a) & ash.Ball([0, -3], 5)
        return A, ash.Ball(jnp.array([x_b, 2]), radius_b) & ash.Halfspace([-1, 0], 0)

    rows = np.array([[5, 10, 1], [5, 3, 1], [0.5, 10, 1], [5, -10, 1], [-1, 10, 1], [5, np.nan, 1]])
    A, B = jax.vmap(problem)(*rows.T)
    solutions = jax.jit(jax.vmap(ash.solve))(A, B)
    names = ["SEPARATED", "INTERSECTING", "EMPTY_A", "EMPTY_B", "INVALID", "INVALID"]
    assert [status(item(solutions, k)) for k in range(6)] == names
    np.testing.assert_allclose(
        solutions.distance, [LENS_DISTANCE, 0, np.inf, np.inf, np.nan, np.nan]
    )
    assert solutions.converged.tolist() == [True, True, False, False, False, False]
    assert item(A, 1).contains(solutions.a[1])
    assert item(B, 1).contains(solutions.a[1])
    assert solutions.steps.max() < 50
    assert "Check their signs" in repr(item(solutions, 2))
    assert "2 INVALID" in repr(solutions)


@pytest.mark.parametrize(
    "make",
    [
        lambda v: ash.Box(jnp.zeros(2), jnp.ones(2) * v),
        lambda v: ash.Halfspace(jnp.ones(2) * (v + 1), 0),
        lambda v: ash.Ball([0, 0], 1).transform(jnp.diag(jnp.array([1, v]))),
        lambda v: ash.Intersection.from_batch(jax.vmap(ash.Ball)(jnp.eye(2), jnp.ones(2) * v)).pad(
            1
        ),
    ],
)
def test_invalid_under_tracing(make):
    solve = jax.jit(lambda v: ash.solve(make(v), ash.Point([5, 5])))
    assert (status(solve(1.0)), status(solve(-1.0))) == ("SEPARATED", "INVALID")


def test_traced_options():
    solve = jax.jit(lambda tol, steps: ash.solve(*lens(), tol=tol, max_steps=steps))
    assert status(solve(-1.0, 100)) == status(solve(1e-6, 0)) == "INVALID"
    assert solve(1e-2, 100).steps < solve(1e-12, 100).steps


def test_sets_that_are_empty_by_themselves():
    point = ash.Point([0, 0])
    assert status(ash.solve(ash.Polyhedron([[0, 0]], [-1e-30]), point)) == "EMPTY_A"
    assert status(ash.solve(point, ash.AffineSet([[1, 1], [2, 2]], [1, 3]))) == "EMPTY_B"


def test_a_run_cut_short_says_so_and_keeps_a_sound_bound():
    solutions = [ash.solve(*lens(), max_steps=steps) for steps in range(1, 5)]
    for steps, solution in enumerate(solutions, 1):
        assert (status(solution), solution.steps) == ("MAX_STEPS", steps)
        assert solution.lower_bound <= LENS_DISTANCE
        outside = [np.linalg.norm(solution.a - c) - 5 for c in np.array([[0, 3], [0, -3]])]
        outside.append(np.linalg.norm(solution.b - np.array([10, 2])) - 1)
        assert solution.violation == pytest.approx(max(*outside, 0), abs=1e-12)
    assert solutions[-1].lower_bound > 0.9 * LENS_DISTANCE
    assert "Try more steps" in repr(solutions[0])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "A",
    [ash.Ball([0, 0, 3], 5) & ash.Ball([0, 0, -3], 5), ash.Polyhedron(CUBE, 1)],
    ids=["balls", "faces"],
)
def test_a_warm_start_halves_the_steps(A):
    B = ash.Polyhedron(CUBE, 1)
    places = np.array([[7, 4, 3]]) + np.random.default_rng(0).normal(size=(20, 3))
    before, after = (
        stack([B.transform(turn(k), t + d) for k, t in enumerate(places)]) for d in (0, 1e-3)
    )
    earlier, cold = (ash.solve_batch(A, batch, in_axes=(None, 0)) for batch in (before, after))
    warm = ash.solve_batch(A, after, in_axes=(None, 0), init=earlier)
    assert_certified(warm, cold.distance, 1e-7)
    assert warm.steps.sum() <= cold.steps.sum() / 2


@pytest.mark.exhaustive
def test_any_earlier_solution_is_a_safe_start():
    A, B = lens()
    starts = [
        ash.solve(A, B, method=ash.ASHLWB(100)),
        ash.solve(ash.Ball([0, 3], 1) & ash.Ball([0, -3], 1), B),
        ash.solve(ash.Point([0, 0]), B),
        np.array([1e6, -1e6]),
    ]
    for start in starts:
        assert_certified(ash.solve(A, B, init=start), LENS_DISTANCE, 1e-7)


def test_new_values_never_recompile():
    class Counted(ash.ConvexSet):
        corner: jax.Array

        def project(self, x):
            traces.append(None)
            return jnp.minimum(x, self.corner)

    traces = []
    ash.solve(Counted(jnp.zeros(2)), ash.Ball([3, 4], 1), tol=1e-6)
    first = len(traces)
    ash.solve(Counted(jnp.ones(2)), ash.Ball(np.array([5.0, 1]), np.float64(2)), tol=1e-9)
    assert len(traces) == first > 0

    chex.clear_trace_counter()
    gradient = jax.jit(chex.assert_max_traces(lambda A, B: jax.grad(ash.distance)(A, B), n=1))
    for radius in (1, 2.5):
        assert gradient(ash.Ball([0, 0], radius), ash.Point([3, 4])).radius == pytest.approx(-1)
