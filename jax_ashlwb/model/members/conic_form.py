"""One set, written as constraints matrix·x + auxiliary·u + offset ∈ K for standard sets K."""

import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import composed, identity
from jax_ashlwb.model.members.facets import Facets


class StandardSet(enum.Enum):
    """A standard cone, or a slice of one. The comments name the `parameters`."""

    BOX = enum.auto()  # lower ≤ v ≤ upper: the zero and the non-negative cone
    BALL = enum.auto()  # ‖v‖ ≤ radius
    L1_BALL = enum.auto()  # Σ|v| ≤ radius
    SECOND_ORDER = enum.auto()  # ‖v[1:]‖ ≤ v[0]
    PSD = enum.auto()  # v is a lower triangle by rows, with √2 times the entries off the diagonal
    EXPONENTIAL = enum.auto()  # v[1]·exp(v[0]/v[1]) ≤ v[2]
    POWER = enum.auto()  # |v[2]| ≤ v[0]^alpha·v[1]^(1 − alpha)


class ConicConstraint(eqx.Module):
    """matrix·x + auxiliary·u + offset ∈ kind, for the flat point x.

    The constraints of one member share its auxiliary variables u. Rows of about unit length keep
    the program well scaled, and orthogonal ones make warm starts exact.
    """

    kind: StandardSet = eqx.field(static=True)
    matrix: Linear
    offset: Array
    parameters: tuple[Array, ...] = ()
    auxiliary: Linear | None = None

    @classmethod
    def of(cls, kind: StandardSet, center: Array, *parameters: Array) -> "ConicConstraint":
        """x − center ∈ kind."""
        return cls(kind, identity(center.size, center.dtype), -center.ravel(), parameters)

    @classmethod
    def rows(
        cls, matrix: Linear, lower: Array, upper: Array, auxiliary: Linear | None = None
    ) -> "ConicConstraint":
        """lower ≤ matrix·x + auxiliary·u ≤ upper."""
        return cls(StandardSet.BOX, matrix, jnp.zeros_like(upper), (lower, upper), auxiliary)

    def times(self, factor: Array) -> "ConicConstraint":
        """The constraint of the set scaled by a number other than 0."""
        size, parameters = jnp.abs(factor), self.parameters
        if self.kind is not StandardSet.POWER:
            parameters = tuple(size * length for length in parameters)
        matrix = self.matrix.times(jnp.sign(factor))
        return ConicConstraint(self.kind, matrix, size * self.offset, parameters, self.auxiliary)

    def posed(self, rotation: Array | None, translation: Array | None) -> "ConicConstraint":
        matrix: Any = self.matrix if rotation is None else composed(self.matrix, Dense(rotation.T))
        shift = 0 if translation is None else matrix.apply(translation.ravel())
        return dataclasses.replace(self, matrix=matrix, offset=self.offset - shift)


def facet_constraints(facets: Facets, origin: Array) -> list[ConicConstraint]:
    """The conic form of a polyhedral set."""
    lower, upper, split = facets.lower, facets.upper, origin.size * facets.bounded
    form = []
    if facets.bounded:
        matrix = identity(split, origin.dtype)
        form.append(ConicConstraint.rows(matrix, lower[:split], upper[:split]))
    if facets.normals is not None:
        form.append(ConicConstraint.rows(Dense(facets.normals), lower[split:], upper[split:]))
    return form
