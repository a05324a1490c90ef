"""Users' sets whose fields hold more than arrays, made fit to pass through `jit` and `vmap`."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.sets.base import BuiltinSet, ConvexSet

NUMERIC = (Array, np.ndarray, np.generic, float)


class Frozen(ConvexSet):
    """A set whose ints, strings and functions have become static."""

    arrays: list[Any]
    others: tuple[Any, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    def _thawed(self) -> ConvexSet:
        leaves = [b if a is None else a for a, b in zip(self.arrays, self.others, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)

    def project(self, x: Array) -> Array:
        return self._thawed().project(x)

    def _implements(self, protocol: type) -> bool:
        return issubclass(SupportMap, protocol) and implements(self._thawed(), protocol)

    def _support(self, direction: Array) -> Array:
        return self._thawed()._support(direction)

    def _prefers_support(self) -> bool:
        return self._thawed()._prefers_support()


def _foreign(node: Any) -> bool:
    return isinstance(node, ConvexSet) and not isinstance(node, BuiltinSet)


def _freeze(node: Any) -> Any:
    leaves, structure = jax.tree.flatten(node)
    if not _foreign(node) or all(isinstance(leaf, NUMERIC) for leaf in leaves):
        return node
    arrays = [leaf if isinstance(leaf, NUMERIC) else None for leaf in leaves]
    others = tuple(None if isinstance(leaf, NUMERIC) else leaf for leaf in leaves)
    return Frozen(arrays, others, structure)


def freeze(tree: Any) -> Any:
    """The same sets, with arrays as their only leaves."""
    if all(isinstance(leaf, NUMERIC) for leaf in jax.tree.leaves(tree)):
        return tree
    return jax.tree.map(_freeze, tree, is_leaf=_foreign)
