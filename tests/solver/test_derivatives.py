import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jax_ashlwb as ash
from tests.helpers import CUBE, LENS_NORMAL, assert_certified, cast, lens
from tests.table import REGULAR, distance_to_point, far_point

STEP = 1e-5


QUICK = ("ball", "polyhedron", "subclass")


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.exhaustive) for n in REGULAR]
)
def test_every_parameter_against_central_differences(name):
    row = REGULAR[name]
    centre = far_point(row)
    theta, unravel = ravel_pytree((row.set, ash.Ball(centre, 1)))

    def outputs(theta):
        s = ash.solve(*unravel(theta), tol=1e-11)
        return ravel_pytree((s.distance, s.a, s.b, s.normal))[0], s

    # One compilation gives the values at the shifted points and the Jacobian in the middle.
    @jax.jit
    def value_and_jacobian(theta):
        value, pull_back, solution = jax.vjp(outputs, theta, has_aux=True)
        return value, jax.vmap(pull_back)(jnp.eye(len(value)))[0], solution

    _, jacobian, solution = value_and_jacobian(theta)
    assert_certified(solution, distance_to_point(row, centre) - 1, 1e-7)
    ahead, behind = (
        np.array(
            [value_and_jacobian(theta + sign * shift)[0] for shift in STEP * np.eye(len(theta))]
        )
        for sign in (1, -1)
    )
    np.testing.assert_allclose(jacobian, (ahead - behind).T / (2 * STEP), atol=1e-5)


@pytest.mark.parametrize("name", ["ellipsoid", "polyhedron", "hull with rays", "psd cone"])
@pytest.mark.exhaustive
def test_hessian_against_differences_of_the_gradient(name, rng):
    row = REGULAR[name]
    theta, unravel = ravel_pytree((row.set, ash.Ball(far_point(row), 1)))
    gradient = jax.grad(lambda theta: ash.distance(*unravel(theta), tol=1e-11))
    direction = rng.normal(size=len(theta))
    along = jax.jit(lambda theta: jax.jvp(gradient, (theta,), (direction,)))
    difference = (along(theta + STEP * direction)[0] - along(theta - STEP * direction)[0]) / (
        2 * STEP
    )
    np.testing.assert_allclose(along(theta)[1], difference, atol=1e-5)


def to_the_lens(centre):
    return ash.solve(lens()[0], ash.Ball(centre, 1)).distance


CENTRE = jnp.array([10.0, 2])
CURVATURE = (np.eye(2) - np.outer(LENS_NORMAL, LENS_NORMAL)) / np.sqrt(40)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        (jax.grad, LENS_NORMAL),
        (jax.jacfwd, LENS_NORMAL),
        (
            lambda f: lambda c: jax.grad(lambda cs: jax.vmap(jax.jit(f))(cs).sum())(c[None])[0],
            LENS_NORMAL,
        ),
        (lambda f: lambda c: jax.vmap(jax.vmap(jax.grad(f)))(c[None, None])[0, 0], LENS_NORMAL),
        (
            lambda f: jax.grad(
                lambda c: jax.lax.scan(lambda s, _: (s + f(c), None), 0.0, length=2)[0] / 2
            ),
            LENS_NORMAL,
        ),
        (jax.hessian, CURVATURE),
        (lambda f: jax.jacrev(jax.grad(f)), CURVATURE),
    ],
    ids=[
        "grad",
        "jacfwd",
        "grad of vmap of jit",
        "vmap of vmap of grad",
        "scan",
        "hessian",
        "reverse twice",
    ],
)
def test_transforms_compose(transform, expected):
    np.testing.assert_allclose(jax.jit(transform(to_the_lens))(CENTRE), expected, atol=1e-7)


@pytest.mark.exhaustive
def test_projection_jacobian_in_both_precisions(dtype):
    A = cast(ash.Ball([0, 0, 0], 5) & ash.Halfspace([0, 0, 1], 3), dtype)
    jacobian = jax.jacfwd(ash.project, 1)(A, np.array([8, 0, 9], dtype))
    assert jacobian.dtype == dtype
    # The point slides along the rim, a circle of radius 4, at half the target's speed.
    np.testing.assert_allclose(
        jacobian, np.diag([0, 0.5, 0]), atol=1e-7 if dtype == np.float64 else 1e-4
    )


