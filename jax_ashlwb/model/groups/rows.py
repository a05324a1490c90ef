"""Linear inequalities as members: one row, one scalar multiplier."""

import abc
import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.base import Group, Repeat
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import identity as identity_map
from jax_ashlwb.model.members.conic_form import ConicConstraint
from jax_ashlwb.numerics.linalg import SHORT, UNROLLED, dot, first_true, gram, matmul, smallest


def clip(x: Array, lower: Array | None, upper: Array) -> Array:
    """Clip so that one bound takes the whole derivative, also where the two are equal."""
    inside = x if lower is None else jnp.where(x <= lower, lower, x)
    return jnp.where(x >= upper, upper, inside)


def tightest_bound(x: Array, lower: Array | None, upper: Array) -> tuple[Array, Array]:
    """The least slack of any bound, and a vector that is 1 or −1 at that upper or lower bound."""
    above = upper - x
    slack = above if lower is None else jnp.minimum(above, x - lower)
    here = jnp.arange(len(x), dtype=jnp.int32) == first_true(slack <= smallest(slack))
    return smallest(slack), jnp.where(above <= slack, here.astype(x.dtype), -here.astype(x.dtype))


def rescale(bound: Array | None, scale: Array) -> Any:
    """bound·scale for a positive scale that carries no derivative."""
    return None if bound is None else bound * scale


class Rows(Group):
    """lower ≤ image(x) ≤ upper, where each row of the linear map has length 1 or 0."""

    lower: Array | None
    upper: Array

    def residual(self, image: Array) -> Array:
        return image - clip(image, self.lower, self.upper)

    def linearize(self, image: Array) -> tuple[Array, Array]:
        active = image >= self.upper
        if self.lower is not None:
            active |= image <= self.lower
        return self.residual(image), active

    def hessian(self, jacobian: Array, rho: Array, penalty: Array, identity: Array | None) -> Array:
        return jnp.where(jacobian, penalty, 0)

    def hessian_product(self, hessian: Array, image: Array) -> Array:
        return hessian * image

    def extent(self, image: Array, limit: Array) -> Array:
        slack = jnp.abs(self.upper - image)
        if self.lower is not None:
            slack = jnp.minimum(slack, jnp.abs(image - self.lower))
        return jnp.mean(jnp.where(slack < limit, slack, 0))

    @abc.abstractmethod
    def blank(self) -> Array:
        """Which rows are zero."""

    def empty(self, origin: Array) -> Array:
        return jnp.any(self.blank() & (self.residual(jnp.zeros_like(self.upper)) != 0))

    @property
    def polyhedral(self) -> bool:
        return True

    def as_rows(self, origin: Array, sparse: bool) -> list["Rows"]:
        return [self]

    def from_rows(self, origin: Array, weights: Array) -> Array:
        return weights

    def to_rows(self, origin: Array, multipliers: Array) -> Array:
        return multipliers

    @property
    def conic(self) -> bool:
        return True

    def conic_form(self, origin: Array) -> list[ConicConstraint]:
        matrix = identity_map(self.count, origin.dtype)
        return [ConicConstraint.rows(matrix, self.floor(), self.upper)]

    def factors(self, origin: Array) -> list[Linear | Repeat]:
        return [Dense(self.dense().normals.T)]

    def dense(self) -> "DenseRows":
        raise NotImplementedError

    def entries(self) -> tuple[Array, Array, Array]:
        """Values, rows and columns. Only a value of 0 may share its place."""
        raise NotImplementedError

    def floor(self) -> Array:
        """`lower`, also where there is none."""
        return jnp.full_like(self.upper, -jnp.inf) if self.lower is None else self.lower

    def times(self, factor: Array) -> Self:
        """Subclasses flip their rows for a negative factor."""

        def scaled(bound: Array) -> Array:  # an infinite bound must not reach the derivative
            finite = jnp.isfinite(bound)
            return jnp.where(finite, jnp.where(finite, bound, 0) * jnp.abs(factor), bound)

        lower, upper = jax.tree.map(scaled, (self.lower, self.upper))
        return dataclasses.replace(self, lower=lower, upper=upper)

    def shifted(self, shift: Array) -> tuple[Array | None, Array]:
        """Both bounds, plus the shift."""
        return None if self.lower is None else self.lower + shift, self.upper + shift

    def inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        """As `InscribedBall._inscribed_ball`. A zero row bounds nothing."""
        lower = None if self.lower is None else jnp.where(self.blank(), -jnp.inf, self.lower)
        upper = jnp.where(self.blank(), jnp.inf, self.upper)
        slack, signs = tightest_bound(self.image(x.ravel()), lower, upper)
        return slack, self.adjoint(signs).reshape(x.shape)


