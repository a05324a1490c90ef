"""What `solve` asks of a method, which users name, and of a route, which it picks itself."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jax_ashlwb.model.certificates.duality import Verdict, certify, violation
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.problem import Multipliers, Points, Problem
from jax_ashlwb.numerics.linalg import divide, inner, length, select
from jax_ashlwb.solution import History, Solution, Status


class Request(NamedTuple):
    """A lowered problem, not yet prepared, with the user's start: None, a point or a `Solution`."""

    problem: Problem
    init: Any
    tol: Array
    max_steps: Array  # 0 for invalid input
    signed: bool = False


class Task(NamedTuple):
    """A prepared problem, where to start, and when to stop. `max_steps` is 0 for invalid input."""

    problem: Problem
    presolve: Presolve
    points: Points
    multipliers: Multipliers
    tol: Array
    max_steps: Array
    # For a problem that stands in for another, what judges its iterates as the other's.
    certifier: Callable[[Points, Multipliers], Verdict] | None = None

    @classmethod
    def of(cls, request: Request) -> "Task":
        problem = request.problem.prepare()
        presolve = Presolve.of(problem)
        start = _start(problem, presolve, request.init)
        return cls(problem, presolve, *start, request.tol, request.max_steps)

    def starting_at(self, points: Points, multipliers: Multipliers) -> "Task":
        """The task from another start, if that is finite."""
        start = points, multipliers
        start = select(jnp.isfinite(inner(start, start)), start, (self.points, self.multipliers))
        return self._replace(points=start[0], multipliers=start[1])

    def certify(self, points: Points, multipliers: Multipliers) -> Verdict:
        if self.certifier is not None:
            return self.certifier(points, multipliers)
        return certify(self.problem, self.presolve, points, multipliers, self.tol)

    def measured(self, outcome: "Outcome") -> "Outcome":
        """The outcome with its `violation`, at one projection for each member."""
        return outcome._replace(violation=violation(self.problem, outcome.points))


def _start(problem: Problem, presolve: Presolve, init: Any) -> tuple[Points, Multipliers]:
    cold = problem.no_multipliers()
    if not isinstance(init, Solution):
        x = presolve.center if init is None else init.ravel()
        return presolve.start(problem, x, x), cold
    pair = init.a.ravel(), init.b.ravel()
    extra, multipliers, _ = init.warm_start
    plain = presolve.start(problem, *pair)[2:], cold
    if jax.tree.map(jnp.shape, (extra, multipliers)) != jax.tree.map(jnp.shape, plain):
        extra, multipliers = plain  # a solution for other members still offers its points
    warm = (*pair, *extra), multipliers
    usable = jnp.isfinite(init.distance) & jnp.isfinite(inner(warm, warm))
    return select(usable, warm, (presolve.start(problem, presolve.center, presolve.center), cold))


class Gap(NamedTuple):
    """b − a = distance·normal. The distance is negative for a depth."""

    distance: Array
    normal: Array


class Outcome(NamedTuple):
    points: Points
    multipliers: Multipliers
    verdict: Verdict
    steps: Array
    projections: Array
    history: History | None = None
    valid: Array | bool = True  # false if the method's own traced options were bad
    violation: Array | float = 0.0  # a route sets it, as by `Task.measured`; a method need not
    rough: Array | bool = False  # whether Newton should polish the points, even if certified
    gap: Gap | None = None  # if the points and multipliers do not tell it
    vertices: tuple[Array, ...] = ()  # as in `WarmStart`

    def implied_gap(self, problem: Problem) -> Gap:
        """The multipliers give the direction to full precision, however small the gap."""
        a, b = self.points[:2]
        offset = jnp.where(self.verdict.status == Status.INTERSECTING, 0, b - a)
        normal_sum = problem.normal_sum(0, self.multipliers)
        normal = jnp.where(self.verdict.status == Status.SEPARATED, normal_sum, offset)
        return Gap(length(offset), divide(normal, length(normal)))


class Method(eqx.Module):
    """An iteration that proposes points and multipliers; the certificate judges them."""

    # Whether the method can move the extra points of padded intersections.
    lifts: ClassVar[bool] = False
    # Whether all problems take the same steps, so that a batch gains from a CPU's vector lanes.
    branch_free: ClassVar[bool] = False

    @abc.abstractmethod
    def default_steps(self) -> int:
        """The step limit if the user gives none."""

    @abc.abstractmethod
    def run(self, task: Task) -> Outcome: ...


class Route(abc.ABC):
    """An algorithm for problems of one structure. Its verdict comes from the certificate."""

    # Whether `propose` makes its own loops `routed`. All the rest then runs under plain `vmap`, on
    # a prepared problem, so a batch works once on what it shares and skips what nobody reads.
    batches_itself: ClassVar[bool] = False
    # Whether the route has `exact_sensitivity`.
    exact_derivatives: ClassVar[bool] = False

    @abc.abstractmethod
    def applies(self, problem: Problem) -> bool:
        """Whether the problem has that structure. Only types and shapes may decide."""

    @abc.abstractmethod
    def propose(self, request: Request) -> Outcome:
        """The candidate for one problem, with multipliers that fit its blocks."""

    def sensitivity(self, problem: Problem, jacobians: tuple[Any, ...], rho: Array) -> Any:
        """A sharper `NewtonSystem.solver` for derivatives, at an infinite penalty; or None."""
        return None

    def exact_sensitivity(
        self, problem: Problem, points: Points, multipliers: Multipliers, rho: Array
    ) -> Any:
        """As `sensitivity`, from the solution itself, and so exact that it needs no refinement."""
        raise NotImplementedError

    def needs_fallback(self, problem: Problem) -> bool:
        """Whether Newton's method is compiled in, to go on from an uncertified candidate."""
        return True


def saturating_product(count: ArrayLike, each: ArrayLike = 1) -> Array:
    """count·each in the default integer type, stopping at its largest value."""
    count, each = jnp.asarray(count, int), jnp.asarray(each, int)
    largest = int(jnp.iinfo(count.dtype).max)
    return jnp.where(count > largest // jnp.maximum(each, 1), largest, count * each)


def triangular_count(rounds: Array, each: int) -> Array:
    """each·(1 + 2 + … + rounds), like `saturating_product`."""
    return saturating_product(saturating_product((rounds + 1) // 2, rounds | 1), each)
