"""The rows of a table, cell by cell: slow, but able to say what is wrong and where."""

import csv
import re
from collections.abc import Iterable, Iterator

from jax_ashlwb.io.text import number, quoted

Line = tuple[int, str]  # a line's number and text
Row = tuple[int, list[str]]  # a line's number and cells

BLANK = ' \t,;"'
NUMERIC = re.compile(r"[+-]?([.,]?[0-9][0-9.,/' ]*(e[+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
# Not a column named "#", nor a spreadsheet's error such as #DIV/0! or #N/A.
COMMENT = re.compile(r"\s*#(?!(#*|[A-Z][A-Z0-9/]*[!?]?)[,;\t]|[A-Z][A-Z0-9/]*[!?]|N/A)")
# A number with a unit, a currency or brackets, which is faulty data and no name; but not "1st".
QUANTITY = re.compile(
    r"(\w+ ?= ?|ca?\. ?|[^\w\s]{1,2} ?)?[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?"
    r"(?!st$|nd$|rd$|th$)( ?[^\d\s]{1,4}(\^?-?\d)?| [^\d\s]+)?",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def filled(lines: Iterable[str], start: int) -> Iterator[Line]:
    """The lines that are neither blank nor comments, numbered from `start`."""
    for position, line in enumerate(lines, start):
        if line.strip(BLANK) and not COMMENT.match(line):
            yield position, line


def split(position: int, line: str, delimiter: str, trimmed: bool = True) -> list[str]:
    """The cells. Empty ones at the end are left out if `trimmed`."""
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"line {position}: {error}; write one point a line") from error
    cells = [cell.strip() for cell in cells]
    while trimmed and cells and not cells[-1]:
        cells.pop()
    return cells


def point(row: Row, margin: int, width: int) -> list[float | None]:
    """The numbers in a row that starts with `margin` empty cells."""
    position, cells = row
    if any(cells[:margin]):
        raise ValueError(f"line {position}: the first column is empty above; fill or remove it")
    values = [number(cell.replace(",", ".")) for cell in cells[margin:]]
    if None in values:
        column = margin + values.index(None)
        raise no_number(position, column, cells[column])
    if len(values) != width:
        raise ValueError(
            f"line {position}: {len(values)} numbers, but the first point has {width}; give all "
            "rows one length, and separate numbers that have decimal commas with semicolons"
        )
    return values


def no_number(position: int, column: int, cell: str) -> ValueError:
    return ValueError(
        f"line {position}, column {column + 1}: {quoted(cell)} is not a finite number; write it "
        "plainly, without a unit, or remove its row or column"
    )


class DecimalMarks:
    """The first numbers seen with a comma and with a point, which must not both occur."""

    def __init__(self, delimiter: str) -> None:
        self.first: dict[str, tuple[int, str]] = {}
        self.grouped = delimiter != ";"  # whether every comma so far could separate thousands

    def could_change(self, comma: bool, dot: bool) -> bool:
        """Whether rows whose numbers have these marks could settle which mark is decimal."""
        return (comma and (self.grouped or "," not in self.first)) or (
            dot and "." not in self.first
        )

    def see(self, row: Row) -> None:
        for cell in row[1]:
            for mark in ",.":
                if mark in cell and NUMERIC.fullmatch(cell):
                    self.first.setdefault(mark, (row[0], cell))
                    self.grouped &= mark == "." or bool(_GROUPED.fullmatch(cell))
        if len(self.first) == 2:
            (position, comma), (other, dot) = self.first[","], self.first["."]
            raise ValueError(
                f"line {position}: {quoted(comma)} has a comma and {quoted(dot)} on line {other} "
                "a point, which is ambiguous; use one decimal mark and no thousands separator"
            )

    def finish(self) -> None:
        if "," in self.first and self.grouped:
            position, cell = self.first[","]
            raise ValueError(
                f"line {position}: the comma in {quoted(cell)} is ambiguous; use a decimal point "
                "and no thousands separator"
            )