class DenseRows(Rows):
    """`normals` has one column a member, so that arithmetic vectorises in any dimension."""

    normals: Array

    @classmethod
    def of(cls, matrix: Array, lower: Array | None, upper: Array) -> "DenseRows":
        # Any fixed positive scale describes the same set, so it needs no derivative. Dividing
        # by the entries' sum first keeps the squares within range.
        axis = int(matrix.shape[1] > SHORT)  # the long axis stays last
        entries = matrix if axis else matrix.T
        total = jnp.sum(jnp.abs(lax.stop_gradient(entries)), axis, keepdims=True)
        divisor = jnp.where(total > 0, total, 1)
        shares = entries / divisor  # the same for rows that are exact multiples
        square = jnp.sum(lax.stop_gradient(shares) ** 2, axis, keepdims=True)
        stretch = 1 / jnp.sqrt(jnp.where(total > 0, square, 1))
        index, scale = jnp.arange(len(matrix), dtype=jnp.int32), (stretch / divisor).ravel()
        normals = (shares * stretch).T if axis else shares * stretch
        return cls(index, rescale(lower, scale), rescale(upper, scale), normals)

    def image(self, x: Array) -> Array:
        return dot(x, self.normals)

    def adjoint(self, multipliers: Array) -> Array:
        return matmul(self.normals, multipliers)

    def matrix(self, hessian: Array, identity: Array) -> Array:
        if len(identity) > UNROLLED:
            return gram(self.normals.T, hessian)
        return jnp.stack([self.adjoint(hessian * row) for row in self.normals])

    def diagonal(self, hessian: Array) -> Array:
        return dot(self.normals**2, hessian)

    def blank(self) -> Array:
        return jnp.sum(jnp.abs(self.normals), axis=0) == 0

    def posed(self, rotation: Array | None, translation: Array | None) -> "DenseRows":
        normals = self.normals if rotation is None else dot(rotation, self.normals)
        if translation is None:
            return DenseRows(self.index, self.lower, self.upper, normals)
        return DenseRows(self.index, *self.shifted(dot(translation.ravel(), normals)), normals)

    def times(self, factor: Array) -> "DenseRows":
        return dataclasses.replace(super().times(factor), normals=jnp.sign(factor) * self.normals)

    def kind(self) -> Hashable:
        return DenseRows

    @classmethod
    def join(cls, groups: Sequence["DenseRows"]) -> "DenseRows":
        if any(rows.lower is not None for rows in groups):
            groups = [rows.two_sided() for rows in groups]
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis=-1), *groups)

    def unbatched(self) -> "DenseRows":
        return jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], -1), self
        )

    def take(self, row: Array) -> "DenseRows":
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, row, 1, axis=-1), self)

    def two_sided(self) -> "DenseRows":
        return DenseRows(self.index, self.floor(), self.upper, self.normals)

    def dense(self) -> "DenseRows":
        return self

    def entries(self) -> tuple[Array, Array, Array]:
        columns, rows = (lax.broadcasted_iota(jnp.int32, self.normals.shape, k) for k in (0, 1))
        return self.normals.ravel(), rows.ravel(), columns.ravel()
