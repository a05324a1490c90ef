"""Large polyhedra, against solutions that are known by construction."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jax_ashlwb as ash
from benchmarks.systems import planted, staircase
from jax_ashlwb.methods.polyhedral.host import callbacks
from tests.accelerator import on_accelerator
from tests.helpers import TOLERANCE, assert_certified, cast, stack, status

SIZE = 300
MATRIX = staircase(np.random.default_rng(1), SIZE)
CHAIN = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(SIZE - 1, SIZE))


def rescaled(rng):
    """Other values in the same pattern, so that one compilation serves."""
    rows, columns = (
        10 ** rng.uniform(-k, k, n) for k, n in zip((4, 0.5), MATRIX.shape, strict=True)
    )
    matrix = MATRIX.copy()
    matrix.data *= np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return matrix


def test_degenerate_and_badly_scaled_systems(rng, dtype):
    for _ in range(20):
        system, x = planted(rng, rescaled(rng))
        solution, distance = (
            ash.solve(*cast(system.projection(), dtype)),
            np.linalg.norm(x - system.point),
        )
        assert_certified(solution, distance, (1e-7 if dtype is np.float64 else 1e-4) * distance)
        if dtype is np.float64:
            np.testing.assert_allclose(solution.a, x, atol=1e-6)
            assert solution.violation < 1e-12


def test_a_batch_of_traced_matrices_with_warm_starts_and_an_invalid_item(rng):
    systems, truths = zip(*(planted(rng, rescaled(rng)) for _ in range(3)), strict=True)
    cold = stack([ash.solve(*system.projection()) for system in systems])
    A, B = stack([system.projection() for system in systems])
    B = eqx.tree_at(lambda B: B.position, B, B.position * np.array([[1], [1], [np.nan]]))
    warm = jax.jit(jax.vmap(lambda A, B, init: ash.solve(A, B, init=init)))(A, B, cold)
    np.testing.assert_allclose(warm.a[:2], truths[:2], atol=1e-6)
    assert warm.steps[:2].tolist() == [1, 1]
    assert warm.status[2] == ash.Status.INVALID


@pytest.mark.parametrize("gap", [10, 1e-3, 1e-6, 1e-9, 0])
def test_a_chain_that_is_too_long_for_its_box(gap, rng):
    rows, box = ash.Polyhedron(CHAIN, -1 / (SIZE - 1)), ash.Box(np.zeros(SIZE), 1 / (1 + gap))
    projection, pair = ash.solve(rows & box, ash.Point(rng.normal(size=SIZE))), ash.solve(box, rows)
    assert status(projection) == ("EMPTY_A" if gap else "SEPARATED")
    steps = np.linspace(0, 1, SIZE)  # the nearest chain is tight, and centred on the box
    overhang = np.maximum(np.abs(steps - 0.5) - 0.5 / (1 + gap), 0)
    assert_certified(pair, np.linalg.norm(overhang), 1e-6)


def test_a_far_point_in_float32(rng):
    system = planted(rng, MATRIX)[0]
    system = system._replace(
        ceiling=np.minimum(system.ceiling, 200), point=1e9 * rng.normal(size=SIZE)
    )
    solution = ash.solve(*cast(system.projection(), np.float32))
    assert solution.converged
    assert solution.violation < 1e-3


def test_far_queries_are_exact_on_their_faces(dtype, rng):
    """x + t·(point − x) has the projection x for every t > 0."""
    eps, tol = np.finfo(dtype).eps, TOLERANCE[dtype]
    for far in np.geomspace(2, 1e4 if dtype is np.float32 else 1e9, 20):
        system, x = planted(rng, rescaled(rng))
        system = system._replace(point=x + far * (system.point - x))
        solution = ash.solve(*cast(system.projection(), dtype))
        extent, norm = np.linalg.norm(x), np.linalg.norm(system.point)
        assert solution.converged
        assert np.linalg.norm(solution.a - x) <= tol * extent + 8 * eps * norm
        assert solution.violation <= 8 * eps * extent


@pytest.mark.exhaustive
def test_far_queries_onto_many_faces_with_dependent_rows(rng):
    tol, unconverged = TOLERANCE[np.float64], 0
    for far in np.geomspace(1e5, 1e9, 400):
        system, x = planted(rng, rescaled(rng))
        system = system._replace(point=x + far * (system.point - x))
        solution = ash.solve(*system.projection())
        rounding = 8 * np.finfo(float).eps * np.linalg.norm(system.point)
        if solution.converged:
            assert np.linalg.norm(solution.a - x) <= tol * np.linalg.norm(x) + rounding
        unconverged += not solution.converged
    assert unconverged <= 4  # 1%


def test_convex_regression():
    """Nearly all second differences are active, and their condition is 1e7."""
    size = 10_002
    t = np.arange(size) / (size - 1)
    y = np.sqrt(t) + 0.1 * np.sin(np.arange(1, size + 1))
    bends = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[0, 1, 2], shape=(size - 2, size))
    solution = ash.solve(ash.Polyhedron(bends, 0), ash.Point(y))
    # The best line is the answer, since no hinge max(t − s, 0) correlates with its residual.
    line = np.polyval(np.polyfit(t, y, 1), t)
    assert np.cumsum(np.cumsum((y - line)[::-1])).max() < 1e-8
    assert_certified(solution, np.linalg.norm(y - line), 1e-6)
    np.testing.assert_allclose(solution.a, line, atol=1e-6)


def test_float64_that_is_only_enabled_locally(rng):
    system, x = planted(rng, MATRIX)
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            found = np.array(ash.solve(*system.projection()).a)
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_allclose(found, x, atol=1e-8)


@pytest.mark.parametrize("spread", [0.1, 9, 1e6])
def test_weights_with_a_budget(spread, rng):
    point = 0.6 + spread * rng.normal(size=SIZE)

    def excess(shift):
        return np.clip(point - shift, 0, 1).sum() - SIZE / 2 - 0.3

    truth = np.clip(point - scipy.optimize.brentq(excess, -1e7, 1e7, xtol=1e-14), 0, 1)
    matrix = scipy.sparse.csr_array(np.r_[np.ones((1, SIZE)), np.eye(SIZE)])
    ends = (np.r_[SIZE / 2 + 0.3, np.full(SIZE, end)] for end in (0.0, 1))
    np.testing.assert_allclose(on_host(matrix, *ends, point)[0], truth, atol=1e-9)


def regular(rng):
    """Rows with singular values down to 1e-5, and a point whose projection has them all active."""
    shape = SIZE // 2, SIZE
    matrix = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=shape).tocoo()
    matrix.data *= rng.uniform(1, 1 + 1e-4, matrix.nnz)
    return matrix, matrix.T @ np.sin(np.linspace(0.1, 3, shape[0])) * 1e3


def assert_sharp_derivatives(rng, jit=jax.jit):
    matrix, point = regular(rng)
    C, probe = ash.Polyhedron(matrix, 0), rng.normal(size=SIZE)
    direction = rng.normal(size=matrix.nnz)

    def ours(data):
        return ash.project(eqx.tree_at(lambda C: C.matrix.data, C, data), point) @ probe

    def exact(data):
        basis = jnp.linalg.qr(jnp.zeros(matrix.shape).at[matrix.coords].set(data).T)[0]
        return (point - basis @ (basis.T @ point)) @ probe

    found, truth = (
        jit(lambda data, f=f: jax.jvp(jax.grad(f), [data], [direction]))(matrix.data)
        for f in (ours, exact)
    )
    for one, other in zip(found, truth, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-6 * np.abs(other).max())


@pytest.mark.exhaustive
def test_first_and_second_derivatives_on_nearly_dependent_rows(rng):
    assert_sharp_derivatives(rng)


@pytest.mark.exhaustive
def test_accelerators_need_no_callback(rng):
    system, x = planted(rng, MATRIX)
    A, B = system.projection()
    traced = jax.jit(jax.grad(lambda A, B: ash.solve(A, B).a[0])).trace(A, B)
    assert "callback" in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    distance = np.linalg.norm(x - system.point)
    assert_certified(on_accelerator(ash.solve)(A, B), distance, 1e-7 * distance)


@pytest.mark.exhaustive
def test_accelerators_derivatives_and_pairs(rng):
    assert_sharp_derivatives(rng, on_accelerator)
    sides = ash.Box(np.zeros(SIZE), 1), ash.Polyhedron(scipy.sparse.eye(SIZE), 9, 3)
    assert_certified(on_accelerator(ash.solve)(*sides), 2 * SIZE**0.5, 1e-5)


def on_host(matrix, lower, upper, start, pair=False):
    """x and whether the set was found empty, from the callback alone: nothing is compiled."""
    norms = np.sqrt((matrix * matrix).sum(axis=1))
    unit = scipy.sparse.coo_array(scipy.sparse.diags_array(1 / norms) @ matrix)
    rows = unit.data, np.array(unit.coords, np.int32), lower / norms, upper / norms
    with np.errstate(all="ignore"):
        return callbacks.solve(*rows, 0 * norms, start, 1e-7, 100, pair)[::2]


@pytest.mark.parametrize("shape", [None, (60, 150), (250, 90)], ids=["sparse", "wide", "tall"])
def test_each_kind_of_factor_on_projections_pairs_and_empty_sets(shape, rng):
    for _ in range(5):
        matrix = staircase(rng, 400) if shape is None else rng.normal(size=shape)
        (matrix, lower, upper, floor, ceiling, point), x = planted(rng, matrix)
        identity = scipy.sparse.eye_array(len(x))
        matrix = scipy.sparse.vstack([scipy.sparse.csr_array(matrix), -identity])
        lower, upper = np.r_[lower, -ceiling], np.r_[upper, -floor]
        np.testing.assert_allclose(on_host(matrix, lower, upper, point)[0], x, atol=1e-6)

        # All of the set lies behind the plane through x that faces the point.
        normal = scipy.sparse.csr_array((x - point)[None] / np.linalg.norm(x - point))
        pair = scipy.sparse.block_diag([matrix, normal], format="csr")
        ends = np.r_[lower, -np.inf], np.r_[upper, normal @ x - 1]
        a, b = np.split(on_host(pair, *ends, np.zeros(2 * len(x)), pair=True)[0], 2)
        assert np.linalg.norm(a - b) == pytest.approx(1, abs=1e-8)
        assert on_host(scipy.sparse.vstack([matrix, normal]), *ends, point)[1]


def test_an_exported_program_needs_no_host(rng):
    exported = jax.export.export(jax.jit(ash.distance))(*planted(rng, MATRIX)[0].projection())
    assert "callback" not in exported.mlir_module()


@pytest.mark.exhaustive
def test_many_violated_dense_rows_need_no_interior_point_steps(dtype, rng):
    matrix, x = rng.normal(size=(1700, 820)) / 820**0.5, rng.normal(size=820) / 10
    weights = np.where(np.arange(1700) < 300, rng.uniform(1, 2, 1700), 0)
    upper = matrix @ x + np.where(weights > 0, 0, rng.uniform(0.1, 1, 1700))
    point = x + weights @ matrix
    assert np.count_nonzero(matrix @ point > upper) > 410
    solution = ash.solve(*cast((ash.Polyhedron(matrix, upper), ash.Point(point)), dtype))
    assert solution.converged
    assert solution.steps == 2
    assert np.linalg.norm(solution.a - x) <= TOLERANCE[dtype] * np.linalg.norm(x)
