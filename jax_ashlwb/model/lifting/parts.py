"""Sets that bring auxiliary points of their own."""

from collections.abc import Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.groups.block_diagonal import flatten_stacks, stack_of_one
from jax_ashlwb.model.groups.stack import Stack
from jax_ashlwb.model.linear.maps import Dense, Linear
from jax_ashlwb.model.linear.products import composed, hstack, identity
from jax_ashlwb.model.members.ball import CentredBall


class PaddedLift(eqx.Module):
    """The points within `radius` of an auxiliary point, which lies in all of `parts`."""

    radius: Array
    parts: list["Part"]

    def posed(self, rotation: Array | None, translation: Array | None) -> "PaddedLift":
        return PaddedLift(self.radius, [part.posed(rotation, translation) for part in self.parts])

    def times(self, factor: Array) -> "PaddedLift":
        return PaddedLift(self.radius * jnp.abs(factor), [p.times(factor) for p in self.parts])

    def as_sum(self, shape: tuple[int, ...], origin: Array) -> "AffineSum":
        ball: list[Part] = [Stack.of(CentredBall(self.radius), shape)]
        return AffineSum.total([AffineSum.of(parts, shape, origin) for parts in (self.parts, ball)])


class Term(eqx.Module):
    """matrix·(u₁, u₂, …), where uₖ has `size` entries and lies in row k of the stacked `parts`."""

    matrix: Linear
    parts: list["Part"]
    size: int = eqx.field(static=True)

    def kind(self) -> Hashable:
        """Terms of one kind can be joined."""
        leaves, structure = jax.tree.flatten(self.parts)
        return type(self.matrix), self.size, structure, *(leaf.shape[1:] for leaf in leaves)

    @classmethod
    def join(cls, terms: Sequence["Term"]) -> "Term":
        if len(terms) == 1:
            return terms[0]
        parts = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *(t.parts for t in terms))
        return cls(hstack([term.matrix for term in terms]), parts, terms[0].size)


class AffineSum(eqx.Module):
    """The x for which outer·x is `offset` plus a point of each term. No `outer` means x itself."""

    offset: Array
    terms: list[Term]
    outer: Linear | None = None

    @classmethod
    def of(cls, parts: list["Part"], shape: tuple[int, ...], origin: Array) -> "AffineSum":
        """The intersection of the parts, as a sum without `outer`. `origin` is a flat zero."""
        parts = [
            part.as_sum(shape, origin) if isinstance(part, PaddedLift) else part for part in parts
        ]
        if len(parts) == 1 and isinstance(parts[0], AffineSum) and parts[0].outer is None:
            return parts[0]
        return cls(
            origin, [Term(identity(len(origin), origin.dtype), stack_of_one(parts), len(origin))]
        )

    @classmethod
    def total(cls, sums: Sequence["AffineSum"]) -> "AffineSum":
        """The sum of sums without `outer`, with like terms joined."""
        kinds: dict[Hashable, list[Term]] = {}
        for term in (term for one in sums for term in one.terms):
            kinds.setdefault(term.kind(), []).append(term)
        offset = sum((one.offset for one in sums[1:]), sums[0].offset)
        return cls(offset, [Term.join(like) for like in kinds.values()])

    def unbatched(self) -> "AffineSum":
        """The sum of a `vmap` batch of sums without `outer`."""
        terms = [Term(t.matrix.hstack(), flatten_stacks(t.parts), t.size) for t in self.terms]
        return AffineSum(jnp.sum(self.offset, axis=0), terms)

    def mapped(self, matrix: Linear) -> "AffineSum":
        """The image of a sum without `outer`."""
        terms = []
        for term in self.terms:
            if (product := composed(matrix, term.matrix)) is None:
                inner = AffineSum(jnp.zeros_like(self.offset), [term])
                terms.append(Term(matrix, stack_of_one([inner]), len(self.offset)))
            else:
                terms.append(Term(product, term.parts, term.size))
        offset: Any = composed(matrix, Dense(self.offset[:, None]))
        return AffineSum(offset.todense()[:, 0], terms)

    def placed(self, selection: Linear) -> "AffineSum":
        """The same for the transpose of a matrix that picks entries, which keeps a term sparse."""
        products: list[Any] = [composed(term.matrix.transposed(), selection) for term in self.terms]
        pairs = zip(products, self.terms, strict=True)
        terms = [Term(product.transposed(), term.parts, term.size) for product, term in pairs]
        return AffineSum(selection.adjoint(self.offset), terms)

    def times(self, factor: Array) -> "AffineSum":
        """The set times a number, which may be 0 only without `outer`."""
        terms = [Term(t.matrix.times(factor), t.parts, t.size) for t in self.terms]
        return AffineSum(factor * self.offset, terms, self.outer)

    def posed(self, rotation: Array | None, translation: Array | None) -> "AffineSum":
        turned = self
        if rotation is not None and self.outer is None:
            turned = self.mapped(Dense(rotation))
        elif rotation is not None and self.outer is not None:
            turned = AffineSum(self.offset, self.terms, composed(self.outer, Dense(rotation.T)))
        if translation is None:
            return turned
        shift = translation.ravel()
        shift = shift if turned.outer is None else turned.outer.apply(shift)
        return AffineSum(turned.offset + shift, turned.terms, turned.outer)


Part = Group | PaddedLift | AffineSum
