"""The two functions that a compiled program calls. Each takes and gives its floats in one array."""

import functools
import threading

import numpy as np

from jax_ashlwb.methods.polyhedral.host.face import Face
from jax_ashlwb.methods.polyhedral.host.factors import Factors
from jax_ashlwb.methods.polyhedral.host.program import Answer, Program
from jax_ashlwb.methods.polyhedral.host.search import search

# Patterns whose analysis is kept for later solves. Each holds the memory of one factor.
KEPT_PATTERNS = 4


def solve(
    places: np.ndarray, numbers: np.ndarray, shape: tuple[int, int], pair: bool
) -> np.ndarray:
    """(values, lower, upper, weights, start, step limit) ↦ (x, weights, contradicted, steps)."""
    values, lower, upper, weights, start, limit = _split(places, numbers, [shape[0]] * 3, shape[1])
    if not limit[0] >= 1:  # the input is invalid
        return np.zeros(sum(shape) + 2, numbers.dtype)
    with np.errstate(all="ignore"):
        rows = Rows(places, values, shape, pair)
        ends = rows.arranged(lower, -np.inf, upper), rows.arranged(upper, np.inf, lower)
        program = Program(rows.factors, *ends, None if pair else start, numbers.dtype)
        answer, steps = search(program, Answer(start, rows.arranged(weights)), int(limit[0]))
        result = answer.x, rows.restored(answer.multipliers), [answer.empty, steps]
        return np.concatenate(result).astype(numbers.dtype)


def sensitivity(
    places: np.ndarray, numbers: np.ndarray, shape: tuple[int, int], pair: bool
) -> np.ndarray:
    """(values, active, levels, load) ↦ (move, change), as `response.py` defines them."""
    if not np.isfinite(numbers).all():
        return np.full(sum(shape), np.nan, numbers.dtype)
    values, active, levels, load, _ = _split(places, numbers, [shape[0]] * 2, shape[1])
    with np.errstate(all="ignore"):
        rows = Rows(places, values, shape, pair)
        levels = rows.arranged(levels * active)
        program = Program(rows.factors, levels, levels, None if pair else load, numbers.dtype)
        face = Face(program, rows.arranged(active) != 0)
        move, change = face.solve(load, levels, np.zeros_like(load), np.zeros_like(levels))
        return np.concatenate([move, rows.restored(change)]).astype(numbers.dtype)


def _split(
    places: np.ndarray, numbers: np.ndarray, counts: list[int], size: int
) -> list[np.ndarray]:
    return np.split(numbers.astype(np.float64), np.cumsum([places.shape[1], *counts, size]))


class Layout:
    """Which rows become a program's bounds and which its matrix. Zero rows become neither."""

    def __init__(self, places: np.ndarray, shape: tuple[int, int], pair: bool) -> None:
        rows, columns = places
        counts = np.bincount(rows, minlength=shape[0])
        # A box's rows tend to come last, and a column's last row of one entry is its bound.
        single = np.flatnonzero(counts[rows] == 1)[::-1]
        self.columns, first = np.unique(columns[single], return_index=True)
        self.singles, self.bounds = single[first], rows[single[first]]
        counts[self.bounds] = 0
        self.rows, self.entries = np.flatnonzero(counts), np.flatnonzero(counts[rows])
        numbers = np.cumsum(counts > 0) - 1
        kept = numbers[rows[self.entries]], columns[self.entries]
        self.factors = Factors.of(*kept, (len(self.rows), shape[1]), pair)


@functools.lru_cache(KEPT_PATTERNS)
def _layout(places: bytes, shape: tuple[int, int], pair: bool, thread: int) -> Layout:
    """Factors are overwritten in place, so each thread has its own."""
    return Layout(np.frombuffer(places, np.int32).reshape(2, -1), shape, pair)


class Rows:
    """The caller's unit rows, and the way between their order and a program's."""

    def __init__(
        self, places: np.ndarray, values: np.ndarray, shape: tuple[int, int], pair: bool
    ) -> None:
        if not values.all():
            places, values = places[:, values != 0], values[values != 0]
        self.layout = _layout(places.tobytes(), shape, pair, threading.get_ident())
        self.factors, self.shape = self.layout.factors, shape
        self.factors.load(values[self.layout.entries])
        self.scales = values[self.layout.singles]

    def arranged(
        self, values: np.ndarray, default: float = 0, mirrored: np.ndarray | None = None
    ) -> np.ndarray:
        """One value a row, in the program's order. A row that is −xⱼ takes it from `mirrored`."""
        layout, bounds = self.layout, np.full(self.shape[1], default, np.float64)
        own = values[layout.bounds]
        if mirrored is not None:
            own = np.where(self.scales > 0, own, mirrored[layout.bounds])
        bounds[layout.columns] = own / self.scales
        return np.concatenate([bounds, values[layout.rows]])

    def restored(self, multipliers: np.ndarray) -> np.ndarray:
        layout, weights = self.layout, np.zeros(self.shape[0])
        weights[layout.bounds] = multipliers[layout.columns] / self.scales
        weights[layout.rows] = multipliers[self.shape[1] :]
        return weights
