"""The convex hull of points and rays."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.linear.maps import Dense
from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import negligible, unit
from jax_ashlwb.model.members.jacobians import Jacobian, Span
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    SolidShape,
    SupportMap,
    bounds_around,
)
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.model.solids.vertices import PointCloud, Vertices
from jax_ashlwb.numerics.linalg import (
    divide,
    dot,
    first_true,
    implicit,
    norm,
    smallest,
    with_derivatives_of,
)
from jax_ashlwb.numerics.nearest_face import Face, nearest_face
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class ConvexHull(BuiltinSet, PointCloud, SupportMap, SolidShape, ConicRepresentable):
    """Convex combinations of the rows of `points`, plus non-negative ones of the rows of `rays`.

    Points may repeat, lie inside the hull, or all lie in a plane.

    >>> print(ash.ConvexHull([[0, 0], [2, 0], [0, 2]]).project([2, 2]).round(3))
    [1. 1.]
    """

    points: Array
    rays: Array | None

    def __init__(self, points: Any, rays: Any = None) -> None:
        given = {"points": points} | ({} if rays is None else {"rays": rays})
        self.points, *rest = validation.as_arrays("ConvexHull", **given)
        rank = max(self.points.ndim, 2)
        validation.check_rank(
            "ConvexHull", "points", self.points, rank, "an array, one point a row"
        )
        self.rays = rest[0] if rest and rest[0].size else None
        if self.rays is not None:
            wanted = self.rays.shape[:1] + self.points.shape[1:]
            validation.check_shape("ConvexHull", "rays", self.rays, wanted, ", one ray a row")
        self._describe(self.points.shape[1:], self.points)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("points", self.points)
        if self.rays is not None:
            yield validation.finite("rays", self.rays)

    def _search(self, x: Array) -> tuple[Array, Face]:
        """The points followed by the unit rays, and the face nearest to x."""
        generators = self.points.reshape(len(self.points), -1).astype(x.dtype)
        if self.rays is not None:
            rays = self.rays.reshape(len(self.rays), -1)
            scale = divide(1, norm(lax.stop_gradient(rays), axis=1))
            generators = jnp.concatenate([generators, rays * scale[:, None]])
        fixed, target = lax.stop_gradient((generators, x.ravel()))
        return generators, nearest_face(fixed, len(self.points), target)

    def _residual(self, x: Array) -> Array:
        # Near x, the projector is that of the face's affine hull. `basis` spans its edges, is
        # orthonormal here, and moves with them.
        generators, face = self._search(x)
        moving = generators[face.corners]
        basis = face.basis + dot(face.mix, moving - lax.stop_gradient(moving))
        offset = x.ravel() - generators[face.anchor]
        used = jnp.arange(len(basis), dtype=jnp.int32) < face.rank

        def conditions(weights: Array) -> Array:
            return jnp.where(used, dot(basis, dot(weights, basis) - offset), weights)

        weights = implicit(conditions, lax.stop_gradient(dot(basis, offset)), lambda rhs: rhs)
        return with_derivatives_of(face.residual, offset - dot(weights, basis)).reshape(x.shape)

    def _project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        _, face = self._search(x)
        return face.residual.reshape(x.shape), Span(face.basis)

    def _bounds(self, origin: Array) -> Bounds:
        center = jnp.mean(self.points, axis=0)
        offsets = (self.points - center[None]).reshape(len(self.points), -1)
        bounds = bounds_around(center, jnp.max(norm(offsets, axis=1)))
        return bounds if self.rays is None else bounds._replace(radius=bounds.radius + jnp.inf)

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        # x = center + Σ u·generator for auxiliary weights u ≥ 0, where the points' sum to `size`.
        points, zeros = self.points.reshape(len(self.points), -1), origin.ravel()
        center = jnp.mean(points, axis=0)
        size = jnp.max(norm(points - center[None], axis=1))
        generators = divide(points - center[None], size)
        shares = jnp.ones_like(points[:, 0])
        if self.rays is not None:
            rays = jax.vmap(unit)(self.rays.reshape(len(self.rays), -1))
            generators, shares = (
                jnp.concatenate([generators, rays]),
                jnp.pad(shares, (0, len(rays))),
            )
        count, index = len(shares), jnp.zeros(1, jnp.int32)
        equal = ConicConstraint.of(StandardSet.BOX, center, zeros, zeros)
        nothing = SparseMatrix(zeros[:1], (index, index), None, (count, len(zeros)))
        return [
            dataclasses.replace(equal, auxiliary=Dense(-generators.T)),
            ConicConstraint.rows(Dense(zeros[None]), size[None], size[None], Dense(shares[None])),
            ConicConstraint.rows(
                nothing, 0 * shares, shares + jnp.inf, identity(count, zeros.dtype)
            ),
        ]

    def _solid(self) -> Solid | None:
        if self.rays is not None or self.shape not in ((2,), (3,)):
            return None
        return Solid.hull(Vertices.scanned(self.points, (len(self.points),)))

    def _implements(self, protocol: type) -> bool:
        return isinstance(self, protocol) and (self.rays is None or protocol is not SupportMap)

    def _support(self, direction: Array) -> Array:
        points = self.points.reshape(len(self.points), -1)
        depths = lax.stop_gradient(dot(points, -direction.ravel()))
        vertex = self.points[first_true(depths <= smallest(depths))]
        if self.rays is None:
            return vertex
        rays = self.rays.reshape(len(self.rays), -1)
        slopes = divide(dot(rays, unit(direction).ravel()), norm(rays, axis=1))
        return jnp.where(negligible(jnp.max(slopes), direction), vertex, jnp.nan)

    def _prefers_support(self) -> bool:
        return True

    def _vertex_count(self) -> float:
        return len(self.points)
