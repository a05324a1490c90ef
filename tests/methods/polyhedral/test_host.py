"""Calls to the host: they end on any number of cores, and threads share their factors."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

from benchmarks.systems import planted, staircase
from jax_ashlwb.execution.host import Workspaces, call_host
from jax_ashlwb.methods.polyhedral.host import callbacks, factors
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


@pytest.mark.parametrize("kind", [factors.SparseFactors, factors.DenseFactors])
def test_a_zero_pivot_never_leaves_stale_factors(kind, monkeypatch):
    """Two equal rows, with no regularisation: x₁ = 3 is the solution."""
    system = kind(np.array([0, 1]), np.array([0, 0]), (2, 3), False)
    system.load(np.ones(2))
    monkeypatch.setattr(factors, "DIAGONAL_SHARE", 0)
    rhs = np.array([0, 1, 2, 3, 3.0])
    system.factorise(np.full(3, 5.0), np.full(2, 7.0))
    system.factorise(np.zeros(3), np.zeros(2))
    np.testing.assert_allclose(system.solve(rhs)[:3], [3, 1, 2], atol=1e-5)
    monkeypatch.setattr(factors, "REGULARISATIONS", ())
    system.factorise(np.zeros(3), np.zeros(2))
    assert np.isnan(system.solve(rhs)).all()


def test_an_answer_does_not_depend_on_earlier_calls(rng):
    """One pattern, whose values, equalities and infinite bounds change from call to call."""
    matrix, calls = staircase(rng, 200), []
    for _ in range(3):
        matrix.data *= rng.uniform(0.5, 2, matrix.nnz)
        unit = scipy.sparse.diags_array((matrix * matrix).sum(axis=1) ** -0.5) @ matrix
        system, x = planted(rng, unit)
        rows = scipy.sparse.vstack([unit, scipy.sparse.eye_array(200)]).tocsr().tocoo()
        ends = np.r_[system.lower, system.floor], np.r_[system.upper, system.ceiling]
        data = rows.data, np.array(rows.coords, np.int32), *ends, np.zeros(rows.shape[0])
        calls += [(*data, x + far * (system.point - x), 1e-7, 100, False) for far in (1, 3)]
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(callbacks.solve(*calls[-1])[0], x, atol=1e-7)
    with np.errstate(all="ignore"):
        forward, backward = ([callbacks.solve(*one)[0] for one in calls[::k]] for k in (1, -1))
    np.testing.assert_array_equal(forward, backward[::-1])


def test_derivatives_are_nan_without_factors(monkeypatch):
    row = np.ones(2) / 2**0.5, np.array([[0, 0], [0, 1]], np.int32), np.array([True])
    arguments = *row, np.array([1.0, 0]), np.zeros(1), False
    np.testing.assert_allclose(callbacks.sensitivity(*arguments)[0], [0.5, -0.5])
    monkeypatch.setattr(factors.SparseFactors, "_factorise", lambda *_: False)
    assert np.isnan(callbacks.sensitivity(*arguments)[0]).all()
