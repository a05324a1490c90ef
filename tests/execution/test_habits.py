"""Strict promotion, transfer guards, export, meshes and accelerators' memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.execution import memory
from tests.accelerator import accelerator_bytes
from tests.helpers import finish, start_python
from tests.table import TABLE

CENTRES = np.random.default_rng(0).normal(size=(5, 3)) + 4
POINTS = np.random.default_rng(1).normal(size=(9, 3))
METHODS = (ash.ASHLWB, ash.SequentialHLWB, ash.CheneyGoldstein, ash.DouglasRachford)
METHODS += (ash.DualProximal, ash.ProximalDistance, ash.StochasticSubgradient)


def everything(A, B, **options):
    def loss(A):
        found = ash.solve(A, B, **options)
        return found.distance + found.a.sum()

    return jax.value_and_grad(loss)(A)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", TABLE)
def test_every_set_under_strict_promotion(name):
    convex, point = TABLE[name].set, np.ones(TABLE[name].shape)
    with jax.numpy_dtype_promotion("strict"):
        value, _ = jax.eval_shape(everything, convex, ash.Point(point))
        for call in (convex.project, convex.support_point):
            assert jax.eval_shape(call, point).dtype == value.dtype == np.float64


@pytest.mark.parametrize(
    "options", [{}, {"signed": True}, *({"method": method(5)} for method in METHODS)], ids=str
)
def test_options_under_strict_promotion(options):
    with jax.numpy_dtype_promotion("strict"):
        size = np.ones(3, np.float32)
        A = ash.ConvexHull(POINTS.astype(np.float32)) | ash.Polyhedron(
            np.eye(3, dtype=np.float32), 1
        )
        found = jax.eval_shape(lambda A: ash.solve(A, ash.Ball(size, 1), **options), A)
    assert found.distance.dtype == np.float32


@pytest.mark.exhaustive
def test_inputs_on_the_device_are_not_copied_unasked():
    centres, one, points = jax.device_put((CENTRES, np.float64(1), POINTS / 9))
    centre, origin = centres[0], jax.device_put(np.zeros(3))
    balls = jax.vmap(ash.Ball, (0, None))(jnp.tile(centres, (4000, 1)), one)
    with jax.transfer_guard("disallow"):
        ball, point = ash.Ball(centre, one), ash.Point(origin)
        found = (
            ash.distance(ball, point, tol=1e-8, max_steps=50),
            ash.solve(ball | ball, point).distance,
            ash.solve_batch(balls, point, in_axes=(0, None)).distance,
            ash.project(ball, origin),
            ash.solve(ash.ConvexHull(points).pad(one), ball).converged,
        )
    truth = np.linalg.norm(CENTRES[0]) - 1
    np.testing.assert_allclose([found[0], found[1], found[2][0], np.linalg.norm(found[3])], truth)
    assert found[4]


@pytest.mark.exhaustive
@pytest.mark.parametrize("batch", [False, True], ids=["vmap", "solve_batch"])
def test_export_with_a_symbolic_batch_size(batch):
    def distances(centres):
        balls, origin = jax.vmap(lambda c: ash.Ball(c, 1))(centres), ash.Point([0, 0, 0])
        if batch:
            return ash.solve_batch(balls, origin, in_axes=(0, None)).distance
        return jax.vmap(ash.distance, (0, None))(balls, origin)

    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, 3"), float)
    exported = jax.export.export(jax.jit(distances))(shape)
    for count in (1, 5):
        truth = np.linalg.norm(CENTRES[:count], axis=1) - 1
        np.testing.assert_allclose(exported.call(CENTRES[:count]), truth)


@pytest.mark.swept(names=())
@pytest.mark.swept(names=("solids", "union", "polytopes", "sparse rows"))
@pytest.mark.parametrize(
    "names", [("balls",), ("solids", "union", "polytopes", "sparse rows"), ()], ids=str
)
def test_sharded_inputs(names):
    process = start_python("-m", "tests.execution.sharded", *names)
    assert "sharded inputs agree" in finish(process)[0]


@pytest.mark.optimised
@pytest.mark.exhaustive
@pytest.mark.parametrize("gradient", [False, True])
def test_an_accelerators_chunks_fit_their_budget(gradient, monkeypatch):
    size, count, budget = 100, 4096, 1 << 26
    monkeypatch.setattr(memory, "CHUNK_BYTES", budget)

    def height(centre):
        lens = ash.Ball(centre, 2) & ash.Ball(-centre, 2)
        return ash.solve(lens, ash.Ball(np.ones(size), 1)).a[0]

    function = jax.vmap(jax.grad(height) if gradient else height)
    used = accelerator_bytes(function, jnp.zeros((count, size)))
    # All at once, one matrix for each problem would take five times the budget.
    vectors = (40 if gradient else 10) * count * size * 8
    assert budget / 10 < used < budget + vectors
