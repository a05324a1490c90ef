"""The program on the host, and the linear system of its semismooth Newton steps.

With P the objective's Hessian and W the sets' generalised Hessian (see `members/jacobians.py`),

    (P + δ)·dx + Aᵀ·dz = rhs,    dz = W·(A·dx + shift).

On each set W = diag(w) − w·ray·rayᵀ + σ·normal·normalᵀ. To keep the matrix sparse and
quasi-definite, the normal becomes one more row with the weight σ, and the ray one more unknown that
costs nothing. A PSD cone's Aᵀ·W·A is dense, and is added to P.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy.sparse import csc_array, csr_array

from jax_ashlwb.methods.conic import projectors
from jax_ashlwb.methods.conic.host import cones
from jax_ashlwb.methods.conic.program import Run, Vectors, split
from jax_ashlwb.model.members.conic_form import StandardSet

PROJECTORS: dict[StandardSet, Callable[..., Any]] = {
    StandardSet.BALL: projectors.ball,
    StandardSet.L1_BALL: projectors.l1_ball,
    StandardSet.SECOND_ORDER: projectors.second_order,
    StandardSet.PSD: lambda _, u, __: cones.Spectral.at(u),
    StandardSet.EXPONENTIAL: cones.exponential,
    StandardSet.POWER: cones.power,
}
WITH_RAY = StandardSet.SECOND_ORDER, StandardSet.EXPONENTIAL, StandardSet.POWER
# The weight of an inactive row: as good as 0, but with an inverse.
LEAST_WEIGHT = 1e-30
# QDLDL does not pivot, so a ray's diagonal entry must outweigh the rounding of what is added to it.
RAY_REGULARISATION = 1e-9


class Program:
    """minimise ½·xᵀ·P·x − targetᵀ·x subject to A·x + offset ∈ the sets of the `runs`.

    The first run is that of the boxes, which may be empty. `cost` is P and `matrix` is A.
    """

    def __init__(self, cost: csr_array, matrix: csr_array, runs: list[Run]) -> None:
        self.cost, self.matrix, self.transpose, self.runs = cost, matrix, matrix.T.tocsr(), runs
        self.lengths = [run.count * run.size for run in runs]
        # Whether P = I. Otherwise P is singular, and steps need a proximal term.
        self.definite = cost.nnz == cost.shape[0] and bool(np.all(cost.diagonal() == 1))

    def by_run(self, rows: np.ndarray) -> list[np.ndarray]:
        """Views with the axes (set, entry, problem)."""
        pieces = zip(split(rows, self.lengths), self.runs, strict=True)
        return [piece.reshape(run.count, run.size, rows.shape[-1]) for piece, run in pieces]

    def linearize(self, u: np.ndarray, data: Vectors) -> list[Any]:
        first, *others = self.by_run(u)
        pairs = zip(self.runs[1:], others, data.parameters, strict=True)
        return [
            projectors.box(np, first, data.lower[:, None], data.upper[:, None]),
            *(PROJECTORS[run.kind](np, own, value[:, None]) for run, own, value in pairs),
        ]

    def derivative(self, linearizations: list[Any], v: np.ndarray) -> np.ndarray:
        """D·v."""
        products = []
        for one, own in zip(linearizations, self.by_run(v), strict=True):
            if isinstance(one, cones.Spectral):
                products.append(one.scaled(one.diagonal, own))
                continue
            normal, ray = (0 if w is None else w * (w * own).sum(1, keepdims=True) for w in one[2:])
            products.append(one.diagonal * (own - normal - ray) + normal)
        return joined(products)

    @functools.cached_property
    def system(self) -> "System":
        return System(self)


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """The inverse of `Program.by_run`."""
    return np.concatenate([piece.reshape(-1, piece.shape[-1]) for piece in pieces])


class Clique(NamedTuple):
    """For a run of PSD cones, each one's `columns` of A, as matrices; short lists repeat zeros."""

    places: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, rows: csr_array, run: Run) -> "Clique":
        blocks = [rows[k * run.size : (k + 1) * run.size] for k in range(run.count)]
        used = [np.unique(block.indices) for block in blocks]
        places = np.zeros((run.count, max(map(len, used))), int)
        columns = np.zeros((*places.shape, run.size))
        for k, (block, own) in enumerate(zip(blocks, used, strict=True)):
            places[k, : len(own)], columns[k, : len(own)] = own, block[:, own].toarray().T
        return cls(places, cones.as_matrices(columns))


