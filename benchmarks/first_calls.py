"""The first plain call in a new process, without and with JAX's persistent cache."""

import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jax_ashlwb as ash
from benchmarks import report, systems, workloads

NAMES = (
    "a lens and a ball",
    "two polytopes",
    "a point and 400 sparse rows",
    "a sum and a polytope",
    "a union of three kinds and a box",
    "two hulls, signed",
)


def problem(name: str, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)

    def polytope(center: list[float]) -> ash.ConvexSet:
        normals = workloads.unit_vectors(rng, (16, 3))
        return ash.Polyhedron(normals, 1 + normals @ center)

    def hull(center: float) -> ash.ConvexSet:
        return ash.ConvexHull(rng.normal(center, 1, (100, 3)))

    origin, axes = np.zeros(3), rng.normal(size=(3, 6))
    makers = (
        lambda: (ash.Ball([0, 3], 5) & ash.Ball([0, -3], 5), ash.Ball([10, 2], 1)),
        lambda: (polytope([0, 0, 0]), polytope([6, 0, 0])),
        lambda: systems.planted(rng, systems.staircase(rng, 600))[0].projection(),
        lambda: (ash.Zonotope(origin, axes) + ash.Ball(origin, 1), polytope([20, 0, 0])),
        lambda: (ash.Ball(origin, 1) | hull(0) | polytope([0, 5, 0]), ash.Box([6, 0, 0], 7)),
        lambda: (hull(0), hull(1)),
    )
    return makers[NAMES.index(name)]()


def first_call(name: str, seed: int, cache: str) -> float:
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    (A, B), solve = problem(name, seed), ash.solve
    seconds, solution = report.timed(lambda: solve(A, B, signed="signed" in name))
    report.require(solution.converged, f"{name} converges")
    return seconds


def main(seed: int, pictures: Path | None) -> str:
    rows = []
    for name in NAMES:
        with tempfile.TemporaryDirectory() as cache:
            times = [report.in_new_process(first_call, name, seed, cache, cores=1) for _ in "12"]
        rows.append((name, *(f"{seconds:.2f}" for seconds in times)))
    head = "Problem", "First call, s", "In a second process with the cache, s"
    return f"{report.table(head, rows)}\n\n{report.machine(cores=1)}"
