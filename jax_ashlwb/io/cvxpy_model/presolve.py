"""Eliminating auxiliary variables, so that ‖x‖ ≤ t, t ≤ 1 becomes ‖x‖ ≤ 1 again.

An auxiliary variable can be solved for from an equation. It can also be solved for from an
inequality, if that is the only constraint that stops it from moving one way: any feasible point
then stays feasible when the variable moves until the inequality is tight.
"""

import math

import numpy as np
import scipy.sparse

from jax_ashlwb.io.cvxpy_model.program import Block, Kind, Program

# As in sparse LU, a pivot must be this share of the other candidates in its row.
PIVOT_THRESHOLD = 0.1
# A sum that is within this share of one of its two terms has cancelled to 0.
CANCELLED = 4 * np.finfo(float).eps


def simplified(program: Program) -> Program:
    """A program with the same set of x, and no more non-zeros."""
    table = _Table(program)
    # One elimination may allow another, so pass over the variables until none goes.
    while sum(table.eliminate(column) for column in table.auxiliaries()):
        pass
    return table.program()


class _Table:
    """The matrix by rows and by columns, in a form that can be edited."""

    def __init__(self, program: Program) -> None:
        self.size, self.offset = program.size, program.offset.copy()
        self.blocks = program.blocks
        self.block_of = [block for block in program.blocks for _ in block.rows]
        self.rows: dict[int, dict[int, float]] = {
            row: {}
            for row, block in enumerate(self.block_of)
            if not (block.kind is Kind.NONNEGATIVE and self.offset[row] == np.inf)
        }
        self.columns: list[set[int]] = [set() for _ in range(program.matrix.shape[1])]
        entries = program.matrix.tocoo()
        for row, column, value in zip(
            entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
        ):
            if value and row in self.rows:
                self.rows[row][column] = value
                self.columns[column].add(row)

    def auxiliaries(self) -> list[int]:
        return [k for k in range(self.size, len(self.columns)) if self.columns[k]]

    def eliminate(self, column: int) -> bool:
        """Substitute for the variable, if some row allows that without fill-in."""
        others = len(self.columns[column]) - 1
        for row in self._pivots(column):
            if (len(self.rows[row]) - 1) * others <= len(self.rows[row]) + others:
                self._substitute(row, column)
                return True
        return False

    def _pivots(self, column: int) -> list[int]:
        rows = sorted(self.columns[column], key=lambda row: (len(self.rows[row]), row))
        if equations := [row for row in rows if self.block_of[row].kind is Kind.ZERO]:
            return [
                row
                for row in equations[:1]
                if abs(self.rows[row][column]) >= PIVOT_THRESHOLD * self._rival(row, column)
            ]
        blocks, pivots = dict.fromkeys(self.block_of[row] for row in rows), []
        for sign in (1, -1):
            stops = [block for block in blocks if not self._recedes(block, column, sign)]
            # A row that sums several auxiliaries stays, since it would lose no lifting anyway.
            if len(stops) == 1 and stops[0].linear and not self._rival(stops[0].rows[0], column):
                pivots.append(stops[0].rows[0])
        return pivots

    def _rival(self, row: int, column: int) -> float:
        """The largest coefficient of another auxiliary variable in the row."""
        values = (abs(v) for k, v in self.rows[row].items() if k >= self.size and k != column)
        return max(values, default=0.0)

    def _recedes(self, block: Block, column: int, sign: int) -> bool:
        """Whether the variable's direction is plainly in the cone, so that it can move for ever."""
        d = [sign * self.rows[row].get(column, 0.0) for row in block.rows]
        match block.kind:
            case Kind.NONNEGATIVE | Kind.SECOND_ORDER:
                return d[0] >= math.hypot(*d[1:])
            case Kind.SEMIDEFINITE:
                square = np.reshape(d, (math.isqrt(len(d)), -1))
                return bool(np.all(square == np.diag(np.abs(np.diag(square)))))
            case Kind.EXPONENTIAL:
                return d[0] <= 0 and d[1] == 0 and d[2] >= 0
            case Kind.POWER:
                return d[0] >= 0 and d[1] >= 0 and d[2] == 0
        return False

    def _substitute(self, pivot: int, column: int) -> None:
        """Solve the row `pivot` = 0 for the variable, and put that into the other rows."""
        source = self.rows.pop(pivot)
        for k in source:
            self.columns[k].remove(pivot)
        for row in list(self.columns[column]):
            target, factor = self.rows[row], self.rows[row][column] / source[column]
            self.offset[row] -= factor * self.offset[pivot]
            for k, value in source.items():
                target[k] = target.get(k, 0.0) - factor * value
                self.columns[k].add(row)
                if k == column or abs(target[k]) <= CANCELLED * abs(factor * value):
                    del target[k]
                    self.columns[k].remove(row)

    def program(self) -> Program:
        kept = [*range(self.size), *self.auxiliaries()]
        places = {column: place for place, column in enumerate(kept)}
        rows = self.rows.values()
        values = np.array([value for row in rows for value in row.values()], float)
        columns = np.array([places[column] for row in rows for column in row], int)
        starts = np.cumsum([0, *map(len, rows)])
        matrix = scipy.sparse.csr_array((values, columns, starts), (len(rows), len(kept)))
        blocks, start = [], 0
        for block in self.blocks:
            if block.rows[0] in self.rows:
                blocks.append(block._replace(rows=range(start, start + len(block.rows))))
                start += len(block.rows)
        return Program(matrix.sorted_indices(), self.offset[list(self.rows)], blocks, self.size)
