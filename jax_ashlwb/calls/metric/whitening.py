"""The Euclidean problem in u = W·x, for M = WᵀW, and what it proves about x.

An error in u grows by up to √κ in x, where κ is the condition of M. So the whitened problem gets a
tolerance that much smaller. Rounding grows likewise, and more: W is the exact factor only of a
matrix that is off by eps·|M|. A solution stays converged only if a bound on all this, in the
user's coordinates, is within the tolerance.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.calls.metric.norm import Norm
from jax_ashlwb.model.certificates.duality import FLOOR_ROUNDINGS
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.linear.maps import Linear
from jax_ashlwb.model.members.protocols import Lowerable, Singleton, implements
from jax_ashlwb.numerics.linalg import dot, epsilon, length
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.preimage import preimage_parts
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import entry
from jax_ashlwb.solver.settings import Options, Settings
from jax_ashlwb.validation import Rule

# A tolerance under this many roundings only makes solvers run to their step limit.
TIGHTEST = 32


class Whitened(Lowerable):
    """{u : unwhiten·u ∈ set}. Unlike an image, this keeps a polyhedron a polyhedron."""

    set: Lowerable
    unwhiten: Linear
    stretch: Array  # the condition of `unwhiten`
    shape: tuple[int, ...] = eqx.field(static=True)  # of the set's points

    def project(self, x: Array) -> Array:
        return entry.project(self, Point(x), None, Options())[0]

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        parts, zero = self.set._parts(self.shape, lift=True), jnp.zeros(shape, self.stretch.dtype)
        return preimage_parts(parts, self.shape, self.unwhiten, zero)

    def _rules(self) -> Iterable[Rule]:
        return self.set._rules()

    def _condition(self) -> Array:
        return jnp.maximum(self.set._condition(), 1) * self.stretch


def position(side: Lowerable, settings: Settings) -> Array:
    """The flat point of a side that is a `Singleton`."""
    return side.project(jnp.zeros(settings.shape, settings.tol.dtype)).ravel()


def whitened(
    A: Lowerable, B: Lowerable, norm: Norm, settings: Settings
) -> tuple[Any, Any, Settings]:
    """The two sides, and the settings for them. A tolerance of 0 makes the solution INVALID."""
    stretch = jnp.sqrt(norm.condition)

    def side(convex: Lowerable) -> Lowerable:
        if implements(convex, Singleton):
            return Point(norm.whiten.apply(position(convex, settings)))
        return Whitened(convex, norm.unwhiten, stretch, settings.shape)

    tol = jnp.minimum(
        jnp.maximum(settings.tol / stretch, TIGHTEST * epsilon(stretch)), settings.tol
    )
    tol = jnp.where(norm.valid & (settings.tol < 1), tol, 0)
    return side(A), side(B), dataclasses.replace(settings, tol=tol, shape=(len(norm.matrix),))


def mapped(found: Any, matrix: Linear, shape: tuple[int, ...]) -> Any:
    """A solution, a start point or None, with its vectors multiplied by the matrix."""

    def times(v: Array) -> Array:
        return matrix.apply(v.ravel()).reshape(shape)

    if not isinstance(found, Solution):
        return None if found is None else times(found)
    history = found.history
    if history is not None:
        history = history._replace(a=jax.vmap(times)(history.a), b=jax.vmap(times)(history.b))
    a, b, normal = map(times, (found.a, found.b, found.normal))
    return dataclasses.replace(found, a=a, b=b, normal=normal, history=history)


def unwhitened(found: Solution, norm: Norm, projection: bool, settings: Settings) -> Solution:
    """The whitened problem's solution in the user's coordinates, judged there."""
    solution, eps = mapped(found, norm.unwhiten, settings.shape), epsilon(found.a)
    a, b = solution.a.ravel(), solution.b.ravel()
    violation, stretch = found.violation / jnp.sqrt(norm.least), jnp.sqrt(norm.condition)
    reach = jnp.maximum(length(a), length(b))
    allowed = settings.tol * jnp.maximum(reach, length(b - a)) + FLOOR_ROUNDINGS * eps * reach
    error = violation + eps * stretch * reach
    if (
        projection
    ):  # the gradient M·(b − a) is off by its rounding, which the weakest direction feels
        error += eps * length(norm.magnitudes(b - a)) / norm.least
    # The share by which W may misjudge the length of b − a, and that of any vector.
    own = eps * dot(jnp.abs(b - a), norm.magnitudes(b - a)) <= settings.tol * found.distance**2
    own |= found.status == Status.INTERSECTING
    worst = jnp.minimum(eps * (norm.condition if norm.matrix.ndim == 2 else 1 + 0 * stretch), 1)
    certain = jnp.where(found.converged, (error <= allowed) & own, True) & (
        worst**2 <= settings.tol
    )
    certain |= found.status == Status.INVALID
    return dataclasses.replace(
        solution,
        violation=violation,
        status=jnp.where(certain, found.status, jnp.int32(Status.MAX_STEPS)),
        lower_bound=jnp.where(
            certain | jnp.isfinite(found.lower_bound), found.lower_bound * (1 - worst), 0
        ),
        upper_bound=jnp.where(certain, found.upper_bound * (1 + worst), jnp.inf),
    )
