"""2-D pictures, drawn from a set's outline or from its members' distance functions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.lowering import cast, groups, is_direct
from jax_ashlwb.model.members.protocols import SupportMap, implements
from jax_ashlwb.plot.outline import outline, part_at, pieces
from jax_ashlwb.plot.view import COLOURS, View
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.solution import Solution, Status

GRID = 400
# More outlines than this hide the picture.
OUTLINE_LIMIT = 24


def draw(ax: Any, A: Any, B: Any, solution: Solution | None, view: View) -> None:
    for name, side, colour in zip("AB", (A, B), COLOURS, strict=True):
        draw_side(ax, side, colour, view)
        ax.fill([], [], color=colour, alpha=0.5, label=name)
    if solution is not None and -np.inf < solution.distance < 0:
        freed = outline(part_at(B, int(solution.parts[1])), np.array(view))
        freed = freed + np.asarray(solution.a - solution.b)
        ax.fill(*freed.T, fill=False, color=COLOURS[1], linestyle=":", label="B, moved clear")
    if solution is not None and np.isfinite(solution.distance):
        _draw_solution(ax, solution, view)
    ax.set(xlim=(view.lower[0], view.upper[0]), ylim=(view.lower[1], view.upper[1]), aspect="equal")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_side(ax: Any, side: Any, colour: str, view: View) -> None:
    for piece in pieces(side, 2):
        if isinstance(piece, np.ndarray):
            _draw_block(ax, piece, colour)
        else:
            (_draw_members if _has_members(piece) else _draw_outline)(ax, piece, colour, view)


def _has_members(convex: ConvexSet) -> bool:
    """Whether the set is best known through members that each have a projector."""
    lowered = jax.eval_shape(lambda one: one._parts((2,), lift=False), convex)
    return not implements(convex, SupportMap) and all(map(is_direct, lowered))


def _draw_block(ax: Any, outlines: np.ndarray, colour: str) -> None:
    from matplotlib.collections import PolyCollection

    if outlines.shape[1] == 1:
        ax.plot(*outlines[:, 0].T, ".", color=colour, markersize=2)
    else:
        style: dict[str, Any] = {
            "facecolors": (colour, 0.35),
            "edgecolors": colour,
            "linewidths": 0.5,
        }
        ax.add_collection(PolyCollection(list(outlines), **style))


def _draw_outline(ax: Any, convex: ConvexSet, colour: str, view: View) -> None:
    points = outline(convex, np.array(view))
    ax.fill(*points.T, facecolor=(colour, 0.35), edgecolor=colour, linewidth=1.5)
    if len(points) and np.ptp(points, axis=0).max() < (view.upper - view.lower).max() / GRID:
        ax.plot(*points[0], ".", color=colour)


def _draw_members(ax: Any, convex: ConvexSet, colour: str, view: View) -> None:
    x, y = np.meshgrid(*np.linspace(view.lower, view.upper, GRID).T)
    grid = jnp.asarray(np.stack([x.ravel(), y.ravel()], axis=1), validation.float_dtype(convex))
    # Within a cell's width counts as inside, so that lines and points show too.
    level = 0.75 * (view.upper - view.lower).max() / GRID
    worst, members = (np.asarray(field) for field in _distances(convex, grid))
    for member in members.T:
        if member.min() < level < member.max():
            ax.contour(
                x,
                y,
                member.reshape(x.shape),
                [level],
                colors=colour,
                linewidths=0.7,
                linestyles="dashed",
            )
    worst = worst.reshape(x.shape)
    if worst.min() < level:
        ax.contourf(x, y, worst, [-1, level], colors=colour, alpha=0.35)
    if worst.min() < level < worst.max():
        ax.contour(x, y, worst, [level], colors=colour, linewidths=1.5)


@jax.jit
def _distances(convex: ConvexSet, grid: Array) -> tuple[Array, Array]:
    """For each point, the largest distance to a member, and those to the first few members."""
    members = [group.prepare() for group in groups(cast(convex, grid.dtype), (2,))]

    def at(point: Array) -> tuple[Array, Array]:
        squares = [per_member(group.residual(group.image(point)) ** 2) for group in members]
        distances = jnp.nan_to_num(jnp.sqrt(jnp.concatenate(squares)), nan=jnp.inf)
        return jnp.max(distances), distances[: len(distances) * (len(distances) <= OUTLINE_LIMIT)]

    return lax.map(at, grid, batch_size=GRID)


def _draw_solution(ax: Any, solution: Solution, view: View) -> None:
    a, b, normal = (np.asarray(v, float) for v in (solution.a, solution.b, solution.normal))
    if solution.history is not None:
        path = np.stack([solution.history.a, solution.history.b], axis=1)[: int(solution.steps)]
        ax.plot(
            *path.reshape(-1, 2).T,
            ".-",
            color="0.45",
            linewidth=0.3,
            markersize=3,
            label="iterates",
        )
    if int(solution.status) == Status.SEPARATED or solution.lower_bound > 0:
        along = np.array([-normal[1], normal[0]]) * np.linalg.norm(view.upper - view.lower)
        ends = (a + b) / 2 + np.array([-along, along])
        ax.plot(*ends.T, ":", color="black", linewidth=1, label="separating line")
    ax.plot(
        *np.array([a, b]).T, "o-", color="crimson", markersize=5, label=View.pair_label(solution)
    )
    if solution.distance < 0:
        ax.annotate("", a, b, arrowprops={"arrowstyle": "-|>", "color": "crimson"})
