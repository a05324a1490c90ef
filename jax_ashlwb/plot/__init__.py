"""Pictures of problems and of convergence. They need the extra `jax_ashlwb[plot]`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jax_ashlwb.calls.options import checked_side
from jax_ashlwb.model.lowering import common_shape
from jax_ashlwb.motion.approach import Approach
from jax_ashlwb.motion.moving import Moving
from jax_ashlwb.plot import plane, space
from jax_ashlwb.plot.motion import Scene
from jax_ashlwb.plot.view import View
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union
from jax_ashlwb.solution import Solution

__all__ = ["convergence", "problem", "save"]

Side = ConvexSet | Union | Moving
Result = Solution | Approach | None


def problem(A: Side, B: Side, solution: Result = None, *, ax: Any = None) -> Any:
    """Draw a 2-D or 3-D problem on `ax`, or on a new figure, and return the axes.

    In 2-D it shows the members, their intersections, the pair, the separating line and any
    history. In 3-D, where `ax` needs `projection="3d"`, it shows the two sets and the pair. For a
    signed solution of overlapping sets, an arrow shows the translation that frees B.

    A side may be a motion. It is then shown at the time of an `Approach`, by default that of the
    impact, with faint copies along the way.
    """
    scene = Scene.of(A, B, solution)
    still = _still(scene, A, B, solution)
    size = _dimension(*still)
    ax = _new_axes(size) if ax is None else ax
    if (ax.name == "3d") != (size == 3):
        raise ValueError(
            f'plot: ax must have projection="3d" just when the sets are 3-D. Got {ax.name} '
            f"for {size}-D."
        )
    canvas, view = (plane if size == 2 else space), View.of(*still, size)
    canvas.draw(ax, *still, scene.draw(ax, canvas.draw_side, view) if scene else view)
    if still[2] is not None:
        ax.set_title(scene.title() if scene else View.title(still[2]))
    return ax


def convergence(
    solutions: Solution | Mapping[str, Solution], distance: float | None = None, *, ax: Any = None
) -> Any:
    """Draw histories against the count of projections, and return the axes.

    `solutions` is one solution or a mapping from labels to several, solved with `history=True`.
    With the true `distance`, the curves show the error; without it, ‖a − b‖.
    """
    named = {"": solutions} if isinstance(solutions, Solution) else solutions
    curves = {}
    for label, solution in named.items():
        if solution.history is None:
            raise ValueError(
                "plot: a solution has no history. Solve with a method such as ASHLWB(100, "
                "history=True)."
            )
        a, b, projections = (np.asarray(field)[: int(solution.steps)] for field in solution.history)
        gaps = np.linalg.norm((b - a).reshape(len(a), -1), axis=1)
        curves[label] = projections, gaps if distance is None else np.abs(gaps - float(distance))
    ax = _new_axes(2) if ax is None else ax
    for label, curve in curves.items():
        ax.plot(*curve, label=label)
    ax.set(xscale="log", xlabel="projections", ylabel="‖a − b‖")
    if distance is not None:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylabel("error of the distance")
    ax.grid(alpha=0.3)
    if any(curves):
        ax.legend()
    return ax


def save(path: str | os.PathLike[str], A: Side, B: Side, solution: Result = None) -> None:
    """Write the picture of `problem` to an image file. This needs no display."""
    scene = Scene.of(A, B, solution)
    size = _dimension(*_still(scene, A, B, solution))
    solution = scene.approach if scene else solution
    figure = _matplotlib().figure.Figure(figsize=(7, 5), layout="constrained")
    problem(A, B, solution, ax=figure.add_subplot(projection="3d" if size == 3 else None))
    figure.savefig(path, dpi=130)


def _still(scene: Scene | None, A: Any, B: Any, solution: Any) -> tuple[Any, Any, Solution | None]:
    """The two sets and the solution to draw."""
    A, B, solution = scene.still() if scene else (A, B, solution)
    return checked_side("plot", "A", A), checked_side("plot", "B", B), solution


def _dimension(A: ConvexSet | Union, B: ConvexSet | Union, solution: Solution | None) -> int:
    A._check_single("plot: A")
    B._check_single("plot: B")
    shape = common_shape("plot", (A, B)) if solution is None else solution.a.shape
    if shape not in ((2,), (3,)):
        raise ValueError(
            f"plot: only 2-D and 3-D problems can be drawn. Got points of shape {shape}."
        )
    return shape[0]


def _matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Install the extra: jax_ashlwb[plot].") from error
    return matplotlib


def _new_axes(size: int) -> Any:
    _matplotlib()
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(projection="3d" if size == 3 else None)
