import socket

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.execution import memory
from tests.accelerator import on_accelerator
from tests.helpers import CUBE, assert_certified, finish, start_python

TARGET = ash.Point([0, 0, 0])


def balls(count):
    centres = np.random.default_rng(0).normal(size=(count, 3)) * 3
    return jax.vmap(ash.Ball)(centres, np.ones(count)), np.maximum(
        np.linalg.norm(centres, axis=1) - 1, 0
    )


@pytest.mark.parametrize("count", [1, 3, 12345])
def test_any_batch_size(count):
    A, expected = balls(count)
    assert_certified(ash.solve_batch(A, TARGET, in_axes=(0, None)), expected, 1e-7)


def test_an_empty_batch():
    assert ash.solve_batch(balls(0)[0], TARGET, in_axes=(0, None)).a.shape == (0, 3)


def test_equals_vmap_with_a_progress_bar_on_request(capsys):
    A, _ = balls(12345)
    found = ash.solve_batch(A, TARGET, in_axes=(0, None), progress=True)
    assert "100%" in capsys.readouterr().err
    chex.assert_trees_all_close(found, jax.vmap(ash.solve, (0, None))(A, TARGET), atol=1e-12)
    ash.solve_batch(A, TARGET, in_axes=(0, None))
    assert capsys.readouterr().err == ""


def test_other_axes_options_and_a_local_precision():
    centres = np.array([[3.0, 0], [0, 5], [0, 0]])
    with jax.enable_x64(False):
        A = jax.vmap(ash.Point, 1, 1)(centres)
        found = ash.solve_batch(
            A,
            ash.Ball([0, 0, 0], 1),
            in_axes=(1, None),
            method=ash.DouglasRachford(),
            init=centres.T,
        )
    assert found.distance.dtype == np.float32
    np.testing.assert_allclose(found.distance, [2, 4], atol=1e-3)


def total(A):
    return ash.solve_batch(A, TARGET, in_axes=(0, None)).distance.sum()


@pytest.mark.parametrize(
    "gradient", [jax.grad(total), jax.jit(jax.grad(total))], ids=["plain", "jit"]
)
def test_gradient(gradient):
    A, expected = balls(50)
    np.testing.assert_allclose(gradient(A).radius, -1.0 * (expected > 0), atol=1e-7)


@pytest.mark.exhaustive
def test_an_accelerators_uneven_chunks(monkeypatch):
    monkeypatch.setattr(memory, "CHUNK_BYTES", 40_000)
    shifts = np.random.default_rng(0).normal(size=(23, 3)) * 3
    cube = ash.Polyhedron(CUBE, 1)
    found = on_accelerator(jax.vmap(lambda t: ash.solve(cube.transform(None, t), cube)))(shifts)
    assert_certified(found, np.linalg.norm(np.maximum(np.abs(shifts) - 2, 0), axis=1), 1e-7)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(platform):
    def everything(A, B):
        def loss(A):
            solutions = ash.solve_batch(A, B, in_axes=(0, None))
            return solutions.distance.sum() + solutions.a.sum()

        return jax.value_and_grad(loss)(A), jax.value_and_grad(ash.distance)(B, TARGET)

    B = ash.Polyhedron(CUBE, 1) & ash.Ellipsoid([0, 0, 0], jnp.eye(3))
    text = jax.export.export(jax.jit(everything), platforms=[platform])(
        balls(8)[0], B
    ).mlir_module()
    assert "stablehlo.while" in text
    assert "xla_cpu_small_call" not in text
    assert "callback" not in text


@pytest.mark.exhaustive
def test_several_devices():
    assert "4 devices agree" in finish(start_python("-m", "tests.on_a_mesh", 4))[0]


@pytest.mark.exhaustive
def test_two_processes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for process in [start_python("-m", "tests.on_a_mesh", 1, port, rank) for rank in (0, 1)]:
        assert "2 devices agree" in finish(process)[0]
