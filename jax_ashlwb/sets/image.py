"""The image of a set under an affine map."""

import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.lifting.parts import AffineSum, Part
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.members.protocols import SolidShape, SupportMap, implements, solid_of
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.table import Solid, moved, scaled
from jax_ashlwb.sets.algebra.operands import check_operand
from jax_ashlwb.sets.algebra.summands import as_sum, origin_of
from jax_ashlwb.sets.arguments.matrices import Matrix, as_matrix, linear, matrix_rule, values_of
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet, first_leaf, project_by_solving
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.ellipsoid import Ellipsoid
from jax_ashlwb.sets.transformed import Transformed
from jax_ashlwb.validation import Rule


class Image(BuiltinSet, SupportMap, SolidShape):
    """{matrix·x + offset : x ∈ set}. `matrix @ C` is `Image(C, matrix)`.

    `matrix` is dense, SciPy sparse or BCOO, of any rank. Its last axes have the shape of the set's
    points. One number scales the set, as `scalar * C` and `-C` do.

    >>> shadow = ash.Image(ash.Simplex(3), [[2, 0, 0], [0, 2, 0]])
    >>> print(shadow.project([3, 3]).round(3))
    [1. 1.]
    """

    set: ConvexSet
    matrix: Matrix
    offset: Array | None
    # The shape of the set's points, unless the matrix is one number.
    domain: tuple[int, ...] | None = eqx.field(static=True, repr=False)
    # Whether the matrix is a number known not to be 0. Such an image needs no extra point.
    dilation: bool = eqx.field(static=True, repr=False)

    def __init__(self, set: ConvexSet, matrix: Any, offset: Any = None) -> None:
        check_operand("Image", "set", set)
        dtype = validation.float_dtype(set, values_of(matrix), offset)
        self.set, shape = set, set._point_shape()
        if type(matrix) in (int, float):
            self.matrix = validation.as_parameter("Image", "matrix", matrix)
        else:
            self.matrix = as_matrix("Image", "matrix", matrix, dtype)
        self.domain = (shape or self.matrix.shape[-1:]) if self.matrix.ndim else None
        if self.domain is not None:
            shape = self.matrix.shape[: -len(self.domain)]
            if not shape or 0 in self.matrix.shape or self.matrix.shape != shape + self.domain:
                raise ValueError(
                    "Image: matrix must have an axis for the result, and then the shape "
                    f"{self.domain} of the set's points. Got shape {self.matrix.shape}. "
                    f"{validation.BATCH_HINT}"
                )
        known = self.domain is None and not validation.traced(self.matrix)
        self.dilation = known and bool(np.asarray(self.matrix) != 0)
        self.offset = None
        if offset is not None:
            self.offset = validation.as_array("Image", "offset", offset, dtype)
            validation.check_point("Image", "offset", self.offset)
            shape = shape or self.offset.shape
            validation.check_shape("Image", "offset", self.offset, shape, ", like the result")
        self._describe(shape, first_leaf((set, self.matrix)))

    def _children(self) -> tuple[ConvexSet, ...]:
        return (self.set,)

    def _own_rules(self) -> Iterable[Rule]:
        yield matrix_rule("matrix", self.matrix)
        if self.dilation:
            yield validation.nonzero("matrix", self.matrix)  # type: ignore[arg-type]
        if self.offset is not None:
            yield validation.finite("offset", self.offset)

    def _moved(self, x: Array) -> Array:
        return x if self.offset is None else x + self.offset

    def _scaled(self) -> Similarity:
        return Similarity(self.set, None, self.offset, self.matrix)  # type: ignore[arg-type]

    def _project(self, x: Array) -> Array:
        if self.dilation:
            return self._scaled().project(x)
        direct = self._as_ellipsoid() or self._as_hull()
        return project_by_solving(self, x) if direct is None else direct._project(x)

    def _maps_hull(self) -> bool:
        """Whether it is a square, dense map of a bounded hull in 2-D or 3-D. Only types decide."""
        inner = self.set
        while isinstance(inner, Transformed):
            inner = inner.set
        hull = isinstance(inner, ConvexHull) and inner.rays is None
        square = self.shape in ((2,), (3,)) and self.domain in (None, self.shape)
        mapped = isinstance(inner, Image) and inner._maps_hull()
        return (hull or mapped) and square and eqx.is_array(self.matrix)

    def _as_hull(self) -> ConvexHull | None:
        """The image of a hull as the hull of its points' images."""
        if not self._maps_hull():
            return None
        solid: Any = self._solid()
        points = solid.vertices.points
        size = points.shape[1]
        mapped = sum(points[:, k, None] * solid.frame[None, :size, k] for k in range(size))
        return ConvexHull(mapped + solid.center[None, :size])

    def _solid(self) -> Solid | None:
        matrix: Any = self.matrix
        if self.dilation or (self.domain is None and self._maps_hull()):
            return moved(scaled(solid_of(self.set), matrix), None, self.offset)
        if self._maps_hull():
            return moved(solid_of(self.set), matrix, self.offset)
        return solid_of(self._as_ellipsoid())

    def _as_ellipsoid(self) -> Ellipsoid | None:
        """The image of a ball or an ellipsoid, which has a projector of its own."""
        inner, matrix = self.set, self.matrix
        if not isinstance(inner, Ball | Ellipsoid) or not eqx.is_array(matrix) or matrix.ndim != 2:
            return None
        own = as_sum(self, origin_of(self, matrix.shape[:1]))
        axes = own.terms[0].matrix
        radius = inner.radius if isinstance(inner, Ball) else 1
        return Ellipsoid(own.offset, radius * axes.todense()) if isinstance(axes, Dense) else None

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        if self.dilation:
            return self._scaled()._parts(shape, lift)
        if (direct := self._as_ellipsoid() or self._as_hull()) is not None:
            return direct._parts(shape, lift)
        return [as_sum(self, origin_of(self, shape))]

    def _condition(self) -> Array | float:
        inner = self.set._condition()
        if self.domain is None or (isinstance(inner, float) and not inner):
            return inner
        matrix = linear(self.matrix, math.prod(self.matrix.shape[: -len(self.domain)]))
        inner = jnp.asarray(inner, matrix.dtype)
        return lax.cond(inner > 0, lambda: inner * matrix.condition(), lambda: inner)

    def _support(self, direction: Array) -> Array:
        if self.domain is None:
            return self._moved(self.matrix * self.set._support(self.matrix * direction))  # type: ignore[operator]
        matrix = linear(self.matrix, direction.size)
        point = self.set._support(matrix.adjoint(direction.ravel()).reshape(self.domain))
        return self._moved(matrix.apply(point.ravel()).reshape(direction.shape))

    def _prefers_support(self) -> bool:
        return self.set._prefers_support() if self.dilation else implements(self, SupportMap)

    def _vertex_count(self) -> float:
        return self.set._vertex_count()


@as_sum.register
def _(convex: Image, origin: Array) -> AffineSum:
    if convex.domain is None:
        inner = as_sum(convex.set, origin).times(convex.matrix)  # type: ignore[arg-type]
    else:
        inner = as_sum(convex.set, jnp.zeros(convex.domain, origin.dtype))
        inner = inner.mapped(linear(convex.matrix, math.prod(origin.shape)))
    return inner.posed(None, convex.offset)
