"""What the names of a table's columns say: the order of the axes, and which is no axis at all."""

import collections
import re

import numpy as np

from jax_ashlwb.io.table.cells import Row
from jax_ashlwb.io.table.layout import SAMPLE, Layout
from jax_ashlwb.io.text import Notify, quoted

# No coordinate has such a name if it comes first.
_LABELS = ("", "id", "index", "#", "no", "no.", "row", "label")
# These name an index if the column holds whole numbers, and the next ones if those also differ.
_IDENTIFIER = re.compile(
    r"(.* )?(point|pt|node|vertex|row|object|sample|[fgopuv])?(id|idx)|id .*|unnamed 0|index|label"
)
_COUNTER = re.compile(
    r"(.* )?(point|pt|node|vertex|row)?(index|no|nr|num|number|names?)"
    r"|point|pt|node|vertex|sample|obs|item|record|serial|key|"
)
# These could be coordinates, unless all the others are axes.
_LETTERS = ("i", "k", "n", "row")
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def coordinates(layout: Layout, points: np.ndarray, notify: Notify) -> list[int]:
    """The columns to read, in order. One that numbers the rows would add a dimension."""
    sample = points[:SAMPLE]
    whole = (sample == np.round(sample)).all(axis=0)

    def is_distinct(column: int) -> bool:
        return whole[column] and len(np.unique(sample[:, column])) == len(sample)

    for position, names in _headers(layout) if layout.width > 1 else ():
        for column, name in enumerate(names):
            words = _words(name)
            counter = _COUNTER.fullmatch(words) and (words or name == "#")
            if words in _LETTERS:
                counter = len(_axes(names)) == len(names) - 1 > 1
            # Above or below the names, a row of groups or of units may leave a cell empty.
            label = name.lower() in _LABELS and (name or len(_axes(names)) or _alone(layout))
            if not (
                (column == 0 and label)
                or (_IDENTIFIER.fullmatch(words) and whole[column])
                or (counter and is_distinct(column))
            ):
                continue
            if named_axes(names):
                return axes_alone((position, names), notify)
            raise ValueError(
                f"line {position}: the column {quoted(name)} is an index, not a coordinate; "
                "remove it, or name the others x, y and z"
            )
    names = layout.headings[-1][1] if layout.headings else []
    counts = len(sample) > 2 and sample[0, 0] in (0, 1) and (np.diff(sample[:, 0]) == 1).all()
    if len(names) == layout.width - 1 > 0:  # R leaves out the name of its row names
        evident = layout.quoted_first or len(_axes(names)) == len(names)
        indexed = (evident and is_distinct(0)) or (counts and len(names) > 1)
    else:
        indexed = layout.quoted_first and counts
    if indexed:
        raise ValueError(
            f"line {layout.start}: the first column has no name and is an index, like R's row "
            "names, not a coordinate; remove it, or name every column"
        )
    return _axis_order(layout)


def named_axes(names: list[str]) -> list[int]:
    """The columns named x, y and z, or else all that are named like axes, sorted by axis."""
    families = [[column for _, column in sorted(family)] for family in _families(names)]
    plain = [own for own in families if len(_UNIT.sub("", names[own[0]])) == 1]
    return [column for family in plain or families for column in family]


def axes_alone(header: Row, notify: Notify) -> list[int]:
    """`named_axes`, with a notice of the other columns."""
    position, names = header
    axes = named_axes(names)
    others = [quoted(name) if name else str(k + 1) for k, name in enumerate(names) if k not in axes]
    left_out = f"column {others[0]} is" if len(others) == 1 else f"columns {', '.join(others)} are"
    read = ", ".join(names[k] for k in axes)
    notify(f"line {position}: the axes {read} are read, and the {left_out} left out.")
    return axes


def is_label(name: str) -> bool:
    """Whether a column of this name identifies the points."""
    words = _words(name)
    return bool(words and (_IDENTIFIER.fullmatch(words) or _COUNTER.fullmatch(words)))


def without_units(names: list[str], delimiter: str) -> list[str]:
    """Between spaces, the name "x (mm)" has come apart."""
    return [name for name in names if delimiter != " " or not _UNIT.match(name)]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]+", name)).lower()


def _axis_order(layout: Layout) -> list[int]:
    """The columns, with those named like x, y, z or x1, x2, x3 sorted among their own places."""
    order = list(range(layout.width))
    for _, names in _headers(layout):
        if families := _families(names):
            for family in families:
                for place, (_, column) in zip([k for _, k in family], sorted(family), strict=True):
                    order[place] = column
            break
    return order


def _alone(layout: Layout) -> bool:
    return not any(len(names) == layout.width and names[0] for _, names in layout.headings)


def _headers(layout: Layout) -> list[Row]:
    """The rows above the points that name each column."""
    rows = list(layout.headings)
    if layout.remark and len(_axes(layout.remark[1])) >= max(layout.width - 1, 2):
        rows.append(layout.remark)
    if layout.delimiter == " ":
        rows = [(k, without_units(names, " ")) for k, names in rows]
        rows = [(k, names) for k, names in rows if not {"vs", "vs.", "versus"} & set(names)]
    return [row for row in rows if len(row[1]) == layout.width]


def _axes(names: list[str]) -> set[int]:
    return {column for family in _families(names) for _, column in family}


def _families(names: list[str]) -> list[list[tuple[int, int]]]:
    """Columns whose names differ only in the axis, as pairs of that axis and the column."""
    alike = collections.defaultdict(list)
    for column, name in enumerate(names):
        name = _UNIT.sub("", name.lower())
        if numbered := re.fullmatch(r"x[_ ]?([0-9]{1,9})", name):
            alike["x", "#"].append((int(numbered[1]), column))
        for axis in re.finditer("[xyz]", name):
            alike[name[: axis.start()], name[axis.end() :]].append((ord(axis[0]), column))
    families: list[list[tuple[int, int]]] = []
    taken: set[int] = set()
    for family in alike.values():
        columns = {column for _, column in family}
        if len({axis for axis, _ in family}) == len(family) > 1 and not columns & taken:
            families.append(family)
            taken |= columns
    return families
