"""The zonotope: a sum of segments."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.lifting.sums import segments
from jax_ashlwb.model.members.protocols import SupportMap
from jax_ashlwb.sets.arguments.matrices import Matrix, as_matrix, linear, matrix_rule, values_of
from jax_ashlwb.sets.base import BuiltinSet, project_by_solving
from jax_ashlwb.validation import Rule


class Zonotope(BuiltinSet, SupportMap):
    """{center + generators·u : ‖u‖∞ ≤ 1}. Each generator is a column, dense or sparse.

    There may be any number of them, and they may be parallel or zero.

    >>> hexagon = ash.Zonotope([0, 0], [[1, 0, 1], [0, 1, 1]])
    >>> print(hexagon.project([5, 1]).round(3))
    [2. 1.]
    """

    center: Array
    generators: Matrix

    def __init__(self, center: Any, generators: Any) -> None:
        dtype = validation.float_dtype(center, values_of(generators))
        self.center = validation.as_array("Zonotope", "center", center, dtype)
        self.generators = as_matrix("Zonotope", "generators", generators, dtype)
        validation.check_rank("Zonotope", "center", self.center, 1, "a vector")
        if self.generators.ndim != 2 or self.generators.shape[0] != len(self.center):
            raise ValueError(
                "Zonotope: generators must be a matrix with one row a coordinate and one column a "
                f"generator. Got shape {self.generators.shape} for a center of shape "
                f"{self.center.shape}. {validation.BATCH_HINT}"
            )
        self._describe(self.center.shape, self.center)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("center", self.center)
        yield matrix_rule("generators", self.generators)

    def _project(self, x: Array) -> Array:
        return project_by_solving(self, x)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        matrix = linear(self.generators, len(self.center))
        ones = jnp.ones(matrix.shape[1], self.center.dtype)
        return [segments(self.center, matrix, -ones, ones)]

    def _support(self, direction: Array) -> Array:
        matrix = linear(self.generators, len(self.center))
        return self.center + matrix.apply(jnp.sign(matrix.adjoint(direction)))

    def _prefers_support(self) -> bool:
        return True

    def _vertex_count(self) -> float:
        return 2.0 ** min(self.generators.shape[1], 1000)
