"""Blocks of lanes, against the same function called for one problem at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from benchmarks.counting import counted
from jax_ashlwb.execution import mapping
from jax_ashlwb.execution.batching import by_platform, in_lanes, routed
from jax_ashlwb.execution.lockstep import blocks
from jax_ashlwb.execution.lockstep.lanes import Lanes
from jax_ashlwb.numerics.linalg import largest
from tests.accelerator import on_accelerator

rng = np.random.default_rng(0)
OWN, SHARED = rng.normal(size=(11, 3, 40)), rng.normal(size=(40, 120))


def operations(x, shared):
    place = jnp.argmax(x[0]) - 5  # sometimes out of range
    return (
        [x.sum(), x.max(1), x.min(0), (x > 2).any(1), (x > -2).all(0), (x > 0).sum(1)],
        [jnp.argmin(x, 0).max(), jnp.argmin(x, 1).min(), largest(x), jnp.cumsum(x, 1)],
        [x @ shared, x @ x.T, x[0] @ shared[:, :3], jnp.einsum("ij,ij->j", x, shared[:, :3].T)],
        [x.T.ravel(), x[::-1, 1:30:7], jnp.pad(x, 1), jnp.pad(x, 1, constant_values=x[0, 0])],
        [jnp.concatenate([x, shared.T[:2]]), jnp.stack([x[0], shared[:, 0]], 1), jnp.sort(x)],
        [
            jnp.where(x[0, 0] > 0, x, 1),
            x * shared[None, :, 0],
            x.astype(jnp.float32),
            shared[place],
        ],
        [x[:, np.array([5, 1, 5])], shared.at[np.array([5, 1, 5]), :40].add(x), x[1, x.argmin(1)]],
        [lax.dynamic_slice(x, (place, place), (2, 2)), lax.dynamic_slice_in_dim(x, 1, 2)],
        [lax.dynamic_update_slice(x, new, (place, place)) for new in (x[:1], x[:, :1], x[:2, :2])],
        [lax.dynamic_update_slice(shared, x[:2, :2], (1, 3)), jnp.linalg.inv(x[:, :3])],
    )


def control_flow(x, shared):
    def halve(state):
        count, y, trail = state
        y = lax.switch(count % 2, [lambda: y / 2, lambda: y / 3])
        y = lax.cond(y[0] > 0, lambda: lax.fori_loop(0, count, lambda _, z: z / 2, y), lambda: y)
        return count + 1, y, trail.at[count].set(shared[count, 0])

    def shrunk(y):
        return lax.while_loop(lambda s: jnp.sum(s[1] ** 2) > 1, halve, (0, y, jnp.zeros(20)))

    def step(total, row):
        return total + row.sum(), (total, shared[0, 0])

    branch = jnp.argmax(x[:, 0])
    return (
        lax.switch(branch, [shrunk, lambda y: shrunk(y**5), lambda y: (7, y, y[:20])], x[0]),
        lax.scan(step, 0.0, x, reverse=True),
    )


def assert_same(found, function):
    expected = jax.jit(lambda: lax.map(lambda x: function(x, jnp.asarray(SHARED)), OWN))()
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    ("function", "lanes"),
    [(operations, Lanes(4, True)), (operations, Lanes(11, False)), (control_flow, Lanes(8, False))],
)
def test_blocks_agree_with_a_loop(function, lanes, monkeypatch):
    monkeypatch.setattr(blocks, "REGROUPED_FROM", 8)
    monkeypatch.setattr(blocks, "NARROWING", 2)
    monkeypatch.setattr(blocks, "WORTH_SKIPPING", 5)
    jaxpr = jax.make_jaxpr(function)(OWN[0], SHARED)
    run = jax.jit(lambda *args: blocks.in_blocks(jaxpr, (True, False), len(OWN), lanes, *args))
    assert_same(run(OWN, SHARED), function)


def countdown(n):
    def step(state):
        return state[0] - 1, state[1] * 1.5

    return lax.cond(
        n % 2 == 0, lambda: lax.while_loop(lambda s: s[0] > 0, step, (n, n * 1.0))[1], lambda: 0.0
    )


@pytest.mark.parametrize("batching", [routed, in_lanes])
def test_nested_batches(batching):
    outer, inner = np.arange(2), np.arange(9)
    table = jax.vmap(jax.vmap(batching(lambda i, j: countdown(i + j)), (None, 0)), (0, None))
    n = outer[:, None] + inner[None]
    for compiled in (jax.jit, on_accelerator):
        np.testing.assert_allclose(compiled(table)(outer, inner), (n % 2 == 0) * n * 1.5**n)


def test_loops_in_a_branch_run_only_for_the_problems_that_take_it():
    for numbers, trips in (([101, 4, 2], 4), ([101, 7, 3], 0)):
        _, counts = counted(mapping.in_lockstep, jax.vmap(routed(countdown)), np.array(numbers))
        assert counts.trips == trips


def test_the_slow_few_are_regrouped(monkeypatch):
    monkeypatch.setattr(blocks, "WORTH_SKIPPING", 1)
    numbers = np.where(np.arange(4096) % 100 == 0, 50, 2)
    (found,), counts = counted(mapping.in_lockstep, jax.vmap(routed(countdown)), numbers)
    np.testing.assert_allclose(found, numbers * 1.5**numbers)
    assert counts.trips == 50
    assert counts.multiplications == 4096 + 2 * 4096 + 48 * 4096 // blocks.NARROWING


def test_a_lazy_portable_branch_is_traced_only_where_it_runs():
    traces = []

    def portable(n):
        traces.append(n)
        return {"value": routed(countdown)(n)}

    call = jax.vmap(lambda n: by_platform(lambda n: {"value": -1.0 * n}, portable, n, lazy=True))
    numbers = np.array([2, 3])
    np.testing.assert_array_equal(jax.jit(call)(numbers)["value"], [-2, -3])
    assert not traces
    exported = jax.export.export(jax.jit(call))(numbers).call
    for compiled in (on_accelerator(call), exported):
        np.testing.assert_array_equal(compiled(numbers)["value"], [4.5, 0])
