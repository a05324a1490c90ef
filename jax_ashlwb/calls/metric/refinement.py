"""Projections in a badly conditioned metric, refined and judged in the user's coordinates.

For any τ > 0, a is the projection of x in the metric M exactly if

    a = P(a + τ·M·(x − a)),

where P is the Euclidean projector. Newton's method on this equation starts from the whitened
solution. Each step is a Euclidean solve, whose certificate knows nothing of M's condition, and the
Jacobian J of P comes from that solve's derivative rule. With K = I − J + τ·J·M, the error of a is
K⁻¹ times the residual, to first order. It is converged once that, and the rounding that K⁻¹
amplifies, are within the tolerance. Derivatives come from the same equation.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.calls.metric.norm import Norm
from jax_ashlwb.calls.metric.whitening import TIGHTEST
from jax_ashlwb.execution.batching import routed
from jax_ashlwb.model.certificates.duality import FLOOR_ROUNDINGS
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.numerics.linalg import divide, dot, epsilon, length, matmul, with_derivatives_of
from jax_ashlwb.sets.point import Point
from jax_ashlwb.solution import Solution, Status, WarmStart
from jax_ashlwb.solver import convex, derivatives
from jax_ashlwb.solver.settings import Settings

# Two steps are the rule. Each further one changes the active members, or fights rounding.
STEP_LIMIT = 16
# The Euclidean solves get this share of the tolerance, since K⁻¹ amplifies their errors.
INNER_SHARE = 1 / 16
# The error is an estimate, so the first steps aim at that share too.
AIMING_STEPS = 2
# The eigenvalues of J are good to this many roundings. Nearer to 0 or 1, they are 0 or 1.
JACOBIAN_ROUNDINGS = 64


class _State(NamedTuple):
    shift: Array  # a − start, kept apart since τ·M would amplify the rounding of their sum
    euclidean: Solution
    query: Array  # of that solve
    tau: Array
    steps: Array
    done: Array


@routed
def refined(C: Lowerable, x: Array, rough: Solution, norm: Norm, settings: Settings) -> Solution:
    """The projection of the flat point x onto C, from a rough one. C is side A of the result."""
    eps, inner = epsilon(x), _inner(settings)
    usable = jnp.isfinite(length(rough.a)) & (rough.distance > 0)
    start = jnp.where(usable, rough.a.ravel(), x)
    descent = norm.apply_accurately(x - start)
    radius = Presolve.of(settings.problem(C, _point(x, settings)).prepare()).radii[0]

    def project(query: Array) -> Solution:
        return convex.run(C, _point(query, settings), None, inner)

    def advance(state: _State) -> _State:
        a, direction = start + state.shift, descent - norm.apply_accurately(state.shift)
        size = jnp.minimum(radius, jnp.maximum(length(a), length(direction) / norm.largest))
        # A query one size outside has accurate normals. The cap keeps τ·M·rounding small.
        tau = jnp.fmin(size / length(direction), eps**-0.5 / norm.largest)
        tau = jnp.maximum(tau, 1 / norm.largest)
        query = start + (state.shift + tau * direction)
        found = project(query)
        nearest = found.a.ravel()
        inverse = _newton_inverse(C, query, found, tau, norm, inner)
        residual = nearest - start - state.shift
        step = matmul(inverse, residual)
        # The solve's own error shows in its multipliers, which must account for query − P(query).
        imbalance = query - nearest - found.distance * found.normal.ravel()
        noise = eps * length(query) + found.violation
        error = length(step - residual) + length(matmul(inverse, imbalance))
        error += noise * length(inverse) / len(x) ** 0.5
        allowed = jnp.where(state.steps < AIMING_STEPS, INNER_SHARE, 1) * settings.tol * size
        allowed += FLOOR_ROUNDINGS * eps * length(query)
        inside = jnp.all(query == x) & (
            length(residual) + found.violation <= FLOOR_ROUNDINGS * eps * length(x)
        )
        done = found.converged & (inside | ((error <= allowed) & (length(residual) <= allowed)))
        return _State(state.shift + step, found, query, tau, state.steps + 1, done)

    def unfinished(state: _State) -> Array:
        hopeful = (state.steps == 0) | (
            jnp.isfinite(state.euclidean.distance + length(state.shift))
        )
        return (state.steps < STEP_LIMIT) & hopeful & ~state.done

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(project, x))
    first = _State(
        jnp.zeros_like(x), blank, x, jnp.ones_like(radius), jnp.int32(0), jnp.array(False)
    )
    return _solution(lax.while_loop(unfinished, advance, first), x, rough, norm, settings)


def _inner(settings: Settings) -> Settings:
    tight = jnp.maximum(INNER_SHARE * settings.tol, TIGHTEST * epsilon(settings.tol))
    return dataclasses.replace(settings, tol=jnp.minimum(tight, settings.tol))


def _point(x: Array, settings: Settings) -> Point:
    return Point(x.reshape(settings.shape))


def _nearest(C: Lowerable, query: Array, found: Solution, settings: Settings) -> Array:
    """P(query), which has been found, with its derivatives."""
    return derivatives.differentiable(C, _point(query, settings), found, settings).a.ravel()


def _newton_inverse(
    C: Lowerable, query: Array, found: Solution, tau: Array, norm: Norm, settings: Settings
) -> Array:
    """K⁻¹. In the eigenbasis of J, the rows of the active normals can be made exact."""
    jacobian = jax.jacfwd(lambda z: _nearest(C, z, found, settings))(query)
    keep, basis = jnp.linalg.eigh((jacobian + jacobian.T) / 2)
    noise = JACOBIAN_ROUNDINGS * epsilon(keep)
    keep = jnp.where(keep < noise, 0, jnp.where(keep > 1 - noise, 1, keep))
    rotated = matmul(basis.T, matmul(norm.dense(), basis))
    inverse = jnp.linalg.inv(jnp.diag(1 - keep) + tau * keep[:, None] * rotated)
    return matmul(basis, matmul(inverse, basis.T))


def _solution(state: _State, x: Array, rough: Solution, norm: Norm, settings: Settings) -> Solution:
    found, eps = state.euclidean, epsilon(x)
    inside = state.done & jnp.all(state.query == x) & (found.status == Status.INTERSECTING)
    decided = ~jnp.isfinite(found.distance) & (state.steps == 1)  # C is empty or invalid
    nearest = jnp.where(
        inside, x, jnp.where(state.done | decided, found.a.ravel(), rough.a.ravel())
    )
    distance = jnp.sqrt(jnp.maximum(dot(x - nearest, norm.apply_accurately(x - nearest)), 0))
    slack = settings.tol * distance + FLOOR_ROUNDINGS * eps * jnp.sqrt(norm.largest) * length(
        nearest
    )
    status = jnp.where(distance > 0, Status.SEPARATED, Status.INTERSECTING)
    status = jnp.where(state.done, status, jnp.where(decided, found.status, Status.MAX_STEPS))
    lower = jnp.maximum(
        jnp.where(jnp.isfinite(rough.lower_bound), rough.lower_bound, 0),
        jnp.where(state.done, distance - slack, 0),
    )
    extra, multipliers, vertices = found.warm_start
    kept = (
        found.b,
        found.distance,
        found.normal,
        found.status.astype(x.dtype),
        state.query,
        state.tau,
    )
    return dataclasses.replace(
        rough,
        a=nearest.reshape(settings.shape),
        b=x.reshape(settings.shape),
        distance=jnp.where(decided, found.distance, distance),
        lower_bound=jnp.where(decided, found.lower_bound, jnp.minimum(lower, distance)),
        upper_bound=jnp.where(state.done, distance + slack, jnp.inf),
        normal=jnp.where(decided, 0, divide(x - nearest, distance)).reshape(settings.shape),
        violation=jnp.where(state.done | decided, found.violation, rough.violation),
        status=status.astype(jnp.int32),
        steps=rough.steps + state.steps,
        warm_start=WarmStart((*extra, *kept), multipliers, vertices),
    )


def _euclidean(solution: Solution) -> tuple[Solution, Array, Array]:
    """The last Euclidean solution, its query and τ, which `_solution` put into the warm start."""
    *extra, b, distance, normal, status, query, tau = solution.warm_start.extra_points
    start = solution.warm_start._replace(extra_points=tuple(extra))
    fields: dict[str, Any] = {
        "b": b,
        "distance": distance,
        "normal": normal,
        "status": status.astype(jnp.int32),
    }
    return dataclasses.replace(solution, warm_start=start, **fields), query, tau


def differentiable(
    C: Lowerable, x: Array, solution: Solution, norm: Norm, settings: Settings
) -> Solution:
    """The refined solution with its derivatives, which are 0 unless it is converged."""
    live, inner = solution.converged, _inner(settings)
    C, x, matrix = derivatives.differentiable_if(live, (C, x, norm.matrix))
    norm, (found, query, tau) = norm._replace(matrix=matrix), _euclidean(solution)
    root = solution.a.ravel()
    fixed_set, fixed_norm, fixed_x = lax.stop_gradient((C, norm, x))

    def residual(a: Array) -> Array:
        # Differences from the solution are exactly 0 there, so the query is the one solved for.
        change = norm.apply((x - fixed_x) - (a - root))
        change += norm._replace(matrix=matrix - fixed_norm.matrix).apply(fixed_x - root)
        return a - _nearest(C, query + (a - root) + tau * change, found, inner)

    def solve(linear: Any, rhs: Array) -> Array:
        inverse = _newton_inverse(fixed_set, query, found, tau, fixed_norm, inner)
        return lax.custom_linear_solve(
            linear, rhs, lambda _, b: matmul(inverse, b), lambda _, b: matmul(inverse.T, b)
        )

    apart = solution.distance > 0
    nearest = jnp.where(apart, lax.custom_root(residual, root, lambda _, known: known, solve), x)
    square = with_derivatives_of(solution.distance**2, dot(x - nearest, norm.apply(x - nearest)))
    distance = jnp.where(apart, jnp.sqrt(jnp.where(apart, square, 1)), 0)
    formulas = {"a": nearest, "b": x, "distance": distance, "normal": divide(x - nearest, distance)}
    fields = {
        name: with_derivatives_of(
            getattr(solution, name), value.reshape(getattr(solution, name).shape)
        )
        for name, value in formulas.items()
    }
    return dataclasses.replace(solution, **derivatives.differentiable_if(live, fields))
