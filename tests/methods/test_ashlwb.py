import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jax_ashlwb as ash
from tests.helpers import LENS_A, LENS_B, LENS_DISTANCE, lens, status


def onto_ball(centre, radius):
    return lambda x: centre + (x - centre) * min(1, radius / np.linalg.norm(x - centre))


def onto_row(normal, offset):
    return lambda x: (
        x - np.array(normal) * max(np.dot(normal, x) - offset, 0) / np.dot(normal, normal)
    )


def plain_sweep(projectors, weights, tau, x, steps):
    y = x
    for t in range(steps):
        y = tau(t) * x + (1 - tau(t)) * sum(
            w * P(y) for w, P in zip(weights, projectors, strict=True)
        )
    return y


# Like members stand apart, so that the weights must follow the user's order.
A = ash.Ball([0, 3], 5) & ash.Polyhedron([[2, 1], [1, -3]], [6, 4]) & ash.Ball([0, -3], 5)
ONTO_A = [onto_ball([0, 3], 5), onto_row([2, 1], 6), onto_row([1, -3], 4), onto_ball([0, -3], 5)]
B = ash.Ball([10, 2], 2) & ash.Box([9, 0], [12, 2.5])
ONTO_B = [onto_ball([10, 2], 2), lambda x: np.clip(x, [9, 0], [12, 2.5])]


def default(t):
    return 1 / (t + 2)


@pytest.mark.parametrize(
    ("options", "taus", "weights"),
    [
        ({}, (default, default), ([0.25] * 4, [0.5] * 2)),
        (
            {
                "steering": (ash.steering.power(0.7), lambda t: 2 / (t + 3)),
                "weights": ([0.1, 0.2, 0.3, 0.4], [0.7, 0.3]),
            },
            (lambda t: (t + 2) ** -0.7, lambda t: 2 / (t + 3)),
            ([0.1, 0.2, 0.3, 0.4], [0.7, 0.3]),
        ),
    ],
)
def test_iterates_equal_a_plain_transcription(options, taus, weights):
    b = np.array([1.0, -7])
    solution = ash.solve(A, B, method=ash.ASHLWB(25, history=True, **options), init=b)
    for k in range(25):
        a = plain_sweep(ONTO_A, weights[0], taus[0], b, k + 1)
        b = plain_sweep(ONTO_B, weights[1], taus[1], a, k + 1)
        np.testing.assert_allclose(
            [solution.history.a[k], solution.history.b[k]], [a, b], atol=1e-12, rtol=0
        )
        assert solution.history.projections[k] == 6 * (k + 1) * (k + 2) // 2
    np.testing.assert_allclose([solution.a, solution.b], [a, b], atol=1e-12, rtol=0)
    assert (solution.steps, solution.projections) == (25, 6 * 25 * 26 // 2)


def test_weights_follow_the_users_order_among_stacked_members(rng):
    centres = rng.normal(size=(40, 2))
    pairs = [
        (ash.Ball(c, 3), onto_ball(c, 3)) if k % 3 else (ash.Halfspace(c, 1), onto_row(c, 1))
        for k, c in enumerate(centres)
    ]
    sets, projectors = zip(*pairs, strict=True)
    weights, x = rng.dirichlet(np.ones(40)), np.array([9.0, 4])
    found = ash.sweep(ash.Intersection(*sets), x, 7, weights=weights)
    np.testing.assert_allclose(found, plain_sweep(projectors, weights, default, x, 7), atol=1e-12)


def test_convergence_to_the_pair_inside_the_bounding_ball():
    solution = ash.solve(*lens(), method=ash.ASHLWB(1000, history=True), init=[0, 0])
    a, b, _ = solution.history
    errors = [np.linalg.norm(a - LENS_A[None], axis=1), np.linalg.norm(b - LENS_B[None], axis=1)]
    errors.append(np.abs(np.linalg.norm(a - b, axis=1) - LENS_DISTANCE))
    for error in errors:  # a moving anchor would stall at an error of 0.06 or more
        assert error[999] < min(error[99] / 8, 0.02)
    assert np.linalg.norm(np.vstack([a, b]), axis=1).max() <= np.hypot(10, 2) + 1
    assert status(solution) == "MAX_STEPS"
    assert LENS_DISTANCE - 0.05 < solution.lower_bound <= LENS_DISTANCE


def test_convergence_is_reported_only_within_the_tolerance():
    for tol, converged in ((0.02, True), (1e-4, False)):
        solution = ash.solve(*lens(), method=ash.ASHLWB(1000), tol=tol)
        assert solution.converged == converged
        assert (abs(solution.distance - LENS_DISTANCE) <= tol * LENS_DISTANCE) == converged


@pytest.mark.parametrize(
    "steering",
    [None, ash.steering.harmonic(2, 3), ash.steering.power(0.9), ash.steering.logarithmic()],
    ids=["default", "harmonic", "power", "logarithmic"],
)
def test_a_sweep_tends_to_the_projection(steering):
    # The target lies on the axis of symmetry, inside the tip's normal cone.
    np.testing.assert_allclose(
        ash.sweep(lens()[0], [9, 0], 20_000, steering=steering), LENS_A, atol=5e-3
    )


def test_an_optax_schedule_steers():
    schedule = optax.linear_schedule(0.5, 0.125, 4)
    found = ash.sweep(B, [0, 0], 4, steering=schedule)
    expected = plain_sweep(ONTO_B, [0.5, 0.5], lambda t: 0.5 - t * 3 / 32, np.zeros(2), 4)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_sweep_under_transforms():
    def swept(radius, x):
        return ash.sweep(ash.Ball([0, 0], radius), x, 3)[0]

    # On one ball, the last step gives τ₂·x + (1 − τ₂)·radius along the ray.
    x = jnp.array([[4.0, 0], [8, 0]])
    np.testing.assert_allclose(jax.jit(jax.vmap(swept, (None, 0)))(1.0, x), [1.75, 2.75])
    assert jax.grad(swept)(1.0, x[0]) == jax.jacfwd(swept)(1.0, x[0]) == pytest.approx(0.75)
    assert np.isnan(jax.jit(swept)(-1.0, x[0]))


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_the_projection_count_stops_at_the_largest_integer():
    with jax.enable_x64(False):
        many = ash.Polyhedron(np.ones((5000, 1)), 1)
        assert ash.solve(many, ash.Point([3]), method=ash.ASHLWB(1000)).projections == 2**31 - 1
