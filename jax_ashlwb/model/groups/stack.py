"""Like sets as one group, each through its own projector."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group, Repeat
from jax_ashlwb.model.groups.rows import DenseRows, Rows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.protocols import (
    Bounds,
    Member,
    Polyhedral,
    Singleton,
    conic_form,
    has_conic_form,
    implements,
)
from jax_ashlwb.model.members.similarity import Similarity


class Stack(Group):
    """Sets of one type, stacked along axis 0. The image is a copy of the point for each."""

    sets: Member
    shape: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, member: Member, shape: tuple[int, ...]) -> "Stack":
        return cls(jnp.zeros(1, jnp.int32), _map_arrays(lambda leaf: leaf[None], member), shape)

    def only(self) -> Member:
        """The set in a stack of one."""
        return _map_arrays(lambda leaf: leaf[0], self.sets)

    def _each(self, function: Callable[..., Any], *args: Any) -> Any:
        """Map function(set, *args) over the members."""
        if self.count > 1:
            return jax.vmap(function, axis_size=self.count)(self.sets, *args)
        # Without `vmap`, a projector's loops and branches stay as cheap as they were written.
        result = function(*_map_arrays(lambda leaf: leaf[0], (self.sets, *args)))
        return _map_arrays(lambda leaf: leaf[None], result)

    def image(self, x: Array) -> Array:
        return jnp.broadcast_to(x, (self.count, len(x)))

    def adjoint(self, multipliers: Array) -> Array:
        return jnp.sum(multipliers, axis=0)

    def _flat(self, residual: Array, x: Array) -> Array:
        if residual.shape != self.shape:
            raise ValueError(
                f"{type(self.sets).__name__}: project must keep the shape {self.shape} of its "
                f"argument. Got shape {residual.shape}. Give all sets one dimension; for a batch "
                "of sets, call solve_batch."
            )
        return residual.ravel().astype(x.dtype)

    def residual(self, image: Array) -> Array:
        return self._each(lambda s, x: self._flat(s._residual(x.reshape(self.shape)), x), image)

    def linearize(self, image: Array) -> tuple[Array, Any]:
        def one(member: Member, x: Array) -> tuple[Array, Any]:
            residual, jacobian = member._linearize(x.reshape(self.shape))
            return self._flat(residual, x), jacobian

        return self._each(one, image)

    def hessian(self, jacobian: Any, rho: Array, penalty: Array, identity: Array | None) -> Any:
        return self._each(lambda _, one: one.hessian(rho, penalty, identity), jacobian)

    def hessian_product(self, hessian: Any, image: Array) -> Array:
        return self._each(lambda _, one, v: one.apply(v), hessian, image)

    def matrix(self, hessian: Any, identity: Array) -> Array:
        return hessian.total(identity)

    def diagonal(self, hessian: Any) -> Array:
        size = math.prod(self.shape)
        return jnp.sum(self._each(lambda _, one: one.diagonal(size), hessian), axis=0)

    def posed(self, rotation: Array | None, translation: Array | None) -> "Stack":
        return Stack(
            self.index, self._each(lambda s: Similarity(s, rotation, translation)), self.shape
        )

    def times(self, factor: Array) -> "Stack":
        factors = jnp.broadcast_to(factor, (self.count,))
        return Stack(self.index, Similarity(self.sets, factor=factors), self.shape)

    def prepare(self) -> "Stack":
        return Stack(self.index, self._each(lambda s: s._prepare()), self.shape)

    def bounds(self, origin: Array) -> Bounds:
        center, radius, magnitude = self._each(lambda s: s._bounds(origin.reshape(self.shape)))
        return Bounds(center.reshape(self.count, -1), radius, magnitude)

    def enclose(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if not self.polyhedral or not (facets := self._facets(jnp.zeros_like(lower))).bounded:
            return lower, upper
        lowers, uppers = facets.lower[:, : len(lower)], facets.upper[:, : len(upper)]
        return jnp.maximum(lower, lowers.max(axis=0)), jnp.minimum(upper, uppers.min(axis=0))

    def empty(self, origin: Array) -> Array:
        return jnp.any(self._each(lambda s: s._empty(origin.reshape(self.shape))))

    def spectral(self, origin: Array) -> bool:
        return jax.eval_shape(lambda: self.linearize(self.image(origin))[1]).spectral

    @property
    def singleton(self) -> bool:
        return implements(self.sets, Singleton)

    @property
    def polyhedral(self) -> bool:
        return implements(self.sets, Polyhedral)

    def _facets(self, origin: Array) -> Facets:
        return self._each(lambda s: s._facets(origin.reshape(self.shape)))

    def as_rows(self, origin: Array, sparse: bool) -> list[Rows]:
        """The members' bounds come first, and then their other rows."""
        facets, size = self._facets(origin), len(origin)
        split, groups = size * facets.bounded, list[Rows]()
        if facets.bounded:
            lower, upper = facets.lower[:, :split].ravel(), facets.upper[:, :split].ravel()
            index = jnp.arange(len(upper), dtype=jnp.int32)
            if sparse:
                indices, shape = (index, index % size), (len(index), size)
                matrix = SparseMatrix(jnp.ones_like(upper), indices, None, shape)
                groups.append(SparseRows(index, lower, upper, matrix, bounds_only=True))
            else:
                hits = jnp.arange(size, dtype=jnp.int32)[:, None] == (index % size)[None]
                groups.append(DenseRows(index, lower, upper, hits.astype(origin.dtype)))
        if facets.normals is not None:
            lower, upper = facets.lower[:, split:].ravel(), facets.upper[:, split:].ravel()
            index = jnp.arange(len(upper), dtype=jnp.int32)
            groups.append(DenseRows(index, lower, upper, facets.normals.reshape(-1, size).T))
        return groups

    def from_rows(self, origin: Array, weights: Array) -> Array:
        facets = self._facets(origin)
        parts = jnp.split(weights, [self.count * len(origin) * facets.bounded])
        each = jnp.concatenate([part.reshape(self.count, -1) for part in parts if len(part)], 1)
        return self._each(lambda _, one, own: one.adjoint(own), facets, each)

    def to_rows(self, origin: Array, multipliers: Array) -> Array:
        facets = self._facets(origin)
        each = self._each(lambda _, one, own: one.image(own), facets, multipliers)
        parts = jnp.split(each, [len(origin) * facets.bounded], axis=1)
        return jnp.concatenate([part.ravel() for part in parts if part.size])

    @property
    def conic(self) -> bool:
        return has_conic_form(self.sets) or has_conic_form(jax.eval_shape(Stack.prepare, self).sets)

    def conic_form(self, origin: Array) -> list[ConicConstraint]:
        return self._each(lambda s: conic_form(s, origin.reshape(self.shape)))

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        return [Repeat(self.count, len(origin))]


def _map_arrays(function: Callable[[Array], Array], tree: Any) -> Any:
    return jax.tree.map(lambda leaf: function(jnp.asarray(leaf)), tree)
