"""Keeping `X = A @ X + W` shallow, however often it is repeated.

Each level of nesting is traced on its own, and hundreds would exhaust Python's stack. So beyond a
few levels, maps are multiplied into the terms, which are then alike and can be stacked.
"""

import jax
from jax import Array

from jax_ashlwb import sets
from jax_ashlwb.numerics.linalg import matmul
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet
from jax_ashlwb.sets.intersection import Batch, Intersection
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.transformed import Transformed

# Expressions that people write by hand are shallower, and keep their parameters as given.
NESTING_LIMIT = 12


def shallow_terms(convex: ConvexSet) -> list[ConvexSet]:
    """Sets whose sum is this one. A `Batch` among them stands for the sum of its sets."""
    return _terms(convex) if _deeper(convex, NESTING_LIMIT) else [convex]


def _deeper(convex: ConvexSet, depth: int) -> bool:
    if not isinstance(convex, BuiltinSet) or isinstance(convex, Intersection):
        return False
    return depth == 0 or any(_deeper(child, depth - 1) for child in convex._children())


def _terms(convex: ConvexSet) -> list[ConvexSet]:
    if isinstance(convex, sets.MinkowskiSum):
        return [term for one in convex.stored for term in _terms(one)]
    if isinstance(convex, Transformed) and convex.shape is not None:
        matrix, offset = convex._exact_rotation(), convex.translation
    elif isinstance(convex, sets.Image) and _foldable(convex):
        matrix, offset = convex.matrix, convex.offset  # type: ignore[assignment]
    else:
        return [convex]
    terms = [term if matrix is None else _mapped(matrix, term) for term in _terms(convex.set)]
    return terms if offset is None else [*terms, Point(offset)]


def _foldable(image: "sets.Image") -> bool:
    return isinstance(image.matrix, Array) and image.matrix.ndim == 2


def _mapped(matrix: Array, term: ConvexSet) -> ConvexSet:
    if isinstance(term, Batch):
        return Batch(jax.vmap(lambda one: _mapped(matrix, one))(term.batch))
    if isinstance(term, Point):
        return Point(matmul(matrix, term.position))
    if isinstance(term, sets.Image) and _foldable(term):
        offset = None if term.offset is None else matmul(matrix, term.offset)
        return sets.Image(term.set, matmul(matrix, term.matrix), offset)  # type: ignore[arg-type]
    return sets.Image(term, matrix)
