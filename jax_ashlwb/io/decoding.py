"""Sets from the plain data of a problem file."""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np
import scipy.sparse

from jax_ashlwb import validation
from jax_ashlwb.io.schema import FROM_ARRAYS, MODIFIERS, SPARSE_KEYS, TYPES, VERSION, Side
from jax_ashlwb.io.text import ENTRY_LIMIT, quoted
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.union import Union

# The type that names a set file. It is read, and never written.
FILE = "file"
NO_BOUND = {"lower": -math.inf, "upper": math.inf}

# The keys of a set that hold no numbers of its own. In a batch, all others have one more axis.
STRUCTURE = ("type", "dim", "shape", "set", "sets")

# (the path as written, `union`, `triangles`) ↦ the set in that file
ReadFile = Callable[[str, bool, bool], Side]


def read_problem(document: Any, read_file: ReadFile) -> tuple[Side, Side]:
    table = _table(document, "the top level", ("version", "A", "B"))
    _check_version(table["version"])
    A, B = (_read_side(table[name], name, read_file) for name in "AB")
    if A._point_shape() != B._point_shape():
        raise ValueError(
            f"A has points of shape {A._point_shape()} and B of shape {B._point_shape()}; give "
            "them the same dimension"
        )
    return A, B


def read_lone_set(document: Any, read_file: ReadFile) -> Side:
    """A file that holds one set, with an optional version, or a list of sets."""
    if isinstance(document, dict):
        keys = {key.lower(): key for key in document}
        if "type" not in keys and keys.keys() & {"a", "b"}:
            raise ValueError(
                "this is a whole problem, not one set; use load_problem, or give this file alone"
            )
        if "version" in keys:
            _check_version(document.pop(keys["version"]))
    return _read_side(document, "set", read_file)


def _check_version(version: Any) -> None:
    if type(version) not in (int, float):
        cause = (
            "is a string; remove the quotes and" if isinstance(version, str) else "is no number;"
        )
        raise ValueError(f'version {quoted(version)} {cause} write "version": {VERSION}')
    if version != VERSION:
        raise ValueError(
            f"version is {quoted(version)}, but this release reads version {VERSION}; correct it, "
            "or upgrade jax_ashlwb if a newer release wrote the file"
        )


def _read_side(node: Any, where: str, read_file: ReadFile) -> Side:
    """One set or union, or the intersection of a list of sets."""
    sets = _read_list(node, where, read_file)
    return sets[0] if len(sets) == 1 else _built(where, Intersection, *_convex(sets, where))


def _read_list(node: Any, where: str, read_file: ReadFile) -> list[Side]:
    if isinstance(node, dict):
        return [_read_set(node, where, read_file)]
    if not isinstance(node, list) or not node:
        raise ValueError(f"{where} must be a list of one or more sets. Got {quoted(node)}")
    return [_read_set(item, f"{where}[{k}]", read_file) for k, item in enumerate(node)]


def _convex(sets: list[Side], where: str) -> list[Side]:
    if any(isinstance(one, Union) for one in sets):
        raise ValueError(
            f"{where}: a union is not convex, so it must be a whole side or a part of a union; "
            "apply the operation to each of its parts instead"
        )
    return sets


def _read_set(node: Any, where: str, read_file: ReadFile) -> Side:
    given = (
        [value for key, value in node.items() if key.lower() == "type"]
        if isinstance(node, dict)
        else []
    )
    if not given:
        raise ValueError(
            f'{where} must be a table with a key type, such as "type": "ball". Got {quoted(node)}'
        )
    spelled = re.sub(r"[-_ ]", "", str(given[0]).lower())
    kinds = TYPES | {
        FILE: lambda path, union=False, triangles=False: read_file(path, union, triangles)
    }
    kind = next((made for name, made in kinds.items() if name.replace("_", "") == spelled), None)
    if kind is None:
        raise ValueError(
            f"{where}: unknown type {quoted(given[0])}; {_suggestion(str(given[0]), kinds)}"
        )
    keys = {key.strip().lower() for key in node}
    kind = next((made for key, made in FROM_ARRAYS.get(kind, {}).items() if key in keys), kind)
    parameters = inspect.signature(kind).parameters
    required = [name for name, p in parameters.items() if p.default is p.empty]
    table = _table(node, where, ("type", *required), (*parameters, *MODIFIERS))
    values = {
        key: _value(key, table[key], f"{where}.{key}", read_file) for key in table if key != "type"
    }
    padding, rotation, translation = (values.pop(key, None) for key in MODIFIERS)
    sets = values.pop("sets", None) or values.pop("parts", ())
    alone = kind is Intersection and len(sets) == 1
    convex = sets[0] if alone else _built(where, kind, *sets, **values)
    if math.prod(convex._point_shape() or ()) > ENTRY_LIMIT:
        raise ValueError(
            f"{where}: a point has more than the limit of {ENTRY_LIMIT} coordinates; lower dim"
        )
    if padding is not None:
        convex = _built(where, convex.pad, padding)
    if rotation is not None or translation is not None:
        convex = _built(where, convex.transform, rotation, translation)
    return convex


def _built(where: str, make: Any, *args: Any, **kwargs: Any) -> Any:
    try:
        return make(*args, **kwargs)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from error


