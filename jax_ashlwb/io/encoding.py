"""Sets as the plain data of a problem file."""

import inspect
from typing import Any

import jax
import numpy as np

from jax_ashlwb.io.mesh.surface import distinct
from jax_ashlwb.io.schema import MODIFIERS, SPARSE_KEYS, TYPES, VERSION, Side
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.unions.bundles import Block
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.intersection import Batch, Intersection
from jax_ashlwb.sets.padded import Padded
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.product import Product
from jax_ashlwb.sets.transformed import Transformed
from jax_ashlwb.sets.union import Union


def write_problem(A: Side, B: Side) -> dict[str, Any]:
    A._check_single("save_problem: A")
    B._check_single("save_problem: B")
    return {"version": VERSION, "A": _write_side(A), "B": _write_side(B)}


def _write_side(convex: Side) -> list[dict[str, Any]]:
    return [
        _write_set(one) for one in (convex.sets if isinstance(convex, Intersection) else [convex])
    ]


def _write_set(convex: Side) -> dict[str, Any]:
    modifiers: dict[str, Any] = {}
    for wrapper in (Transformed, Padded):
        if isinstance(convex, wrapper):
            modifiers, convex = _modifiers(convex) | modifiers, convex.set
    name = next((name for name, kind in TYPES.items() if type(convex) is kind), None)
    if isinstance(convex, Union):
        return _write_union(convex)
    if isinstance(convex, Intersection | Padded | Transformed):
        table: dict[str, Any] = {"type": "intersection", "sets": _write_side(convex)}
    elif isinstance(convex, Product) and (batch := _only_batch(convex)) is not None:
        table = {"type": name} | _write_batch(batch, "sets")
    elif name is None:
        raise TypeError(
            f"save_problem: a {type(convex).__name__} is code, which a problem file never holds. "
            "Describe the set with the built-in types."
        )
    else:
        table = {"type": name}
        modifiers = {
            key: getattr(convex, key) for key in inspect.signature(TYPES[name]).parameters
        } | modifiers
    return table | _present(modifiers)


def _write_union(union: Union) -> dict[str, Any]:
    pieces = union._pieces()
    parts = [_write_block(one) if isinstance(one, Block) else _write_set(one) for one in pieces]
    alone = len(pieces) == 1 and isinstance(pieces[0], Block)
    return parts[0] if alone else {"type": "union", "parts": parts}


def _write_block(block: Block) -> dict[str, Any]:
    """Parts that were given as arrays are written as arrays, and so are read back as such."""
    batch = block.batch
    table: dict[str, Any] = {"type": "union"}
    if type(batch) is Point and batch.position.ndim == 2:
        table["points"] = _plain(batch.position)
    elif type(batch) is ConvexHull and batch.rays is None and batch.points.shape[1:-1] == (3,):
        vertices, faces = distinct(np.asarray(batch.points).reshape(3 * len(batch), -1))
        table |= {"vertices": _plain(vertices), "faces": _plain(faces.reshape(-1, 3))}
    else:
        table |= _write_batch(batch, "parts")
    for wrapper in block.wrappers:
        # A table's padding applies before its pose, and it has one of each.
        taken = MODIFIERS if isinstance(wrapper, Padded) else MODIFIERS[1:]
        table = {"type": "union", "parts": [table]} if table.keys() & taken else table
        table |= _present(_modifiers(wrapper))
    return table


def _only_batch(product: Product) -> ConvexSet | None:
    first, *others = product.stored
    return first.batch if isinstance(first, Batch) and not others and not product.places else None


def _write_batch(batch: ConvexSet, key: str) -> dict[str, Any]:
    """As one set with a first axis on its numbers or, if that cannot hold it, as a list."""

    def is_irregular(node: Any) -> bool:
        return isinstance(node, Intersection | Product | SparseMatrix)

    if not any(map(is_irregular, jax.tree.leaves(batch, is_leaf=is_irregular))):
        return {"batch": _write_set(batch)}
    leaves, structure = jax.tree.flatten(jax.device_get(batch))
    items = (jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True))
    return {key: [_write_set(item) for item in items]}


def _modifiers(wrapper: Padded | Transformed) -> dict[str, Any]:
    if isinstance(wrapper, Padded):
        return {"padding": wrapper.radius}
    return {"rotation": wrapper.rotation, "translation": wrapper.translation}


def _present(values: dict[str, Any]) -> dict[str, Any]:
    return {key: _plain(value) for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, ConvexSet):
        return _write_set(value)
    if isinstance(value, tuple) and isinstance(value[0], ConvexSet):
        return [_write_set(one) for one in value]
    if isinstance(value, SparseMatrix):
        real = (value.indices < np.array(value.shape)).all(axis=1)  # BCOO may carry padding
        arrays = value.shape, *value.indices[real].T, np.asarray(value.data)[real]
        return {key: _plain(array) for key, array in zip(SPARSE_KEYS, arrays, strict=True)}
    return np.asarray(value).tolist()
