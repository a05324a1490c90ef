"""A mesh as every format gives it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb.io.text import quoted

# Beyond this, areas and volumes overflow. Only damaged bytes spell such a coordinate.
COORDINATE_LIMIT = 1e70


class Mesh(NamedTuple):
    """Faces are fans of triangles. A line is the triangle (a, b, b), and a point (a, a, a)."""

    vertices: np.ndarray
    triangles: np.ndarray
    faces: np.ndarray  # the face that each triangle is from
    labels: np.ndarray  # each triangle's object, group or solid, as an index into `names`
    names: Sequence[str]

    @classmethod
    def of(
        cls,
        vertices: np.ndarray,
        corners: Any,
        sizes: Any,
        labels: Any = 0,
        names: Sequence[str] = ("",),
    ) -> "Mesh":
        """From the faces' corners end to end, and each face's size and label."""
        if not len(vertices) or not (np.abs(vertices) < COORDINATE_LIMIT).all():
            raise ValueError(
                "the mesh needs vertices with three finite coordinates; export it again"
            )
        corners, sizes = np.asarray(corners, np.int64), np.asarray(sizes, np.int64)
        counts = np.where(sizes > 0, np.maximum(sizes - 2, 1), 0)
        faces = np.repeat(np.arange(len(sizes)), counts)
        turn = np.arange(len(faces)) - (np.cumsum(counts) - counts)[faces]
        steps = np.minimum(np.stack([0 * turn, turn + 1, turn + 2], 1), sizes[faces, None] - 1)
        triangles = corners[(np.cumsum(sizes) - sizes)[faces, None] + steps]
        labels = np.broadcast_to(np.asarray(labels, np.int64), sizes.shape)[faces]
        return cls(vertices, triangles, faces, labels, names)

    def part(self, chosen: Any) -> "Mesh":
        """The chosen triangles, and only the vertices that they use."""
        used, triangles = np.unique(self.triangles[chosen], return_inverse=True)
        faces = np.unique(self.faces[chosen], return_inverse=True)[1]
        return Mesh(
            self.vertices[used], triangles.reshape(-1, 3), faces, self.labels[chosen], self.names
        )


def coordinates(words: list[str], line_of: Callable[[int], int]) -> np.ndarray:
    """The vertices that the words spell in threes. `line_of` finds a vertex for the message."""
    try:
        values = np.array(words, float)
    except ValueError:
        values = np.array([_float(word) for word in words])
    if not np.isfinite(values).all():
        wrong = int(np.argmin(np.isfinite(values)))
        fix = "export with decimal points" if "," in words[wrong] else "export the mesh again"
        raise ValueError(
            f"line {line_of(wrong // 3)}: {quoted(words[wrong])} is not a finite number; {fix}"
        )
    return values.reshape(-1, 3)


def _float(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


def distinct(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows in order, and each row's place among them; quicker than `np.unique`."""
    order = np.lexsort(vertices.T[::-1])
    rows = vertices[order]
    fresh = np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
    places = np.empty(len(rows), np.int64)
    places[order] = np.cumsum(fresh) - 1
    return rows[fresh], places


def edge_checksums(triangles: np.ndarray) -> np.ndarray:
    """A checksum of each triangle's edges. Over a closed surface, their exclusive or is zero."""
    keys = np.random.default_rng(0).integers(1 << 64, size=triangles.max() + 1, dtype=np.uint64)
    starts, ends = keys[triangles], keys[np.roll(triangles, 1, axis=1)]
    edges = starts * ends
    return np.bitwise_xor.reduce(np.where(starts == ends, np.uint64(0), edges), axis=1)
