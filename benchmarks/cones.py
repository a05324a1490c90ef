"""Projections onto models that mix rows with norms and cones, against Clarabel."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from numpy.random import Generator

import jax_ashlwb as ash
from benchmarks import report

BATCH = 256


class Model(NamedTuple):
    """A set, the same as constraints on a CVXPY variable, and points that a user would project."""

    set: ash.ConvexSet
    constraints: Callable[[Any], list[Any]]
    center: np.ndarray
    spread: Any

    def queries(self, rng: Generator, count: int) -> np.ndarray:
        return self.center + self.spread * rng.normal(size=(count, len(self.center)))


def portfolio(rng: Generator, assets: int, risk_share: float = 0.97) -> Model:
    """A budget, bounds, ten sectors, a limit on turnover, and one on a factor model's risk."""
    factors = 0.06 * rng.normal(size=(max(5, assets // 25), assets))
    factors[0] = rng.normal(0.16, 0.048, assets)  # the market
    own = scipy.sparse.diags_array(rng.uniform(0.1, 0.4, assets))
    root = scipy.sparse.vstack([scipy.sparse.csr_array(factors), own], format="csr")
    held, sectors = rng.dirichlet(np.full(assets, 10)), np.eye(10)[:, np.arange(assets) % 10]
    risk, cap = risk_share * np.linalg.norm(root @ held), 3 / assets
    allowed = ash.Intersection(
        ash.Hyperplane(np.ones(assets), 1.0),
        ash.Box(np.zeros(assets), cap),
        ash.Polyhedron(sectors, sectors @ held + 0.02, sectors @ held - 0.02),
        ash.L1Ball(held, 0.4),
        ash.Preimage(ash.Ball(np.zeros(root.shape[0]), risk), root),
    )

    def constraints(x: Any) -> list[Any]:
        linear = [cp.sum(x) == 1, x >= 0, x <= cap, cp.abs(sectors @ (x - held)) <= 0.02]
        return [*linear, cp.norm1(x - held) <= 0.4, cp.norm(root @ x) <= risk]

    return Model(allowed, constraints, held + 20 * (factors[0] - 0.16) / assets, 2 / assets)


def _descent(rng: Generator, steps: int) -> Model:
    """A point mass stays above the ground, and lands at rest in 10 s.

    Each step holds a position, a velocity and a force, all with the height first.
    """
    dt, first = 10 / steps, rng.normal([60, 30, -20, -8, 2, 3])
    free, forced = np.kron([[1, dt], [0, 1]], np.eye(3)), np.kron([[dt**2 / 2], [dt]], np.eye(3))
    rows = scipy.sparse.kron(np.eye(steps + 1, steps), np.c_[np.eye(6), -forced]).tolil()
    rows[6:] -= scipy.sparse.kron(np.eye(steps), np.c_[free, np.zeros((6, 3))])
    rows[-6:, -9:] = np.eye(6, 9)
    rows = scipy.sparse.csr_array(rows)
    rows.eliminate_zeros()
    rhs = np.r_[np.tile(-9.81 * forced[:, 0], steps), np.zeros(6)]
    rhs[:6] += free @ first
    dynamics = ash.Polyhedron(rows, rhs, rhs)
    ground = ash.Box(np.where(np.arange(9 * steps) % 9, -np.inf, 0), np.inf)
    straight = np.c_[np.outer(np.linspace(1, 0, steps), first), np.tile([9.81, 0, 0], (steps, 1))]
    return Model(dynamics & ground, lambda x: [rows @ x == rhs, x[::9] >= 0], straight.ravel(), 3)


def _with_forces(model: Model, limit: ash.ConvexSet, scales: Any, rule: Any) -> Model:
    size = len(model.center)
    each = [ash.Preimage(limit, np.diag(scales) @ np.eye(3, size, k)) for k in range(6, size, 9)]
    return model._replace(
        set=ash.Intersection(model.set, *each),
        constraints=lambda x: [*model.constraints(x), rule(x[6::9], x[7::9], x[8::9])],
    )


def thrust(rng: Generator, steps: int) -> Model:
    ball, model = ash.Ball(np.zeros(3), 12.0), _descent(rng, steps)
    return _with_forces(model, ball, np.ones(3), lambda *f: cp.norm(cp.vstack(f), axis=0) <= 12)


def thrust_product(rng: Generator, steps: int) -> Model:
    """The same set, with the ground and the limits as one product."""
    model = thrust(rng, steps)
    step = ash.Box(np.r_[0, [-np.inf] * 5], np.inf), ash.Ball(np.zeros(3), 12.0)
    return model._replace(set=model.set.sets[0] & ash.Product(*step * steps))  # type: ignore[attr-defined]


def friction(rng: Generator, steps: int) -> Model:
    cone, model = ash.SecondOrderCone(3), _descent(rng, steps)
    return _with_forces(model, cone, [0.35, 1, 1], lambda up, *f: cp.SOC(0.35 * up, cp.vstack(f)))


def variation(rng: Generator, length: int) -> Model:
    """Signals whose total variation is at most that of one with ten levels."""
    signal = rng.normal(size=10)[10 * np.arange(length) // length]
    radius, shape = np.abs(np.diff(signal)).sum(), (length - 1, length)
    differences = scipy.sparse.eye_array(*shape, k=1) - scipy.sparse.eye_array(*shape)
    allowed = ash.Preimage(ash.L1Ball(np.zeros(length - 1), radius), differences.tocsr())
    return Model(allowed, lambda x: [cp.norm1(differences @ x) <= radius], signal, 0.3)


def group_lasso(rng: Generator, groups: int) -> Model:
    """A limit on the sum of the norms of groups of five, as the image of a set with the norms."""
    spread = np.repeat(rng.exponential(size=groups), 5)
    radius, heights = 0.085 * spread.sum(), np.arange(6 * groups) % 6 == 0
    lifted = ash.Product(*[ash.SecondOrderCone(6)] * groups) & ash.Halfspace(1.0 * heights, radius)
    allowed = ash.Image(lifted, scipy.sparse.eye_array(6 * groups, format="csr")[~heights])

    def constraints(x: Any) -> list[Any]:
        return [cp.sum(cp.norm(x.reshape((groups, 5), order="C"), axis=1)) <= radius]

    return Model(allowed, constraints, 0 * spread, spread)


def lyapunov(rng: Generator, size: int) -> Model:
    """The matrices P ⪰ I with AᵀP + PA ⪯ −I for a stable A, as vectors."""
    A, eye = rng.normal(0, size**-0.5, (size, size)), np.eye(size)
    A -= (0.1 + np.linalg.eigvals(A).real.max()) * eye
    maps = np.stack([np.eye(size**2), -np.kron(A.T, eye) - np.kron(eye, A.T)])
    first, second = (ash.Preimage(ash.PSDCone(size), m.reshape(size, size, -1), -eye) for m in maps)

    def constraints(x: Any) -> list[Any]:
        P = x.reshape((size, size), order="C")
        return [cp.upper_tri(P) == cp.upper_tri(P.T), P >> eye, A.T @ P + P @ A << -eye]

    return Model(first & second, constraints, eye.ravel(), 0.01)


SINGLE = (
    *((portfolio, 50), (portfolio, 500), (thrust, 20), (thrust, 100), (thrust_product, 100)),
    *((friction, 20), (friction, 100), (variation, 1000), (group_lasso, 100), (lyapunov, 12)),
)
BATCHED = (portfolio, 50), (thrust, 20)


def _problem(model: Model, point: np.ndarray) -> tuple[Any, Any]:
    x = cp.Variable(len(point))
    return cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - point @ x), model.constraints(x)), x


def reference(model: Model, point: np.ndarray) -> np.ndarray:
    """The projection by Clarabel at its tightest tolerance, which is good to about 1e-6."""
    problem, x = _problem(model, point)
    with warnings.catch_warnings(action="ignore"):  # it may stop just short of that tolerance
        problem.solve("CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-12, tol_feas=1e-11)
    return x.value


def _clarabel(model: Model, points: np.ndarray) -> Callable[[], Any]:
    """Its set-up and solve at the default tolerance for each point, on prebuilt data."""
    built = [_problem(model, x)[0].get_problem_data("CLARABEL", solver_opts={}) for x in points]
    return lambda: [chain.solver.solve_via_data(data, False, False, {}) for data, chain, _ in built]


def _check(model: Model, point: np.ndarray, found: Any, name: str) -> None:
    expected = reference(model, point)
    error = np.linalg.norm(found - expected) / np.linalg.norm(point - expected)
    report.require(error < 1e-4, f"{name} agrees with Clarabel")


def single_row(build: Any, size: int, seed: int) -> tuple[str, ...]:
    rng, name = np.random.default_rng(seed), f"{build.__name__}, {size}"
    model = build(rng, size)
    points, start = model.queries(rng, 1), time.perf_counter()
    solution = jax.block_until_ready(ash.solve(model.set, ash.Point(points[0])))
    first = time.perf_counter() - start
    report.require(solution.converged, f"{name} converges")
    _check(model, points[0], solution.a, name)
    ours, theirs = report.best(
        lambda: ash.solve(model.set, ash.Point(points[0])), _clarabel(model, points)
    )
    times = (report.digits(1e3 * seconds) for seconds in (ours, theirs))
    return name, *times, f"{theirs / ours:.2f}×", f"{first:.1f}"


def batch_row(build: Any, size: int, seed: int) -> tuple[str, ...]:
    rng, name = np.random.default_rng(seed), f"{build.__name__}, {size}"
    model = build(rng, size)
    points = model.queries(rng, BATCH)
    layer = jax.jit(jax.vmap(ash.project, (None, 0)))
    gradient = jax.jit(jax.grad(lambda x, allowed: jnp.sum(layer(allowed, x) ** 3)))
    found = layer(model.set, points)
    report.require(np.isfinite(gradient(points, model.set)).all(), f"{name} converges")
    _check(model, points[-1], found[-1], name)
    sample = points[:: BATCH // 32]
    ours, both, theirs = report.best(
        lambda: layer(model.set, points),
        lambda: gradient(points, model.set),
        _clarabel(model, sample),
        repeats=3,
    )
    each = ours / BATCH, theirs / len(sample)
    times = (report.digits(1e3 * seconds) for seconds in each)
    return name, *times, f"{each[1] / each[0]:.2f}×", f"{both / ours:.2f}"


def tables(seed: int) -> str:
    head = "Ours, ms", "Clarabel, ms", "Our speed-up"
    single = [single_row(build, size, seed) for build, size in SINGLE]
    batched = [batch_row(build, size, seed) for build, size in BATCHED]
    first = report.table(("Model, size", *head, "First call, s"), single)
    second = report.table((f"Batch of {BATCH}", *head, "Gradient over value"), batched)
    return "\n\n".join([first, second, report.machine("clarabel", cores=1)])


def main(seed: int, pictures: Path | None) -> str:
    return report.in_new_process(tables, seed, cores=1)