class System:
    """The pattern of the matrix, with QDLDL's analysis of it.

    The unknowns are dx, one for each ray, one for each row outside PSD cones, one for each normal.
    """

    def __init__(self, program: Program) -> None:
        self.program, runs, matrix = program, program.runs, program.matrix
        size, rows = matrix.shape[1], split(np.arange(matrix.shape[0]), program.lengths)
        self.plain = [k for k, run in enumerate(runs) if run.kind is not StandardSet.PSD]
        self.cliques = {
            k: Clique.of(matrix[rows[k]], run) for k, run in enumerate(runs) if k not in self.plain
        }
        self.rows = np.concatenate([rows[k] for k in self.plain])
        entries = (matrix[self.rows] if self.cliques else matrix).tocoo()

        # The rows after the boxes' belong to sets with a normal, and some of those have a ray.
        self.boxes, curved = runs[0].count, [runs[k] for k in self.plain[1:]]
        sizes = np.array([run.size for run in curved for _ in range(run.count)], int)
        has_ray = np.array([run.kind in WITH_RAY for run in curved for _ in range(run.count)], bool)
        self.owners, self.starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
        self.first = size + has_ray.sum()
        self.last = self.first + len(self.rows)
        total, on_rays = self.last + len(sizes), np.flatnonzero(has_ray[self.owners])

        # The entries of the rows normalᵀ·A are `combine` times the normals.
        own = entries.row >= self.boxes
        sources = entries.row[own] - self.boxes
        keys, targets = np.unique(
            self.owners[sources] * size + entries.col[own], return_inverse=True
        )
        shape = len(keys), len(self.owners)
        self.combine = csr_array((entries.data[own], (targets, sources)), shape)

        cost, diagonal = program.cost.tocoo(), np.arange(total)
        upper = cost.row <= cost.col
        fixed = [(cost.row[upper], cost.col[upper]), (entries.col, self.first + entries.row)]
        varying = [
            (diagonal, diagonal),
            (keys % size, self.last + keys // size),
            (
                size + np.cumsum(has_ray)[self.owners[on_rays]] - 1,
                self.first + self.boxes + on_rays,
            ),
        ]
        for clique in self.cliques.values():
            left, right = (
                clique.places[:, k].ravel() for k in np.triu_indices(clique.places.shape[1])
            )
            varying.append((np.minimum(left, right), np.maximum(left, right)))
        keys = np.concatenate([row + total * column.astype(int) for row, column in fixed + varying])
        keys, places = np.unique(keys, return_inverse=True)
        values = np.concatenate([cost.data[upper], entries.data])
        self.constant = np.bincount(places[: len(values)], values, len(keys))
        self.places = places[len(values) :]
        starts = np.searchsorted(keys, total * np.arange(total + 1))
        self.upper = csc_array((self.constant.copy(), keys % total, starts), (total, total))
        self.upper.data[starts[1:] - 1] += np.where(diagonal < self.first, 1, -1)
        self.factors = qdldl.Solver(self.upper, upper=True)

    def solver(
        self, linearizations: list[Any], rho: Any, penalty: np.ndarray, damping: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """(rhs, shift) ↦ (dx, dz). Each problem has its own σ = `penalty` and δ = `damping`."""
        program, count, size = self.program, len(penalty), self.program.cost.shape[0]

        def weights(diagonal: np.ndarray, ratio: np.ndarray, scale: Any) -> np.ndarray:
            return scale * diagonal / (1 - diagonal + ratio * diagonal)

        plain, none = [linearizations[k] for k in self.plain], np.empty((0, count))
        diagonal = weights(joined([one.diagonal for one in plain]), rho / penalty, rho)
        normals = joined([none, *(one.normal for one in plain[1:])])
        values = [
            np.broadcast_to(damping, (size, count)),
            np.full((self.first - size, count), RAY_REGULARISATION),
            -1 / (diagonal + LEAST_WEIGHT),
            np.broadcast_to(-1 / penalty, (len(self.starts), count)),
            self.combine @ normals,
            *(-one.ray.reshape(-1, count) for one in plain if one.ray is not None),
        ]
        gains, each = {}, (slice(None), None, None)
        for k, clique in self.cliques.items():
            own = linearizations[k]
            gains[k] = weights(own.diagonal, (rho / penalty)[each], (rho + 0 * penalty)[each])
            left, right = np.triu_indices(clique.places.shape[1])
            values.append(joined([own.gram(gains[k], clique.columns)[..., left, right].mT]))
        entries, factorised = np.concatenate(values).T, [-1]

        def spectral(v: np.ndarray) -> np.ndarray:
            """W·v on the PSD cones, and 0 elsewhere."""
            pieces = enumerate(program.by_run(v))
            return joined(
                [linearizations[k].scaled(gains[k], w) if k in gains else 0 * w for k, w in pieces]
            )

        def solve(rhs: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            vectors = np.zeros((self.upper.shape[0], count))
            vectors[:size] = rhs - program.transpose @ spectral(shift) if gains else rhs
            vectors[self.first : self.last] = own = -(shift[self.rows] if gains else shift)
            if len(self.starts):
                vectors[self.last :] = np.add.reduceat(normals * own[self.boxes :], self.starts)
            for k in range(count):
                if factorised[0] != k:
                    own = np.bincount(self.places, entries[k], len(self.constant))
                    np.add(self.constant, own, out=self.upper.data)
                    self.factors.update(self.upper, upper=True)
                    factorised[0] = k
                vectors[:, k] = self.factors.solve(vectors[:, k])
            move, change = vectors[:size], vectors[self.first : self.last]
            change[self.boxes :] += normals * vectors[self.last :][self.owners]
            if gains:
                change, own = spectral(program.matrix @ move + shift), change
                change[self.rows] = own
            return move, change

        return solve
