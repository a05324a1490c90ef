"""The words around the rows of a cddlib or lrs file, which are options or free titles."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jax_ashlwb.io.text import quoted

COUNT = re.compile(r"[0-9]{1,12}")
_LINEARITY = ("linearity", "equality", "partial_enum")  # cddlib reads all three alike
_REPRESENTATION = re.compile(r".-representation")
_FLAGS = ("hull", "nonnegative")


class Line(NamedTuple):
    position: int
    words: list[str]  # in lower case
    text: str


class Options(NamedTuple):
    vertices: bool
    nonnegative: bool  # an lrs option that adds x ≥ 0
    linear: np.ndarray


def read_options(before: list[Line], after: list[Line], rows: int, vertices: bool) -> Options:
    """What the lines before `begin` and after `end` say. `vertices` is the default."""
    head, tail = list(_statements(before)), list(_statements(after))
    return Options(
        _lists_vertices(head, tail, vertices),
        _is_nonnegative(head),
        _linear_rows(head, rows) | _linear_rows(tail, rows),
    )


def _is_option(word: str) -> bool:
    return word in (*_FLAGS, *_LINEARITY) or bool(_REPRESENTATION.fullmatch(word))


def _statements(lines: list[Line]) -> Iterator[Line]:
    """Each option by itself, where a line ends in some. What comes before them is a title."""
    for line in lines:
        words = re.sub(r"[,:;]", " ", " ".join(line.words)).split()
        start = len(words)
        while start and (_is_option(words[start - 1]) or COUNT.fullmatch(words[start - 1])):
            start -= 1
        cuts = [k for k in range(start, len(words)) if _is_option(words[k])]
        # A title may end in "hull" or "equality", but hardly in a representation or a list.
        while start and cuts and not _stands_out(words[cuts[0] :]):
            del cuts[0]
        for begin, end in zip([0, *cuts], [*cuts, len(words)], strict=True):
            if begin < end:
                yield line._replace(words=words[begin:end])


def _stands_out(words: list[str]) -> bool:
    if words[0] in _LINEARITY:
        return len(words) > 2 and all(COUNT.fullmatch(word) for word in words[1:3])
    return words[0] not in _FLAGS


def _lists_vertices(head: list[Line], tail: list[Line], default: bool) -> bool:
    marks = [line for line in head if _REPRESENTATION.fullmatch(line.words[0])]
    # One that has a line to itself outranks one in a title.
    marks = [line for line in marks if line.text.lower() == line.words[0]] or marks
    named = {line.words[0][0] for line in marks}
    since = marks[0].position if marks else 0
    if any(line.words == ["hull"] and line.position >= since for line in (*head, *tail)):
        named.add("v")
    if named - {"h", "v"} or len(named) > 1:
        raise ValueError(
            "name one of H-representation and V-representation; the option hull means the second"
        )
    if named:
        return named == {"v"}
    for line in head:
        other = "h-representation" if default else "v-representation"
        if other in line.words or (line.words[-1] == "hull" and not default):
            raise ValueError(
                f"line {line.position}: {quoted(line.text)} may be a title or an option; add a "
                "line that says H-representation or V-representation"
            )
    return default


def _is_nonnegative(head: list[Line]) -> bool:
    titles_end = next(
        (k for k, line in enumerate(head) if _REPRESENTATION.fullmatch(line.words[0])), len(head)
    )
    for k, line in enumerate(head):
        if k == 0 and line.text == "Nonnegative":
            raise ValueError(
                f"line {line.position}: 'Nonnegative' may be a title or an option; write the "
                "option in lower case, or put * before the title"
            )
        remarked = k > titles_end and line.text.startswith("nonnegative ")
        if line.words == ["nonnegative"] or remarked:
            return True
    return False


def _linear_rows(lines: list[Line], rows: int) -> np.ndarray:
    linear = np.zeros(rows, bool)
    for k, (position, words, text) in enumerate(lines):
        if words[0] not in _LINEARITY:
            continue
        listed = words[1:]
        for line in lines[k + 1 :]:  # a long list is wrapped
            if not COUNT.fullmatch(line.words[0]):
                break
            listed = listed + line.words
        numbers = [int(word) if COUNT.fullmatch(word) else -1 for word in listed]
        is_title = 2 * numbers.count(-1) > len(numbers) or (not listed and text != "linearity")
        if is_title and max(numbers[:1], default=-1) < 0:
            continue
        if (
            not numbers
            or numbers[0] != len(numbers) - 1
            or not all(1 <= n <= rows for n in numbers[1:])
        ):
            raise ValueError(
                f"line {position}: linearity takes a count and then that many rows from 1 to "
                f"{rows}, such as 'linearity 2 1 3'; put * before a title. Got "
                f"{quoted(' '.join(listed))}"
            )
        linear[np.array(numbers[1:], int) - 1] = True
    return linear
