"""What can be counted of the accelerator's route without a device, beside JAX's own `vmap`."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks import report
from benchmarks.counting import counted
from benchmarks.families import Family, families
from jax_ashlwb.execution import mapping
from jax_ashlwb.execution.deferred import lowered_as_accelerator

BATCH = 4096
NAMES = ("cloud", "polytopes", "balls")


def row(family: Family, seed: int) -> list[str]:
    positions = family.positions(BATCH, seed)
    distances = jax.vmap(lambda position: family.solve(position).distance)
    (expected,), needed = counted(mapping.in_turn, distances, positions)
    cells: list[list[Any]] = []
    for way in (mapping.by_vmap, mapping.in_lockstep):
        (found,), counts = counted(way, distances, positions)
        report.require(np.allclose(found, expected, 0, 1e-8), "all ways to batch agree")
        program = lowered_as_accelerator(distances, positions, way=way).compile()
        cells.append(
            [
                f"{counts.trips:,}",
                report.digits(counts.operations / counts.trips),
                report.digits(program.memory_analysis().temp_size_in_bytes / BATCH),  # type: ignore[union-attr]
                f"{report.digits(100 * needed.multiplications / counts.multiplications)}%",
            ]
        )
    return [f"{before} → {after}" for before, after in zip(*cells, strict=True)]


def main(seed: int, pictures: Path | None) -> str:
    every = families(seed)
    head = ("Family", "Sequential trips", "Operations a trip", "Bytes an item", "Lanes at work")
    rows = [(name, *row(every[name], seed)) for name in NAMES]
    return f"{report.table(head, rows)}\n\nCounted with jax {jax.__version__}."
