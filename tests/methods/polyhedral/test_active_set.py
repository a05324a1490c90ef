"""Small polyhedra, against Clarabel and closed forms."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import special_ortho_group

import jax_ashlwb as ash
from benchmarks.systems import layer, planted, staircase
from tests.accelerator import accelerator_bytes
from tests.helpers import TOLERANCE, assert_certified, cast
from tests.table import minimise

ROWS, SIZE = 24, 30


@jax.jit
def _project(matrix, lower, upper, floor, ceiling, point):
    return ash.solve(
        ash.Polyhedron(matrix, upper, lower) & ash.Box(floor, ceiling), ash.Point(point)
    )


def project(matrix, lower, upper, point, floor=-np.inf, ceiling=np.inf, dtype=np.float64):
    """The solution and its status, padded so that all problems share one compilation."""
    count, size = np.shape(matrix)

    def padded(values, length, total, fill):
        return np.pad(
            np.broadcast_to(values, length) + 0.0, (0, total - length), constant_values=fill
        )

    arrays = (
        np.pad(np.array(matrix, float), ((0, ROWS - count), (0, SIZE - size))),
        padded(lower, count, ROWS, -np.inf),
        padded(upper, count, ROWS, np.inf),
        *(padded(values, size, SIZE, 0) for values in (floor, ceiling, point)),
    )
    solution = _project(*cast(arrays, dtype))
    return solution, ash.Status(int(solution.status)).name


def test_every_kind_of_member_posed_and_intersected(rng):
    turn, shift = special_ortho_group.rvs(6, random_state=0), rng.normal(size=6) / 20
    G, E, inside = rng.normal(size=(9, 6)), rng.normal(size=(2, 6)), turn @ np.full(6, 0.5) + shift
    h, E = G @ inside + 0.5, np.r_[E, E[:1] + E[1:]]
    C = ash.Intersection(
        ash.Box(inside - 0.6, inside + 0.4),
        (ash.Simplex(6, 3) & ash.Box(np.zeros(6), 0.9)).transform(turn, shift),
        ash.AffineSet(E, E @ inside),
        ash.Halfspace(G[0], h[0]),
        -2 * ash.Box(-inside / 2 - 0.25, np.inf),
        ash.Polyhedron(G[1:], h[1:]),
        ash.Box(inside - 0.3, inside + 0.7),
    )
    points = rng.normal(size=(6, 6)) * 2
    found = jax.vmap(lambda p: ash.solve(ash.Point(p), C))(points)
    x = cp.Variable(6)
    local, near = turn.T @ (x - shift), [x >= inside - 0.3, x <= inside + 0.4, G @ x <= h]
    limits = [*near, local >= 0, local <= 0.9, cp.sum(local) == 3, E[:2] @ x == E[:2] @ inside]
    for point, b, distance in zip(points, found.b, found.distance, strict=True):
        assert distance == pytest.approx(minimise(cp.norm(x - point), limits), abs=1e-7)
        np.testing.assert_allclose(b, x.value, atol=1e-4)
    assert found.converged.all()
    assert found.violation.max() < 1e-14


def test_degenerate_and_badly_scaled_systems(rng):
    for _ in range(200):
        (matrix, lower, upper, floor, ceiling, point), x = planted(rng, staircase(rng, SIZE))
        solution, _ = project(matrix.toarray(), lower, upper, point, floor, ceiling)
        distance = np.linalg.norm(x - point)
        assert_certified(solution, distance, 1e-7 * distance)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 1e-12, 0])
def test_a_set_that_is_barely_empty(gap, rng):
    for size in (1, 2, 5, 20):
        normals, corner = rng.normal(size=(size, size)), rng.normal(size=size)
        normals = np.r_[normals, -rng.uniform(0.5, 1, (1, size)) @ normals]
        upper, point = normals @ corner - gap * size, rng.normal(size=size) * 1e6
        solution, status = project(normals, -np.inf, upper, point)
        assert status == ("EMPTY_A" if gap else "SEPARATED")
        if not gap:  # the set is that one corner
            np.testing.assert_allclose(solution.a[:size], corner, atol=1e-10)


@pytest.mark.exhaustive
def test_a_pair_names_its_empty_side_and_ignores_an_idle_box(rng):
    def solve(low, other):
        A = ash.Polyhedron([[1.0, 1, 0, 0], [-1, -1, 0, 0]], jnp.array([0, -low]))
        B = ash.Polyhedron([[0.0, 1, 0, 0], [1, 0, 0, 0]], jnp.inf, jnp.array([2, other]))
        return ash.solve(A, B & ash.Box(np.full(4, -50.0), 50))

    found = jax.vmap(solve)(np.array([-1, 1e-9, -1, -9]), np.array([4, 4, 50 + 1e-9, -3]))
    names = [ash.Status(int(code)).name for code in found.status]
    assert names == ["SEPARATED", "EMPTY_A", "EMPTY_B", "INTERSECTING"]
    assert found.distance[0] == pytest.approx(6 / np.sqrt(2), abs=1e-9)


@pytest.mark.parametrize("far", [1, 1e3, 1e6, 1e12])
def test_weights_are_feasible_in_float32_from_any_distance(far, rng):
    matrix = np.r_[np.ones((1, SIZE)), rng.uniform(size=(5, SIZE))]
    lower, upper = np.r_[1, np.full(5, 0.4)], np.r_[1, np.full(5, 0.55)]
    for point in rng.normal(size=(20, SIZE)) * far:
        solution, status = project(matrix, lower, upper, point, 0, 0.2, np.float32)
        x = np.array(solution.a, float)
        assert status == "SEPARATED"
        assert x.min() > -1e-6
        assert x.max() < 0.2 + 1e-6
        assert np.all((matrix @ x > lower - 3e-6) & (matrix @ x < upper + 3e-6))
        best = project(matrix, lower, upper, point, 0, 0.2)[0].a
        assert (x - best) @ point > -1e-5 * far


@pytest.mark.parametrize("size", [3, 20])
def test_far_queries_at_vertices_edges_and_faces(size, dtype, rng):
    """Of the rows that hold at x, some have multipliers of the distance's size and some of 1."""
    eps, tol = np.finfo(dtype).eps, TOLERANCE[dtype]
    for far in np.geomspace(2, 1e4 if dtype is np.float32 else 1e9, 200):
        matrix, x = rng.normal(size=(ROWS, size)), rng.uniform(-0.4, 0.4, size)
        matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
        active = rng.choice([size, rng.integers(1, size + 1)])
        large = rng.choice([active, rng.integers(1, active + 1)])
        upper = matrix @ x + np.r_[np.zeros(active), rng.uniform(0.1, 1, ROWS - active)]
        weights = rng.uniform(0.5, 1, active) * np.where(np.arange(active) < large, far, 1)
        point = x + weights @ matrix[:active]
        solution, status = project(matrix, -np.inf, upper, point, -1, 1, dtype)
        error = np.array(solution.a[:size], float) - x
        assert status == "SEPARATED"
        assert np.linalg.norm(error) <= tol + 8 * eps * np.linalg.norm(point)
        if np.linalg.svd(matrix[:active])[1].min() > 0.01:  # the query's rounding keeps the face
            assert np.abs(matrix[:large] @ error).max() <= tol / 10


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_pivots_do_not_depend_on_the_unit_of_length(scale, rng):
    matrix, point = rng.normal(size=(ROWS, 9)), 5 * rng.normal(size=9)
    plain, scaled = (project(matrix, -np.inf, k, k * point)[0] for k in (1, scale))
    np.testing.assert_allclose(scaled.a / scale, plain.a, atol=1e-12)
    assert scaled.converged
    assert scaled.steps == plain.steps


