"""Columns of text beside named axes, as in x,y,z,label.

Their cells become zeros before the table is read, so that lines and columns keep their numbers.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jax_ashlwb.io.table import cells, columns
from jax_ashlwb.io.table.cells import BLANK, COMMENT, NUMERIC, QUANTITY, Row
from jax_ashlwb.io.table.layout import SAMPLE
from jax_ashlwb.io.text import quoted

# The label of a row that a spreadsheet adds up.
_TOTAL = re.compile(r"((grand |sub)?totals?|sum):?", re.IGNORECASE)


class Header(NamedTuple):
    row: Row
    delimiter: str
    axes: list[int]


def without_text(blocks: Iterator[str]) -> tuple[Iterator[str], Header | None]:
    """The text, and the header of a table that has such columns."""
    top: list[str] = []
    count = 0
    while count < 2 * SAMPLE and (block := next(blocks, None)) is not None:
        top.append(block)
        count += block.count("\n")
    header = _header("".join(top).split("\n", 2 * SAMPLE)[: 2 * SAMPLE])
    blocks = itertools.chain(top, blocks)
    return (blocks if header is None else _zeroed(blocks, header)), header


def _header(lines: list[str]) -> Header | None:
    """The last row above the numbers that names axes, if another of its columns holds text."""
    found = None
    for position, line in enumerate(lines, 1):
        text = line.lstrip("# \t") if COMMENT.match(line) else line
        delimiter = next((mark for mark in ";\t|," if mark in text), " ")
        names = columns.without_units(cells.split(position, text, delimiter), delimiter)
        if not COMMENT.match(line) and any(map(NUMERIC.fullmatch, names)):
            break
        if axes := columns.named_axes(names):
            found = Header((position, names), delimiter, axes)
    if found is None:
        return None
    start, names = found.row
    below = cells.filled(lines[start:], start + 1)
    rows = (cells.split(*line, found.delimiter, trimmed=False) for line in below)
    points = [row for row in rows if _numeric_axes(row, found) == len(found.axes)]
    if not points or any(points[0][len(names) :]):
        return None
    others = (k for k in range(len(names)) if k not in found.axes)
    held = ((names[k], [row[k] for row in points if k < len(row)]) for k in others)
    return found if any(_is_text(*column) for column in held) else None


def _numeric_axes(row: list[str], header: Header) -> int:
    return sum(k < len(row) and bool(NUMERIC.fullmatch(row[k])) for k in header.axes)


def _is_text(name: str, column: list[str]) -> bool:
    """A few faulty cells, or numbers with units, do not make a column of numbers one of text."""
    if columns.is_label(name):
        return not all(map(NUMERIC.fullmatch, column))
    numbers = sum(bool(NUMERIC.fullmatch(cell) or QUANTITY.fullmatch(cell)) for cell in column)
    return bool(name or any(column)) and 2 * numbers < len(column)


def _zeroed(blocks: Iterator[str], header: Header) -> Iterator[str]:
    start, delimiter, position = header.row[0], header.delimiter, 0
    begun = False
    for block in filter(None, blocks):
        lines = block.removesuffix("\n").split("\n")
        for k, line in enumerate(lines):
            position += 1
            if position <= start or not line.strip(BLANK) or COMMENT.match(line):
                continue
            row = cells.split(position, line, delimiter)
            _check_row((position, row), line, header)
            begun = begun or _numeric_axes(row, header) > 0  # a row of units may come first
            if begun:
                lines[k] = _zeroed_row((position, row), header)
        yield "\n".join(lines) + "\n"


def _zeroed_row(row: Row, header: Header) -> str:
    position, found = row
    kept = ["0"] * len(header.row[1])
    for k in header.axes:
        cell = found[k] if k < len(found) else ""
        if not NUMERIC.fullmatch(cell):
            raise cells.no_number(position, k, cell)
        kept[k] = f'"{cell}"' if header.delimiter in cell else cell
    return header.delimiter.join(kept)


def _check_row(row: Row, line: str, header: Header) -> None:
    (position, found), width = row, len(header.row[1])
    if len(found) > width:
        raise ValueError(
            f"line {position}: {len(found)} cells, but the header has {width}; put quotes around "
            "a text that holds the delimiter"
        )
    if line.count('"') % 2 and f'{header.delimiter}"' in header.delimiter + line:
        raise ValueError(f"line {position}: a quoted cell does not end; remove its line break")
    if total := next(filter(_TOTAL.fullmatch, found), None):
        raise ValueError(f"line {position}: the row {quoted(total)} is no point; remove it")
