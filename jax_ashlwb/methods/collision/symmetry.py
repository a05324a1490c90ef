"""Depths of solids of revolution with parallel axes, which is a problem in a plane.

Around a shared axis a whole ring of directions ties, and no polytope comes close enough. But if
the axes are parallel, the support function of A − B is one that depends only on the angle to the
axis, plus a linear term. So it is least in the plane of the axis and the offset. EPA then expands
a tall prism over the shadow of A − B in that plane, which has the same depth and no ring.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.methods.collision.support_map import Pair, Shape
from jax_ashlwb.model.solids.unit_shapes import ELLIPSOIDS, REVOLVED, ROUND
from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple


class Meridian(NamedTuple):
    """The plane through the origin across `normal`. The depth in space is at least the depth in
    this plane less `error`. If the plane is not to be used, `normal` and `error` are 0."""

    normal: Triple
    axis: Triple
    error: Array

    def support(
        self, support: Callable[[Triple], Triple], direction: Triple
    ) -> tuple[Triple, Triple, Triple]:
        """The direction within the plane, the set's support point there, and the prism's."""
        side = self.normal.dot(direction)
        within = direction - self.normal * side
        within = (within - self.normal * self.normal.dot(within)).unit()
        within = select(within.square() > 0.5, within, self.axis)
        point = support(within)
        # No depth in a `Pair` exceeds 1, so the prism's ends are never its nearest faces.
        end = select(side > 0, lax.full_like(side, 1), lax.full_like(side, -1))
        return within, point, point + self.normal * (end - self.normal.dot(point))


def meridian(pair: Pair, allowed: Array) -> Meridian | None:
    """The plane, if its error is allowed. None if the kinds of shapes rule it out."""
    revolved = pair.A.is_one_of(*REVOLVED) & pair.B.is_one_of(*REVOLVED) & pair.curved
    if any(flag is False for flag in (pair.curved, *(s.is_one_of(*REVOLVED) for s in pair[:2]))):
        return None
    first, second = _axis(pair.A), _axis(pair.B)
    z = select(first.square() > second.square(), first, second).unit()
    x = z.cross(pair.offset).cross(z)
    x = select(x.square() > epsilon(allowed) ** 2, x.unit(), z.across())
    y = z.cross(x)
    error = 2 * (
        _asymmetry(pair.A, x, y, z) + _asymmetry(pair.B, x, y, z) + abs(y.dot(pair.offset))
    )
    usable = revolved & (error <= allowed) & (z.square() > 0.5)
    return select(usable, Meridian(y, z, error), Meridian(z * 0, z, 0 * allowed))


def _axis(shape: Shape) -> Triple:
    """The likely axis of symmetry. It is the shorter, the less it matters."""
    ellipsoid = shape.is_one_of(*ELLIPSOIDS)
    if ellipsoid is False:
        return shape.axes[2]
    axes, squares = shape.axes, [axis.square() for axis in shape.axes]
    mismatch = [abs(squares[k - 1] - squares[k - 2]) for k in range(3)]
    # The normal of the two equal axes serves a disc too, whose own axis is 0.
    options = [
        (mismatch[k], axes[k - 2].cross(axes[k - 1]).unit() * mismatch[k - 1]) for k in range(3)
    ]
    best = options[0]
    for option in options[1:]:
        best = select(option[0] < best[0], option, best)
    return select(ellipsoid, best[1], axes[2])


def _asymmetry(shape: Shape, x: Triple, y: Triple, z: Triple) -> Array:
    """How far the support function is at most from one that turning about z leaves unchanged."""
    ellipsoid = shape.is_one_of(*ELLIPSOIDS)
    tilt = select(ellipsoid, jnp.zeros_like(z.x), shape.axes[2].cross(z).length())
    if shape.is_one_of(*ROUND) is False:
        return tilt
    # The curved part has the support function ‖R·n‖, for R from the QR factorisation of these.
    p, q, r = (shape.local(one) for one in (x, y, z))
    p, q, r = (one._replace(z=select(ellipsoid, one.z, 0 * one.z)) for one in (p, q, r))
    first = p.unit()
    rest = q - first * first.dot(q)
    off_diagonal = abs(first.dot(q)) + abs(first.dot(r)) + abs(rest.unit().dot(r))
    return tilt + off_diagonal + abs(p.length() - rest.length())
