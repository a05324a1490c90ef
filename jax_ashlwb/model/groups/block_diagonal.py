"""Like groups as one, where each acts on a vector of its own."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.base import Group, Repeat
from jax_ashlwb.model.groups.rows import DenseRows
from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import composed
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.model.members.protocols import Bounds
from jax_ashlwb.numerics.linalg import dot, length


def map_stack(function: Callable[..., Any], *stacks: Any) -> Any:
    """`vmap`, but a stack of one keeps its loops and branches as cheap as they were written."""
    if len(jax.tree.leaves(stacks)[0]) > 1:
        return jax.vmap(function)(*stacks)
    return stack_of_one(function(*jax.tree.map(lambda leaf: leaf[0], stacks)))


def stack_of_one(tree: Any) -> Any:
    """The tree as a stack of one."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], tree)


def flatten_stacks(tree: Any) -> Any:
    """A stack of stacks as one stack."""
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), tree)


class BlockDiagonal(Group):
    """Group k of the stack `groups` constrains entries k·size to (k + 1)·size of the point."""

    groups: Group
    size: int = eqx.field(static=True)

    @classmethod
    def of(cls, groups: Group, size: int) -> "BlockDiagonal":
        return cls(jnp.arange(groups.index.size, dtype=jnp.int32), groups, size)

    @property
    def copies(self) -> int:
        return self.groups.index.shape[-2]

    @property
    def bare(self) -> bool:
        """Whether each diagonal block is one member whose L is the identity."""
        return self.groups.count == 1 and not isinstance(
            self.groups, BlockDiagonal | DenseRows | SparseRows
        )

    def _spread(self, x: Array) -> Array:
        """The vector of each diagonal block."""
        return x.reshape(-1, self.size)

    def _collect(self, vectors: Array) -> Array:
        """The transpose of `_spread`."""
        return vectors.ravel()

    def _split(self, image: Array) -> Array:
        return image.reshape(self.copies, -1, *image.shape[1:])

    def _zero(self, like: Array) -> Array:
        return jnp.zeros(self.size, like.dtype)

    def _identity(self, like: Array) -> Array:
        return jnp.eye(self.size, dtype=like.dtype)

    def image(self, x: Array) -> Array:
        return flatten_stacks(
            map_stack(lambda group, v: group.image(v), self.groups, self._spread(x))
        )

    def adjoint(self, multipliers: Array) -> Array:
        return self._collect(
            map_stack(lambda group, y: group.adjoint(y), self.groups, self._split(multipliers))
        )

    def residual(self, image: Array) -> Array:
        return flatten_stacks(
            map_stack(lambda group, u: group.residual(u), self.groups, self._split(image))
        )

    def linearize(self, image: Array) -> tuple[Array, Any]:
        residual, jacobian = map_stack(
            lambda group, u: group.linearize(u), self.groups, self._split(image)
        )
        return flatten_stacks(residual), jacobian

    def hessian(self, jacobian: Any, rho: Array, penalty: Array, identity: Array | None) -> Any:
        own = None if identity is None else self._identity(identity)
        return map_stack(
            lambda group, s: group.hessian(s, rho, penalty, own), self.groups, jacobian
        )

    def hessian_product(self, hessian: Any, image: Array) -> Array:
        return flatten_stacks(
            map_stack(
                lambda group, w, v: group.hessian_product(w, v),
                self.groups,
                hessian,
                self._split(image),
            )
        )

    def matrix(self, hessian: Any, identity: Array) -> Array:
        """The blocks on the diagonal, one for each group of the stack."""
        own = self._identity(identity)
        return map_stack(lambda group, w: group.matrix(w, own), self.groups, hessian)

    def diagonal(self, hessian: Any) -> Array:
        return map_stack(lambda group, w: group.diagonal(w), self.groups, hessian).ravel()

    def posed(self, rotation: Array | None, translation: Array | None) -> Group:
        raise NotImplementedError("Auxiliary points are placed after all poses.")

    def prepare(self) -> "BlockDiagonal":
        prepared = map_stack(lambda group: group.prepare(), self.groups)
        return eqx.tree_at(lambda group: group.groups, self, prepared)

    def bounds(self, origin: Array) -> Bounds | None:
        """Each member's bounds, in the space of its own diagonal block."""
        return flatten_stacks(
            map_stack(lambda group: group.bounds(self._zero(origin)), self.groups)
        )

    def extent(self, image: Array, limit: Array) -> Array | None:
        def one(group: Group, own: Array) -> Array | None:
            extent = group.extent(own, limit)
            if extent is not None or (bounds := group.bounds(self._zero(image))) is None:
                return extent
            # A cone has no size but the distance from its apex.
            spans = jnp.minimum(length(own - bounds.center, axis=1), limit)
            return jnp.min(jnp.where(bounds.radius < jnp.inf, bounds.radius, spans))

        extents = map_stack(one, self.groups, self._split(image))
        return None if extents is None else jnp.mean(extents)

    def empty(self, origin: Array) -> Array:
        return jnp.any(map_stack(lambda group: group.empty(self._zero(origin)), self.groups))

    def spectral(self, origin: Array) -> bool:
        return self._first().spectral(self._zero(origin))

    @property
    def conic(self) -> bool:
        def first(leaf: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype)

        return jax.tree.map(first, self.groups).conic

    def conic_form(self, origin: Array) -> list[ConicConstraint]:
        return map_stack(lambda group: group.conic_form(self._zero(origin)), self.groups)

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        return map_stack(lambda group: group.factors(self._zero(origin)), self.groups)

    def _first(self) -> Group:
        return jax.tree.map(lambda leaf: leaf[0], self.groups)

    def width(self, origin: Array) -> int:
        """The side of the largest matrix that a factorised step forms for one diagonal block."""
        inner = self._first()
        return (
            max(self.size, inner.width(origin)) if isinstance(inner, BlockDiagonal) else self.size
        )

    def distortion(self, x: Array) -> Array | None:
        """Of the matrices inside: the largest `imbalance` and ‖|matrix|·|x|‖."""
        if not isinstance(self.groups, BlockDiagonal):
            return None
        inner = map_stack(lambda group, v: group.distortion(v), self.groups, self._spread(x))
        return jnp.max(inner, axis=0)


