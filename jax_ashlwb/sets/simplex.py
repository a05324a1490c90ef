"""The simplex."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.members.facets import Facets
from jax_ashlwb.model.members.jacobians import Diagonal, Jacobian
from jax_ashlwb.model.members.protocols import Bounds, Polyhedral, SupportMap, bounds_around
from jax_ashlwb.sets.base import BuiltinSet
from jax_ashlwb.validation import Rule


def onto_simplex(x: Array, total: Array) -> tuple[Array, Array]:
    """The projection max(x − level, 0) that sums to `total`, and its support.

    Michelot's method needs no sort: it drops the entries below the level until none is left.
    """
    x = x - lax.stop_gradient(jnp.max(x))
    values, mass = lax.stop_gradient((x, total))

    def level(entries: Array, mass: Array, support: Array) -> Array:
        return (jnp.sum(jnp.where(support, entries, 0)) - mass) / jnp.sum(support, dtype=x.dtype)

    def shrink(state: tuple[Array, Array]) -> tuple[Array, Array]:
        support = state[0] & ((values > level(values, mass, state[0])) | (values == 0))
        return support, jnp.any(support != state[0])

    support, _ = lax.while_loop(lambda s: s[1], shrink, (values >= -mass, jnp.array(True)))
    return jnp.where(support, x - level(x, total, support), 0), support


class Simplex(BuiltinSet, SupportMap, Polyhedral):
    """{x ∈ ℝ^dim : x ≥ 0, Σx = total}.

    >>> print(ash.Simplex(3).project([1, 1, -1]))
    [0.5 0.5 0. ]
    """

    dim: int = eqx.field(static=True)
    total: Array

    def __init__(self, dim: int, total: Any = 1) -> None:
        self.dim = validation.as_count("Simplex", "dim", dim)
        self.total = validation.as_parameter("Simplex", "total", total)
        validation.check_shape("Simplex", "total", self.total, ())
        self._describe((self.dim,), self.total)

    def _own_rules(self) -> Iterable[Rule]:
        yield validation.nonnegative("total", self.total)

    def _project(self, x: Array) -> Array:
        return onto_simplex(x, self.total)[0]

    def _linearize(self, x: Array) -> tuple[Array, Jacobian]:
        nearest, support = onto_simplex(x, self.total)
        return x - nearest, Diagonal(support.astype(x.dtype), jnp.ones_like(x))

    def _facets(self, origin: Array) -> Facets:
        share = self.dim**-0.5
        level = share * self.total[None]
        lower, upper = jnp.concatenate([origin, level]), jnp.concatenate([origin + jnp.inf, level])
        return Facets(lower, upper, (origin + share)[None])

    def _bounds(self, origin: Array) -> Bounds:
        return bounds_around(origin + self.total / self.dim, self.total)

    def _support(self, direction: Array) -> Array:
        return jnp.where(jnp.arange(self.dim) == jnp.argmax(direction), self.total, 0)

    def _vertex_count(self) -> float:
        return self.dim
