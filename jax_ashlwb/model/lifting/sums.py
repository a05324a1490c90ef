"""The small members from which sums are made."""

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import stack_of_one
from jax_ashlwb.model.groups.rows import DenseRows, Rows
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.lifting.parts import AffineSum, Term
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.members.ball import CentredBall
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import Bounds, Member, Singleton, bounds_around


def segments(offset: Array, matrix: Linear, lower: Array, upper: Array) -> AffineSum:
    """offset + matrix·u for lower ≤ u ≤ upper. Each column is a term, so any two such sums join."""
    if not len(lower):
        return AffineSum(offset, [])
    index = jnp.zeros((len(lower), 1), jnp.int32)
    return AffineSum(offset, [Term(matrix, [Interval(index, lower[:, None], upper[:, None])], 1)])


def ellipsoid(offset: Array, matrix: Linear, radius: Array) -> AffineSum:
    """offset + matrix·u for ‖u‖ ≤ radius."""
    size = matrix.shape[1]
    return AffineSum(
        offset, [Term(matrix, stack_of_one([Stack.of(CentredBall(radius), (size,))]), size)]
    )


class Interval(Rows):
    """lower ≤ u ≤ upper for a point u with one entry."""

    lower: Array

    def image(self, x: Array) -> Array:
        return jnp.broadcast_to(x, (self.count,))

    def adjoint(self, multipliers: Array) -> Array:
        return jnp.sum(multipliers, keepdims=True)

    def matrix(self, hessian: Array, identity: Array) -> Array:
        return self.adjoint(hessian)[None]

    def diagonal(self, hessian: Array) -> Array:
        return self.adjoint(hessian)

    def blank(self) -> Array:
        return jnp.zeros(self.count, bool)

    def dense(self) -> DenseRows:
        return DenseRows(self.index, self.lower, self.upper, jnp.ones_like(self.upper)[None])

    def entries(self) -> tuple[Array, Array, Array]:
        rows = jnp.arange(self.count, dtype=jnp.int32)
        return jnp.ones_like(self.upper), rows, jnp.zeros_like(rows)

    def posed(self, rotation: Array | None, translation: Array | None) -> Group:
        raise NotImplementedError("A pose acts on the matrix of a term.")

    def bounds(self, origin: Array) -> Bounds:
        radius = (self.upper - self.lower) / 2
        # A bound whose square overflows means none, and its middle is no place to start.
        radius = jnp.where(radius < jnp.finfo(radius.dtype).max ** 0.5, radius, jnp.inf)
        center = jnp.where(radius < jnp.inf, self.lower + radius, 0)
        return Bounds(center[:, None], radius, jnp.zeros_like(radius))  # clipping rounds nothing


class Constant(Member, Singleton):
    """{position}: the right-hand side of a linking equality."""

    position: Array

    def project(self, x: Array) -> Array:
        return self.position

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        return x - self.position, Diagonal(jnp.zeros((), x.dtype))

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(self.position, jnp.zeros((), origin.dtype))

    def _facets(self, origin: Array) -> Facets:
        return Facets(self.position.ravel(), self.position.ravel())
