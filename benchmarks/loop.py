"""The cost of one step of the paper's loop, against the same loop in NumPy, plain JAX and C."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jax_ashlwb as ash
from benchmarks import ours, report, workloads

BATCH, ROUNDS, STEPS = 256, 100, 1000
# The plain loop is timed with blocks of each of these widths, and the best counts.
WIDTHS = (16, 32, 64, 256)
C_LANES = 32
WORKLOADS = {
    "4 balls, 3-D": (workloads.balls, 4, 3, np.float64),
    "4 balls, 3-D, float32": (workloads.balls, 4, 3, np.float32),
    "16 faces, 3-D": (workloads.polytopes, 16, 3, np.float64),
    "16 faces, 3-D, float32": (workloads.polytopes, 16, 3, np.float32),
    "10 balls, 20-D": (workloads.balls, 10, 20, np.float64),
    "60 faces, 20-D": (workloads.polytopes, 60, 20, np.float64),
}


def numpy_sweep(centres: np.ndarray, radii: np.ndarray, x: np.ndarray, steps: int) -> np.ndarray:
    y = x
    for t in range(steps):
        total = np.zeros_like(x)
        for centre, radius in zip(centres, radii, strict=True):
            offset = y - centre
            total += centre + offset * min(1, radius / np.linalg.norm(offset))
        y = x / (t + 2) + (1 - 1 / (t + 2)) * total / len(radii)
    return y


def in_blocks(arrays: tuple[np.ndarray, ...], width: int) -> list[np.ndarray]:
    """Blocks of problems, which lie on the last axis."""
    blocks = (array.reshape(-1, width, *array.shape[1:]) for array in arrays)
    return [np.ascontiguousarray(np.moveaxis(block, 1, -1)) for block in blocks]


@jax.jit(static_argnums=0)
def plain_sweeps(balls: bool, blocks: list[jax.Array], x: jax.Array) -> jax.Array:
    """Each block has centres and radii, or else unit normals and bounds."""

    def sweep(block: list[jax.Array]) -> jax.Array:
        p, q = block
        anchor = jnp.broadcast_to(x[:, None], p.shape[1:])

        def step(t: jax.Array, y: jax.Array) -> jax.Array:
            if balls:
                offset = y[None] - p
                kept = jnp.minimum(1, q / jnp.sqrt(jnp.sum(offset * offset, 1)))
                average = jnp.mean(p + offset * kept[:, None], 0)
            else:
                excess = jnp.maximum(jnp.sum(p * y[None], 1) - q, 0)
                average = y - jnp.mean(p * excess[:, None], 0)
            tau = 1 / (t + 2).astype(x.dtype)
            return tau * anchor + (1 - tau) * average

        return lax.fori_loop(0, STEPS, step, anchor)

    return lax.map(sweep, blocks)


def c_sweeps(balls: bool, blocks: list[np.ndarray], x: np.ndarray) -> Callable[[], Any] | None:
    """The same from loop.c, or None without a compiler."""
    if (compiler := shutil.which("cc")) is None:
        return None
    count, members, dim, lanes = blocks[0].shape
    real = "float" if x.dtype == np.float32 else "double"
    macros = {"REAL": real, "MEMBERS": members, "DIM": dim, "LANES": lanes, "BALLS": int(balls)}
    options = ["-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
    options += [f"-D{name}={value}" for name, value in macros.items()]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / "loop.so"
        source = Path(__file__).with_suffix(".c")
        subprocess.run([compiler, *options, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(str(built))
    y = np.empty((count, dim, lanes), x.dtype)

    def run() -> np.ndarray:
        library.sweep(*(array.ctypes for array in (*blocks, x, y)), count, STEPS)
        return y

    return run


def main(seed: int, pictures: Path | None) -> str:
    return report.in_new_process(_tables, seed, cores=1)


def _tables(seed: int) -> str:
    head = ("A batch, ns a step", "Plain JAX", "C", "`sweep` under `vmap`")
    batches = report.table(
        (*head, "`ASHLWB` in `solve_batch`", "with `history`"),
        [(name, *_batch(seed, *workload)) for name, workload in WORKLOADS.items()],
    )
    return f"{_one_problem(seed)}\n\n{batches}\n\n{report.machine('numpy')}"


def _one_problem(seed: int) -> str:
    sides = workloads.balls(np.random.default_rng(seed), 1, 4, 3)
    A, B = (batch[0] for batch in ours.batches(sides))
    (centres, radii), x = [array[0] for array in sides[0].balls], np.ones(3)
    report.require(
        np.allclose(ash.sweep(A, x, 1000), numpy_sweep(centres, radii, x, 1000), 0, 1e-12),
        "the loops agree",
    )
    solve = jax.jit(functools.partial(ash.solve, method=ash.ASHLWB(1000)))
    runs: dict[str, tuple[Callable[[], Any], int]] = {
        "NumPy": (lambda: numpy_sweep(centres, radii, x, 2000), 2000),
        "`sweep`": (lambda: ash.sweep(A, x, 10**6), 10**6),
        "`ASHLWB`": (lambda: solve(A, B), 1000 * 1001),
    }
    each = _nanoseconds(*runs.values())
    rows = [
        (name, report.digits(t), f"{report.digits(each[0] / t)}×")
        for name, t in zip(runs, each, strict=True)
    ]
    return report.table(("One problem", "ns a step", "Against NumPy"), rows)


def _batch(seed: int, workload: Any, members: int, dim: int, dtype: Any) -> list[str]:
    sides = workload(np.random.default_rng(seed), BATCH, members, dim)
    sides = jax.tree.map(lambda array: array.astype(dtype), sides)
    sets, x = ours.batches(sides), np.ones(dim, dtype)
    balls, arrays = bool(sides[0].balls), sides[0].balls or sides[0].rows
    peers: list[Any] = [
        functools.partial(plain_sweeps, balls, jax.device_put(in_blocks(arrays, width)), x)
        for width in WIDTHS
    ]
    peers += filter(None, [c_sweeps(balls, in_blocks(arrays, C_LANES), x)])
    sweeps = functools.partial(jax.jit(jax.vmap(lambda C: ash.sweep(C, x, STEPS))), sets[0])
    for peer in peers:
        expected = np.moveaxis(peer(), -1, 1).reshape(BATCH, dim)
        slack = 1000 * np.finfo(dtype).eps
        report.require(np.allclose(sweeps(), expected, slack, slack), "the loops agree")
    solves = [
        functools.partial(ash.solve_batch, *sets, method=ash.ASHLWB(ROUNDS, history=history))
        for history in (False, True)
    ]
    each = _nanoseconds(
        *((run, STEPS * BATCH) for run in (*peers, sweeps)),
        *((run, ROUNDS * (ROUNDS + 1) * BATCH) for run in solves),
    )
    plain = min(each[: len(WIDTHS)])
    in_c = report.digits(each[len(WIDTHS)]) if len(peers) > len(WIDTHS) else "no compiler"
    found = (f"{report.digits(t)} ({report.digits(plain / t)}×)" for t in each[len(peers) :])
    return [report.digits(plain), in_c, *found]


def _nanoseconds(*runs: tuple[Callable[[], Any], int]) -> list[float]:
    seconds = report.best(*(run for run, _ in runs))
    return [1e9 * total / steps for total, (_, steps) in zip(seconds, runs, strict=True)]
