"""STL, binary or text. The text form may hold several solids."""

import itertools
import re

import numpy as np

from jax_ashlwb.io.mesh.surface import Mesh, coordinates, distinct, edge_checksums
from jax_ashlwb.io.text import decode, marked_encoding

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
# A name is the rest of its line, unless the whole file is one line.
_SOLID = re.compile(
    r"\b(end ?)?solid((?:(?!facet\s+normal\s+[-+.0-9]).)*)", re.IGNORECASE | re.ASCII
)


def parse(data: bytes) -> Mesh:
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    size = _HEADER + count * _FACET.itemsize
    # The header of a binary file may start with "solid" too, so its size decides.
    if len(data) >= size and not data[size:].strip(b"\0\r\n \x1a"):
        facets = np.frombuffer(data, _FACET, count, _HEADER)
        with np.errstate(invalid="ignore"):
            vertices = facets["corners"].reshape(-1, 3).astype(float)
        return Mesh.of(vertices, np.arange(3 * count), np.full(count, 3))
    if b"\0" in data and (marked_encoding(data) is None or b"\0" * 4 in data):
        raise ValueError(
            f"the header declares {count} facets, which take {size} bytes, but the file has "
            f"{len(data)}; export it again"
        )
    return _parse_text(decode(data))


def _parse_text(text: str) -> Mesh:
    marks = list(_SOLID.finditer(text))
    starts = [0, *(mark.end() for mark in marks)]
    ends = [*(mark.start() for mark in marks), len(text)]
    solids = [_solid(text, start, end) for start, end in zip(starts, ends, strict=True)]
    vertices, sizes = (np.concatenate(arrays) for arrays in zip(*solids, strict=True))
    labels = np.repeat(np.arange(len(solids)), [len(sizes) for _, sizes in solids])
    names = ["", *("" if mark[1] else mark[2].strip() for mark in marks)]
    mesh = Mesh.of(vertices, np.arange(len(vertices)), sizes, labels, names)
    if not marks or not marks[-1][1] or len(solids[-1][1]):
        last = distinct(vertices)[1][mesh.triangles]
        edges = edge_checksums(last)
        own = edges[mesh.labels == len(marks)]
        # A closed surface is whole, with or without its last line.
        if not len(own) or (np.bitwise_xor.reduce(own) and np.bitwise_xor.reduce(edges)):
            raise ValueError(
                "the last solid is open and has no endsolid, so the file may be cut short; export "
                "it again, or add that line"
            )
    return mesh


def _solid(text: str, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The vertices between two places in the text, and how many each facet has."""
    body = text[start:end].lower()

    def line_of(keyword: str, count: int) -> int:
        found = re.finditer(rf"(?<!\S){keyword}(?!\S)", body)
        place = next(itertools.islice(found, count, None)).start()
        return text.count("\n", 0, start) + body.count("\n", 0, place) + 1

    words = np.array([*body.replace("end facet", "endfacet").split(), "", "", "", ""], object)
    corners, facets = np.flatnonzero(words == "vertex"), np.flatnonzero(words == "facet")
    spelled = words[corners[:, None] + np.arange(1, 4)].ravel().tolist()
    vertices = coordinates(spelled, lambda count: line_of("vertex", count))
    for count, following in enumerate(words[corners + 4]):
        if not following[:1].isalpha() or (count == 0 and not (facets < corners[0]).any()):
            raise ValueError(
                f"line {line_of('vertex', count)}: a vertex has three coordinates, and lies "
                "between facet and endfacet; export it again"
            )
    sizes = np.diff(np.searchsorted(corners, facets), append=len(corners))
    if (wrong := np.flatnonzero((sizes < 3) | (sizes > 4))).size:
        raise ValueError(
            f"line {line_of('facet', wrong[0])}: the facet has {sizes[wrong[0]]} vertices; export "
            "it again"
        )
    return vertices, sizes
