"""What the top of a table shows: its delimiter, where its points start, and its columns' names."""

import itertools
import re
from typing import NamedTuple

from jax_ashlwb.io.table import cells
from jax_ashlwb.io.table.cells import COMMENT, NUMERIC, QUANTITY, Line, Row
from jax_ashlwb.io.text import Notify, quoted

# This many rows show how a table is written.
SAMPLE = 200
# A first row 0,1,2 is taken for pandas's header if this many decimals follow; fewer are chance.
LEAST_DECIMALS = 6
# Two words, where neither stands for a missing number.
_PROSE = re.compile(r"((?!(nan?|null|none|inf|infinity) )[^\W\d]{2,} ){2}", re.IGNORECASE)


class Layout(NamedTuple):
    delimiter: str
    start: int  # the line of the first point
    margin: int  # empty cells before each point
    width: int
    headings: list[Row]  # the rows above the points, less the margin
    remark: Row | None  # a comment just above them, where numpy.savetxt puts its header
    quoted_first: bool  # whether the first column alone is in quotes, like R's row names


def detect(lines: list[str], notify: Notify) -> Layout:
    """The layout of a table that starts with these lines."""
    # Titles come first, so the last line is the surest example of a point.
    backwards = next(cells.filled(reversed(lines), 0), None)
    if backwards is None:
        raise ValueError("there are no rows; write one point a line")
    end = len(lines) - backwards[0]
    last = re.sub(r'"[^"]*"', "0", backwards[1]).strip()
    delimiter = next((mark for mark in ";\t|," if mark in last), " ")
    example = cells.split(end, backwards[1], delimiter)

    def row(line: Line) -> Row:
        return line[0], cells.split(*line, delimiter)

    rows, titles = map(row, cells.filled(lines, 1)), []
    for first in rows:
        if not _is_heading(first[1], example, delimiter):
            break
        titles.append(first)
    else:
        raise ValueError(f"line {end}: no row holds numbers only; remove the columns of text")
    body = [first, *itertools.islice(rows, SAMPLE)]
    if not titles and _is_numbering(body, delimiter, notify):
        titles, body = body[:1], body[1:]
    margin = min(next(n for n, cell in enumerate([*found, "end"]) if cell) for _, found in body)
    start, width = body[0][0], len(body[0][1]) - margin
    headings = [
        (position, names if any(names[:margin]) else names[margin:]) for position, names in titles
    ]
    if headings and not margin:
        _check_width(headings[-1], width, delimiter, last.endswith(delimiter))
    above = lines[start - 2] if start > 1 else ""
    remark = row((start - 1, above.lstrip("# \t"))) if COMMENT.match(above) else None
    quoted_first = width > 1 and bool(re.fullmatch(r'\s*"[^"]*"[^"]+', lines[start - 1]))
    return Layout(delimiter, start, margin, width, headings, remark, quoted_first)


def _is_heading(found: list[str], example: list[str], delimiter: str) -> bool:
    """A header or a title. A row of the data's width with any number in it is faulty data."""
    plain = [bool(NUMERIC.fullmatch(cell)) for cell in found]
    quantities = [bool(QUANTITY.fullmatch(cell)) for cell in found]
    if delimiter == " " and _PROSE.match(" ".join(found)):
        return True
    if len(found) == len(example):
        return not any(plain) and not any(quantities)
    if len(found) > 1 and all(quantities):
        return False
    return not any(plain) or (bool(found[0]) and not plain[0])


def _is_numbering(body: list[Row], delimiter: str, notify: Notify) -> bool:
    """Whether the first row is 0, 1, 2, … because pandas heads unnamed columns so."""
    (position, first), below = body[0], [cell for _, row in body[1:] for cell in row if cell]
    names = [cell for cell in first if cell]
    if not below or names != [str(k) for k in range(len(names))]:
        return False
    if first[1:] == names and all(row and row[0] for _, row in body[1:]):
        return True  # a header above an index, as no point has an empty cell
    decimals = not any(cell.lstrip("+-").isdigit() for cell in below)
    telling = len(below) >= LEAST_DECIMALS or any(cell.endswith((".0", ",0")) for cell in below)
    shown = quoted(delimiter.join(names))
    if decimals and telling and len(names) > 1:
        notify(
            f"line {position}: {shown} is taken for the header that pandas writes, and skipped. "
            "If it is a point, put a header such as x,y above it."
        )
        return True
    if decimals or (len(names) > 1 and delimiter != " "):
        notify(
            f"line {position}: {shown} is taken for a point. If it is the header that pandas "
            "writes, remove it; if not, put a header such as x,y above it."
        )
    return False


def _check_width(header: Row, width: int, delimiter: str, blank_end: bool) -> None:
    position, names = header
    if blank_end and len(names) > width:
        raise ValueError(
            f"line {position}: the column {quoted(names[-1])} is empty; fill or remove it"
        )
    if delimiter == "," and len(names) > 1 and width == 2 * len(names):
        raise ValueError(
            f"line {position}: {len(names)} names head {width} columns, as if commas were also "
            "decimal marks; separate the columns with semicolons"
        )