@pytest.mark.exhaustive
def test_float32_gradient_matches_float64():
    sets = REGULAR["ellipsoid"].set & REGULAR["ball"].set, ash.Box([2, 1, 1], [3, 3, 3])
    wide, narrow = (
        ravel_pytree(jax.grad(ash.distance, (0, 1))(*cast(sets, t)))[0]
        for t in (np.float64, np.float32)
    )
    assert narrow.dtype == np.float32
    np.testing.assert_allclose(narrow, wide, atol=1e-4)


def test_failed_and_overlapping_items_have_zero_gradients_and_harm_no_other():
    radii = jnp.array([1.0, 9, -1, jnp.nan, 1])
    offsets = jnp.array([0.0, 0, 0, 0, -20])
    shared = ash.Box([-jnp.inf, -1], [1, jnp.inf])

    def total(radii, offsets, shared):
        B = jax.vmap(lambda r, h: ash.Ball([5, 0], r) & ash.Halfspace([-1, 0], h))(radii, offsets)
        s = ash.solve_batch(shared, B, in_axes=(None, 0))
        return jnp.sum(s.distance + 2 * s.a[:, 0] * (s.distance != 0) + s.normal[:, 1])

    by_radius, by_offset, by_box = jax.grad(total, (0, 1, 2))(radii, offsets, shared)
    np.testing.assert_allclose(by_radius, [-1, 0, 0, 0, 0], atol=1e-7)
    np.testing.assert_array_equal(by_offset, 0)
    np.testing.assert_allclose(by_box.upper, [1, 0], atol=1e-7)
    np.testing.assert_array_equal(by_box.lower, 0)


@pytest.mark.exhaustive
def test_subgradients_where_the_pair_and_the_multipliers_are_not_unique():
    def outputs(upper, shift):
        A = ash.Polyhedron(np.vstack([CUBE, CUBE]), upper)
        s = ash.solve(A, ash.Polyhedron(CUBE, 1).transform(None, shift))
        return s.distance, s.a

    (by_upper, by_shift), of_a = jax.jit(jax.jacrev(outputs, (0, 1)))(
        jnp.ones(12), jnp.array([3, 0.5, 0.2])
    )
    np.testing.assert_allclose(by_shift, [1, 0, 0], atol=1e-7)
    assert by_upper[0] + by_upper[6] == pytest.approx(-1)
    assert (by_upper <= 1e-9).all()
    assert all(np.isfinite(leaf).all() for leaf in of_a)


def test_gradient_near_contact():
    gradient = jax.grad(ash.distance)(
        ash.Ball([0, 0], 1), ash.Ball(np.array([0.6, 0.8]) * (2 + 1e-6), 1)
    )
    np.testing.assert_allclose(gradient.center, [-0.6, -0.8], atol=1e-6)


def lens_gradient_error(method):
    gradient = jax.jit(jax.grad(ash.distance, (0, 1)))(*lens(), method=method)
    # The normal splits between the two unit normals (4, ∓3)/5 at the tip.
    shares = np.linalg.solve(np.array([[4, 4], [-3, 3]]) / 5, LENS_NORMAL)
    found = [*(ball.radius for ball in gradient[0].sets), gradient[1].radius, *gradient[1].center]
    return np.abs(np.array(found) - [*-shares, -1, *LENS_NORMAL]).max()


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", [ash.ASHLWB, ash.SequentialHLWB])
def test_hlwb_gradients_improve_with_the_rounds(method):
    coarse, fine = (lens_gradient_error(method(rounds)) for rounds in (50, 1000))
    assert fine < min(coarse / 10, 0.02)


@pytest.mark.parametrize(
    "method", [ash.CheneyGoldstein(), ash.DouglasRachford()], ids=lambda m: type(m).__name__
)
def test_gradients_of_the_classical_methods(method):
    assert lens_gradient_error(method) < 1e-5


def test_gradient_memory_does_not_grow_with_the_rounds():
    def memory(rounds):
        gradient = jax.jit(
            jax.grad(lambda B: ash.distance(lens()[0], B, method=ash.ASHLWB(rounds)))
        )
        return gradient.lower(lens()[1]).compile().memory_analysis().temp_size_in_bytes

    assert memory(100_000) <= memory(100) + 1024
