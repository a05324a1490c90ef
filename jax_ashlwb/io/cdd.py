"""The polyhedra files of cddlib and lrs.

Between `begin` and `end` come "rows columns type" and then the rows, broken over lines in any
way. A row (b, c) of an H-representation says b + c·x ≥ 0. A row of a V-representation is the
point c/b, or the ray c if b is 0. The rows that `linearity` lists hold with both signs.
"""

import re

import numpy as np

from jax_ashlwb.io.cdd_options import COUNT, Line, read_options
from jax_ashlwb.io.points import hull_of
from jax_ashlwb.io.text import ENTRY_LIMIT, number, quoted
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.polyhedron import Polyhedron


def parse(text: str, vertices: bool) -> ConvexSet:
    """The set in a file. `vertices` says how to read one that names no representation."""
    lines = [
        Line(position, kept.lower().split(), kept.strip())
        for position, line in enumerate(text.split("\n"), 1)
        if (kept := re.split(r"#|(?<!\*)\*(?!\*{4})", line, maxsplit=1)[0]).strip()
    ]
    before, block, after = _sections(lines)
    table = _table(block)
    options = read_options(before, after, len(table), vertices)
    linear = options.linear
    if options.vertices:
        return _generated(table, linear)
    if options.nonnegative:
        table = np.concatenate([table, np.eye(table.shape[1])[1:]])
        linear = np.pad(linear, (0, table.shape[1] - 1))
    if not len(table):
        table, linear = np.zeros((1, table.shape[1])), np.zeros(1, bool)
    lower = np.where(linear, table[:, 0], -np.inf) if linear.any() else None
    return Polyhedron(-table[:, 1:], table[:, 0], lower)


def _sections(lines: list[Line]) -> tuple[list[Line], list[tuple[int, str]], list[Line]]:
    """The lines before `begin`, the block's words with their lines, and the lines after `end`."""
    stream = [(k, word) for k, line in enumerate(lines) for word in line.words]
    words = [word for _, word in stream]
    starts = [n for n, word in enumerate(words) if word == "begin"]
    if not starts:
        raise ValueError("no line says begin; put begin and end around the rows")
    # A title may hold the word too, but then no size follows it.
    sized = [n for n in starts if re.match(r"[0-9*]", "".join(words[n + 1 : n + 2]))]
    start = (sized or starts)[0]
    if "end" not in words[start:]:
        raise ValueError(
            f"line {lines[-1].position}: the file stops without end; it may be cut short"
        )
    end = words.index("end", start)
    first, last = stream[start][0], stream[end][0]
    for line in lines[last + 1 :]:
        if line.words[0] == "begin":
            raise ValueError(f"line {line.position}: a second begin; keep one set to a file")
    leading = [word for k, word in stream[:start] if k == first]
    trailing = [word for k, word in stream[end + 1 :] if k == last]
    before = [*lines[:first], lines[first]._replace(words=leading)]
    after = [lines[last]._replace(words=trailing), *lines[last + 1 :]]
    return before, [(lines[k].position, word) for k, word in stream[start + 1 : end]], after


def _table(block: list[tuple[int, str]]) -> np.ndarray:
    head = [word for _, word in block[:3]]
    where = f"line {block[0][0]}" if block else "after begin"
    sized = len(head) == 3 and all(COUNT.fullmatch(w) for w in (head[0].replace("*", "0"), head[1]))
    if not sized or head[2] not in ("integer", "rational", "real"):
        raise ValueError(
            f"{where}: expected the sizes and type, such as '6 4 rational'. Got "
            f"{quoted(' '.join(head))}"
        )
    columns, entries = int(head[1]), block[3:]
    if not 2 <= columns <= ENTRY_LIMIT**0.5:
        raise ValueError(
            f"{where}: the columns are the dimension plus 1, from 2 to the limit of "
            f"{ENTRY_LIMIT**0.5:.0f}. Got {columns}"
        )
    values = [number(word) for _, word in entries]
    if None in values:
        position, word = entries[values.index(None)]
        raise ValueError(
            f"line {position}: {quoted(word)} is not a finite number; write it like 3, 0.5 or 1/2"
        )
    rows = len(values) // columns if "*" in head[0] else int(head[0])  # lrs writes ***** for any
    if rows * columns != len(values):
        raise ValueError(
            f"{where}: {rows} rows of {columns} need {rows * columns} numbers, but {len(values)} "
            "come before end; correct the sizes or the rows"
        )
    return np.array(values, float).reshape(rows, columns)


def _generated(table: np.ndarray, linear: np.ndarray) -> ConvexSet:
    if not len(table):
        raise ValueError("a V-representation needs at least one row; add a point")
    scales, vectors = table[:, 0], table[:, 1:]
    if (scales < 0).any():
        row = int(np.argmax(scales < 0))
        raise ValueError(
            f"row {row + 1} starts with {scales[row]}; use 1 for a point and 0 for a ray"
        )
    is_point = scales > 0
    points = vectors[is_point] / scales[is_point, None]
    rays = [vectors[~is_point], -vectors[~is_point & linear]]
    free = points[linear[is_point]]
    if len(free):  # a point p whose weight may be negative adds the rays x − p
        rays += [points - free[0], free[0] - free]
    if not len(points):  # rays alone span a cone
        points = np.zeros((1, vectors.shape[1]))
    directions = np.concatenate(rays)
    return ConvexHull(points, directions) if len(directions) else hull_of(points)
