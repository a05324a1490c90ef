"""Whether a point lies in a set."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.groups.base import per_member
from jax_ashlwb.model.lifting.parts import Part
from jax_ashlwb.model.lowering import cast, is_direct, joined
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.numerics.linalg import norm
from jax_ashlwb.sets.point import Point
from jax_ashlwb.solver import entry
from jax_ashlwb.solver.settings import Options

# The default slack by itemsize is the solver's default tolerance, so that a set contains the
# points that the solver returns for it.
CONTAINS_TOLERANCE = {4: 1e-4, 8: 1e-7}
# At the origin no number tells the scale, yet a computed point is rarely exactly 0.
CONTAINS_FLOOR = 0.01


class _Lowered(Lowerable):
    """The intersection of parts that have no projector of their own."""

    lowered: list[Part]

    def project(self, x: Array) -> Array:
        return entry.project(self, Point(x), None, Options())[0]

    def _parts(self, shape: tuple[int, ...], lift: bool) -> list[Part]:
        return self.lowered


@jax.jit
@on_any_mesh
def contains(convex: Lowerable, x: Array, tol: Any) -> Array:
    point, origin = x.ravel(), jnp.zeros(x.size, x.dtype)

    def slack(magnitude: Array | float) -> Array:
        default = CONTAINS_TOLERANCE[x.dtype.itemsize] * (norm(point) + magnitude + CONTAINS_FLOOR)
        return default if tol is None else tol

    parts = cast(convex, x.dtype)._parts(x.shape, lift=False)
    inside = jnp.array(True)
    for group in joined(filter(is_direct, parts)):
        bounds = group.bounds(origin)
        distances = jnp.sqrt(per_member(group.residual(group.image(point)) ** 2))
        inside &= jnp.all(distances <= slack(0 if bounds is None else bounds.magnitude))
        inside &= ~group.empty(origin)
    if others := [part for part in parts if not is_direct(part)]:
        solution = entry.solve(*lax.stop_gradient((_Lowered(others), Point(x), x)), Options())
        inside &= solution.converged & (solution.distance <= slack(0))
    return inside
