"""A mesh's hull, and whether the mesh fills it."""

from collections.abc import Iterator

import numpy as np
import scipy

from jax_ashlwb.io.mesh.surface import Mesh, distinct

# A face may lie this fraction of the mesh's size inside the hull, as files often keep six digits.
DEPTH_TOLERANCE = 1e-4
# The faces may fall short of the hull's area by this fraction, which allows for rounding.
AREA_TOLERANCE = 1e-3
# Where along an edge to sample, as faces may cover it in part. No regular grid has these fractions.
EDGE_FRACTIONS = (0.0213, 0.1871, 0.3529, 0.5107, 0.6733, 0.8291, 0.9817)
# Points are compared with planes or edges in blocks of this many pairs, to bound memory.
BLOCK = 1 << 22
# Beyond this many blocks, a spread sample of the points stands for them all.
BLOCK_LIMIT = 64


def hull_points(mesh: Mesh) -> tuple[np.ndarray, bool]:
    """Points that span the hull, and whether the mesh is convex. Bare vertices count as convex."""
    points, places = distinct(mesh.vertices)
    try:
        hull = scipy.spatial.ConvexHull(points)
    except scipy.spatial.QhullError:  # flat, so all vertices are kept
        hull = None
    corners = points if hull is None else points[hull.vertices]
    triangles = places[mesh.triangles]
    if len(points) == 1 or (triangles == triangles[:, :1]).all():
        return corners, True
    centre, slack = corners.mean(axis=0), DEPTH_TOLERANCE * np.ptp(corners, axis=0).max()
    axes = np.linalg.eigh((corners - centre).T @ (corners - centre))[1][:, ::-1]
    local = (points - centre) @ axes
    extents = np.ptp(local, axis=0)
    if extents[1] <= slack:
        return corners, _covers_line(local[triangles, 0], slack)
    if hull is None or extents[2] <= slack:
        return corners, _covers_plane(local[:, :2], triangles, mesh.faces, slack)
    a, b, c = points[triangles].transpose(1, 0, 2)
    normals = [np.bincount(mesh.faces, column) for column in np.cross(b - a, c - a).T]
    covered = np.linalg.norm(normals, axis=0).sum() / 2 >= (1 - AREA_TOLERANCE) * hull.area
    dents = _inside((a + b + c) / 3, hull.equations, slack)
    return corners, covered and not any(map(len, dents))


def _covers_line(spans: np.ndarray, slack: float) -> bool:
    spans = spans[np.argsort(spans.min(axis=1))]
    reached = np.maximum.accumulate(spans.max(axis=1))
    return bool((spans.min(axis=1)[1:] <= reached[:-1] + slack).all())


def _covers_plane(
    points: np.ndarray, triangles: np.ndarray, faces: np.ndarray, slack: float
) -> bool:
    """Whether no place beside the faces' outline is within the hull and yet on no face.

    With all faces turned one way, inner edges cancel, and the outline that is left winds around a
    place once for each face on it.
    """
    a, b, c = points[triangles].transpose(1, 0, 2)
    turns = np.sign(np.bincount(faces, _cross(b - a, c - a)))[faces]
    tails, heads = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    keys = np.minimum(tails, heads) * len(points) + np.maximum(tails, heads)
    keys, edge = np.unique(keys, return_inverse=True)
    weights = np.bincount(edge, np.repeat(turns, 3) * np.sign(heads - tails))
    starts, ends = (points[index] for index in np.divmod(keys, len(points)))
    outline = (weights != 0) & (starts != ends).any(axis=1)
    if not outline.any():
        return False
    starts, ends, weights = starts[outline], ends[outline], weights[outline]
    along = (ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True)
    outward = np.sign(weights)[:, None] * along[:, ::-1] * [1, -1]
    beside = starts + slack / 2 * outward
    samples = np.concatenate([beside + share * (ends - starts) for share in EDGE_FRACTIONS])
    edges = scipy.spatial.ConvexHull(points).equations
    samples = np.concatenate(list(_inside(samples, edges, slack / 2)))
    for block in _blocks(samples, len(starts)):
        first, second = starts[None] - block[:, None], ends[None] - block[:, None]
        angles = np.arctan2(_cross(first, second), (first * second).sum(axis=2))
        if (angles @ weights < np.pi).any():
            return False
    return True


def _cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def _inside(points: np.ndarray, planes: np.ndarray, depth: float) -> Iterator[np.ndarray]:
    """Those of the points that lie deeper than `depth` behind every plane, block by block."""
    for block in _blocks(points, len(planes)):
        yield block[(block @ planes[:, :-1].T + planes[:, -1]).max(axis=1) < -depth]


def _blocks(points: np.ndarray, partners: int) -> list[np.ndarray]:
    points = points[:: max(len(points) * partners // (BLOCK_LIMIT * BLOCK), 1)]
    return np.array_split(points, len(points) * partners // BLOCK + 1)
