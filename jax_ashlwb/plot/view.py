"""The part of space that a picture shows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jax_ashlwb import validation
from jax_ashlwb.calls.single import solve
from jax_ashlwb.model.lowering import cast, joined
from jax_ashlwb.plot.outline import nearest_points, pieces, support_points
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.solution import Solution, Status

COLOURS = ("tab:blue", "tab:orange")
# Points this many times the scene's scale away are projected onto a set to find its ends. An end
# that lies over a quarter as far counts as unbounded, and stays out of the picture.
FAR = 200
MARGIN = 0.15


class View(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, A: Any, B: Any, solution: Solution | None, size: int) -> "View":
        """A box around the pair and whatever ends of the sets are not far away."""
        dtype = validation.float_dtype(A, B)
        solution = solve(A, B, init=jnp.zeros(size, dtype)) if solution is None else solution
        pair = np.nan_to_num(np.array([solution.a, solution.b], float))
        centre = pair.mean(axis=0)
        numbers = np.abs(np.concatenate([pair.ravel(), *map(np.ravel, jax.tree.leaves((A, B)))]))
        typical = np.median(numbers[(numbers > 0) & (numbers < np.inf)].tolist() or 1)
        scale = np.linalg.norm(pair[1] - pair[0]) + 0.1 * typical
        targets = centre + FAR * scale * np.concatenate([np.eye(size), -np.eye(size)])
        ends = np.concatenate(
            [_ends(one, targets) for side in (A, B) for one in pieces(side, size)]
        )
        seen = np.concatenate([pair, ends[np.linalg.norm(ends - centre, axis=1) < FAR * scale / 4]])
        if solution.distance < 0:  # B is also shown where the separating translation takes it
            seen = np.concatenate([seen, seen + pair[0] - pair[1]])
        spans = np.ptp(seen, axis=0)
        widest = spans.max() or scale
        pad = MARGIN * widest + np.maximum(widest / 2 - spans, 0) / 2
        return cls(seen.min(axis=0) - pad, seen.max(axis=0) + pad)

    @staticmethod
    def pair_label(solution: Solution) -> str:
        return "separating translation" if solution.distance < 0 else "closest pair"

    @staticmethod
    def title(solution: Solution) -> str:
        return f"{Status(int(solution.status)).name}, distance {float(solution.distance):.6g}"


def _ends(convex: ConvexSet | np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The set's outermost points or, if it is empty, its bounded members' corners."""
    size = targets.shape[1]
    if isinstance(convex, np.ndarray):
        return convex.reshape(-1, size)
    if (points := support_points(convex, size)) is not None:
        return points
    ends = [nearest_points(convex, targets, np.array([[-np.inf] * size, [np.inf] * size]))]
    if not len(ends[0]):
        origin = jnp.zeros(size, validation.float_dtype(convex))
        for group in joined(cast(convex, origin.dtype)._parts(origin.shape, lift=True)):
            if (bounds := group.prepare().bounds(origin)) is not None:
                ends += [np.asarray(bounds.center + s * bounds.radius[:, None]) for s in (-1, 1)]
    return np.concatenate(ends)
