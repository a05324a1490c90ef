"""An ellipsoid in its own frame."""

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.linear.products import identity
from jax_ashlwb.model.members.conic_form import ConicConstraint, StandardSet
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import (
    Bounds,
    ConicRepresentable,
    InscribedBall,
    Member,
    bounds_around,
)
from jax_ashlwb.numerics.linalg import divide, epsilon, first_true, smallest

# The iteration converges quadratically; this limit only ends it on NaN.
ITERATION_LIMIT = 60


class AlignedEllipsoid(Member, InscribedBall, ConicRepresentable):
    """An ellipsoid around 0 along the coordinate axes. Solvers use it, and need no derivative."""

    radii: Array

    def shift(self, x: Array) -> Array:
        """The least t ≥ 0 with ‖w(t)‖ ≤ 1, for w = radii·x / (radii² + t).

        1/‖w‖ is concave and nearly linear in t, so Newton's method rises to the root from below.
        """
        scaled, squares = self.radii * x, self.radii**2
        enough = epsilon(x) ** 0.5 / 8  # the step from here leaves only rounding

        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            count, t, _ = state
            inverse = divide(1, squares + t)
            weights = (scaled * inverse) ** 2
            square = jnp.sum(weights)
            excess = jnp.maximum(jnp.sqrt(square) - 1, 0)
            step = divide(excess * square, jnp.sum(weights * inverse))
            return count + 1, t + step, (excess > enough) | (step > enough * (t + squares.min()))

        def unfinished(state: tuple[Array, Array, Array]) -> Array:
            return state[2] & (state[0] < ITERATION_LIMIT)

        widest = jnp.sqrt(jnp.sum(scaled**2)) - jnp.max(squares)
        start = jnp.maximum(jnp.maximum(jnp.max(jnp.abs(scaled) - squares), widest), 0)
        return lax.while_loop(unfinished, advance, (jnp.int32(0), start, jnp.array(True)))[1]

    def project(self, x: Array) -> Array:
        return x - self._residual(x)

    def _residual(self, x: Array) -> Array:
        return self._linearize(x)[0]

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        shift = self.shift(x)
        inverse = divide(1, self.radii**2 + shift)
        residual = jnp.where(self.radii > 0, x * shift * inverse, x)
        keep = jnp.where(shift > 0, self.radii**2 * inverse, (self.radii > 0).astype(x.dtype))
        return residual, Diagonal(keep, residual)

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(origin, jnp.max(self.radii))

    def _conic_form(self, origin: Array) -> list[ConicConstraint]:
        # ‖x / radii‖ ≤ 1, scaled so that no row is longer than 1; x = 0 along the flat axes.
        flat, unit_rows = self.radii == 0, identity(len(origin), origin.dtype)
        least = jnp.min(jnp.where(flat, jnp.max(self.radii), self.radii))
        scaling = unit_rows.scale_columns(divide(least, self.radii))
        width = jnp.where(flat, origin, jnp.inf)
        return [
            ConicConstraint(StandardSet.BALL, scaling, origin, (least,)),
            ConicConstraint.rows(unit_rows, -width, width),
        ]

    def _inscribed_ball(self, x: Array) -> tuple[Array, Array]:
        # Each τ under the least radius² bounds the inscribed radius r by
        # r² ≥ τ·(1 − Σ x²/(radii² − τ)). The best τ solves the secular equation of `shift`, with
        # almost the least radius² taken off each radius².
        squares, least = self.radii**2, jnp.min(self.radii) ** 2 * (1 - 4 * epsilon(x))
        lesser = jnp.sqrt(squares - least)
        shift = AlignedEllipsoid(lesser).shift(divide(self.radii * x, lesser))
        normal = divide(x, lesser**2 + shift)
        depth = jnp.sqrt(jnp.maximum(least - shift, 0) * jnp.maximum(1 - jnp.sum(normal * x), 0))
        # Near the middle there is no root, and the shortest axis makes up what is missing.
        shortest = first_true(self.radii <= smallest(self.radii))
        missing = jnp.where(shift > 0, 0, jnp.maximum(1 - jnp.sum((self.radii * normal) ** 2), 0))
        lifted = jnp.sqrt(least * normal[shortest] ** 2 + missing)
        lifted = jnp.where(x[shortest] < 0, -lifted, lifted)
        here = jnp.arange(len(x), dtype=jnp.int32) == shortest
        return depth, unit(jnp.where(here, lifted, jnp.sqrt(least) * normal))
