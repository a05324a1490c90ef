"""Calls to the host: they end on any number of cores, and threads share their factors."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jax_ashlwb.execution.host import Workspaces, call_host
from tests.helpers import finish, start_python

ALL_CALLS = "vmap", "solve_batch", "grad", "mesh"


@pytest.mark.parametrize(
    ("cores", "calls"),
    [
        (1, ["vmap"]),
        pytest.param(1, ALL_CALLS[1:], marks=pytest.mark.exhaustive),
        pytest.param(2, ALL_CALLS, marks=pytest.mark.exhaustive),
    ],
)
def test_no_call_hangs(cores, calls):
    process = start_python("-m", "tests.methods.polyhedral.on_few_cores", cores, *calls)
    assert finish(process)[0].split() == list(calls)  # `finish` has a time limit


def test_pytrees_of_any_type_and_size_reach_the_host_and_come_back():
    def function(x, rest):
        assert isinstance(x, np.ndarray)
        return {"sum": x.sum() + rest["count"], "empty": rest["empty"], "odd": rest["count"] % 2}

    def call(x, count):
        results = {"sum": x[0], "empty": x[:0], "odd": jnp.array(False)}
        return call_host(function, results, x, {"count": count, "empty": x[:0]})

    found = jax.jit(jax.vmap(call, (None, 0)))(np.array([1, 1e-12]), np.arange(2))
    assert found["sum"].tolist() == [1 + 1e-12, 1 + 1e-12 + 1]
    assert found["odd"].tolist() == [False, True]


def test_a_batched_function_sees_shared_arguments_once():
    def function(shared, own):
        assert (shared.shape, own.shape) == ((1, 2), (3, 2))
        return shared + own

    def call(own):
        return call_host(function, own, jnp.ones(2), own, batched=True)

    np.testing.assert_array_equal(jax.vmap(call)(jnp.ones((3, 2))), 2)


def test_eight_threads_build_eight_workspaces_and_never_share_one():
    workspaces, built, together = Workspaces(2), [], threading.Barrier(8, timeout=60)

    def use(_):
        with workspaces.borrow("pattern", lambda: built.append(1) or []) as own:
            own.append(1)
            together.wait()
            alone = len(own) == 1
            together.wait()
            own.clear()
        return alone

    for _ in range(5):  # new threads each time
        with ThreadPoolExecutor(8) as pool:
            assert all(pool.map(use, range(8)))
    assert len(built) == 8
    for key in ("second", "third", "pattern"):
        with workspaces.borrow(key, lambda: built.append(1) or []):
            pass
    assert len(built) == 11  # the oldest key was dropped
