"""Time and memory as the batch grows, and the gain from a second core."""

import functools
from pathlib import Path

import jax
import numpy as np

import jax_ashlwb as ash
from benchmarks import ours, report, workloads
from jax_ashlwb.execution.chunks import core_count

PIECE = 10_000
ON_TWO_CORES = {
    "16,384 × 4+4 balls": (workloads.balls, (16_384, 4, 3), None),
    "100,000 × 4+4 balls": (workloads.balls, (100_000, 4, 3), None),
    "100,000 × 16+16 faces": (workloads.polytopes, (100_000, 16, 3), None),
    "4,096 × 4+4 balls, `ASHLWB(100)`": (workloads.balls, (4096, 4, 3), 100),
}


def run(seed: int, count: int) -> tuple[float, float, float]:
    """Seconds a problem, the results' MB, and the further MB in use at the peak."""
    rng = np.random.default_rng(seed)
    piece = jax.device_get(ours.batches(workloads.balls(rng, PIECE, 4, 3)))
    # Filling the inputs in place keeps their making from setting the peak.
    sets = jax.tree.map(lambda leaf: np.tile(leaf, (count // PIECE, *[1] * (leaf.ndim - 1))), piece)
    ash.solve_batch(*jax.tree.map(lambda leaf: leaf[:20_000], sets))
    before = report.peak_memory()
    solutions = ash.solve_batch(*sets)
    results = sum(leaf.nbytes for leaf in jax.tree.leaves(solutions)) / 1e6
    working = report.peak_memory() - before - results
    report.require(solutions.converged.all(), f"all {count} problems converge")
    del solutions
    return (
        report.best(lambda: ash.solve_batch(*sets), repeats=3)[0] / count,
        results,
        max(working, 0),
    )


def seconds_of_each(seed: int) -> list[float]:
    runs = []
    for workload, sizes, rounds in ON_TWO_CORES.values():
        sets = ours.batches(workload(np.random.default_rng(seed), *sizes))
        method = None if rounds is None else ash.ASHLWB(rounds)
        runs.append(functools.partial(ash.solve_batch, *sets, method=method))
    return report.best(*runs, repeats=8)


def second_core(seed: int) -> str:
    if core_count() < 2:
        return "This machine has no second core."
    times = (report.in_new_process(seconds_of_each, seed, cores=cores) for cores in (1, 2))
    rows = [
        (name, report.digits(one * 1e3), report.digits(two * 1e3), f"{report.digits(one / two)}×")
        for name, one, two in zip(ON_TWO_CORES, *times, strict=True)
    ]
    return report.table(("`solve_batch` in 3-D", "One core, ms", "Two cores, ms", "Gain"), rows)


def main(seed: int, pictures: Path | None) -> str:
    rows = []
    for count in (100_000, 1_000_000):
        seconds, results, working = report.in_new_process(run, seed, count)
        rows.append(
            (f"{count:,}", report.digits(seconds * 1e6), f"{results:.0f}", f"{working:.0f}")
        )
    head = ("Problems", "µs a problem", "Results, MB", "Growth of the peak beyond them, MB")
    return f"{report.table(head, rows)}\n\n{second_core(seed)}\n\n{report.machine()}"