@pytest.mark.exhaustive
def test_a_batch_shares_the_basis_of_its_equalities(rng):
    """One equality repeats others, one item has it as an inequality, and one item is empty."""
    G, h, E, e, points = layer(rng, 4, 50, 20, 25)
    E[-1], e[:, -1] = E[0] + E[1], e[:, 0] + e[:, 1] + [0, 0, 0, 1e-6]
    lower, upper = np.c_[np.tile(h - np.inf, (4, 1)), e], np.c_[np.tile(h, (4, 1)), e]
    lower[2, 25], matrix = -np.inf, np.r_[G, E]

    def solve(lower, upper, point):
        return ash.solve(ash.Polyhedron(matrix, upper, lower), ash.Point(point))

    found, x = jax.jit(jax.vmap(solve))(lower, upper, points), cp.Variable(50)
    assert found.status[3] == ash.Status.EMPTY_A
    assert found.converged[:3].all()
    assert found.steps.max() < 25  # which is a pivot for each equality
    for k in range(3):
        bounded = np.isfinite(lower[k])
        limits = [matrix @ x <= upper[k], matrix[bounded] @ x >= lower[k, bounded]]
        truth = minimise(cp.norm(x - points[k]), limits)
        assert found.distance[k] == pytest.approx(truth, abs=1e-6)


def shared_layer(rng, batch, *sizes):
    G, h, E, e, points = layer(rng, batch, *sizes)

    def project(G, h, E, e, point):
        box = ash.Box(jnp.full_like(point, -3), 3)
        return ash.project(ash.Polyhedron(G, h) & ash.AffineSet(E, e) & box, point)

    return jax.vmap(project, (None, None, None, 0, 0)), (G, h, E, e, points)


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_a_float32_layer_converges_every_time(rng):
    function, arrays = shared_layer(rng, 300_000, 12, 30, 3)
    assert np.isfinite(jax.jit(function)(*cast(arrays, np.float32))).all()


@pytest.mark.exhaustive
@pytest.mark.optimised
def test_float32_weights_converge_at_near_ties(rng):
    """Far from the set, a few in 50,000 of these need a restart."""
    rows = np.r_[np.arange(50) % 5 == np.arange(5)[:, None], -rng.uniform(size=(1, 50))]
    C = ash.Simplex(50) & ash.Box(np.zeros(50), 0.1) & ash.Polyhedron(rows, [0.3] * 5 + [-0.55])
    C, points = cast((C, 100 * rng.normal(size=(50_000, 50))), np.float32)
    assert np.isfinite(jax.jit(jax.vmap(lambda point: ash.project(C, point)))(points)).all()


