"""The certificate by weak duality: what a pair of points and multipliers prove.

Each method that projects gets its verdict here. `support_bounds.py` judges support values instead,
and `farkas.py` the weights that prove rows inconsistent.

For each member's image z and a proximal parameter ρ, project u = z + λ/ρ. Then y = ρ·(u − P(u)) is
an exact normal at P(u), whatever λ was, and with e = z − P(u) every point z* of the member has

    ⟨y, z* − z⟩ + ⟨y, e⟩ ≤ 0.

Sum this over the members. Let F and G be the summed normals of A and of B, r = F + G the dual
residual, and S = Σ⟨y, e⟩. For all a* in A and b* in B,

    ⟨F, b* − a*⟩ ≥ ⟨F, b − a⟩ + S + ⟨r, b* − b⟩.

Dividing by ‖F‖ bounds the distance from below. The last term lowers the bound by at most ‖r‖·R,
where R is the radius of a ball around b that holds B; or the same with A. If no such ball is
known, r must vanish to rounding. Summing over one side alone gives 0 ≥ S + ⟨F, a* − a⟩, so a
positive right side proves that side empty.

A duality gap g places the points only within √g. So the projection a of a given point b must also
be stationary: a is the exact projection of a + F onto members that are moved by e, and b − a − F
and e must be small beside the set's extent.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.certificates.lifting_error import LiftingError
from jax_ashlwb.model.certificates.presolve import Presolve, Scale
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.problem import Multipliers, Points, Problem, gradient
from jax_ashlwb.numerics.linalg import (
    add_scaled,
    divide,
    dot,
    epsilon,
    inner,
    largest,
    length,
    scaled,
)
from jax_ashlwb.solution import Status

# By the dtype's itemsize.
DEFAULT_TOLERANCE = {4: 1e-4, 8: 1e-7}
# Each projection is taken to be off by this many roundings of the numbers that it handles.
PROJECTION_ROUNDINGS = 2
# No answer is asked to be better than this many roundings of its own coordinates.
FLOOR_ROUNDINGS = 8
# A dual residual of this many roundings of the multipliers is what summing them leaves.
REMAINDER_ROUNDINGS = 16
# Past the tip of a thin wedge, a point is close to both faces and yet far from the wedge. So a
# point may lie outside a member by only this many times √tol of the tolerance.
WEDGE_MARGIN = 10


class DualEstimate(NamedTuple):
    """One projection of every member: the normals y, the errors e, and y summed on each point."""

    normals: Multipliers
    errors: Multipliers
    adjoints: Points
    rho: Array
    error: Array  # the norm of all the errors

    @classmethod
    def of(
        cls, problem: Problem, residuals: Multipliers, shifts: Multipliers, rho: Array
    ) -> "DualEstimate":
        normals, errors = scaled(rho, residuals), add_scaled(residuals, -1, shifts)
        return cls(normals, errors, problem.adjoints(normals), rho, jnp.sqrt(inner(errors, errors)))


class Verdict(NamedTuple):
    """`status` is MAX_STEPS if nothing is proved."""

    status: Array
    lower_bound: Array
    upper_bound: Array

    @classmethod
    def open(cls, dtype: Any) -> "Verdict":
        """Nothing is proved yet."""
        return cls(jnp.int32(Status.MAX_STEPS), jnp.zeros((), dtype), jnp.full((), jnp.inf, dtype))

    def after(self, earlier: "Verdict") -> "Verdict":
        """This verdict, with the better of the two lower bounds."""
        return self._replace(lower_bound=jnp.maximum(self.lower_bound, earlier.lower_bound))


def tolerance(scale: Scale, tol: Array | float) -> Array:
    """The absolute error that a converged distance may have."""
    return tol * scale.size + FLOOR_ROUNDINGS * epsilon(scale.size) * scale.magnitude


def point_tolerance(scale: Scale, tol: Array | float) -> Array:
    """The error that a converged point may have. For a projection it follows the set's extent.

    Primal and dual residuals may each take half of it.
    """
    if scale.extent is None:
        return tolerance(scale, tol)
    return tolerance(scale._replace(size=scale.extent), tol / 2)


def membership_tolerance(scale: Scale, tol: Array) -> Array:
    """How far a converged point may lie outside one member."""
    return point_tolerance(scale, tol * jnp.minimum(WEDGE_MARGIN * jnp.sqrt(tol), 1))


def is_stationary(points: Points, scale: Scale, estimate: DualEstimate, tol: Array) -> Array:
    """Whether the gradient of the Lagrangian is within the tolerance, or the normals' rounding."""
    residual = gradient(points, estimate.adjoints)
    rounding = tolerance(scale, 0.0) * scale.multiplier / scale.size
    return jnp.sqrt(inner(residual, residual)) <= point_tolerance(scale, tol) + rounding


def _offset(scale: Scale) -> Array:
    """How far outside a member u lies: the size, or more if rounding would tilt its normal."""
    return jnp.maximum(scale.size, 8 * epsilon(scale.size) ** (1 / 3) * scale.magnitude)


