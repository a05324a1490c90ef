"""What each special path of Newton's method gains: the time with it, and with it switched off."""

from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jax_ashlwb as ash
from benchmarks import report, workloads
from jax_ashlwb.methods.newton import constraint_generation
from jax_ashlwb.model.groups import sparse_rows

BEAMS = 2000


def dose_plan(seed: int, voxels: int) -> tuple[Any, Any]:
    hard, soft = workloads.dose_planning(np.random.default_rng(seed), BEAMS, voxels)
    return ash.Box(np.zeros(BEAMS), np.inf) & ash.Polyhedron(hard, 1), ash.Polyhedron(soft, 8, 2)


def balls(seed: int, count: int) -> tuple[Any, Any]:
    centers = workloads.unit_vectors(np.random.default_rng(seed), (count, 3))
    batch = jax.vmap(ash.Ball, (0, None))(centers, 2.0)
    return ash.Intersection.from_batch(batch), ash.Ball([5, 1, 2], 1)


def seconds(sets: tuple[Any, Any]) -> float:
    jax.clear_caches()
    solve = jax.jit(ash.solve).lower(*sets).compile()
    time, solution = report.timed(lambda: solve(*sets))
    report.require(solution.converged, "the problem converges")
    return time if time > 1 else report.best(lambda: solve(*sets))[0]


def table(seed: int) -> str:
    # Each path, its workload, and the threshold above which it is taken.
    paths = (
        (
            "constraint generation",
            "10,000 balls",
            balls(seed, 10_000),
            constraint_generation,
            "LEAST_MEMBERS",
        ),
        (
            "products with active rows only",
            "dose plan, 50,000 rows",
            dose_plan(seed, 50_000),
            sparse_rows,
            "CHUNK",
        ),
    )
    rows = []
    for name, workload, sets, module, threshold in paths:
        on = seconds(sets)
        with mock.patch.object(module, threshold, np.inf):
            off = seconds(sets)
        rows.append((name, workload, report.digits(on), report.digits(off), f"{off / on:.1f}×"))
    return report.table(("Path", "Workload", "With it, s", "Without, s", "Gain"), rows)


def main(seed: int, pictures: Path | None) -> str:
    return f"{report.in_new_process(table, seed, cores=1)}\n\n{report.machine(cores=1)}"
