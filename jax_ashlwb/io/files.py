"""The public calls that read and write files."""

import contextlib
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, overload

import jax

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_side
from jax_ashlwb.io import cdd, decoding, documents, encoding, lp, points, schema
from jax_ashlwb.io.mesh import reader as mesh
from jax_ashlwb.io.text import decode, decode_chunks, extension, naming, read_bytes, read_chunks
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union

PROBLEM_KINDS = ("json", "toml")
MODEL_KINDS = ("mps", "lp")
ROBOT_KINDS = ("urdf", "xml", "mjcf", "xacro")
SET_KINDS = (*PROBLEM_KINDS, "ine", "ext", "csv", "tsv", "txt", "npy", *mesh.KINDS, *MODEL_KINDS)
# Files that name files may nest this deep, and be this many: a few could name each other endlessly.
NESTING_LIMIT = 16
FILE_LIMIT = 10_000

_Name = str | os.PathLike[str]


def load_problem(path: _Name) -> tuple[schema.Side, schema.Side]:
    """The sets A and B in a JSON or TOML problem file, in JAX's default float type.

    A mistake in the file raises ValueError, which names the file, the place and the fix.
    """
    reader = _Reader()
    sides = reader.problem(Path(path))
    reader.warn()
    return sides


@overload
def load_set(path: _Name, *, union: Literal[True], triangles: bool = False) -> Union: ...
@overload
def load_set(path: _Name, *, union: bool = False, triangles: Literal[True]) -> Union: ...
@overload
def load_set(path: _Name, *, union: bool = False, triangles: bool = False) -> ConvexSet | Union: ...
def load_set(path: _Name, *, union: bool = False, triangles: bool = False) -> ConvexSet | Union:
    """The set in a file, by its extension, which `.gz` may follow.

    `.json` and `.toml` hold one set as in a problem file, and `.ine` and `.ext` a polyhedron of
    cddlib or lrs. `.mps` and `.lp` give a linear program's rows intersected with its bounds.
    Points in `.csv`, `.tsv`, `.txt` and `.npy`, and meshes in `.stl`, `.obj`, `.ply` and `.dae`,
    give their convex hull. There is a warning if a mesh is not convex, or a model has integers.

    With `union=True` the result is a `Union`: of the hulls of a mesh's bodies, or else of the
    file's one set. With `triangles=True` it is the `Union` of a mesh's triangles, which keeps
    the shape of a bowl or a shelf. They are a surface, so the inside of a closed mesh is free.
    """
    reader = _Reader()
    found = reader.set(Path(path), union, triangles)
    reader.warn()
    return found


class _Reader:
    """One call's reading: the files that are open, innermost last, and what the user must know."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self.count = 0
        self.notices: list[str] = []

    def problem(self, path: Path) -> tuple[schema.Side, schema.Side]:
        with self._opened(path):
            kind = _kind(extension(path), PROBLEM_KINDS)
            return decoding.read_problem(
                documents.parse(decode(read_bytes(path)), kind), self.include
            )

    def set(self, path: Path, union: bool, triangles: bool) -> ConvexSet | Union:
        with self._opened(path):
            kind = _kind(extension(path), SET_KINDS)
            if triangles:
                if kind not in mesh.KINDS:
                    raise ValueError(
                        f"only meshes (.{', .'.join(mesh.KINDS)}) have triangles; load this file "
                        "without that option"
                    )
                return mesh.triangles(read_bytes(path), kind)
            if union and kind in mesh.KINDS:
                return Union(*mesh.parts(read_bytes(path), kind, self._notify))
            found = self._parse(path, kind)
            return Union(found) if union else found

    def include(self, name: str, union: bool, triangles: bool) -> ConvexSet | Union:
        """The set in a file that the open one names, relative to itself."""
        path = self.paths[-1].parent / name.replace("\\", "/")
        if any(os.path.realpath(path) == os.path.realpath(outer) for outer in self.paths):
            raise ValueError(
                f"{path} names itself, at once or through other files; break the cycle"
            )
        if len(self.paths) > NESTING_LIMIT or self.count > FILE_LIMIT:
            raise ValueError(
                f"the files exceed the limit of {NESTING_LIMIT} levels or {FILE_LIMIT} in all; "
                "write some of their sets in place"
            )
        try:
            return self.set(path, union, triangles)
        except OSError as error:
            raise ValueError(
                f"{path}: {error.strerror}; give the path relative to the file that names it"
            ) from error

    def warn(self) -> None:
        for notice in dict.fromkeys(self.notices):
            warnings.warn(notice, stacklevel=3)

    def _parse(self, path: Path, kind: str) -> ConvexSet | Union:
        if kind in mesh.KINDS:
            return mesh.whole(read_bytes(path), kind, self._notify)
        if kind == "npy":
            return points.parse_npy(read_bytes(path))
        blocks = decode_chunks(read_chunks(path))
        if kind in PROBLEM_KINDS:
            return decoding.read_lone_set(documents.parse("".join(blocks), kind), self.include)
        if kind in MODEL_KINDS:
            return lp.parse("".join(blocks), kind, self._notify)
        if kind in ("ine", "ext"):
            return cdd.parse("".join(blocks), vertices=kind == "ext")
        return points.parse_csv(blocks, self._notify)

    def _notify(self, message: str) -> None:
        self.notices.append(f"{self.paths[-1]}: {message}")

    @contextlib.contextmanager
    def _opened(self, path: Path) -> Iterator[None]:
        self.paths.append(path)
        self.count += 1
        try:
            with naming(path):
                yield
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise ValueError(
                f"{path}: there is too little memory to read it; free some, or thin out the file"
            ) from None
        finally:
            self.paths.pop()


def save_problem(path: _Name, A: schema.Side, B: schema.Side) -> None:
    """Write A and B as a JSON or TOML problem file, by the path's extension.

    Every digit is kept. The file appears whole or not at all, so a failure leaves an old one as
    it was.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"save_problem: the path comes first, then A and B. Got {type(path).__name__}."
        )
    path = Path(path)
    A, B = checked_side("save_problem", "A", A), checked_side("save_problem", "B", B)
    with naming(path):
        common_shape("save_problem", (A, B))
        document = encoding.write_problem(A, B)
        validation.enforce("save_problem", [*_rules(A), *_rules(B)])
        text = documents.format_problem(
            document, _kind(path.suffix.lower().lstrip("."), PROBLEM_KINDS)
        )
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _rules(side: schema.Side) -> list[validation.Rule]:
    if not isinstance(side, Union):
        return list(side._rules())
    holds = _holds(side)  # step by step, this would compile a program for each operation
    return [validation.Rule("parts", holds, holds, "must be valid sets")]


@jax.jit
def _holds(union: Union) -> jax.Array:
    return validation.all_hold(union._rules())


def _kind(kind: str, kinds: tuple[str, ...]) -> str:
    if kind not in kinds:
        hint = ""
        if kind in SET_KINDS:
            hint = "; this kind holds one set, for load_set or beside a second file"
        elif kind in ROBOT_KINDS:
            hint = "; read a robot with load_robot"
        raise ValueError(f"the name must end in one of .{', .'.join(kinds)}{hint}")
    return kind
