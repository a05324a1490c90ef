"""The accelerator's route, run on the CPU: its answers, its memory, and the work that it skips."""

import jax
import numpy as np
import pytest

import jax_ashlwb as ash
from benchmarks.counting import counted
from benchmarks.families import families
from benchmarks.workloads import unit_vectors
from jax_ashlwb.execution import mapping, memory
from tests.accelerator import accelerator_bytes, on_accelerator

FAMILIES = families()


@pytest.mark.swept(name="solids")
@pytest.mark.swept(name="balls")
@pytest.mark.swept(name="depth")
@pytest.mark.parametrize("name", FAMILIES)
def test_values_and_gradients_are_the_cpus(name):
    family = FAMILIES[name]
    positions = family.positions(12)
    distance, gradient, status = on_accelerator(jax.vmap(family.differentiated))(positions)
    expected = jax.jit(jax.vmap(family.solve))(positions)
    np.testing.assert_array_equal(status, expected.status)
    assert name == "ASHLWB" or expected.converged.all()
    assert len(set(np.sign(expected.distance).tolist())) == 2  # some overlap, and some do not
    np.testing.assert_allclose(distance, expected.distance, atol=1e-9)
    # The position moves B, so the gradient is the normal.
    normal = np.where(expected.distance[:, None] != 0, expected.normal, 0)
    np.testing.assert_allclose(gradient, normal, atol=0.1 if name == "ASHLWB" else 1e-6)


COUNT, PROMISED = 10_000, memory.CHUNK_BYTES


def unchunked_bytes(monkeypatch, query, size):
    monkeypatch.setattr(memory, "CHUNK_BYTES", 1 << 50)  # chunks would hide the copies
    positions = jax.ShapeDtypeStruct((COUNT, size), float)
    return accelerator_bytes(jax.vmap(jax.value_and_grad(query)), positions)


@pytest.mark.exhaustive
@pytest.mark.parametrize("build", [ash.ConvexHull, lambda rows: ash.Polyhedron(rows, 1)])
def test_shared_sets_are_not_copied_for_each_problem(build, rng, monkeypatch):
    A = build(rows := rng.normal(size=(2000, 20)))
    used = unchunked_bytes(monkeypatch, lambda x: ash.distance(A, ash.Point(x)), 20)
    assert used < min(COUNT * rows.nbytes, PROMISED)


@pytest.mark.exhaustive
def test_the_memory_of_depths_does_not_grow_with_the_hulls(rng, monkeypatch):
    def used(vertices):
        A, B = map(ash.ConvexHull, unit_vectors(rng, (2, vertices, 3)))
        return unchunked_bytes(
            monkeypatch, lambda x: ash.distance(A, B.transform(None, x), signed=True), 3
        )

    assert used(16_000) <= 1.01 * (usual := used(2000))
    assert usual < PROMISED


@pytest.mark.exhaustive
def test_pairs_that_are_apart_pay_nothing_for_depths():
    signed, plain = FAMILIES["solids, signed"], FAMILIES["solids"]
    apart = 10 * signed.positions(12)
    (_, with_depths), (_, without) = (
        counted(mapping.in_lockstep, jax.vmap(family.solve), apart) for family in (signed, plain)
    )
    assert with_depths.trips == without.trips + 1  # the first pass of `signed_closest`
    assert with_depths.multiplications < 1.1 * without.multiplications
