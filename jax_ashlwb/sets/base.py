"""The base class of all sets."""

import abc
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jax_ashlwb import sets, validation
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.lowering import worst_condition
from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.sets.algebra.operators import Operators
from jax_ashlwb.solution import indexed
from jax_ashlwb.solver import entry
from jax_ashlwb.solver.settings import Options
from jax_ashlwb.validation import Rule


class ConvexSet(Operators):
    """A closed convex set, known through its projector.

    To add a set, declare its parameters as fields and write `project`. Every method and every
    derivative then works with it.

    >>> class Orthant(ash.ConvexSet):
    ...     corner: jax.Array
    ...
    ...     def project(self, x):
    ...         return jnp.maximum(x, self.corner)
    >>> print(f"{ash.distance(Orthant(jnp.array([3.0, 4.0])), ash.Ball([0, 0], 1)):.3f}")
    4.000
    """

    def contains(self, x: Any, tol: float | None = None) -> Array:
        """Whether `x` is within the distance `tol` of every member of the set.

        The default is 1e-7 in float64 and 1e-4 in float32, times the sum of the norm of `x`, that
        of the member's position, and 0.01.
        """
        tol = checked_tolerance(tol)
        return sets.contains(sets.rounded(sets.freeze(self)), self._as_point(x), tol)

    def support_point(self, direction: Any) -> Array:
        """A point of the set that lies farthest along `direction`; NaN if there is none.

        A subclass that overrides this gets the routes that need only support points.

        >>> print(ash.Ball([1, 0], 2).support_point([0, 5]))
        [1. 2.]
        """
        return sets.farthest_point(sets.rounded(sets.freeze(self)), self._as_point(direction))

    def transform(self, rotation: Any = None, translation: Any = None) -> "ConvexSet":
        """The set rotation·C + translation.

        `rotation` is a matrix, a SciPy or JAX `Rotation`, an angle in the plane, or a 4 × 4 matrix
        that holds the translation too. It may be off by 1e-4; the nearest exact one is used. The
        result has the fields `set`, `rotation` and `translation`.
        """
        return sets.Transformed(self, rotation, translation)

    def pad(self, radius: Any) -> "ConvexSet":
        """Every point within `radius` of the set. The result has the fields `set` and `radius`."""
        return sets.Padded(self, radius)

    def __and__(self, other: "ConvexSet") -> "ConvexSet":
        return sets.Intersection(self, other)

    def __contains__(self, x: Any) -> bool:
        return bool(self.contains(x))

    def __or__(self, other: Any) -> "sets.Union":
        return sets.Union(self, other)

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return [Stack.of(self, shape)]

    def _as_point(self, x: Any) -> Array:
        owner = type(self).__name__
        self._check_single(owner)
        x = validation.as_array(owner, "x", x, validation.float_dtype(x, self))
        shape = self._point_shape()
        if shape is not None:
            validation.check_argument(owner, x, shape)
        return x

    # A user's set joins the protocol `SupportMap` by overriding `support_point`.

    def _implements(self, protocol: type) -> bool:
        overridden = type(self).support_point is not ConvexSet.support_point
        return isinstance(self, protocol) or (overridden and issubclass(SupportMap, protocol))

    def _support(self, direction: Array) -> Array:
        return self.support_point(direction)

    def _prefers_support(self) -> bool:
        return type(self).support_point is not ConvexSet.support_point

    def _vertex_count(self) -> float:
        return math.inf


class BuiltinSet(ConvexSet):
    """A set that checks its parameters at construction, and its argument at projection."""

    # The shape of a point. A subclass's `__init__` sets both fields by calling `_describe`.
    shape: tuple[int, ...] | None = eqx.field(static=True, repr=False)
    # The rank of the first parameter at construction. A batch made by `vmap` has a higher one.
    rank: int = eqx.field(static=True, repr=False)

    def _describe(self, shape: tuple[int, ...] | None, first: Any) -> None:
        """Record the shape of a point, and the rank of the set's first parameter."""
        self.shape, self.rank = shape, np.ndim(first)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            """Private methods stay plain. Equinox would build a pytree at each use of one."""
            owner = object if name[0] == "_" else ConvexSet
            return owner.__getattribute__(self, name)

    def __check_init__(self) -> None:
        if not all(map(validation.traced, jax.tree.leaves(self))):
            validation.enforce(type(self).__name__, self._own_rules())

    def project(self, x: Any) -> Array:
        """The point of the set nearest to `x`."""
        return _project(sets.rounded(sets.freeze(self)), self._as_point(x))

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        """The number of sets in a batch."""
        if (length := self._batch_length()) is None:
            raise TypeError(
                f"This {type(self).__name__} is one set, so it has no length and no items. Build "
                "a batch with jax.vmap; an intersection lists its members in `sets`."
            )
        return length

    def __getitem__(self, index: Any) -> Self:
        """One set of a batch or, for a slice or an array of indices, a smaller batch."""
        return indexed(self, index, len(self))

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def _batch_length(self) -> int | None:
        leaf = first_leaf(self)
        return np.shape(leaf)[0] if np.ndim(leaf) > self.rank else None

    @abc.abstractmethod
    def _project(self, x: Array) -> Array: ...

    def _own_rules(self) -> Iterable[Rule]:
        """The rules for this set's parameters, without those of the sets inside it."""
        return ()

    def _children(self) -> tuple[ConvexSet, ...]:
        return ()

    def _implements(self, protocol: type) -> bool:
        inside = (implements(child, protocol) for child in self._children())
        return super()._implements(protocol) and all(inside)

    def _rules(self) -> Iterable[Rule]:
        yield from self._own_rules()
        for child in self._children():
            yield from child._rules()

    def _condition(self) -> Array | float:
        if children := self._children():
            return worst_condition(children)
        return 0.0 if implements(self, SupportMap) else 1.0

    def _point_shape(self) -> tuple[int, ...] | None:
        return self.shape

    def _check_single(self, name: str) -> None:
        if (length := self._batch_length()) is not None:
            raise ValueError(
                f"{name} must be one set. Got a batch of {length}. Use solve_batch or "
                "jax.vmap to treat them one by one, or Intersection.from_batch to intersect them."
            )

    def _residual(self, x: Array) -> Array:
        return x - self._project(x)


@jax.jit
@on_any_mesh
def _project(convex: BuiltinSet, x: Array) -> Array:
    return convex._project(x)


def checked_tolerance(tol: Any) -> Any:
    """The `tol` of `contains`."""
    if tol is not None:
        validation.enforce("contains", [validation.nonnegative("tol", tol)])
    return tol


def first_leaf(tree: Any) -> Any:
    """The leaf whose rank `BuiltinSet._describe` records."""
    return next(iter(jax.tree.leaves(tree)), 0)


def project_by_solving(convex: ConvexSet, x: Array) -> Array:
    """The projection onto a set of several members; NaN if it is empty or the solver fails."""
    return entry.project(sets.freeze(convex), sets.Point(x), None, Options())[0]