@pytest.mark.exhaustive
def test_accelerators_do_not_copy_a_shared_matrix(rng):
    function, arrays = shared_layer(rng, 200, 60, 2000, 5)
    assert accelerator_bytes(function, *arrays) < 200 * arrays[0].nbytes / 2


def test_pivots_need_no_64_bit_integers(rng):
    function, arrays = shared_layer(rng, 2, 5, 8, 1)
    lines = (
        jax.jit(function).trace(*arrays).lower(lowering_platforms=("tpu",)).as_text().split("\n")
    )
    assert not [line for line in lines if "bitcast_convert" in line and "f64" in line]


def test_one_flat_from_far_away_in_float32(rng):
    points = (1e6 + rng.normal(size=(8, 7))).astype(np.float32)
    plane = cast(ash.AffineSet(np.ones((1, 7)), [1.0]), np.float32)
    found = jax.vmap(lambda point: ash.project(plane, point))(points)
    np.testing.assert_allclose(np.sum(found, axis=1), 1, atol=1e-5)


def test_rows_that_are_opposite_to_rounding_are_not_certified():
    # From qpsolvers/qpsolvers#18. The last two rows are 1.7e-8 from opposite.
    matrix = [
        [-0.185864514, -0.54987856, 0.208186925, -0.0703941541, -0.024005419],
        [0, 0.0548184665, 0.0437742048, -0.0137938157, -0.00365468438],
        [0, -0.18543256, -0.14807351, 0.04665987, 0.01236258],
    ]
    lower, upper = [-np.inf, -np.inf, 0.03536153], [-0.0691808, -0.01045375, 0.03536153]
    point = [0.0629425056703, -2.69279479985, -2.67934799221, -0.204706192567, 0.0286102303114]
    assert_certified(project(matrix, lower, upper, point)[0], 4.81023096, 1e-6)
    solution, status = project(matrix, lower, upper, point, dtype=np.float32)
    assert status == "MAX_STEPS"
    assert solution.lower_bound < 4.81


def test_nearly_opposite_rows_are_right_or_unconverged(dtype, rng):
    tolerance, certified = {np.float32: 3e-4, np.float64: 3e-7}[dtype], []
    for angle in np.repeat(10.0 ** -np.arange(1, 8 if dtype is np.float32 else 15), 10):
        turn = special_ortho_group.rvs(5, random_state=rng)
        matrix, tip = np.array([[0, 1], [angle, -1]]) @ turn[:2], rng.normal(size=5)
        solution, status = project(
            matrix, -np.inf, matrix @ tip, tip + turn[0] + turn[1], dtype=dtype
        )
        assert status == "MAX_STEPS" or abs(solution.distance - 2**0.5) < tolerance * 2**0.5
        certified += [angle] * (status == "SEPARATED")
    assert min(certified) <= (0.1 if dtype is np.float32 else 1e-6)


def test_an_equality_written_as_two_multiples_is_certified(dtype):
    matrix = [[1, 2, 7], [-3, -6, -21]]
    solution, _ = project(matrix, -np.inf, [1, -3], [1, 2, 7], dtype=dtype)
    assert_certified(solution, 53 / 54**0.5, 1e-4)


@pytest.mark.exhaustive
def test_warm_starts_and_step_limits(rng):
    C, point = ash.Polyhedron(rng.normal(size=(60, 20)), 1), rng.normal(size=20) * 3
    cold, short = (ash.solve(C, ash.Point(point), max_steps=limit) for limit in (1000, 4))
    warm = ash.solve(C, ash.Point(point + 1e-4), init=cold)
    assert warm.converged
    assert 2 * warm.steps < cold.steps
    assert warm.distance == pytest.approx(float(cold.distance + 1e-4 * cold.normal.sum()), abs=1e-6)
    assert not short.converged
    assert short.steps == 4
    assert 0 < short.lower_bound < cold.distance


@pytest.mark.exhaustive
def test_derivatives_where_nearly_opposite_rows_meet():
    def tip(slope, level):
        matrix = jnp.array([[0, 1, 0], [slope, -1, 0]])
        C = ash.Polyhedron(matrix, jnp.array([0, level])) & ash.Box(np.full(3, -9.0), 9)
        return ash.project(C, jnp.array([5.0, 0, 20]))[0]  # level / slope

    slope, level = 1e-5, 2e-5
    first, second = jax.jit(
        lambda z: (jax.grad(lambda z: tip(*z))(z), jax.hessian(lambda z: tip(*z))(z))
    )(jnp.array([slope, level]))
    np.testing.assert_allclose(first, [-level / slope**2, 1 / slope], rtol=1e-8)
    expected = [[2 * level / slope**3, -(slope**-2)], [-(slope**-2), 0]]
    np.testing.assert_allclose(second, expected, atol=1e-7 / slope**2)
