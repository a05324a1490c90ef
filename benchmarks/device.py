"""A GPU's or TPU's answers against the CPU's, and its speed-up by batch size."""

import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks import report
from benchmarks.families import Family, families
from jax_ashlwb.execution.deferred import lowered_as_accelerator
from jax_ashlwb.solution import Status

# Every family is checked, with gradients, on this many problems.
CHECKED = 64
TIMED = ("solids, signed", "polytopes", "balls", "ASHLWB")
SIZES = (100, 10_000, 100_000)
# The CPU's time is linear in the batch, so it is measured at this size alone.
CPU_SIZE = 10_000
# Ten times the default `tol`, and its square root for the gradients, which are directions.
TOLERANCES = {8: (1e-7, 3e-4), 4: (1e-3, 3e-2)}


def compiled(function: Any, positions: np.ndarray, on_device: bool) -> Any:
    """A call without arguments. Where there is no device, the CPU runs a device's program."""
    placed = jax.device_put(positions, jax.devices(None if on_device else "cpu")[0])
    mapped = jax.vmap(function)
    lowered = lowered_as_accelerator(mapped, placed) if on_device else jax.jit(mapped).lower(placed)
    return functools.partial(lowered.compile(), placed)


def check(name: str, family: Family, seed: int) -> list[str]:
    positions = family.positions(CHECKED, seed)
    ours, cpus = (
        jax.device_get(compiled(family.differentiated, positions, on_device)())
        for on_device in (True, False)
    )
    errors = [np.abs(ours[k] - cpus[k]).max() for k in (0, 1)]
    right = np.less(errors, TOLERANCES[ours[0].dtype.itemsize]).all()
    unsolved = [np.sum(found[2] == Status.MAX_STEPS) for found in (ours, cpus)]
    verdict = "yes" if right and unsolved[0] <= unsolved[1] else "NO"
    return [name, *(f"{error:.0e}" for error in errors), "{} and {}".format(*unsolved), verdict]


def speed(name: str, family: Family, seed: int, sizes: tuple[int, ...]) -> list[str]:
    def each(size: int, on_device: bool) -> float:
        run = compiled(lambda x: family.solve(x).distance, family.positions(size, seed), on_device)
        return report.best(run, repeats=2)[0] / size

    cpu = each(CPU_SIZE, False)
    gains = (f"{report.digits(cpu / each(size, True))}×" for size in sizes)
    return [name, report.digits(cpu * 1e6), *gains]


def main(seed: int, pictures: Path | None) -> str:
    platform = jax.default_backend()
    sizes = SIZES[:1] if platform == "cpu" else SIZES
    with jax.enable_x64(platform != "tpu"):  # a TPU only emulates float64
        every = families(seed)
        checks = [check(name, family, seed) for name, family in every.items()]
        head = ("Family", "Distances differ by", "Gradients", "Unconverged, device and CPU")
        answers = report.table((*head, "Agree"), checks)
        report.require(all(row[-1] == "yes" for row in checks), f"the answers agree\n\n{answers}")
        speeds = report.table(
            ("Family", "One CPU core, µs a problem", *(f"Speed-up for {n:,}" for n in sizes)),
            [speed(name, every[name], seed, sizes) for name in TIMED],
        )
    note = "JAX found no GPU or TPU, so the CPU ran their program. " if platform == "cpu" else ""
    return f"{answers}\n\n{speeds}\n\n{note}{report.machine()}"
