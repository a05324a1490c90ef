"""The exponential and power cones, on points built from their known projections."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from tests.helpers import assert_certified

COUNT = 4000


def unit(rows):
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def exponential(rng, spread):
    """Cones' parameters, rays of the boundary, and the outward normals there."""
    s = rng.choice([-1, 1], COUNT) * 10 ** rng.uniform(-2, spread, COUNT)
    up, down = np.exp(np.minimum(s, 0)), np.exp(-np.maximum(s, 0))
    rays, normals = np.c_[s * down, down, up], np.c_[up, (1 - s) * up, -down]
    return np.zeros(COUNT), unit(rays), unit(normals)


def power(rng, spread):
    alpha = (
        rng.choice([1, 16, 300, 512, 700, 1023] if spread > 1 else [300, 512, 700], COUNT) / 1024
    )
    s = rng.choice([-1, 1], COUNT) * 10 ** rng.uniform(-2, min(spread, 5), COUNT)
    logs, side = np.c_[(1 - alpha) * s, -alpha * s, 0 * s], rng.choice([-1, 1], COUNT)
    rays = np.exp(logs - logs.max(axis=1, keepdims=True)) * np.c_[np.ones((COUNT, 2)), side]
    normals = np.exp(logs.min(axis=1, keepdims=True) - logs) * np.c_[-alpha, alpha - 1, side]
    return alpha, unit(rays), unit(normals)


CONES = {exponential: lambda _: ash.ExponentialCone(), power: ash.PowerCone}


@jax.jit(static_argnums=0)
def examined(kind, alphas, points):
    """The projections, their derivatives in the point and in alpha, and `_linearize`."""

    def one(alpha, x):
        both = jax.jacrev(lambda a, x: (CONES[kind](a).project(x),) * 2, (0, 1), has_aux=True)
        (by_alpha, by_point), nearest = both(alpha, x)
        residual, jacobian = CONES[kind](alpha)._linearize(x)
        eye, rho = jnp.eye(3, dtype=x.dtype), jnp.ones_like(alpha)
        return (
            nearest,
            by_point,
            by_alpha,
            residual,
            eye - jacobian.hessian(rho, rho, eye).matrix(eye),
        )

    return jax.vmap(one)(alphas, points)


def examine(kind, alphas, points, dtype=np.float64):
    found = examined(kind, alphas.astype(dtype), points.astype(dtype))
    assert all(leaf.dtype == dtype for leaf in found)
    return [np.asarray(leaf, float) for leaf in found]


@pytest.mark.parametrize("kind", CONES)
@pytest.mark.swept(dtype=np.float32, kind=power)
def test_every_region_at_any_scale(kind, dtype, rng):
    alphas, rays, normals = kind(rng, 12)
    along, across = 10 ** -rng.exponential(3, (2, COUNT, 1)) * (rng.random((2, COUNT, 1)) > 0.03)
    nearest, rest = along * rays, across * normals
    # Sums of rays lie in the cone, and sums of normals in its polar cone.
    like = np.argsort(alphas)
    mates = np.arange(COUNT)
    mates[like[1:]] = np.where(np.diff(alphas[like]) == 0, like[:-1], like[1:])
    nearest[:400], rest[:400] = (nearest + rays[mates])[:400], 0
    nearest[400:800], rest[400:800] = 0, (rest + normals[mates])[400:800]
    if kind is exponential:  # over the flat face
        nearest[800:1000] = rng.random((200, 3)) * [[-1, 0, 1]]
        rest[800:1000] = rng.random((200, 3)) * [[0, -1, 0]]
    sizes = np.linalg.norm(nearest + rest, axis=1, keepdims=True)
    nearest, rest = (part / np.where(sizes > 0, sizes, 1) for part in (nearest, rest))
    scales = float(np.finfo(dtype).max) ** rng.uniform(-0.7, 0.95, (COUNT, 1))
    found, jacobians, _, residuals, _ = examine(kind, alphas, scales * (nearest + rest), dtype)
    slack = 16 * np.finfo(dtype).eps
    np.testing.assert_allclose(found / scales, nearest, rtol=0, atol=slack)
    np.testing.assert_allclose(residuals / scales, rest, rtol=0, atol=slack)
    np.testing.assert_allclose(jacobians, jacobians.mT, rtol=0, atol=slack**0.5)
    assert np.abs(np.linalg.eigvalsh(jacobians) - 0.5).max() < 0.5 + slack**0.5


