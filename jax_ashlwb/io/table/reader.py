"""A table's points, read in blocks so that only the numbers stay in memory.

NumPy reads each block. One that it refuses is read again cell by cell, which also takes fractions
and finds the place of a mistake.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from jax_ashlwb.io.table import cells, columns, labels
from jax_ashlwb.io.table.cells import BLANK, COMMENT, DecimalMarks
from jax_ashlwb.io.table.layout import Layout, detect
from jax_ashlwb.io.text import Notify

_TWO_POINTS = re.compile(r'(?:^[ \t,;"]*[-+.]?[0-9].*\n\s*){2}', re.MULTILINE)


def read_points(blocks: Iterator[str], notify: Notify) -> np.ndarray:
    """The points in a text that comes in blocks of whole lines."""
    blocks, labelled = labels.without_text(blocks)
    top = []
    for block in blocks:
        top.append(block)
        if _TWO_POINTS.search(block):
            break
    lines = "".join([*top, next(blocks, "")]).removesuffix("\n").split("\n")
    layout = detect(lines, notify)
    order = columns.axes_alone(labelled.row, notify) if labelled else []
    marks = DecimalMarks(layout.delimiter)
    numbers, start = bytearray(), layout.start
    rest = (block.removesuffix("\n").split("\n") for block in blocks)
    for part in itertools.chain([lines[start - 1 :]], rest):
        points = _block(part, start, layout, marks)
        order = order or columns.coordinates(layout, points, notify)
        numbers += points[:, order].tobytes()
        start += len(part)
    marks.finish()
    return np.frombuffer(numbers).reshape(-1, len(order))


def _block(lines: list[str], start: int, layout: Layout, marks: DecimalMarks) -> np.ndarray:
    rows = ((k, cells.split(k, line, layout.delimiter)) for k, line in cells.filled(lines, start))
    points, comma, dot = _at_once(lines, layout)
    if points is None:
        points, comma, dot = _at_once(_tidied(lines, layout.delimiter), layout)
    if points is None:
        found = []
        for row in rows:
            marks.see(row)
            found.append(cells.point(row, layout.margin, layout.width))
        return np.array(found, float).reshape(-1, layout.width)
    while marks.could_change(comma, dot) and (seen := next(rows, None)):
        marks.see(seen)
    return points


def _tidied(lines: list[str], delimiter: str) -> list[str]:
    """The lines without comments, blank rows and empty last cells."""
    padding = " \t" + delimiter
    return [
        line.rstrip(padding)
        for line in lines
        if line.strip(BLANK) and not ("#" in line and COMMENT.match(line))
    ]


def _at_once(lines: list[str], layout: Layout) -> tuple[np.ndarray | None, bool, bool]:
    """The points, if NumPy can read them, and whether any has a decimal comma or point."""
    delimiter = layout.delimiter
    text = original = "\n".join(lines)
    if layout.margin:
        empty_cells = rf'\n(?: *(?:"")?{re.escape(delimiter)}){{{layout.margin}}}'
        text, count = re.subn(empty_cells, "\n", "\n" + text)
        if count != len(lines):
            return None, False, False
        text = text[1:]
    dot, comma = "." in text, delimiter != "," and "," in text
    if comma:
        text = text.replace(",", ".")
    if '"' in text:
        text = text.replace(f'{delimiter} "', f'{delimiter}"').replace(f'{delimiter}""\n', "\n")
        if delimiter == ",":
            pieces = text.split('"')
            inside = '"'.join(pieces[1::2])
            if comma := "," in inside:
                pieces[1::2] = inside.replace(",", ".").split('"')
                text = '"'.join(pieces)
    if not text.strip():  # NumPy would warn
        return None, False, False
    try:
        points = np.loadtxt(
            lines if text is original else text.split("\n"),
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None, comma, dot
    sound = points.shape == (len(lines), layout.width) and np.isfinite(points).all()
    return points if sound else None, comma, dot