def proximal_parameter(scale: Scale, tol: Array | float) -> Array:
    """The ρ that puts u about one size outside, where normals are accurate however small λ is.

    Where the points coincide, λ is noise, and u should stay next to them.
    """
    apart = scale.distance > tolerance(scale, tol)
    return jnp.where(apart & (scale.multiplier > 0), scale.multiplier / _offset(scale), 1)


def judge(
    problem: Problem,
    presolve: Presolve,
    points: Points,
    scale: Scale,
    estimate: DualEstimate,
    tol: Array,
) -> Verdict:
    """The status and the bounds that the evidence supports."""
    eps, zero = epsilon(problem.origin), jnp.zeros_like(scale.size)
    products, squares = [zero] * 2, [zero] * 2
    outside = misplaced = farthest = zero
    for block, y, e in zip(problem.blocks, estimate.normals, estimate.errors, strict=True):
        product, square = per_member(y * e), per_member(y * y)
        products[block.side] += jnp.sum(product)
        squares[block.side] += jnp.sum(square)
        outside += jnp.sum(jnp.maximum(product, 0))
        misplaced += jnp.sum(jnp.abs(product))
        farthest = jnp.maximum(
            farthest, largest(jnp.where(square > 0, product * lax.rsqrt(square), 0))
        )
    products, adjoints = problem.folded(points, products, estimate.adjoints)
    reaches = [presolve.reaches[side] + length(points[side] - presolve.center) for side in (0, 1)]
    # Rounding moves each normal by `noise`. At a good ρ, that and summing turn it by `tilt`.
    noise = eps * scale.magnitude * estimate.rho
    tilt = eps * (REMAINDER_ROUNDINGS + FLOOR_ROUNDINGS * scale.magnitude / _offset(scale))
    lifting = LiftingError.of(problem, presolve, points, scale, estimate.error)
    products = lifting.lowered(products, estimate.adjoints, squares, tilt, noise)

    def margin(product: Array, square: Array, residual: Array, reach: Array) -> Array:
        """S, less bounds on the dual residual's term and on rounding."""
        strength, rest = jnp.sqrt(square), length(residual)
        residual_term = lifting.residual_term(
            rest, reach, rest + noise <= tilt * strength, strength
        )
        rounding = jnp.maximum(
            PROJECTION_ROUNDINGS * eps * scale.magnitude * strength, noise * scale.size
        )
        return product - residual_term - rounding

    normal = jnp.where(reaches[1] <= reaches[0], adjoints[0], -adjoints[1])
    normal_length = length(normal)
    excess = margin(
        sum(products, zero), sum(squares, zero), sum(adjoints, zero), jnp.minimum(*reaches)
    )
    bound = divide(dot(normal, points[1] - points[0]) + excess, normal_length)
    bound = jnp.where((bound > 0) & (bound < jnp.inf), bound, 0)

    allowed = tolerance(scale, tol)
    # To first order, moving into the members adds outside / ‖F‖ to the distance.
    tight = (jnp.abs(scale.distance - bound) <= allowed) & (outside <= allowed * normal_length)
    inside = farthest <= membership_tolerance(scale, tol)
    feasible = inside & (estimate.error <= allowed) & (allowed < jnp.inf)
    accuracy = point_tolerance(scale, tol)
    feasible = lifting.confirmed(
        feasible, estimate.normals, estimate.errors, estimate.rho, accuracy
    )
    if scale.extent is not None:
        # In a wedge, errors move the point by as much more as the normals are longer than ‖F‖.
        floor = tolerance(scale, 0.0) * jnp.sqrt(sum(squares, zero))
        tight &= misplaced <= accuracy * normal_length + floor
        tight &= (estimate.error <= accuracy) & is_stationary(points, scale, estimate, tol)
    separated, common = feasible & (bound > 0) & tight, feasible & (scale.distance <= allowed)
    status = jnp.where(
        separated, Status.SEPARATED, jnp.where(common, Status.INTERSECTING, Status.MAX_STEPS)
    )
    for side, empty in ((1, Status.EMPTY_B), (0, Status.EMPTY_A)):
        excess = margin(products[side], squares[side], adjoints[side], reaches[side])
        rounding = tolerance(scale, zero) * jnp.sqrt(squares[side])
        status = jnp.where(presolve.empty[side] | (excess > rounding), empty, status)
    upper = jnp.where(status <= Status.INTERSECTING, scale.distance + allowed, jnp.inf)
    return Verdict(status.astype(jnp.int32), bound, upper)


def certify(
    problem: Problem, presolve: Presolve, points: Points, multipliers: Multipliers, tol: Array
) -> Verdict:
    """Judge any method's iterate, at the cost of one projection for each member."""
    images = problem.images(points)
    scale = presolve.scale(problem, points, images, multipliers)
    rho = proximal_parameter(scale, tol)
    shifts = scaled(1 / rho, multipliers)
    residuals = problem.residuals(add_scaled(images, 1, shifts))
    return judge(
        problem, presolve, points, scale, DualEstimate.of(problem, residuals, shifts, rho), tol
    )


def violation(problem: Problem, points: Points) -> Array:
    """The largest distance from a point to one of its members."""
    squares = [jnp.max(per_member(r * r)) for r in problem.residuals(problem.images(points))]
    return jnp.sqrt(jnp.max(jnp.stack(squares)))