class Mapped(BlockDiagonal):
    """Group k constrains matrix k times the point. No matrix has a norm above 1."""

    matrices: Linear

    @classmethod
    def through(cls, group: Group, matrix: Linear) -> "Mapped":
        return cls(group.index, stack_of_one(group), matrix.shape[0], stack_of_one(matrix))

    def _spread(self, x: Array) -> Array:
        return self.matrices.vstack().apply(x).reshape(-1, self.size)

    def _collect(self, vectors: Array) -> Array:
        return self.matrices.vstack().adjoint(vectors.ravel())

    def matrix(self, hessian: Any, identity: Array) -> Array:
        if not isinstance(self.matrices, Dense):
            return lax.map(self.operator(hessian), identity)

        def product(group: Group, own: Any, matrix: Array) -> Array:
            return jax.vmap(
                lambda v: group.adjoint(group.hessian_product(own, group.image(v))), 1, 1
            )(matrix)

        entries = self.matrices.entries
        return dot(
            flatten_stacks(entries).T,
            flatten_stacks(map_stack(product, self.groups, hessian, entries)),
        )

    def diagonal(self, hessian: Any) -> Array:
        return self.matrices.vstack().entrywise(jnp.square).adjoint(super().diagonal(hessian))

    def posed(self, rotation: Array | None, translation: Array | None) -> "Mapped":
        def one(group: Group, matrix: Any) -> tuple[Group, Linear]:
            matrix = matrix if rotation is None else composed(matrix, Dense(rotation.T))
            if translation is not None:
                group = moved(group, matrix.apply(translation.ravel()))
            return group, matrix

        groups, matrices = map_stack(one, self.groups, self.matrices)
        return Mapped(self.index, groups, self.size, matrices)

    def times(self, factor: Array) -> "Mapped":
        groups = map_stack(lambda group: group.times(factor), self.groups)
        return Mapped(self.index, groups, self.size, self.matrices)

    def take(self, row: Array) -> "Mapped":
        block, own = jnp.divmod(row, self.groups.count)
        group, matrix = jax.tree.map(lambda leaf: leaf[block], (self.groups, self.matrices))
        return Mapped(
            self.index[row][None], stack_of_one(group.take(own)), self.size, stack_of_one(matrix)
        )

    def bounds(self, origin: Array) -> Bounds | None:
        inner = super().bounds(origin)
        if inner is None:
            return None
        centers = jnp.zeros((self.count, self.matrices.shape[1]), origin.dtype)
        return Bounds(centers, jnp.full_like(inner.radius, jnp.inf), inner.magnitude)

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        return [*super().factors(origin), self.matrices.vstack()]

    def width(self, origin: Array) -> int:
        return 0 if self.spectral(origin) else super().width(origin)

    def distortion(self, x: Array) -> Array:
        own = jnp.max(map_stack(lambda matrix: distortion(matrix, x), self.matrices), axis=0)
        inner = super().distortion(x)
        return own if inner is None else jnp.stack([own[0] * inner[0], own[1] + inner[1]])


def distortion(matrix: Linear, x: Array) -> Array:
    """A matrix's `imbalance`, and the magnitude of what its product with x rounds."""
    rounded = length(matrix.entrywise(jnp.abs).apply(jnp.abs(x)))
    return jnp.stack([matrix.imbalance(), rounded])


def moved(group: Group, shift: Array) -> Group:
    """The group moved by a flat vector, whatever the shape of its sets' points."""
    return group.posed(None, shift.reshape(getattr(group, "shape", -1)))
