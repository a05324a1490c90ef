"""Whether a problem's factors are worth their cost, judged from its pattern before compiling."""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jax_ashlwb.methods.polyhedral.host.factors import DENSE_SHARE

# The most that one factorisation may cost, as the sum of its squared column lengths: about a tenth
# of a second, and more for each row and unknown. Beyond that, matrix-free steps tend to win.
SPARSE_BUDGET, BUDGET_PER_NODE = 4e8, 2e3
# The same for dense factors, which BLAS computes far faster.
DENSE_BUDGET = 3e10
# Neither the matrix nor the fill of one round of the estimate may have more entries than this.
ENTRIES_LIMIT = 5e6
# The estimate eliminates nodes of low degree for as long as a round removes this share of them.
ROUND_SHARE = 0.03


def affordable(sides: list[tuple[Any, ...]], size: int) -> bool:
    """For each unknown point of `size` coordinates, its rows in shapes alone."""
    # Bounds cost nothing. If there is nothing else, projectors are all that it takes.
    sides = [tuple(g for g in side if not (g.sparse and g.bounds_only)) for side in sides]
    count = sum(group.count for side in sides for group in side)
    entries = sum(
        g.coefficients.data.size if g.sparse else g.count * size for side in sides for g in side
    )
    unknowns = size * len(sides)
    if entries >= DENSE_SHARE * count * size:
        return 0 < min(count, unknowns) ** 2 * max(count, unknowns) <= DENSE_BUDGET
    if entries > ENTRIES_LIMIT:
        return False
    budget = SPARSE_BUDGET + BUDGET_PER_NODE * (count + unknowns)
    if any(group.sparse and group.coefficients.pattern is None for side in sides for group in side):
        return unknowns**3 / 3 + entries**2 / count <= budget  # traced: assume the worst
    key = tuple(
        tuple(
            (g.coefficients.pattern, g.coefficients.data.size) if g.sparse else (None, g.count)
            for g in side
        )
        for side in sides
    )
    return _work(key, size, budget) <= budget


@functools.lru_cache(64)
def _work(sides: tuple[tuple[tuple[Any, int], ...], ...], size: int, budget: float) -> float:
    """An upper estimate: multiple minimum-degree elimination, then the envelope of the rest."""
    graph, work = _graph(sides, size), 0.0
    tiebreak = np.random.default_rng(0)
    while graph.shape[0] ** 3 / 3 + work > budget:
        degrees = np.diff(graph.indptr).astype(float)  # each node is its own neighbour, too
        ranks = degrees + tiebreak.random(len(degrees))
        chosen = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        chosen &= degrees <= 2 * np.median(degrees)
        chosen[chosen] = _within_limit(degrees[chosen] ** 2)
        if chosen.mean() < ROUND_SHARE:
            order = reverse_cuthill_mckee(graph, symmetric_mode=True)
            places = np.argsort(order)
            first = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
            heights = np.cumsum(np.bincount(first, minlength=len(order)) - 1.0)
            return work + float(heights @ heights)
        work += float(degrees[chosen] @ degrees[chosen])
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = rest[:, ~chosen] + links @ links.T
        if graph.nnz > 2 * ENTRIES_LIMIT:
            return np.inf
    return graph.shape[0] ** 3 / 3 + work


def _within_limit(costs: np.ndarray) -> np.ndarray:
    """The cheapest ones, as many as fit in one round."""
    order = np.argsort(costs)
    return (np.cumsum(costs[order]) <= ENTRIES_LIMIT)[np.argsort(order)]


def _graph(sides: tuple[tuple[tuple[Any, int], ...], ...], size: int) -> scipy.sparse.csr_array:
    """The pattern of the matrix in `host/factors.py`."""
    matrices = []
    for side in sides:
        blocks = [scipy.sparse.csr_array((0, size), dtype=bool)]
        for pattern, count in side:
            if pattern is None:
                blocks.append(scipy.sparse.csr_array(np.ones((count, size), bool)))
                continue
            rows, columns = pattern.indices[pattern.indices[:, 1] < size].T
            shape = rows.max(initial=0) + 1, size
            block = scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
            blocks += [block] * (count // max(len(pattern.indices), 1))
        matrices.append(scipy.sparse.vstack(blocks))
    matrix = scipy.sparse.block_diag(matrices, dtype=bool)
    cost = scipy.sparse.kron(np.ones((len(sides),) * 2), scipy.sparse.eye_array(size))
    blocks = [[cost, matrix.T], [matrix, scipy.sparse.eye_array(matrix.shape[0])]]
    return scipy.sparse.csr_array(scipy.sparse.block_array(blocks), dtype=bool)
