"""The ellipsoid, which may be flat."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.ellipsoid import AlignedEllipsoid
from jax_ashlwb.model.members.protocols import InscribedBall, SolidShape, SupportMap
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.table import Solid
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import divide, dot, implicit, with_derivatives_of
from jax_ashlwb.numerics.principal_axes import principal_axes
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


class Ellipsoid(BuiltinSet, SupportMap, SolidShape, InscribedBall):
    """{center + axes·u : ‖u‖ ≤ 1}. `axes` is any matrix with one row a coordinate.

    Its columns need not be orthogonal or independent, so the set may be a disc or a segment.

    >>> print(ash.Ellipsoid([0, 0], [[2, 0], [0, 1]]).project([5, 0]).round(3))
    [2. 0.]
    """

    center: Array
    axes: Array

    def __init__(self, center: Any, axes: Any) -> None:
        self.center, self.axes = validation.as_arrays("Ellipsoid", center=center, axes=axes)
        validation.check_rank("Ellipsoid", "center", self.center, 1, "a vector")
        validation.check_rank("Ellipsoid", "axes", self.axes, 2, "a matrix, such as diag(radii)")
        wanted = len(self.center), self.axes.shape[1]
        validation.check_shape("Ellipsoid", "axes", self.axes, wanted, ", one row a coordinate")
        self._describe(self.center.shape, self.center)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.finite("center", self.center)
        yield validation.finite("axes", self.axes)

    def _prepare(self) -> Similarity:
        frame, radii = principal_axes(lax.stop_gradient(self.axes))
        return Similarity(AlignedEllipsoid(radii), frame, self.center)

    def _project(self, x: Array) -> Array:
        # The nearest point is center + axes·u, where (axesᵀ·axes + t)·u = axesᵀ·(x − center)
        # and t·(‖u‖ − 1) = 0. Differentiating these equations avoids the derivatives of the
        # principal axes, which are infinite where two radii are equal.
        axes, offset = self.axes.astype(x.dtype), x - self.center
        frame, radii = principal_axes(lax.stop_gradient(axes))
        local = dot(lax.stop_gradient(offset), frame)
        shift = AlignedEllipsoid(radii).shift(local)
        right = dot(lax.stop_gradient(axes).T, frame) * divide(1, radii)[None]
        inverse = divide(1, radii**2 + shift)
        guess = dot(right, radii * inverse * local)
        outside = shift > 0

        def conditions(root: tuple[Array, Array]) -> tuple[Array, Array]:
            u, t = root
            balance = dot(dot(axes, u) - offset, axes) + jnp.where(outside, t, 0) * u
            return balance, jnp.where(outside, (dot(u, u) - 1) / 2, t)

        def relax(v: Array) -> Array:  # (axesᵀ·axes + t)⁻¹·v
            along = dot(v, right)
            return dot(right, inverse * along) + divide(v - dot(right, along), shift)

        def solve(rhs: tuple[Array, Array]) -> tuple[Array, Array]:
            pulled = jnp.where(outside, relax(guess), 0)
            t = jnp.where(outside, divide(dot(pulled, rhs[0]) - rhs[1], dot(pulled, guess)), rhs[1])
            return relax(rhs[0]) - t * pulled, t

        u, _ = implicit(conditions, (guess, shift), solve)
        moved = self.center + dot(axes, u)
        # Passing through u costs digits on a thin ellipsoid; take the value from the frame.
        exact = lax.stop_gradient(self.center) + dot(frame, radii**2 * inverse * local)
        return jnp.where(outside | jnp.any(radii == 0), with_derivatives_of(exact, moved), x)

    def _solid(self) -> Solid | None:
        return Solid.of(Kind.BALL, self.center, self.axes)

    def _support(self, direction: Array) -> Array:
        return self.center + dot(self.axes, unit(dot(direction, self.axes)))

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        return self._prepare()._inscribed_ball(x)
