"""Triangles that cover a mesh's faces exactly. A fan spills over a face that is not convex."""

import numpy as np

from jax_ashlwb.io.mesh.surface import Mesh


def triangulated(mesh: Mesh) -> np.ndarray:
    """The mesh's triangles, with each fan that folds over itself redone by ear clipping."""
    a, b, c = mesh.vertices[mesh.triangles].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a)
    normals = np.stack([np.bincount(mesh.faces, column) for column in areas.T], axis=1)
    folded = np.unique(mesh.faces[(areas * normals[mesh.faces]).sum(axis=1) < 0])
    starts, ends = (np.searchsorted(mesh.faces, folded, side) for side in ("left", "right"))
    triangles = mesh.triangles.copy()
    for start, end, normal in zip(starts, ends, normals[folded], strict=True):
        corners = np.concatenate([triangles[start, :2], triangles[start:end, 2]])
        axis = np.abs(normal).argmax()
        flat = np.roll(mesh.vertices[corners], -axis, axis=1)[:, 1:] * [np.sign(normal[axis]), 1]
        triangles[start:end] = corners[_clipped(flat)]
    return triangles


def _clipped(points: np.ndarray) -> np.ndarray:
    """The triangles of a counter-clockwise polygon in the plane."""
    left, found, tip = list(range(len(points))), [], 0
    while len(left) > 2:
        count, polygon = len(left), points[left]
        # A polygon that crosses itself may have no ear, and then loses any corner.
        tip = next((k for k in range(tip, tip + count) if _is_ear(polygon, k)), 0) % count
        found.append([left[tip - 1], left[tip], left[(tip + 1) % count]])
        del left[tip]
    return np.array(found)


def _is_ear(polygon: np.ndarray, tip: int) -> bool:
    """Whether the corner turns left, and its triangle holds no other vertex."""
    corners = polygon.take([tip - 1, tip, tip + 1], axis=0, mode="wrap")
    edges, offsets = np.roll(corners, -1, axis=0) - corners, polygon[:, None] - corners
    sides = edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0]
    inside = (sides >= 0).all(axis=1) & offsets.any(axis=2).all(axis=1)
    return bool(sides[(tip + 1) % len(polygon), 0] > 0 and not inside.any())
