"""Sets as the plain data of a problem file."""

import inspect
from typing import Any

import numpy as np

from jax_ashlwb.io.schema import SPARSE_KEYS, TYPES, VERSION, Side
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.padded import Padded
from jax_ashlwb.sets.transformed import Transformed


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
    if isinstance(convex, Transformed):
        modifiers = {"rotation": convex.rotation, "translation": convex.translation}
        convex = convex.set
    if isinstance(convex, Padded):
        modifiers = {"padding": convex.radius} | modifiers
        convex = convex.set
    name = next((name for name, kind in TYPES.items() if type(convex) is kind), None)
    if isinstance(convex, Intersection | Padded | Transformed):
        table = {"type": "intersection", "sets": _write_side(convex)}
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
    return table | {key: _plain(value) for key, value in modifiers.items() if value is not None}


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