@pytest.mark.parametrize("kind", CONES)
@pytest.mark.swept(dtype=np.float32, kind=power)
def test_axes_and_coordinate_planes(kind, dtype, rng):
    """Moreau's decomposition: v − P(v) is orthogonal to P(v), and no ray leans towards it."""
    alphas, rays, _ = kind(rng, 6)
    points = rng.choice([-1, 0, 1], (COUNT, 3)) * rng.choice([1, 0.3, 1e-5, 1e-30], (COUNT, 3))
    points /= np.maximum(np.abs(points).max(axis=1, keepdims=True), 1e-30)
    found, by_point, by_alpha, _, _ = examine(kind, alphas, points, dtype)
    slack, rest = 16 * np.finfo(dtype).eps, points - found
    assert np.isfinite(by_point).all()
    assert np.isfinite(by_alpha).all()
    assert np.abs(np.sum(found * rest, axis=1)).max() < slack
    assert np.where(alphas[:, None] == alphas[None, :500], rest @ rays[:500].T, 0).max() < slack
    np.testing.assert_allclose(examine(kind, alphas, found, dtype)[0], found, rtol=0, atol=slack)


@pytest.mark.parametrize("kind", CONES)
def test_derivatives_against_central_differences(kind, rng):
    alphas, points, step = kind(rng, 1)[0], rng.normal(size=(COUNT, 3)), 1e-7
    _, by_point, by_alpha, _, for_newton = examine(kind, alphas, points)
    np.testing.assert_allclose(for_newton, by_point, atol=1e-9)
    change, move = rng.normal(size=COUNT), rng.normal(size=(COUNT, 3))
    ahead, behind = (
        examine(kind, alphas + h * change, points + h * move)[0] for h in (step, -step)
    )
    expected = np.einsum("kij,kj->ki", by_point, move) + by_alpha * change[:, None]
    np.testing.assert_allclose((ahead - behind) / (2 * step), expected, atol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "cone", [ash.ExponentialCone(), ash.PowerCone(0.3)], ids=["exponential", "power"]
)
def test_second_derivatives(cone, rng):
    points, move = rng.normal(size=(200, 3)), rng.normal(size=3)
    along = jax.jit(jax.vmap(lambda x: jax.jvp(jax.jacrev(cone.project), (x,), (move,))))
    ahead, behind = (along(points + h * move[None])[0] for h in (1e-7, -1e-7))
    np.testing.assert_allclose(along(points)[1], (ahead - behind) / 2e-7, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("alpha", [0, 1, -0.5, np.nan, [0.2, 0.3]])
def test_a_bad_exponent(alpha):
    with pytest.raises(ValueError, match="PowerCone: alpha must"):
        ash.PowerCone(alpha)


@pytest.mark.exhaustive
def test_a_product_of_many_cones(rng):
    alphas, rays, normals = (
        np.r_[a[:40], b[:40]] for a, b in zip(exponential(rng, 0.5), power(rng, 0.5), strict=True)
    )
    powers = ash.Product.from_batch(jax.vmap(ash.PowerCone)(alphas[40:]))
    cones = ash.Product(*[ash.ExponentialCone()] * 40, powers)
    assert len(cones._placed()) == 2
    point = (rays + normals).ravel()
    np.testing.assert_allclose(cones.project(point), rays.ravel(), atol=1e-12)
    assert_certified(ash.solve(cones, ash.Point(point)), 80**0.5, 1e-6)


def test_a_product_from_a_batch(rng):
    lower = rng.normal(size=(5, 2, 3))
    boxes = ash.Product.from_batch(jax.vmap(ash.Box)(lower, lower + 1))
    assert len(boxes.sets) == 5
    np.testing.assert_allclose(boxes.project(np.zeros(30)), np.clip(0, lower, lower + 1).ravel())
    with pytest.raises(ValueError, match=r"Product\(\*\[cone\] \* count\)"):
        ash.Product.from_batch(jax.vmap(lambda _: ash.ExponentialCone())(jnp.arange(3)))
    with pytest.raises(ValueError, match="one leading axis"):
        ash.Product.from_batch(ash.Ball([0, 0], 1))
    with pytest.raises(TypeError, match=r"use Product\(\*sets\)"):
        ash.Product.from_batch([ash.Ball([0, 0], 1)])
