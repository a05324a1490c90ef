"""The polyhedron, dense or sparse."""

from collections.abc import Iterable
from typing import Any

from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.linear.sparse import SparseMatrix, sparse_entries
from jax_ashlwb.model.members.protocols import InscribedBall
from jax_ashlwb.sets.base import BuiltinSet, project_by_solving
from jax_ashlwb.validation import Rule

# A sparse matrix is stored densely while that takes at most this many times the memory.
DENSE_WASTE = 8


class Polyhedron(BuiltinSet, InscribedBall):
    """{x : lower ≤ matrix·x ≤ upper}. Each row is a member.

    `matrix` is dense, SciPy sparse or BCOO; a sparse matrix's values are `matrix.data`. Bounds
    may be infinite or scalars, rows may be zero, and `lower=None` means no lower bounds.

    >>> print(ash.Polyhedron([[1, 0], [0, 1]], [1, 2]).project([5, 5]).round(3))
    [1. 2.]
    """

    matrix: Array | SparseMatrix
    upper: Array
    lower: Array | None

    def __init__(self, matrix: Any, upper: Any, lower: Any = None) -> None:
        values, indices = sparse_entries(matrix) or (matrix, None)
        bounds = {"upper": upper} | ({} if lower is None else {"lower": lower})
        values, *arrays = validation.as_arrays("Polyhedron", matrix=values, **bounds)
        self.matrix = values if indices is None else SparseMatrix.of(values, indices, matrix.shape)
        validation.check_rank("Polyhedron", "matrix", self.matrix, 2, "rows × dimension")
        count, size = self.matrix.shape
        for name, array in zip(bounds, arrays, strict=True):
            bounds[name] = validation.broadcast(array, (count,))
            validation.check_shape("Polyhedron", name, bounds[name], (count,), ", one entry a row")
        self.upper, self.lower = bounds["upper"], bounds.get("lower")
        self._describe((size,), values)

    def _own_rules(self) -> Iterable[Rule]:
        matrix = self.matrix
        yield validation.finite(
            "matrix", matrix.data if isinstance(matrix, SparseMatrix) else matrix
        )
        yield from validation.interval(self.lower, self.upper)

    def _project(self, x: Array) -> Array:
        return project_by_solving(self, x)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        if not isinstance(self.matrix, SparseMatrix):
            return [DenseRows.of(self.matrix, self.lower, self.upper)]
        count, size = self.matrix.shape
        if count * size <= DENSE_WASTE * len(self.matrix.data):
            return [DenseRows.of(self.matrix.todense(), self.lower, self.upper)]
        return [SparseRows.of(self.matrix.canonical(), self.lower, self.upper)]

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return self._parts(x.shape, lift=False)[0].inscribed_ball(x)  # type: ignore[union-attr]