def _table(
    node: Any, where: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """The table with its keys in their proper case."""
    if not isinstance(node, dict):
        raise ValueError(
            f"{where} must be a table with the keys {', '.join(required)}. Got {quoted(node)}"
        )
    known = {key.lower(): key for key in (*required, *optional)}
    table = {}
    for key, value in node.items():
        proper = known.get(key.strip().lower())
        if proper is None:
            raise ValueError(
                f"{where}: unknown key {quoted(key)}; {_suggestion(key, known.values())}"
            )
        if proper in table:
            raise ValueError(f"{where}: the key {proper} is given twice; remove one")
        table[proper] = value
    for key in required:
        if key not in table:
            example = f' "version": {VERSION}' if key == "version" else " it"
            raise ValueError(f"{where}: the key {key} is missing; add{example}")
    return table


def _suggestion(word: str, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower()[:100], list(choices), 1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(choices)}"


def _value(key: str, node: Any, where: str, read_file: ReadFile) -> Any:
    if key == "set":
        return _convex([_read_side(node, where, read_file)], where)[0]
    if key in ("sets", "parts"):
        sets = _read_list(node, where, read_file)
        return sets if key == "parts" else _convex(sets, where)
    if key == "batch":
        return _read_batch(node, where, read_file)
    if key == "faces":
        return _whole_numbers(node, where, 2)
    if key in ("path", "union", "triangles"):
        kind, wanted = (
            (str, "a file's path in quotes") if key == "path" else (bool, "true or false")
        )
        if not isinstance(node, kind) or node == "":
            raise ValueError(f"{where} must be {wanted}. Got {quoted(node)}")
        return node
    if key in ("matrix", "generators") and isinstance(node, dict):
        return _read_sparse(node, where)
    if key == "shape" and isinstance(node, list):
        return [_value("dim", length, where, read_file) for length in node]
    if key in ("dim", "shape"):
        return int(node) if isinstance(node, float) and node.is_integer() else node
    return None if node is None else _numbers(node, where, NO_BOUND.get(key))


def _read_batch(node: Any, where: str, read_file: ReadFile) -> Any:
    """Like sets, written as one whose numbers have a first axis. They are built by one `vmap`."""
    columns: list[np.ndarray] = []

    def collect(key: str, value: Any, place: str) -> None:
        columns.append(_built(place, np.array, _numbers(value, place, NO_BOUND.get(key)), float))

    def one(values: list[Any], place: str = where) -> Side:
        rest = iter(values)
        return _read_set(_with_numbers(node, where, lambda *_: next(rest)), place, read_file)

    _with_numbers(node, where, collect)
    lengths = {len(column) if column.ndim else 0 for column in columns}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError(
            f"{where} must be one set whose keys each list a value for every item. Got shapes "
            f"{[column.shape for column in columns]}"
        )
    with np.errstate(over="ignore"):  # the sets refuse what float32 cannot hold
        columns = [column.astype(validation.float_dtype()) for column in columns]
    batch = jax.vmap(one)(columns)
    valid = jax.jit(jax.vmap(lambda item: validation.all_hold(item._rules())))(batch)
    for k in np.flatnonzero(~np.asarray(valid))[:1]:  # built alone, it says what is wrong
        one([column[k] for column in columns], f"{where}[{k}]")
    return batch


def _with_numbers(node: Any, where: str, change: Callable[[str, Any, str], Any]) -> Any:
    """The sets, with change(key, value, place) for each of their numerical values."""
    if isinstance(node, list):
        return [_with_numbers(item, f"{where}[{k}]", change) for k, item in enumerate(node)]
    if not isinstance(node, dict):
        return node
    return {
        key: _with_numbers(value, f"{where}.{key}", change)
        if key.strip().lower() in STRUCTURE or value is None
        else change(key.strip().lower(), value, f"{where}.{key}")
        for key, value in node.items()
    }


def _numbers(node: Any, where: str, null: float | None) -> Any:
    if isinstance(node, list):
        return [
            x if type(x) is float else _numbers(x, f"{where}[{k}]", null)
            for k, x in enumerate(node)
        ]
    if isinstance(node, jax.Array | np.ndarray | np.generic):  # from `_read_batch`
        return node
    if node is None and null is not None:
        return null
    infinite = isinstance(node, str) and node.strip().lower().lstrip("+-") in ("inf", "infinity")
    if type(node) in (int, float) or infinite:
        return _built(where, float, node)
    raise ValueError(
        f'{where} must be a number without quotes, or "inf" or "-inf". Got {quoted(node)}'
    )


def _whole_numbers(node: Any, where: str, rank: int) -> np.ndarray:
    array = _built(where, np.array, _numbers(node, where, None))
    if array.ndim != rank or not ((array >= 0) & (array <= ENTRY_LIMIT)).all() or (array % 1).any():
        items = "whole numbers" if rank == 1 else "rows of whole numbers"
        raise ValueError(f"{where} must list {items} from 0 to the limit of {ENTRY_LIMIT}")
    return array.astype(int)


def _read_sparse(node: Any, where: str) -> Any:
    table = _table(node, where, SPARSE_KEYS)
    shape, rows, columns = (
        _whole_numbers(table[key], f"{where}.{key}", 1) for key in ("shape", "rows", "columns")
    )
    place = f"{where}.values"
    values = _built(place, np.array, _numbers(table["values"], place, None))
    return _built(where, scipy.sparse.coo_array, (values, (rows, columns)), tuple(shape))
