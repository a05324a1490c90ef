"""The two functions that a compiled program calls, on a matrix of unit rows in COO form."""

import contextlib
from collections.abc import Iterator

import numpy as np

from jax_ashlwb.execution.host import Workspaces
from jax_ashlwb.methods.polyhedral.host.face import Face
from jax_ashlwb.methods.polyhedral.host.factors import Factors
from jax_ashlwb.methods.polyhedral.host.piqp_guess import Piqp
from jax_ashlwb.methods.polyhedral.host.program import Answer, Program
from jax_ashlwb.methods.polyhedral.host.search import search

# Patterns whose analysis is kept for later solves. Each holds one factor for each thread at work.
KEPT_PATTERNS = 4
_LAYOUTS: Workspaces["Layout"] = Workspaces(KEPT_PATTERNS)


def solve(
    values: np.ndarray,
    places: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    tol: np.ndarray,
    limit: np.ndarray,
    pair: bool,
) -> tuple[np.ndarray, np.ndarray, bool, int]:
    """x, the rows' multipliers, whether those are a Farkas certificate, and the steps taken."""
    if limit < 1:  # the input is invalid
        return np.zeros_like(start), np.zeros_like(weights), False, 0
    with _rows(values, places, (len(lower), len(start)), pair) as rows:
        start = start.astype(np.float64)
        ends = rows.arranged(lower, -np.inf, upper), rows.arranged(upper, np.inf, lower)
        program = Program(rows.factors, *ends, None if pair else start, values.dtype)
        warm = Answer(start, rows.arranged(weights))
        answer, _, steps = search(program, warm, float(tol), int(limit), rows.layout.piqp)
        return answer.x, rows.restored(answer.multipliers), answer.empty, steps


def sensitivity(
    values: np.ndarray,
    places: np.ndarray,
    active: np.ndarray,
    rhs: np.ndarray,
    levels: np.ndarray,
    pair: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """dx and dy, as `sensitivity.py` defines them."""
    if not all(np.isfinite(array).all() for array in (values, rhs, levels)):
        return np.full_like(rhs, np.nan), np.full_like(levels, np.nan)
    with _rows(values, places, (len(levels), len(rhs)), pair) as rows:
        rhs, levels = rhs.astype(np.float64), rows.arranged(levels * active)
        program = Program(rows.factors, levels, levels, None if pair else rhs, values.dtype)
        face = Face(program, rows.arranged(active) != 0)
        dx, dy = face.solve(rhs, levels, np.zeros_like(rhs), np.zeros_like(levels))
        return dx, rows.restored(dy)


@contextlib.contextmanager
def _rows(
    values: np.ndarray, places: np.ndarray, shape: tuple[int, int], pair: bool
) -> Iterator["Rows"]:
    if not values.all():
        places, values = places[:, values != 0], values[values != 0]
    key = places.tobytes(), shape, pair
    with _LAYOUTS.borrow(key, lambda: Layout(places, shape, pair)) as layout:
        yield Rows(layout, values.astype(np.float64), shape)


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
        self.piqp = Piqp()


class Rows:
    """The caller's unit rows, and the way between their order and a program's."""

    def __init__(self, layout: Layout, values: np.ndarray, shape: tuple[int, int]) -> None:
        self.layout, self.factors, self.shape = layout, layout.factors, shape
        self.factors.load(values[layout.entries])
        self.scales = values[layout.singles]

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
