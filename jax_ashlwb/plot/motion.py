"""Pictures of motions: the sets at one time, and faint copies of them along the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb.motion.approach import Approach
from jax_ashlwb.motion.calls import time_of_impact
from jax_ashlwb.motion.moving import Moving
from jax_ashlwb.plot.view import COLOURS, View
from jax_ashlwb.solution import Solution, Status, WarmStart

# More copies than this hide each other.
COPIES = 7
FAINT = 0.1


class Scene(NamedTuple):
    """Two sides, of which at least one moves, and the moment to show."""

    sides: tuple[Any, Any]
    approach: Approach

    @classmethod
    def of(cls, A: Any, B: Any, result: Any) -> "Scene | None":
        """None if this is no motion. Without a result, the moment is that of the impact."""
        if not any(isinstance(x, Moving | Approach) for x in (A, B, result)):
            return None
        result = time_of_impact(A, B) if result is None else result
        if not isinstance(result, Approach) or np.ndim(result.time):
            raise TypeError(
                "plot: a motion takes one result of time_of_impact or closest_approach. Got "
                f"{result!r:.200}."
            )
        return cls((A, B), result)

    def _at(self, t: float) -> list[Any]:
        return [side.at(t) if isinstance(side, Moving) else side for side in self.sides]

    def still(self) -> tuple[Any, Any, Solution]:
        """The sides and their closest pair at the moment. A miss is shown at its end."""
        found, none = self.approach, np.int32(0)
        # With no lower bound and no gap in its status, no separating line is drawn.
        status = np.int32(Status.INTERSECTING)
        fields = found.a, found.b, found.distance, none, found.normal, none, status, none, none
        solution = Solution(*fields, None, WarmStart((), ()), parts=found.parts)  # type: ignore[arg-type]
        A, B = self._at(float(np.fmin(found.time, 1)))
        return A, B, solution

    def draw(self, ax: Any, draw_side: Callable[..., None], view: View) -> View:
        """Draw the copies, and return the view widened to hold them."""
        solution, size = self.still()[2], len(view.lower)
        copies = [self._at(t) for t in np.linspace(0, 1, COPIES).tolist()]
        views = np.array([view, *(View.of(A, B, solution, size) for A, B in copies)])
        view = View(views[:, 0].min(axis=0), views[:, 1].max(axis=0))
        earlier = set(ax.get_children())
        for copy in copies:
            for side, posed, colour in zip(self.sides, copy, COLOURS, strict=True):
                if isinstance(side, Moving):
                    draw_side(ax, posed, colour, view)
        for artist in set(ax.get_children()) - earlier:
            # A point or a thin line would vanish at the opacity of an area.
            artist.set_alpha(4 * FAINT if artist in ax.lines else FAINT)
        return view

    def title(self) -> str:
        found = self.approach
        if found.time == np.inf:
            return f"{found.status_name}, no impact"
        distance = round(float(found.distance), 6) + 0
        return f"{found.status_name} at t = {float(found.time):.4g}, distance {distance:.4g}"
