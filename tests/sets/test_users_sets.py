import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from optax import projections

import jax_ashlwb as ash
from tests.helpers import assert_certified, status
from tests.table import Orthant, Row, distance_to_point

TARGET = np.array([2.5, -1.5, -0.7])
CUT = ash.Ball([0, 0, 1], 1.2)

LEVELS = {
    "paraboloid": (
        lambda x, _: x[0] ** 2 + x[1] ** 2 - x[2],
        lambda x: cp.sum_squares(x[:2]) <= x[2],
    ),
    "hyperboloid": (
        lambda x, _: jnp.sqrt(1 + x[0] ** 2 + x[1] ** 2) - x[2],
        lambda x: cp.norm(cp.hstack([1, x[0], x[1]])) <= x[2],
    ),
    "1.5-norm": (lambda x, _: jnp.sum(jnp.abs(x) ** 1.5) - 1, lambda x: cp.norm(x, 1.5) <= 1),
    "8-norm": (lambda x, _: jnp.sum(x**8) ** (1 / 8) - 1, lambda x: cp.norm(x, 8) <= 1),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", LEVELS)
def test_level_set_cut_by_a_ball(name, rng):
    fn, constraint = LEVELS[name]
    row = Row(
        ash.LevelSet(fn, None, 3) & CUT, lambda x: [constraint(x), cp.norm(x - CUT.center) <= 1.2]
    )
    targets = np.vstack([TARGET, [0, 0, -3], 4 * rng.normal(size=(6, 3))])
    solutions = ash.solve_batch(row.set, jax.vmap(ash.Point)(targets), in_axes=(None, 0))
    assert_certified(solutions, np.array([distance_to_point(row, x) for x in targets]), 3e-7)


def test_level_set_projects_from_far_and_near():
    ball = ash.LevelSet(lambda x, p: jnp.sum(x**p) - 1, 6.0, 2)
    lengths = np.geomspace(1 + 1e-9, 1e6, 30)[:, None]
    corner = np.full(2, 0.5 ** (1 / 6))
    np.testing.assert_allclose(
        jax.vmap(ball.project)(lengths * corner) / corner[None], 1, rtol=1e-9
    )


@pytest.mark.exhaustive
def test_empty_level_set():
    nowhere = ash.LevelSet(lambda x, _: jnp.sum((x - 1) ** 2) + 1, None, 3)
    assert status(ash.solve(nowhere, CUT)) == "EMPTY_A"


OPTAX = [
    (projections.projection_simplex, 2.0),
    (projections.projection_l1_ball, 1.5),
    (projections.projection_l2_ball, 1.5),
    (projections.projection_linf_ball, 0.5),
    (lambda x, _: projections.projection_non_negative(x), None),
    (lambda x, p: projections.projection_box(x, *p), (-1.0, 0.5)),
    (lambda x, p: projections.projection_halfspace(x, *p), ([1.0, 0, 1], 0.5)),
    (lambda x, p: projections.projection_hyperplane(x, *p), ([1.0, 0, 1], 0.5)),
]


def any_of_optax(x, params):
    """One function for all of them, so that the solver compiles once."""
    found = [fn(x, params["of"][str(k)]) for k, (fn, _) in enumerate(OPTAX)]
    return jnp.stack(found)[params["index"].astype(int)]


@pytest.mark.parametrize("index", range(len(OPTAX)))
def test_optax_projections(index):
    params = {"index": float(index), "of": {str(k): own for k, (_, own) in enumerate(OPTAX)}}
    convex = ash.FromProjection(any_of_optax, params, 3)
    nearest = OPTAX[index][0](jnp.asarray(TARGET), convex.params["of"][str(index)])
    distance = np.linalg.norm(nearest - TARGET)
    assert_certified(
        ash.solve(convex, ash.Ball(TARGET, 0.25), init=np.zeros(3)), distance - 0.25, 1e-7
    )


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (ash.ASHLWB(300), 0.1),
        (ash.SequentialHLWB(300), 0.1),
        (ash.CheneyGoldstein(), 1e-6),
        (ash.DouglasRachford(), 1e-6),
    ],
    ids=lambda value: type(value).__name__,
)
def test_subclass_with_every_method(method, tolerance):
    distance = ash.solve(Orthant(jnp.zeros(2)), ash.Ball([3, 4], 1), method=method).distance
    assert distance == pytest.approx(4, abs=tolerance)


class Labelled(ash.ConvexSet):
    center: jax.Array
    radius: float
    axis: int
    name: str

    def project(self, x):
        offset = x - self.center
        return self.center + offset / jnp.maximum(
            jnp.linalg.norm(offset, axis=self.axis) / self.radius, 1
        )


def test_subclasses_alone_with_fields_that_are_not_arrays():
    A, B = Labelled(jnp.zeros(2), 1.0, 0, "left"), Labelled(jnp.array([3.0, 4]), 1.5, 0, "right")
    assert_certified(ash.solve(A, B), 2.5, 1e-7)
    assert A.contains([0.6, 0.8])


def test_douglas_rachford_needs_no_derivatives():
    def on_the_host(x, _):
        return jax.pure_callback(lambda y: np.minimum(y, 0), x, x, vmap_method="sequential")

    orthant = ash.FromProjection(on_the_host, None, 2)
    assert_certified(ash.solve(orthant, ash.Ball([3, 4], 1), method=ash.DouglasRachford()), 4, 1e-6)


def test_a_projector_that_gives_nan_never_converges():
    broken = ash.FromProjection(lambda x, _: x * jnp.nan, None, 3)
    solution = ash.solve(broken, CUT, max_steps=30)
    assert (status(solution), solution.lower_bound) == ("MAX_STEPS", 0)
