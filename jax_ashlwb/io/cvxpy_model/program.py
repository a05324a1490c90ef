"""The conic form in which CVXPY hands over its constraints."""

import enum
from typing import NamedTuple

import numpy as np
import scipy.sparse


class Kind(enum.Enum):
    ZERO = enum.auto()
    NONNEGATIVE = enum.auto()
    SECOND_ORDER = enum.auto()
    SEMIDEFINITE = enum.auto()  # the rows are all entries of a square matrix
    EXPONENTIAL = enum.auto()
    POWER = enum.auto()


class Block(NamedTuple):
    """These rows lie in a cone. A linear constraint is a block of one row."""

    kind: Kind
    rows: range
    alpha: float | None = None

    @property
    def linear(self) -> bool:
        return self.kind in (Kind.ZERO, Kind.NONNEGATIVE)


class Program(NamedTuple):
    """matrix·w + offset lies in every block's cone. w has `size` entries of x, then auxiliaries."""

    matrix: scipy.sparse.csr_array
    offset: np.ndarray
    blocks: list[Block]
    size: int
