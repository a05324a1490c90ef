"""3-D pictures. A set is drawn as the hull of its outline."""

from typing import Any

import numpy as np
import scipy.spatial

from jax_ashlwb.plot.outline import outline, pieces
from jax_ashlwb.plot.view import COLOURS, View
from jax_ashlwb.solution import Solution

# A set whose second width is under this share of the view is drawn as a line.
THIN = 5e-4
# Matplotlib gives each surface its own layer, counting up. The pair lies above them all.
ON_TOP = 10**6


def draw(ax: Any, A: Any, B: Any, solution: Solution | None, view: View) -> None:
    sides = (A,) if A is B else (A, B)  # a robot against itself is drawn once
    for name, side, colour in zip("AB", sides, COLOURS, strict=False):
        ax.plot([], [], [], "s", color=colour, alpha=0.6, label=name)
        draw_side(ax, side, colour, view)
    if solution is not None and np.isfinite(solution.distance):
        pair = np.array([solution.a, solution.b]).T
        ax.plot(
            *pair,
            "o-",
            color="crimson",
            markersize=5,
            zorder=ON_TOP,
            label=View.pair_label(solution),
        )
        if solution.distance < 0:
            ax.quiver(*pair[:, 1], *(pair[:, 0] - pair[:, 1]), color="crimson", zorder=ON_TOP)
    xlim, ylim, zlim = np.array(view).T
    ax.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(view.upper - view.lower)
    ax.locator_params(nbins=5)
    ax.legend(fontsize="small", loc="upper left", frameon=False)


def draw_side(ax: Any, side: Any, colour: str, view: View) -> None:
    for piece in pieces(side, 3):
        if isinstance(piece, np.ndarray):
            _draw_block(ax, piece, colour, view)
        else:
            _draw_hulls(ax, [outline(piece, np.array(view))], colour, view)


def _draw_block(ax: Any, outlines: np.ndarray, colour: str, view: View) -> None:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    if outlines.shape[1] == 1:
        ax.plot(*outlines[:, 0].T, ".", color=colour, markersize=2)
    elif outlines.shape[1] == 2:
        ax.add_collection3d(Line3DCollection(outlines, colors=colour))
    elif outlines.shape[1] == 3:
        _draw_faces(ax, outlines, colour)
    else:
        _draw_hulls(ax, outlines, colour, view)


def _draw_hulls(ax: Any, outlines: Any, colour: str, view: View) -> None:
    span, faces = (view.upper - view.lower).max(), []
    for points in (np.unique(points, axis=0) for points in outlines if len(points)):
        # Repeats and a little seeded noise give a flat set some volume, so that it has a hull.
        points = np.resize(points, (max(len(points), 8), 3))
        points += 1e-4 * span * np.random.default_rng(0).normal(size=points.shape)
        widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / len(points) ** 0.5
        if widths[1] < THIN * span:
            ax.plot(*points[np.lexsort(points.T)].T, ".-", color=colour)  # a point or a segment
        else:
            faces.append(_outward_faces(points))
    if faces:
        _draw_faces(ax, np.concatenate(faces), colour)


def _outward_faces(points: np.ndarray) -> np.ndarray:
    """The hull's triangles, all turned one way, so that they are shaded evenly."""
    hull = scipy.spatial.ConvexHull(points)
    faces = points[hull.simplices]
    turns = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    outward = np.sum(turns * hull.equations[:, :3], axis=1) > 0
    return np.where(outward[:, None, None], faces, faces[:, ::-1])


def _draw_faces(ax: Any, faces: np.ndarray, colour: str) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    style = {"facecolors": colour, "alpha": 0.45, "linewidths": 0}
    has_area = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]).any()
    ax.add_collection3d(Poly3DCollection(faces, shade=bool(has_area), **style))
