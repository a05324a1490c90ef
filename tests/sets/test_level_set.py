"""Level sets of functions with a domain, and from far away.

A query is a point of the boundary plus a multiple of a normal there, so its projection is known.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import entr, xlogy
from scipy import special

import jax_ashlwb as ash
from tests.helpers import TOLERANCE, assert_certified, status

COUNT = 60
Q = np.array([0.2, 0.3, 0.5])


def near_edges(rng):
    return Q * np.exp(rng.normal(size=3) - rng.choice([0, 0, 5, 40], 3) * rng.random(3) * [1, 1, 0])


def on_edges(rng):
    return rng.uniform(0.1, 2, 3) * (rng.random(3) > [0.5, 0.5, 0])


def spread(rng):
    return np.exp(1.5 * rng.normal(size=3))


def in_ball(rng):
    y = rng.normal(size=3)
    return y / np.linalg.norm(y) * rng.uniform(0.3, 0.99)


# The function in JAX and in NumPy, its gradient, and points of its domain.
FUNCTIONS = {
    "kl": (
        lambda x: jnp.sum(xlogy(x, x / Q.astype(x.dtype)) - x + Q.astype(x.dtype)),
        lambda y: special.kl_div(y, Q).sum(),
        lambda y: np.log(y / Q),
        near_edges,
    ),
    "entropy": (
        lambda x: jnp.sum(x * jnp.log(x)),
        lambda y: -special.entr(y).sum(),
        lambda y: np.log(y) + 1,
        near_edges,
    ),
    "binary entropy": (
        lambda x: -jnp.sum(entr(x) + entr(1 - x)),
        lambda y: -(special.entr(y) + special.entr(1 - y)).sum(),
        special.logit,
        lambda rng: special.expit(rng.normal(size=3) * [8, 4, 1]),
    ),
    "logarithms": (
        lambda x: -jnp.sum(jnp.log(x)),
        lambda y: -np.log(y).sum(),
        lambda y: -1 / y,
        spread,
    ),
    "roots": (
        lambda x: -jnp.sum(jnp.sqrt(x)),
        lambda y: -np.sqrt(y).sum(),
        lambda y: -0.5 / np.sqrt(y),
        spread,
    ),
    "power 1.5": (
        lambda x: jnp.sum(x**1.5),
        lambda y: np.sum(y**1.5),
        lambda y: 1.5 * y**0.5,
        on_edges,
    ),
    "shifted power 2.5": (
        lambda x: jnp.sum((x - 3) ** 2.5),
        lambda y: np.sum((y - 3) ** 2.5),
        lambda y: 2.5 * (y - 3) ** 1.5,
        lambda rng: 3 + on_edges(rng),
    ),
    "barrier of a ball": (
        lambda x: -jnp.log(1 - jnp.sum(x * x)),
        lambda y: -np.log(1 - y @ y),
        lambda y: 2 * y / (1 - y @ y),
        in_ball,
    ),
    "exponentials": (lambda x: jnp.sum(jnp.exp(x)), lambda y: np.exp(y).sum(), np.exp, in_ball),
    "power 8": (lambda x: jnp.sum(x**8), lambda y: np.sum(y**8), lambda y: 8 * y**7, in_ball),
    "norm": (jnp.linalg.norm, np.linalg.norm, lambda y: y / np.linalg.norm(y), in_ball),
}
NAMES = list(FUNCTIONS)
EDGES = {"power 1.5": 0, "shifted power 2.5": 3}


def any_function(x, params):
    """One function for all of them, so that the projector compiles once."""
    index, level = params
    return jax.lax.switch(index[0], [row[0] for row in FUNCTIONS.values()], x) - level


@jax.jit
def projections(index, levels, queries):
    """The projections, and their derivatives in the level and in the query."""

    def one(level, x):
        return (ash.LevelSet(any_function, (index, level), 3).project(x),) * 2

    return jax.lax.map(lambda row: jax.jacfwd(one, (0, 1), has_aux=True)(*row), (levels, queries))


def project(name, levels, queries, dtype=np.float64):
    index = np.array([NAMES.index(name)], np.int32)
    (by_level, by_query), nearest = projections(index, levels.astype(dtype), queries.astype(dtype))
    return [np.asarray(leaf, float) for leaf in (nearest, by_level, by_query)]


def cases(name, rng, distances):
    _, value, gradient, draw = FUNCTIONS[name]
    points = np.array([draw(rng) for _ in distances])
    normals = np.array([gradient(y) / np.linalg.norm(gradient(y)) for y in points])
    normals -= (points == EDGES.get(name, np.nan)) * rng.random(points.shape)
    return np.array([value(y) for y in points]), points + distances[:, None] * normals, points


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.swept(dtype=np.float32)
def test_projections_from_near_and_far(name, dtype, rng):
    distances = np.geomspace(1e-3, 1e9 if dtype is np.float64 else 1e4, COUNT)
    levels, queries, points = cases(name, rng, distances)
    found, by_level, by_query = project(name, levels, queries, dtype)
    assert np.isfinite(found).all(), distances[np.isnan(found[:, 0])]
    assert np.isfinite(by_level).all()
    # Rounding the query moves its projection too.
    moved = np.linalg.norm(by_query, axis=(1, 2)) * np.linalg.norm(queries, axis=1)
    allowed = TOLERANCE[dtype] / 10 * np.maximum(np.linalg.norm(points, axis=1), 1)
    errors = np.linalg.norm(found - points, axis=1)
    np.testing.assert_array_less(errors, allowed + 8 * np.finfo(dtype).eps * moved)


@pytest.mark.parametrize("name", NAMES)
def test_derivatives_against_central_differences(name, rng):
    levels, queries, _ = cases(name, rng, np.geomspace(0.1, 10, COUNT))
    _, by_level, by_query = project(name, levels, queries)
    change, move = rng.normal(size=COUNT) * levels, rng.normal(size=(COUNT, 3))
    ahead, behind = (
        project(name, levels + h * change, queries + h * move)[0] for h in (1e-7, -1e-7)
    )
    expected = by_level * change[:, None] + np.einsum("kij,kj->ki", by_query, move)
    np.testing.assert_allclose((ahead - behind) / 2e-7, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["kl", "entropy", "logarithms", "roots", "power 1.5"])
@pytest.mark.swept(dtype=np.float32)
def test_queries_on_the_edge_and_beyond_it(name, dtype, rng):
    """No point of the set is nearer: ⟨x − P(x), z − P(x)⟩ ≤ 0 for the other projections z."""
    value = FUNCTIONS[name][1]
    level = value(np.array([0.1, 0.6, 0.4]))
    queries = rng.choice([0, 0, -1, -1e-30, 1e-30, 0.3, 2], (COUNT, 3))
    found, by_level, by_query = project(name, np.full(COUNT, level), queries, dtype)
    assert np.isfinite(by_level).all()
    assert np.isfinite(by_query).all()
    slack = TOLERANCE[dtype] / 10
    assert np.all(np.array([value(y) for y in found]) <= level + slack)
    assert np.einsum("ki,kji->kj", queries - found, found[None] - found[:, None]).max() < slack


def divergence(x, radius):
    return jnp.sum(xlogy(x, 3 * x) - x + 1 / 3) - radius


@pytest.mark.exhaustive
def test_a_divergence_ball_in_a_solve(dtype):
    def solve(radius, x):
        return ash.solve(ash.LevelSet(divergence, dtype(radius), 3), ash.Point(np.array(x, dtype)))

    assert status(solve(0.1, [1 / 3] * 3)) == "INTERSECTING"
    assert status(solve(-0.1, [1 / 3] * 3)) == "EMPTY_A"
    y = np.array([0.05, 0.4, 0.6])
    normal = np.log(3 * y)
    solution = solve(special.kl_div(y, 1 / 3).sum(), y + 2 * normal)
    assert_certified(solution, 2 * np.linalg.norm(normal), 5 * TOLERANCE[dtype])
    np.testing.assert_allclose(solution.a, y, atol=TOLERANCE[dtype])


@pytest.mark.exhaustive
def test_entropy_in_many_dimensions(rng):
    y = rng.dirichlet(np.full(300, 0.3))
    convex = ash.LevelSet(lambda x, p: jnp.sum(xlogy(x, x)) - p, -special.entr(y).sum(), 300)
    np.testing.assert_allclose(convex.project(y + 0.1 * (np.log(y) + 1)), y, atol=1e-10)


@pytest.mark.parametrize(
    "fn",
    [lambda x, _: jnp.nan * x[0], lambda x, _: 1 + jnp.sum(jnp.sqrt(0 * x)) + x[0]],
    ids=["value", "gradient"],
)
@pytest.mark.exhaustive
def test_a_nan_proves_nothing(fn):
    broken = ash.LevelSet(fn, None, 2)
    assert not jax.jit(broken._empty)(jnp.zeros(2))
    assert np.isnan(broken.project([1, 1])).all()
