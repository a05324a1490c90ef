"""Plain calls compile little at first, and give the same answers once they are hot."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_ashlwb as ash
from jax_ashlwb.execution import plain_call
from tests.helpers import LENS_DISTANCE, assert_certified, lens


def call(tiered, *args):
    leaves, structure = jax.tree.flatten(args)
    key = plain_call.signature(structure, leaves)
    return tiered(key, structure, leaves), tiered.usage(key).program is tiered.optimised


def halved(x):
    return jax.lax.while_loop(lambda y: y.max() > 1, lambda y: y / 2, x)


def test_a_small_program_is_traced_once_and_turns_hot(monkeypatch):
    monkeypatch.setattr(plain_call, "HOT_CALLS", 3)
    monkeypatch.setattr(plain_call, "HOT_SECONDS", np.inf)
    traces = []
    tiered = plain_call.Tiered(lambda x: traces.append(x) or halved(x))
    results, tiers = zip(*(call(tiered, jnp.full(3, 8.0)) for _ in range(4)), strict=True)
    np.testing.assert_array_equal(results, 1)
    assert tiers == (False, False, True, True)
    assert len(traces) == 1


def test_a_heavy_loop_is_optimised_at_once():
    result, hot = call(plain_call.Tiered(halved), jnp.full(2 * plain_call.LOOP_WORK_LIMIT, 8.0))
    assert hot
    np.testing.assert_array_equal(result, 1)


def test_an_option_that_xla_lacks_is_left_out(monkeypatch):
    options = {"xla_cpu_parallel_codegen_split_count": 1}
    monkeypatch.setattr(plain_call, "QUICK_OPTIONS", options | {"xla_gone_by_now": True})
    assert plain_call.quick_options.__wrapped__() == options


def test_concrete_sets_inside_jit_are_no_plain_call():
    A, B = lens()
    assert jax.jit(lambda: ash.distance(A, B))() == pytest.approx(LENS_DISTANCE)


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_a_hot_solve_agrees():
    for _ in range(plain_call.HOT_CALLS + 2):
        assert_certified(ash.solve(*lens()), LENS_DISTANCE, 1e-6)
