"""The projector of a cone in ℝ³ whose boundary is a smooth family of rays.

Ray s has the unit direction p(s), the unit outward normal d(s) and the tangent t = p × d. A point v
outside both the cone and its polar cone is α·p + β·d for one s with α, β ≥ 0, and projects to α·p
(Moreau's decomposition). Bisection on ⟨v, t(s)⟩ finds that s. The result is the exact projection
of v − ⟨v, t⟩·t, which is within rounding of v, however flat or sharp the boundary is there.

With p′ = a·t and d′ = b·t, the Jacobian in the basis (p, t, d) is diag(1, aα / (aα + bβ), 0).
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.members.directions import negligible, unit
from jax_ashlwb.model.members.jacobians import Diagonal, Rotated
from jax_ashlwb.model.members.protocols import SupportPoint
from jax_ashlwb.numerics.linalg import divide, dot, implicit, length

# Bisections of arcsinh(s), which find the magnitude of s before its digits are sought.
COARSE_STEPS = 9


class Region(NamedTuple):
    """Where a point lies. If `clipped`, it projects to `kept`·v for a vector of zeros and ones."""

    clipped: Array
    kept: Array


class SmoothCone(SupportPoint):
    """Comes first among a set's bases. The abstract methods get points of length about 1."""

    @abc.abstractmethod
    def _region(self, v: Array) -> Region:
        """`clipped` holds in the cone, in its polar cone, and over a flat face."""

    @abc.abstractmethod
    def _bracket(self, v: Array) -> tuple[Array, Array]:
        """An interval of s in which ⟨v, p × d⟩ changes sign once, from positive to negative."""

    @abc.abstractmethod
    def _ray(self, s: Array) -> tuple[Array, Array]:
        """Positive multiples of p(s) and d(s), with lengths near 1."""

    def _basis(self, s: Array) -> Array:
        """The rows p, t and d."""
        p, d = (w / jnp.sqrt(dot(w, w)) for w in self._ray(s))
        return jnp.stack([p, jnp.cross(p, d), d])

    def _root(self, v: Array) -> Array:
        def bisect(coarse: bool, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            below = dot(v, jnp.cross(*self._ray(jnp.sinh(middle) if coarse else middle))) > 0
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        lower, upper = self._bracket(v)
        ends = jnp.arcsinh(lower), jnp.arcsinh(upper)
        ends = lax.fori_loop(0, COARSE_STEPS, lambda _, ends: bisect(True, ends), ends)
        ends = jnp.clip(jnp.sinh(ends[0]), lower, upper), jnp.clip(jnp.sinh(ends[1]), lower, upper)
        digits = jnp.finfo(v.dtype).nmant
        return lax.fori_loop(0, digits, lambda _, ends: bisect(False, ends), ends)[0]

    def _turning(self, v: Array, s: Array) -> tuple[Array, Array, Array]:
        """The basis at s, and aα and bβ. Their sum is −d⟨v, t⟩/ds."""
        basis, rates = jax.jvp(self._basis, (s,), (jnp.ones_like(s),))
        along, across = (
            jnp.abs(dot(rates[k], basis[1])) * jnp.maximum(dot(v, basis[k]), 0) for k in (0, 2)
        )
        return basis, along, across

    def _located(self, v: Array) -> tuple[Region, Array]:
        """The region of v, and v itself or, where it is clipped, a harmless stand-in."""
        region = lax.stop_gradient(self)._region(lax.stop_gradient(v))
        return region, jnp.where(region.clipped, jnp.array([1, -1, 0.25], v.dtype), v)

    def _project(self, x: Array) -> Array:
        region = lax.stop_gradient(self)._region(lax.stop_gradient(x) / _scale(x))
        return jnp.where(region.clipped, region.kept * x, _on_ray(self, x))

    def _along_ray(self, v: Array) -> Array:
        _, v = self._located(v)
        fixed, point = lax.stop_gradient((self, v))
        root = fixed._root(point)
        _, along, across = fixed._turning(point, root)
        s = implicit(
            lambda s: -dot(v, self._basis(s)[1]), root, lambda rhs: divide(rhs, along + across)
        )
        p, _ = self._ray(s)
        return dot(v, p) / dot(p, p) * p

    def _linearize(self, x: Array) -> tuple[Array, Rotated]:
        region, v = self._located(x / _scale(x))
        basis, along, across = self._turning(v, self._root(v))
        keep = jnp.stack([jnp.ones_like(along), divide(along, along + across), 0 * along])
        residual = jnp.maximum(dot(v, basis[2]), 0) * basis[2] * _scale(x)
        return jnp.where(region.clipped, (1 - region.kept) * x, residual), Rotated(
            Diagonal(jnp.where(region.clipped, region.kept, keep)),
            jnp.where(region.clipped, jnp.eye(3, dtype=x.dtype), basis.T),
        )

    def _support(self, direction: Array) -> Array:
        direction = unit(lax.stop_gradient(direction))
        excess = length(lax.stop_gradient(self)._project(direction))
        return jnp.where(negligible(excess, direction), jnp.zeros_like(direction), jnp.nan)


def _scale(x: Array) -> Array:
    """The largest coordinate, kept to where its reciprocal is a normal number too."""
    tiny = jnp.finfo(x.dtype).tiny
    return jnp.clip(jnp.max(jnp.abs(lax.stop_gradient(x))), tiny, 1 / tiny)


@jax.custom_jvp
def _on_ray(cone: SmoothCone, x: Array) -> Array:
    return _scale(x) * cone._along_ray(x / _scale(x))


@_on_ray.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The Jacobian in x has no scale, so tangents skip it and cannot overflow."""
    (cone, x), scale = primals, _scale(primals[1])
    changes = jax.tree.map(lambda leaf: scale.astype(leaf.dtype) * leaf, tangents[0]), tangents[1]
    point, move = jax.jvp(type(cone)._along_ray, (cone, x / scale), changes)
    return scale * point, move
