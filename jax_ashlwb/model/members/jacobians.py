"""Derivatives of projectors, in forms that are cheap to turn into Newton matrices.

Let J = ∂P(u) be a projector's Jacobian and D = I − J. Both are symmetric, with eigenvalues in
[0, 1]. A Newton step needs the member's generalised Hessian

    W = ρ · D · (J + θ·D)⁻¹,    θ = ρ / penalty,

for the proximal parameter ρ. It is `penalty` across the boundary, multiplier times curvature along
it, and 0 inside. With ρ = penalty it is the Hessian of (penalty / 2)·dist². Every class here
describes one member, on flattened points.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.linalg import divide, dot, epsilon, gram, inverse_cholesky

# A Jacobian from automatic differentiation is good to some roundings; θ must stay above them.
JACOBIAN_ROUNDINGS = 64


class Hessian(eqx.Module):
    """A symmetric positive semidefinite operator W."""

    @abc.abstractmethod
    def apply(self, v: Array) -> Array: ...

    @abc.abstractmethod
    def diagonal(self, size: int) -> Array:
        """The diagonal of W or an estimate of its magnitude, for preconditioning."""

    def matrix(self, identity: Array) -> Array:
        return jax.vmap(self.apply)(identity)

    def total(self, identity: Array) -> Array:
        """The sum of the matrices, where this is a stack of Hessians along axis 0."""
        if len(jax.tree.leaves(self)[0]) == 1:
            return jax.tree.map(lambda leaf: leaf[0], self).matrix(identity)
        return jnp.sum(jax.vmap(lambda one: one.matrix(identity))(self), axis=0)


class Jacobian(eqx.Module):
    """The derivative of a projector at one point."""

    # Whether a matrix-free Hessian exists for θ < 1.
    spectral: ClassVar[bool] = True

    @abc.abstractmethod
    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        """W. `identity` is the identity matrix, or None where matrices are too large to form."""


class RankOne(Hessian):
    """W = diag(base) + weight·direction·directionᵀ. A scalar `base` is a multiple of I."""

    base: Array
    weight: Any = None
    direction: Array | None = None

    def apply(self, v: Array) -> Array:
        if self.direction is None:
            return self.base * v
        return self.base * v + self.weight * dot(self.direction, v) * self.direction

    def diagonal(self, size: int) -> Array:
        base = jnp.broadcast_to(self.base, (size,))
        return base if self.direction is None else base + self.weight * self.direction**2

    def matrix(self, identity: Array) -> Array:
        base = identity * self.base.reshape(1, -1)
        if self.direction is None:
            return base
        return base + jnp.outer(self.weight * self.direction, self.direction)

    def total(self, identity: Array) -> Array:
        base = RankOne(jnp.sum(self.base, axis=0)).matrix(identity)
        if self.direction is None:
            return base
        return base + gram(self.direction, self.weight)


class Round(Jacobian):
    """J = keep·(I − n·nᵀ) for a unit `normal` n; inside, keep = 1 and n = 0."""

    keep: Array
    normal: Array

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        base = rho * penalty * (1 - self.keep) / (rho * (1 - self.keep) + penalty * self.keep)
        return RankOne(base, penalty - base, self.normal)


class Diagonal(Jacobian):
    """J = E − E·n·nᵀ·E / (nᵀ·E·n), with E = diag(keep). Without a `normal` n, J = E."""

    keep: Array
    normal: Array | None = None

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        inverse = penalty / (rho * (1 - self.keep) + penalty * self.keep)
        base = rho * (1 - self.keep) * inverse
        if self.normal is None:
            return RankOne(base)
        direction = self.keep * inverse * self.normal  # by the Sherman–Morrison formula
        return RankOne(base, divide(penalty, dot(direction, self.normal)), direction)


class Span(Jacobian):
    """J projects onto the span of the orthonormal or zero rows of `basis`; if `fixed`, D does."""

    basis: Array
    fixed: bool = eqx.field(static=True, default=False)

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        return _SpanHessian(self, penalty)


class _SpanHessian(Hessian):
    span: Span
    penalty: Array

    def apply(self, v: Array) -> Array:
        along = dot(dot(self.span.basis, v), self.span.basis)
        return self.penalty * (along if self.span.fixed else v - along)

    def diagonal(self, size: int) -> Array:
        along = jnp.sum(self.span.basis**2, axis=0)
        return self.penalty * (along if self.span.fixed else jnp.maximum(1 - along, 0))


class Rotated(Jacobian):
    """The Jacobian of a set that `rotation` has turned."""

    jacobian: Jacobian
    rotation: Array

    @property
    def spectral(self) -> bool:  # type: ignore[override]
        return self.jacobian.spectral

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        return _RotatedHessian(self.jacobian.hessian(rho, penalty, identity), self.rotation)


class _RotatedHessian(Hessian):
    local: Hessian
    rotation: Array

    def apply(self, v: Array) -> Array:
        return dot(self.rotation, self.local.apply(dot(v, self.rotation)))

    def diagonal(self, size: int) -> Array:
        return dot(self.rotation**2, self.local.diagonal(size))

    def matrix(self, identity: Array) -> Array:
        return dot(dot(self.rotation, self.local.matrix(identity)), self.rotation.T)


class Autodiff(Jacobian):
    """D as a linear function from automatic differentiation: the fallback for any projector."""

    linear: Callable[[Array], Array]
    outside: Array
    spectral: ClassVar[bool] = False

    def _apply(self, v: Array) -> Array:
        # An unguarded square root gives NaN at a centre or on an axis. D = I is then a safe
        # overestimate outside the set, and D = 0 is right inside.
        image = self.linear(v)
        return jnp.where(jnp.all(jnp.isfinite(image)), image, jnp.where(self.outside, v, 0))

    def hessian(self, rho: Array, penalty: Array, identity: Array | None) -> Hessian:
        if identity is None:
            return _AutodiffHessian(self, rho)
        jacobian = jax.vmap(self._apply)(identity)
        jacobian = (jacobian + jacobian.T) / 2
        ratio = jnp.maximum(rho / penalty, JACOBIAN_ROUNDINGS * epsilon(jacobian))
        factor = inverse_cholesky(identity - (1 - ratio) * jacobian)
        half = dot(factor, jacobian)
        # D·M⁻¹ = D + (1 − θ)·D·M⁻¹·D for M = I − (1 − θ)·D, and this form stays symmetric.
        return _DenseHessian(rho * (jacobian + (1 - ratio) * dot(half.T, half)))


class _AutodiffHessian(Hessian):
    jacobian: Autodiff
    penalty: Array

    def apply(self, v: Array) -> Array:
        return self.penalty * self.jacobian._apply(v)

    def diagonal(self, size: int) -> Array:
        return jnp.full(size, self.penalty * self.jacobian.outside / 2)


class _DenseHessian(Hessian):
    entries: Array

    def apply(self, v: Array) -> Array:
        return dot(self.entries, v)

    def diagonal(self, size: int) -> Array:
        return jnp.diagonal(self.entries)

    def matrix(self, identity: Array) -> Array:
        return self.entries
