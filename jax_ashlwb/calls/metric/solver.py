"""The solver that takes a call with `metric=`, and the checks of that option."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.calls.metric import refinement
from jax_ashlwb.calls.metric.norm import ASYMMETRY, Norm
from jax_ashlwb.calls.metric.whitening import mapped, position, unwhitened, whitened
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.certificates.duality import DEFAULT_TOLERANCE
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.model.members.protocols import Lowerable, Singleton, implements
from jax_ashlwb.numerics.linalg import with_derivatives_of
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import convex
from jax_ashlwb.solver.derivatives import differentiable_if
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.validation import Rule

# Refinement forms dense matrices, one column at a time. Above this dimension it is left out.
REFINEMENT_LIMIT = 512
# The bound in `unwhitened` is at most this many times eps times the condition.
ROUNDINGS = 4


class Metric(eqx.Module):
    """Solves and differentiates as `solver/convex.py` does, in the norm √(vᵀMv)."""

    matrix: Array
    # Whether rounding may spoil the whitened solution. It decides what is compiled.
    delicate: bool = eqx.field(static=True)

    def run(self, A: Lowerable, B: Lowerable, init: Any, settings: Settings) -> Solution:
        A, B, fixed = lax.stop_gradient((A, B, self))
        norm, settings = fixed._unpacked(settings)
        first, second, inner = whitened(A, B, norm, settings)
        side = self._refined_side(A, B, settings)
        if side is not None and isinstance(init, Solution):  # its multipliers are not whitened
            init = jnp.nan_to_num((init.a, init.b)[side], posinf=0, neginf=0)
        found = convex.run(first, second, mapped(init, norm.whiten, inner.shape), inner)
        projection = implements(A, Singleton) or implements(B, Singleton)
        solution = unwhitened(found, norm, projection, settings)
        if side is None:
            return solution
        C, x = (A, B)[side], position((B, A)[side], settings)
        settings = dataclasses.replace(
            settings, tol=jnp.where(found.status == Status.INVALID, 0, settings.tol)
        )
        return _swapped(side, refinement.refined(C, x, _swapped(side, solution), norm, settings))

    def differentiable(
        self, A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
    ) -> Solution:
        norm, settings = self._unpacked(settings)
        if (side := self._refined_side(A, B, settings)) is not None:
            C, x = (A, B)[side], position((B, A)[side], settings)
            return _swapped(
                side, refinement.differentiable(C, x, _swapped(side, solution), norm, settings)
            )
        first, second, inner = whitened(A, B, norm, settings)
        found = convex.differentiable(first, second, _whitened(solution, norm, inner), inner)
        return _with_derivatives(solution, found, norm, settings)

    def differentiable_distance(
        self, A: Lowerable, B: Lowerable, solution: Solution, settings: Settings
    ) -> Array:
        if self._refined_side(A, B, settings) is not None:
            return self.differentiable(A, B, solution, settings).distance
        norm, settings = self._unpacked(settings)
        first, second, inner = whitened(A, B, norm, settings)
        return convex.differentiable_distance(
            first, second, _whitened(solution, norm, inner), inner
        )

    def _unpacked(self, settings: Settings) -> tuple[Norm, Settings]:
        diagonal = _is_diagonal("solve", self.matrix, settings.shape)
        norm = Norm.of(self.matrix.ravel() if diagonal else self.matrix)
        return norm, dataclasses.replace(settings, metric=None)

    def _refined_side(self, A: Lowerable, B: Lowerable, settings: Settings) -> int | None:
        """If the problem is a projection that needs refinement, the side that is not the point."""
        small = math.prod(settings.shape) <= REFINEMENT_LIMIT
        if not (self.delicate and small and isinstance(settings.method, Newton)):
            return None
        return 0 if implements(B, Singleton) else 1 if implements(A, Singleton) else None


def _whitened(solution: Solution, norm: Norm, inner: Settings) -> Solution:
    return mapped(solution, lax.stop_gradient(norm.whiten), inner.shape)


def _with_derivatives(
    solution: Solution, found: Solution, norm: Norm, settings: Settings
) -> Solution:
    """The solution with the derivatives of the whitened one. Those of a NaN are 0."""
    live = jnp.isfinite(solution.distance)
    moving = mapped(found, differentiable_if(live, norm.unwhiten), settings.shape)
    vectors = {
        name: with_derivatives_of(getattr(solution, name), getattr(moving, name))
        for name in ("a", "b", "normal")
    }
    return dataclasses.replace(
        solution, distance=found.distance, **differentiable_if(live, vectors)
    )


def _swapped(side: int, solution: Solution) -> Solution:
    """If `side` is 1, the solution with the roles of A and B exchanged."""
    if not side:
        return solution
    a, b, status = solution.b, solution.a, solution.status
    empty = (status == Status.EMPTY_A) | (status == Status.EMPTY_B)
    status = jnp.where(empty, Status.EMPTY_A + Status.EMPTY_B - status, status)
    return dataclasses.replace(solution, a=a, b=b, normal=-solution.normal, status=status)


def _is_diagonal(owner: str, matrix: Array, shape: tuple[int, ...]) -> bool:
    size = math.prod(shape)
    if matrix.shape not in (shape, (size, size)):
        raise ValueError(
            f"{owner}: metric must be a matrix of shape {(size, size)}, or weights of shape "
            f"{shape}, like a point. Got shape {matrix.shape}. For a metric for each problem of a "
            "batch, use jax.vmap."
        )
    return matrix.shape == shape


def checked_metric(
    owner: str, metric: Any, sides: tuple[Any, ...], tol: Any, signed: bool
) -> Metric:
    if signed:
        raise TypeError(f"{owner}: takes no signed together with metric; depths are Euclidean.")
    if owner == "pairwise" or any(isinstance(side, Union) for side in sides):
        raise TypeError(
            f"{owner}: takes no metric for unions or pairs. Solve for each part with solve."
        )
    if hasattr(metric, "todense"):
        metric = metric.todense()
    dtype = validation.float_dtype(sides, default=validation.float_dtype(metric))
    matrix = validation.as_array(owner, "metric", metric, dtype)
    shape = common_shape(owner, sides) or matrix.shape[:1]
    diagonal = _is_diagonal(owner, matrix, shape)
    if validation.traced(matrix):
        return Metric(matrix, dtype.itemsize == 4)
    validation.enforce(owner, [validation.finite("metric", matrix)])
    values, eps = np.asarray(jax.device_get(matrix), float), np.finfo(dtype).eps
    weights = values if diagonal else np.diag(values)
    name = "metric" if diagonal else "the diagonal of metric"
    validation.enforce(owner, [Rule(name, weights, weights > 0, "must be positive")])
    if not diagonal:
        scaled = values / np.sqrt(np.outer(weights, weights))
        symmetric = np.abs(scaled - scaled.T) <= ASYMMETRY
        validation.enforce(owner, [Rule("metric", values, symmetric, "must be symmetric")])
        spectrum = np.linalg.eigvalsh(scaled + scaled.T)
        if spectrum[0] <= eps * spectrum[-1]:
            raise ValueError(
                f"{owner}: metric must be positive definite in {dtype.name}. Got the eigenvalue "
                f"{np.linalg.eigvalsh(values)[0]:.3g}. Add a multiple of the identity."
            )
    # The condition as `Norm` bounds it.
    condition = weights.max() / weights.min() if diagonal else np.linalg.cond(values, np.inf)
    tol = tol if isinstance(tol, float) else DEFAULT_TOLERANCE[dtype.itemsize]
    return Metric(matrix, bool(ROUNDINGS * eps * condition > tol))
