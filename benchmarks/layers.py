"""Projection layers under `jit` and `vmap`, against DAQP, on one core."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jax_ashlwb as ash
from benchmarks import report, systems

# Batch, dimension, inequalities and equalities.
SIZES = (
    (1024, 12, 30, 3),
    (512, 30, 90, 5),
    (128, 60, 200, 10),
    (128, 100, 50, 50),
    (64, 130, 400, 20),
)
LIMIT = 3.0
ACCURACY = 1e-6
REPEATS = 5


def ours(data: tuple) -> Callable[[], Any]:
    box = ash.Box(np.full(data[0].shape[1], -LIMIT), LIMIT)

    def project(G: Any, h: Any, E: Any, e: Any, point: Any) -> Any:
        return ash.project(ash.Polyhedron(G, h) & ash.AffineSet(E, e) & box, point)

    function, arrays = jax.jit(jax.vmap(project, (None, None, None, 0, 0))), jax.device_put(data)
    return lambda: function(*arrays)


def daqp(data: tuple) -> tuple[np.ndarray, float, float]:
    """The projections, the seconds that they take from Python, and those by DAQP's own clock.

    Each time is the better of setting up once and setting up afresh. When set up once, the own
    clock leaves out the update of the point and the right-hand side.
    """
    import daqp

    G, h, E, e, points = data
    limits, matrix, cost = np.full(G.shape[1], LIMIT), np.r_[G, E], np.eye(G.shape[1])
    sense = np.repeat(np.array([0, 5], np.int32), [len(limits) + len(h), len(E)])
    items = [
        (-point, np.r_[limits, h, level], np.r_[-limits, h - 1e30, level], sense.copy())
        for point, level in zip(points, e, strict=True)
    ]
    model = daqp.Model()
    model.settings = {"primal_tol": 1e-8}
    model.setup(cost, items[0][0], matrix, *items[0][1:])

    def once(f: Any, upper: Any, lower: Any, sense: Any) -> Any:
        model.update(f=f, bupper=upper, blower=lower, sense=sense)
        return model.solve()

    def afresh(f: Any, *rest: Any) -> Any:
        return daqp.solve(cost, f, matrix, *rest, primal_tol=1e-8)

    walls, clocks = [], []
    for solve, keys in (once, ["solve_time"]), (afresh, ["solve_time", "setup_time"]):
        start = time.perf_counter()
        found = [solve(*item) for item in items]
        walls.append(time.perf_counter() - start)
        clocks.append(sum(one[3][key] for one in found for key in keys))
    return np.array([one[0] for one in found]), min(walls), min(clocks)


def row(seed: int, sizes: tuple[int, ...]) -> tuple:
    data = systems.layer(np.random.default_rng(seed), *sizes)
    run = ours(data)
    first, found = report.timed(run)
    turns = [(report.timed(run)[0], *daqp(data)[1:]) for _ in range(REPEATS)]
    mine, wall, clock = np.min(turns, axis=0) / sizes[0] * 1e6
    error = np.abs(found - daqp(data)[0]).max()
    report.require(error <= ACCURACY, f"DAQP agrees in {sizes[1]} dimensions")
    peers = [(report.digits(one), f"{report.digits(one / mine)}×") for one in (wall, clock)]
    times = report.digits(mine), *peers[0], *peers[1]
    return sizes[1], f"{sizes[2]} + {sizes[3]}", *times, f"{first:.1f}", f"{error:.0e}"


def main(seed: int, pictures: Path | None) -> str:
    rows = [report.in_new_process(row, seed, sizes, cores=1) for sizes in SIZES]
    head = (
        *("Dimension", "Rows", "Ours, µs", "DAQP from Python, µs", "Our speed-up"),
        *("DAQP's own clock, µs", "Our speed-up", "First call, s", "Largest difference"),
    )
    return f"{report.table(head, rows)}\n\n{report.in_new_process(report.machine, 'daqp', cores=1)}"
