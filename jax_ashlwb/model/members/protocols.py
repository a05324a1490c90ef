"""What solvers may ask of a set.

Every set is a `Member`: it has a projector. It gains a route or a sharper answer by also
inheriting from one of the other protocols here. Solvers test for a protocol with `implements`,
never for a set's class.
"""

import abc
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.members.conic_form import ConicConstraint, facet_constraints
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Autodiff, Jacobian
from jax_ashlwb.model.solids.table import Kind, Solid
from jax_ashlwb.numerics.linalg import norm
from jax_ashlwb.validation import Rule


class Bounds(NamedTuple):
    """A ball that holds the set, and the magnitude of the numbers its projector rounds."""

    center: Array
    radius: Array
    magnitude: Array


def bounds_around(center: Array, radius: Array) -> Bounds:
    """The bounds of a set whose projector computes relative to points in this ball."""
    return Bounds(center, radius, norm(center) + radius)


class Member(eqx.Module):
    """A closed convex set with a projector P. The other methods have safe defaults."""

    @abc.abstractmethod
    def project(self, x: Array) -> Array:
        """The point of the set nearest to `x`: a pure, jittable function."""

    def _prepare(self) -> "Member":
        """The same set with its factorisations done. The result need not be differentiable."""
        return self

    def _residual(self, x: Array) -> Array:
        """x − P(x)."""
        return x - self.project(x)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        """x − P(x), and the Jacobian of P."""

        def flat(point: Array) -> Array:
            return self._residual(point.reshape(x.shape)).ravel()

        residual, linear = jax.linearize(flat, x.ravel())
        return residual.reshape(x.shape), Autodiff(linear, jnp.any(residual != 0))

    def _bounds(self, origin: Array) -> Bounds:
        """A bounding ball. `origin` is the zero point, and gives the shape and dtype."""
        return Bounds(origin, jnp.full((), jnp.inf, origin.dtype), jnp.zeros((), origin.dtype))

    def _empty(self, origin: Array) -> Array:
        """Whether the set is empty by itself, which a projector has no way to say."""
        return jnp.array(False)

    def _implements(self, protocol: type) -> bool:
        """A set that wraps others overrides this to ask them too. Only types may decide."""
        return isinstance(self, protocol)


def implements(convex: Member, protocol: type) -> bool:
    """Whether the methods of the protocol may be called on the set."""
    return convex._implements(protocol)


class Lowerable(Member):
    """A whole side of a problem, which can be rewritten as constraint groups."""

    @abc.abstractmethod
    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Any]:
        """The `Part`s whose intersection is this set.

        With `lift`, a set that has no direct projector may bring an auxiliary point.
        """

    def _point_shape(self) -> tuple[int, ...] | None:
        """The shape of a point, if the set knows it."""
        return None

    def _check_single(self, name: str) -> None:
        """Raise if this is a batch of sets."""

    def _rules(self) -> Iterable[Rule]:
        """What the parameters must satisfy."""
        for leaf in jax.tree.leaves(self):
            if eqx.is_inexact_array(leaf):
                yield Rule("parameters", leaf, ~jnp.isnan(leaf), "must not be NaN")

    def _condition(self) -> Array | float:
        """The product of the condition numbers of the maps around an unbounded set; else 0.

        Lowering multiplies those maps, and their product may have lost a direction to rounding.
        """
        return 1.0


class SupportPoint(eqx.Module):
    """A set whose support point has a closed form. Cones and affine sets stop at this protocol."""

    @abc.abstractmethod
    def _support(self, direction: Array) -> Array:
        """A maximiser of ⟨direction, x⟩ over the set; NaN if there is none. 0 is a direction."""


class SupportMap(SupportPoint):
    """A set that has a support point in every direction, or nearly: Wolfe's method can use it."""

    def _prefers_support(self) -> bool:
        """Whether `_support` is so much cheaper than projecting that solvers should prefer it."""
        return False

    def _vertex_count(self) -> float:
        """At least the number of vertices; inf unless the set is known to be a polytope."""
        return math.inf


class Polyhedral(eqx.Module):
    """A set with few facets, for the active-set and interior-point routes."""

    @abc.abstractmethod
    def _facets(self, origin: Array) -> Facets:
        """The set as bounds and rows."""


class Singleton(Polyhedral):
    """A set that is one point, whatever its parameters. A pair with it is a projection."""


class ConicRepresentable(eqx.Module):
    """A set that standard cones describe, for the conic route. `Polyhedral` implies such a form."""

    @abc.abstractmethod
    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        """Constraints whose intersection is the set. `origin` is the zero point."""


def has_conic_form(convex: Member) -> bool:
    return implements(convex, ConicRepresentable) or implements(convex, Polyhedral)


def conic_form(convex: Any, origin: Array) -> list[ConicConstraint]:
    """The constraints of a set that `has_conic_form`."""
    if implements(convex, ConicRepresentable):
        return convex._conic_form(origin)
    return facet_constraints(convex._facets(origin), origin)


class SolidShape(eqx.Module):
    """A set that the collision kernel can take in 2-D and 3-D."""

    @abc.abstractmethod
    def _solid(self) -> Solid | None:
        """The set as an affine image of a unit shape; None in other dimensions."""


def solid_of(convex: Any) -> Solid | None:
    return convex._solid() if isinstance(convex, SolidShape) else None


def kind_of(convex: Any) -> Kind | None:
    """The unit shape of a set that is a solid. Nothing is computed."""
    solid = jax.eval_shape(solid_of, convex)
    return None if solid is None else solid.kind


class InscribedBall(eqx.Module):
    """A set that knows how deep a point lies inside it, which makes penetration depths exact."""

    @abc.abstractmethod
    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        """The radius of the largest ball around `x` in the set, and the normal where it touches.

        For `x` outside, the radius is not positive.
        """

    def _core(self) -> tuple[Any, Array | float]:
        """A set and a radius that pads it to this one. Padding only shifts a signed distance."""
        return self, 0.0


def inscribed_ball(convex: Member, x: Array) -> tuple[Array, Array]:
    """As `InscribedBall._inscribed_ball`; zeros for a set without that protocol."""
    if isinstance(convex, InscribedBall):
        return convex._inscribed_ball(x)
    return jnp.zeros((), x.dtype), jnp.zeros_like(x)


def core_of(convex: Member) -> tuple[Any, Array | float]:
    """The set without its padding, and the padding's radius."""
    return convex._core() if isinstance(convex, InscribedBall) else (convex, 0.0)
