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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, structure=_with_original_markers(state["structure"]))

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


def _with_original_markers(structure: Any) -> Any:
    """Equinox knows its marker of an absent field by identity, which `pickle` and `copy` lose.

    The marker is a pytree without leaves, and unflattening one gives the original.
    """
    if (node := structure.node_data()) is None:
        return structure
    kind, static = node
    if issubclass(kind, eqx.Module):
        static = tuple(x if jax.tree.leaves(x) else jax.tree.map(id, x) for x in static)
    children = [_with_original_markers(child) for child in structure.children()]
    registry = jax.tree_util.default_registry
    return type(structure).from_node_data_and_children(registry, (kind, static), children)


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
