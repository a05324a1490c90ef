"""Groups of like members: the form in which solvers see a set.

A group of m members says "image(x) lies in a simple set" for a linear `image`. Its multipliers
have the shape of that image, with the members along axis 0. Points are flat vectors here.
"""

import abc
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.model.members.protocols import Bounds


class Repeat(eqx.Module):
    """The linear map that lays `count` copies of a vector of this `size` end to end."""

    count: int = eqx.field(static=True)
    size: int = eqx.field(static=True)


class Group(eqx.Module):
    """`index` gives each member's place in the order in which the user listed them."""

    index: Array

    @property
    def count(self) -> int:
        return self.index.shape[-1]

    @abc.abstractmethod
    def image(self, x: Array) -> Array:
        """L·x. Each member's L has a norm of 1 at most."""

    @abc.abstractmethod
    def adjoint(self, multipliers: Array) -> Array:
        """Lᵀ·multipliers, summed over the members."""

    @abc.abstractmethod
    def residual(self, image: Array) -> Array:
        """u − P(u) for each member."""

    @abc.abstractmethod
    def linearize(self, image: Array) -> tuple[Array, Any]:
        """The residual, and the Jacobian that `hessian` takes."""

    @abc.abstractmethod
    def hessian(self, jacobian: Any, rho: Array, penalty: Array, identity: Array | None) -> Any:
        """Each member's W (see `members/jacobians.py`), for the four methods below."""

    @abc.abstractmethod
    def hessian_product(self, hessian: Any, image: Array) -> Array:
        """W·image."""

    @abc.abstractmethod
    def matrix(self, hessian: Any, identity: Array) -> Array:
        """Lᵀ·W·L."""

    @abc.abstractmethod
    def diagonal(self, hessian: Any) -> Array:
        """The diagonal of Lᵀ·W·L, or an estimate of it."""

    def operator(self, hessian: Any) -> Callable[[Array], Array]:
        """v ↦ Lᵀ·W·L·v, to be called many times."""
        return lambda v: self.adjoint(self.hessian_product(hessian, self.image(v)))

    @abc.abstractmethod
    def posed(self, rotation: Array | None, translation: Array | None) -> "Group":
        """The members turned by an exact rotation, then moved."""

    def times(self, factor: Array) -> "Group":
        """The members scaled by a number other than 0."""
        raise NotImplementedError

    def kind(self) -> Hashable:
        """Groups of one kind can be joined."""
        leaves, structure = jax.tree.flatten(self)
        return structure, tuple(jnp.shape(leaf)[1:] for leaf in leaves)

    @classmethod
    def join(cls, groups: Sequence[Self]) -> Self:
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *groups)

    def unbatched(self) -> "Group":
        """The groups of a `vmap` batch as one."""
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self)

    def take(self, row: Array) -> "Group":
        """One member, as a group."""
        return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, row, 1), self)

    def prepare(self) -> "Group":
        """The group with its factorisations done. The result need not be differentiable."""
        return self

    def bounds(self, origin: Array) -> Bounds | None:
        """Each member's bounds, or None if no member is bounded."""
        return None

    def enclose(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Tighter bounds on each coordinate of a point that lies in these bounds and members."""
        return lower, upper

    def extent(self, image: Array, limit: Array) -> Array | None:
        """For members without bounds, a typical distance, under `limit`, to their boundaries."""
        return None

    def empty(self, origin: Array) -> Array:
        """Whether some member is empty by itself."""
        return jnp.array(False)

    def spectral(self, origin: Array) -> bool:
        """Whether a matrix-free Hessian exists for ρ < penalty."""
        return True

    @property
    def sparse(self) -> bool:
        """Whether `matrix` would take far more memory than the group itself."""
        return False

    @property
    def singleton(self) -> bool:
        """Whether each member is one point."""
        return False

    @property
    def polyhedral(self) -> bool:
        """Whether the prepared group has the three methods below."""
        return False

    def as_rows(self, origin: Array, sparse: bool) -> list[Any]:
        """The same constraints as rows. With `sparse`, bounds on coordinates are sparse rows."""
        raise NotImplementedError

    def from_rows(self, origin: Array, weights: Array) -> Array:
        """The multipliers whose adjoint is that of these weights on all rows of `as_rows`."""
        raise NotImplementedError

    def to_rows(self, origin: Array, multipliers: Array) -> Array:
        """Each multiplier's component along its member's rows, as weights on all of them."""
        raise NotImplementedError

    @property
    def conic(self) -> bool:
        """Whether the prepared group has the two methods below."""
        return False

    def conic_form(self, origin: Array) -> list[ConicConstraint]:
        """The constraints on the flat image. Axes in front run over its consecutive stretches."""
        raise NotImplementedError

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        """Maps whose product is L, from the left. A stack of matrices is block diagonal."""
        raise NotImplementedError


def per_member(products: Array) -> Array:
    """Sum an array shaped like multipliers over all but the members' axis."""
    return products if products.ndim == 1 else jnp.sum(products, axis=1)


def weighted(weights: Array, multipliers: Array) -> Array:
    """Scale each member's multiplier by its own weight."""
    return multipliers * (weights if multipliers.ndim == 1 else weights[:, None])
