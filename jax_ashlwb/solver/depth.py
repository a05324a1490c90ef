"""The signed distance between any two sets, from their finished unsigned solution."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.methods.depth.search import Found, Sample, search
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.certificates.bounding_balls import enclosures
from jax_ashlwb.model.certificates.duality import tolerance
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.certificates.support_bounds import support_verdict
from jax_ashlwb.model.members.directions import unit
from jax_ashlwb.model.members.protocols import Lowerable, core_of, inscribed_ball
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.numerics.linalg import dot, length
from jax_ashlwb.solution import Solution, Status
from jax_ashlwb.solver import driver
from jax_ashlwb.solver.settings import Settings

# The solves at each shift get this share of the tolerance, since their errors add to the depth's.
INNER_SHARE = 0.125


@routed
def signed(A: Lowerable, B: Lowerable, solution: Solution, settings: Settings) -> Solution:
    """The solution with a negative distance where the sets overlap; it has no derivatives."""

    def overlapping() -> Solution:
        # Padding only shifts a signed distance, and the sets inside it have fewer curves.
        (first, first_radius), (second, second_radius) = core_of(A), core_of(B)
        found = _search(first, second, settings)
        return _solution(solution, found, (first_radius, second_radius), settings)

    # Unless the sets are proved apart, an unsigned estimate could be too shallow.
    unproved = (solution.status == Status.MAX_STEPS) & ~(solution.lower_bound > 0)
    return lax.cond(_touching(solution) | unproved, overlapping, lambda: solution)


def _touching(solution: Solution) -> Array:
    """Whether the sets have a common point, also if rounding passed for a gap with no normal."""
    return solution.converged & (solution.distance == 0)


def _search(A: Lowerable, B: Lowerable, settings: Settings) -> Found:
    shape, newton = settings.shape, Newton()
    own_limit = isinstance(settings.method, Newton)
    steps = settings.max_steps if own_limit else jnp.int32(newton.default_steps())
    inner = Settings(newton, INNER_SHARE * settings.tol, steps, shape)
    unmoved = Similarity(B, translation=jnp.zeros(shape, settings.tol.dtype))
    problem = inner.problem(A, unmoved).prepare()
    presolve = Presolve.of(problem)

    def solve_at(shift: Array) -> Sample:
        moved = driver.run(A, Similarity(B, translation=shift.reshape(shape)), None, inner)
        a, b, normal = moved.a.ravel(), moved.b.ravel() - shift, moved.normal.ravel()
        points = a, b, *moved.warm_start.extra_points
        scale = presolve.scale(
            problem, points, problem.images(points), moved.warm_start.multipliers
        )
        scale = scale._replace(
            distance=moved.distance,
            size=jnp.maximum(scale.size, moved.distance),
            magnitude=jnp.maximum(scale.magnitude, length(shift)),
        )
        slack = moved.violation
        # A solve that missed its share of the tolerance may still have met the whole of it.
        allowed, unfinished = tolerance(scale, settings.tol), moved.status == Status.MAX_STEPS
        tight = (moved.lower_bound > 0) & (moved.distance - moved.lower_bound <= allowed / 2)
        tight &= unfinished & (slack <= tolerance(scale, inner.tol))
        apart = (moved.converged & ~_touching(moved)) | tight
        sound = moved.converged | tight | (unfinished & (slack <= tolerance(scale, 0.0)))

        # A ball around a point of one set that lies in the other is part of every overlap.
        (first, out_of_a), (second, out_of_b) = (
            inscribed_ball(A, b.reshape(shape)),
            inscribed_ball(B, moved.a),
        )
        inradius = jnp.maximum(first, second)
        inradius = jnp.where(inradius > 0, inradius, -length(a - b))
        both = jnp.maximum(first, 0) + jnp.maximum(second, 0)
        inradius = jnp.where(jnp.any(a != b), inradius, both)
        return Sample(
            length(shift),
            a,
            b,
            normal,
            depth=jnp.where(apart, dot(normal, a - b), jnp.inf),
            upper=jnp.where(apart, dot(normal, shift) - moved.lower_bound, jnp.inf),
            lower=jnp.where(sound, inradius - slack, -jnp.inf),
            hints=jnp.stack([out_of_a.ravel(), -out_of_b.ravel()]),
            slack=slack,
            scale=scale,
            sound=sound,
            projections=moved.projections,
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve_at, problem.origin))
    first, second = (_middle(problem, side) for side in (0, 1))
    return search(solve_at, blank, second - first, settings.tol, steps)


def _middle(problem: Problem, side: int) -> Array:
    """The centre of the side's first bounded member, or the origin."""
    pairs = zip(problem.blocks, enclosures(problem)[0], strict=True)
    known = (bounds for block, bounds in pairs if block.point == side and bounds is not None)
    return next((bounds.center[0] for bounds in known), problem.origin)


def _solution(
    unsigned: Solution, found: Found, radii: tuple[Array | float, ...], settings: Settings
) -> Solution:
    best, radius = found.best, radii[0] + radii[1]
    finite = best.depth < jnp.inf
    a, b = best.a + radii[0] * best.normal, best.b - radii[1] * best.normal
    scale = best.scale._replace(
        size=jnp.maximum(best.scale.size, jnp.maximum(*radii)),
        magnitude=best.scale.magnitude + radius,
    )
    # Short of a local optimum, moving B by a − b still leaves the sets touching.
    aligned = best.drift() <= tolerance(scale, settings.tol)
    normal = jnp.where(aligned, best.normal, unit(a - b))
    distance = jnp.where(finite, -jnp.where(aligned, best.depth + radius, length(a - b)), -jnp.inf)
    lower = jnp.minimum(-found.upper - radius, distance)
    upper = jnp.fmin(-found.lower - radius, unsigned.upper_bound)
    verdict = support_verdict(lower, upper, scale, settings.tol, signed=True)

    def shaped(vector: Array, otherwise: Array | int) -> Array:
        return jnp.where(finite, vector.reshape(settings.shape), otherwise)

    return dataclasses.replace(
        unsigned,
        a=shaped(a, unsigned.a),
        b=shaped(a + distance * normal, unsigned.b),
        normal=shaped(normal, 0),
        distance=distance,
        lower_bound=verdict.lower_bound,
        upper_bound=jnp.maximum(verdict.upper_bound, distance),
        violation=jnp.where(
            finite, best.slack + length(a + distance * normal - b), unsigned.violation
        ),
        status=verdict.status,
        steps=unsigned.steps + found.solves,
        projections=jnp.maximum(unsigned.projections + found.projections, found.projections),
    )
