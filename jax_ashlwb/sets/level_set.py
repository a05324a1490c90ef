"""The sublevel set of a smooth convex function."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.lowering import cast
from jax_ashlwb.model.members.protocols import Member
from jax_ashlwb.numerics.linalg import divide, dot, epsilon, implicit
from jax_ashlwb.numerics.sublevel.domain import Domain, Function
from jax_ashlwb.numerics.sublevel.search import Hessian, gradient, search
from jax_ashlwb.sets.from_projection import FunctionSet


class LevelSet(FunctionSet):
    """{x : fn(x, params) ≤ 0} for a twice differentiable convex `fn` on points of this `shape`.

    `fn` may have a domain, as entropies, logarithms and powers do, and must be NaN or infinite
    outside it. The projector is an inner Newton iteration. It returns NaN if that fails, as it
    does when `fn` is nowhere negative; a solver then reports no convergence.

    >>> bowl = ash.LevelSet(lambda x, depth: x[0] ** 2 - x[1] - depth, 1.0, shape=2)
    >>> print(bowl.project([0, -3]).round(3) + 0)
    [ 0. -1.]
    """

    def __init__(self, fn: Callable[[Array, Any], Array], params: Any, shape: Any) -> None:
        super().__init__(fn, params, shape)

    def _flat(self, shape: tuple[int, ...]) -> Function:
        return lambda y: self._call(y.reshape(shape), ())

    def _with_domain(self, dtype: Any) -> "LevelSetWithDomain":
        fixed, origin = lax.stop_gradient(self), jnp.zeros(self.shape, dtype)
        hints = [
            leaf.astype(dtype)
            for leaf in jax.tree.leaves(fixed.params)
            if eqx.is_inexact_array(leaf) and leaf.shape == self.shape
        ]
        return LevelSetWithDomain(self, Domain.of(fixed._flat(origin.shape), origin, hints))

    def _prepare(self) -> Member:
        return self._with_domain(validation.float_dtype(self))

    def _project(self, x: Array) -> Array:
        return self._with_domain(x.dtype).project(x)

    def _empty(self, origin: Array) -> Array:
        return self._with_domain(origin.dtype)._empty(origin)


class LevelSetWithDomain(Member):
    """A level set whose function's domain has been found, once for all projections of a solve."""

    set: LevelSet
    domain: Domain

    def project(self, x: Array) -> Array:
        level, query = self.set._flat(x.shape), x.ravel()
        fixed, domain = lax.stop_gradient(self.set)._flat(x.shape), cast(self.domain, x.dtype)
        found = search(fixed, domain, lax.stop_gradient(query))
        outside = found.multiplier > 0

        def regular(y: Array) -> Array:
            """Inside the set `fn` plays no part, and may have no derivative, as on an edge."""
            return jnp.where(outside, y, domain.interior)

        normal = jnp.where(outside, gradient(fixed, regular(found.point)), 0)
        hessian = Hessian(fixed, domain, regular(found.point), found.multiplier)
        # The barrier holds a coordinate on its edge. Where the function's own curvature does that
        # too, leave it to the function, which knows how the edge moves with the parameters.
        barrier = domain.barrier(
            found.point, found.point - lax.stop_gradient(query) + found.multiplier * normal
        )
        barrier = jnp.where(hessian.edge_curvatures() > _holding(barrier), 0, barrier)
        inverse = hessian.solver(1 + barrier)

        def conditions(root: tuple[Array, Array]) -> tuple[Array, Array]:
            y, t = root
            value, normal = jax.value_and_grad(level)(regular(y))
            balance = y - query + jnp.where(outside, t * normal, 0) + barrier * (y - found.point)
            return balance, jnp.where(outside, value, t)

        def solve(rhs: tuple[Array, Array]) -> tuple[Array, Array]:
            move, response = jax.vmap(inverse)(jnp.stack([rhs[0], normal]))
            t = divide(dot(response, rhs[0]) - rhs[1], dot(response, normal))
            return move - t * response, jnp.where(outside, t, rhs[1])

        nearest, _ = implicit(conditions, (found.point, found.multiplier), solve)
        return jnp.where(found.done, nearest, jnp.nan).reshape(x.shape)

    def _empty(self, origin: Array) -> Array:
        domain = cast(self.domain, origin.dtype)
        return search(self.set._flat(origin.shape), domain, origin.ravel()).empty


def _holding(barrier: Array) -> Array:
    """A curvature that is large both in itself and beside the barrier's rounding."""
    return jnp.maximum(epsilon(barrier) ** -0.5, epsilon(barrier) ** 0.5 * barrier)
