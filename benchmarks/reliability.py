"""Many random problems, a good part of them overlapping or nearly touching."""

import itertools
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jax_ashlwb as ash
from benchmarks import conic, far_points, ours, report, workloads
from benchmarks.workloads import Side

COUNT, SAMPLE, QUERIES = 100_000, 2000, 10_000
PROJECTED = ("cylinder, 3-D", "simplex", "hull", "polyhedron", "cap", "sum")
FAMILIES: dict[str, Callable] = {
    "balls": lambda rng: workloads.balls(rng, COUNT, 4, 3),
    "polytopes": lambda rng: workloads.polytopes(rng, COUNT, 16, 3),
    "mixed": lambda rng: workloads.mixed(rng, COUNT),
}
ALLOWED = {np.float64: 1e-7, np.float32: 1e-4}  # times the distance, if that exceeds 1


def brought_close(rng: np.random.Generator, sides: tuple[Side, Side]) -> tuple[Side, Side]:
    """A third as drawn, and a third each at a gap or an overlap between 1e-10 and 1."""
    drawn = ash.solve_batch(*ours.batches(sides))
    kind = rng.integers(3, size=COUNT)
    gaps = np.where(kind == 1, 1, -1) * 10 ** rng.uniform(-10, 0, COUNT)
    travel = np.where(kind == 0, 0, gaps - np.asarray(drawn.distance))
    return sides[0], workloads.moved(sides[1], travel[:, None] * np.asarray(drawn.normal))


def outside(sides: tuple[Side, ...], points: np.ndarray) -> np.ndarray:
    """How far each pair (a, b) violates its constraints, computed from their conic form."""
    problem = conic.Conic.of(sides)
    slacks = problem.rhs - workloads.applied(problem.matrix, points)
    starts = problem.linear + np.cumsum([0, *problem.cones])
    rows = slice(problem.linear)
    excesses = [-slacks[:, rows] / np.linalg.norm(problem.matrix[:, rows], axis=2)]
    for start, end in itertools.pairwise(starts):
        excess = np.linalg.norm(slacks[:, start + 1 : end], axis=1) - slacks[:, start]
        excesses.append((excess / np.linalg.norm(problem.matrix[:, start:end], 2, (1, 2)))[:, None])
    return np.hstack(excesses).max(axis=1)


def projection_table(rng: np.random.Generator) -> str:
    rows, project = [], jax.jit(jax.vmap(lambda C, x: ash.solve(C, ash.Point(x)), (None, 0)))
    for name in PROJECTED:
        case, cells = far_points.cases()[name], []
        for dtype in ALLOWED:
            x = case.queries(rng, far_points.FARTHEST[dtype], QUERIES).astype(dtype)
            convex = jax.tree.map(lambda leaf, dtype=dtype: leaf.astype(dtype), case.set)
            found = jax.device_get(project(convex, x))
            errors = case.errors(x, found.a)[found.converged]
            cells += [np.count_nonzero(~found.converged), np.count_nonzero(errors > 1)]
        rows.append((name, *cells))
    head = "Set", "Unconverged, float64", "Wrong", "Unconverged, float32", "Wrong"
    return report.table(head, rows)


def main(seed: int, pictures: Path | None) -> str:
    rng, rows = np.random.default_rng(seed), []
    for family, make in FAMILIES.items():
        sides = brought_close(rng, make(rng))
        for dtype, allowed in ALLOWED.items():
            rounded = jax.tree.map(lambda x, dtype=dtype: x.astype(dtype), sides)
            found = jax.device_get(ash.solve_batch(*ours.batches(rounded)))
            # The slowest problems are the likeliest to be wrong.
            sample = np.r_[
                rng.choice(COUNT, SAMPLE // 2, replace=False),
                np.argsort(found.steps)[-SAMPLE // 2 :],
            ]
            checked = jax.tree.map(lambda x, sample=sample: x[sample].astype(float), rounded)
            truth = conic.reference(checked)
            scale = np.maximum(truth, 1)
            # Points that are feasible and as far apart as the sets are a closest pair.
            points = np.hstack([found.a, found.b])[sample].astype(float)
            lengths = np.stack([found.distance[sample], conic.distances(points)])
            errors = np.maximum(np.abs(lengths - truth).max(axis=0), outside(checked, points))
            errors = np.where(found.converged[sample], errors, 0) / scale
            unsound = (
                found.lower_bound[sample] - truth
            ) / scale > allowed / 2  # Clarabel is off by up to 3e-8
            misnamed = ~np.isfinite(found.distance)  # every set here is valid and not empty
            rows.append(
                (
                    family,
                    dtype.__name__,
                    f"{np.mean(found.status == ash.Status.INTERSECTING):.0%}",
                    np.count_nonzero(~found.converged),
                    np.count_nonzero((errors > allowed) | unsound) + np.count_nonzero(misnamed),
                    f"{errors.max():.0e}",
                    " / ".join(
                        f"{steps:.0f}" for steps in np.percentile(found.steps, [50, 99, 100])
                    ),
                )
            )
    head = (
        "Family",
        "Precision",
        "Intersecting",
        "Unconverged",
        "Wrong",
        "Worst error",
        "Steps: median / 99% / most",
    )
    return "\n\n".join(
        [report.table(head, rows), projection_table(rng), report.machine("clarabel")]
    )
