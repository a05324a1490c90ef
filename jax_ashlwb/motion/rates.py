"""Bounds on the velocity and the acceleration of every point of a part, over the whole motion.

A link that turns at the rate ω moves a point at the distance r from its axis with the speed ω·r.
If the links below it give the point the speed v, it adds ω²·r + 2·ω·v to the acceleration. Neither
has a component along the axis, so a part that turns flat on a table does not approach the table.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.motion.chain import Chain, Link
from jax_ashlwb.numerics.linalg import length, select
from jax_ashlwb.numerics.triples import Triple


class Bound(NamedTuple):
    """A vector is at most `whole` long, and its component along an axis at most `axial`."""

    whole: Array
    axial: Array

    def along(self, axis: Triple, direction: Triple) -> Array:
        cosine, sine = jnp.abs(axis.dot(direction)), axis.cross(direction).length()
        return jnp.minimum(self.whole, cosine * self.axial + sine * self.whole)


class Turning(NamedTuple):
    """What turns add to a translation. `axis` is that of the turning link nearest the root."""

    axis: Triple
    velocity: Bound
    acceleration: Bound
    angular_speed: Array
    displacement: Array  # from the place at t = 0, translations included
    magnitude: Array  # of the numbers that the pose rounds


class Rates(NamedTuple):
    """Each point's velocity is `translation`, plus a vector that `turning` bounds."""

    translation: Array
    turning: Turning | None

    @classmethod
    def of(cls, chain: Chain | None, link: Any, base: Any, center: Array, radius: Array) -> "Rates":
        """For the points that start in a ball, as seen from the link `base`."""
        if chain is None:
            return cls(jnp.zeros_like(center), None)
        if chain.turns is None:
            return cls(chain.pose(link, jnp.ones_like(radius), base).shift, None)
        zero = jnp.zeros_like(radius)
        none = Bound(zero, zero)
        start = jnp.zeros_like(center), Turning(Triple(zero, zero, zero), none, none, *[zero] * 3)

        def step(below: tuple[Array, Turning], own: Link) -> tuple[Array, Turning]:
            turned = jnp.zeros_like(center), _turned(*below, own, Triple.of(center), radius)
            translation, turning = select(own.turn.square() > 0, turned, below)
            displacement = turning.displacement + length(own.translation)
            return translation + own.translation, turning._replace(displacement=displacement)

        return cls(*chain.fold(step, start, link, base))


def _turned(
    translation: Array, below: Turning, link: Link, center: Triple, radius: Array
) -> Turning:
    axis, (rate, change) = link.turn.unit(), link.angular_bounds()
    offset, shift = center - link.pivot, Triple.of(translation)
    lever = axis.cross(offset).length() + radius
    reach, speed = lever + below.displacement, below.velocity.whole + shift.length()
    return Turning(
        axis,
        Bound(
            speed + rate * reach, below.velocity.along(below.axis, axis) + jnp.abs(axis.dot(shift))
        ),
        Bound(
            below.acceleration.whole + 2 * rate * speed + (rate * rate + change) * reach,
            below.acceleration.along(below.axis, axis),
        ),
        below.angular_speed + rate,
        below.displacement + jnp.minimum(rate, 2) * lever,
        below.magnitude + link.pivot.length() + offset.length() + radius,
    )
