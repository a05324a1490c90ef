"""Telling a mesh's bodies apart.

A file can set touching bodies apart in three ways: by their names, by giving each its own
vertices, or by listing one closed surface after another. But names and separate vertices also mark
the mere patches of one surface, and their hulls would leave the body hollow. So the finest pieces
that enclose a volume are bodies, and the others are joined until they do.
"""

import numpy as np
import scipy

from jax_ashlwb.io.mesh.surface import Mesh, distinct, edge_checksums

# Vertices within this fraction of the mesh's size are welded, as patches may round them apart.
WELD_TOLERANCE = 1e-6
# A closed surface whose volume is below this fraction of its area^1.5 is a sheet with two sides.
VOLUME_TOLERANCE = 1e-6


def bodies(mesh: Mesh) -> list[Mesh]:
    """The bodies, in the file's order. Vertices without any face are one body."""
    if (mesh.triangles == mesh.triangles[:, :1]).all():
        return [mesh]
    welded = _welded(mesh.vertices)[mesh.triangles]
    checksums = edge_checksums(welded)
    by_name = mesh.labels[:, None] * len(mesh.vertices)
    left = np.arange(len(welded))
    solids: list[np.ndarray] = []
    volumes: list[float] = []
    for corners in (mesh.triangles + by_name, welded + by_name, welded):
        if not len(left):
            break
        order, starts = _components(corners[left])
        left = left[order]
        starts, closed = _closed_runs(checksums[left], starts)
        volume = _volumes(mesh.vertices[mesh.triangles[left]], starts) * closed
        ends = np.append(starts[1:], len(left))
        solids += [left[starts[k] : ends[k]] for k in np.flatnonzero(volume)]
        volumes += volume[volume != 0].tolist()
        left = np.sort(left[np.repeat(volume == 0, ends - starts)])
    pieces = _with_cavities(mesh, solids, np.array(volumes))
    if len(left):
        order, starts = _components((welded + by_name)[left])
        pieces += np.split(left[order], starts[1:])
    return [mesh.part(piece) for piece in sorted(pieces, key=np.min)]


def _welded(vertices: np.ndarray) -> np.ndarray:
    """One number for all the vertices at one place."""
    points, places = distinct(vertices)
    reach = WELD_TOLERANCE * np.ptp(points, axis=0).max()
    pairs = scipy.spatial.KDTree(points).query_pairs(reach, output_type="ndarray")
    return _linked(pairs[:, 0], pairs[:, 1], len(points))[places]


def _linked(tails: np.ndarray, heads: np.ndarray, count: int) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(tails), bool), (tails, heads)), (count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def _components(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that brings connected triangles together, and where each component starts in it."""
    nodes = np.unique(corners, return_inverse=True)[1].reshape(-1, 3)
    owners = _linked(nodes[:, :2].ravel(), nodes[:, 1:].ravel(), nodes.max() + 1)[nodes[:, 0]]
    order = np.argsort(owners, kind="stable")
    return order, np.flatnonzero(np.diff(owners[order], prepend=-1))


def _closed_runs(checksums: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The components, cut wherever a surface has just closed, and whether each run is closed."""
    running = np.bitwise_xor.accumulate(checksums)
    before = np.repeat((running ^ checksums)[starts], np.diff(starts, append=len(checksums)))
    starts = np.union1d(starts, np.flatnonzero((running == before)[:-1]) + 1)
    return starts, np.bitwise_xor.reduceat(checksums, starts) == 0


def _volumes(triangles: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The signed volume within each run of triangles; zero for a sheet."""
    apexes = np.repeat(triangles[starts, 0], np.diff(starts, append=len(triangles)), axis=0)
    a, b, c = triangles.transpose(1, 0, 2)
    normals = np.cross(b - a, c - a) / 2
    volumes = np.add.reduceat(((a - apexes) * normals).sum(axis=1), starts) / 3
    areas = np.add.reduceat(np.linalg.norm(normals, axis=1), starts)
    return np.where(np.abs(volumes) > VOLUME_TOLERANCE * areas**1.5, volumes, 0)


def _with_cavities(mesh: Mesh, solids: list[np.ndarray], volumes: np.ndarray) -> list[np.ndarray]:
    """Join a surface that faces inward to the smallest solid of its name around it."""
    if not (volumes < 0).any():
        return solids
    corners = [mesh.vertices[mesh.triangles[solid].ravel()] for solid in solids]
    lower = np.array([points.min(axis=0) for points in corners])
    upper = np.array([points.max(axis=0) for points in corners])
    labels = mesh.labels[[solid[0] for solid in solids]]
    kept = dict(enumerate(solids))
    for k in np.flatnonzero(volumes < 0).tolist():
        around = (lower < lower[k]).all(axis=1) & (upper > upper[k]).all(axis=1)
        around &= (volumes > 0) & (labels == labels[k])
        if around.any():
            host = int(np.argmin(np.where(around, volumes, np.inf)))
            kept[host] = np.concatenate([kept[host], kept.pop(k)])
    return list(kept.values())
