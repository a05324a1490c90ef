"""The distance queries that motions are built on: the solids' kernel, and the general solver.

Each gives a `Separation` of two posed parts, in one form.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.collision.contact import contact
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.members.similarity import Similarity
from jax_ashlwb.model.solids.table import Kind
from jax_ashlwb.motion.chain import Pose
from jax_ashlwb.numerics.linalg import divide, epsilon, length, select
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.solution import Status
from jax_ashlwb.solver import convex, driver
from jax_ashlwb.solver.settings import Settings

# Each distance query gets this share of the tolerance, since its error adds to the search's.
INNER_SHARE = 0.25
# No two unit vectors are farther apart, so this tilt says nothing of the plane.
ANY_PLANE = 2.0
# The kernel's normal is off by eps·size/gap. At a gap of size·eps^this, both errors are small.
RESOLUTION_POWER = 0.6
# The general solver may call a gap under its own tolerance 0. This many of those are safely more.
RESOLUTION_TOLERANCES = 1.2


class Separation(NamedTuple):
    """`lower` ≤ true distance ≤ `upper`, but for the rounding of numbers of size `magnitude`.

    B lies above A by `lower` along a unit vector that is within `tilt` of `normal`.
    """

    a: Array
    b: Array
    normal: Array
    distance: Array
    lower: Array
    upper: Array
    tilt: Array
    size: Array  # what the tolerance is relative to
    magnitude: Array
    resolution: Array  # the least gap at which the normal is accurate
    vertices: Array  # of two hulls, those that make up a and b
    empty: Array  # the status, if a part is empty; else 0


class Solids(NamedTuple):
    """Two rows of the kernel's tables."""

    first: Row
    second: Row
    settings: Settings

    def __call__(self, poses: list[Pose | None], guess: Array, cutoff: Array) -> Separation:
        """The search starts from the normal `guess`, and gives up on a distance over `cutoff`."""
        first, second = map(_posed_row, self[:2], poses)
        settings, signed = self.settings, self.settings.signed
        found = contact(first, second, driver.query(_inner(settings)), Triple.of(guess), cutoff)
        flat = first.shape.is_one_of(Kind.HALFSPACE) | second.shape.is_one_of(Kind.HALFSPACE)
        least = jnp.fmin(first.ball()[1], second.ball()[1])  # the size against a half-space
        size = jnp.maximum(found.scale().size, jnp.where(flat & (least < jnp.inf), least, 0))
        own, other = first.trimmed(second, signed), second.trimmed(first, signed)
        tilt = _cut(first, own, found.normal) + _cut(second, other, -found.normal)
        if signed:
            # The part of a box that matters moves three times as fast as the other shape.
            slack = INNER_SHARE * settings.tol * size + 8 * epsilon(size) * found.magnitude
            height = found.lower if flat is True else _height(own, other, found.normal)
            height = select(flat, found.lower, height)
            tilt = jnp.where(height >= found.lower - slack, 3 * tilt, ANY_PLANE)
            found = found._replace(
                lower=jnp.where(tilt < ANY_PLANE, jnp.minimum(found.lower, height), found.lower)
            )
        a, b, normal = (jnp.stack(v[: len(guess)]) for v in (found.a, found.b, found.normal))
        return Separation(
            a,
            b,
            normal,
            found.distance,
            found.lower,
            found.upper if signed else jnp.maximum(found.upper, 0),
            tilt,
            size,
            # The kernel's normal attains `lower` to a few roundings of the pair's span.
            found.magnitude + 2 * (jnp.abs(found.distance) + found.extent),
            resolution(size, settings.tol),
            jnp.stack([*found.corners[0], *found.corners[1]]),
            jnp.int32(0),
        )


def resolution(size: Array, tol: Array) -> Array:
    """The gap at which casts of solids stop. It leaves most of the tolerance to their last step."""
    return size * jnp.minimum(epsilon(size) ** RESOLUTION_POWER, tol / 8)


def _inner(settings: Settings) -> Settings:
    steps = jnp.int32(settings.method.default_steps())
    return dataclasses.replace(
        settings, tol=INNER_SHARE * settings.tol, max_steps=steps, pairs=None
    )


def _posed_row(row: Row, pose: Pose | None) -> Row:
    if pose is None:
        return row
    center, axes = row.shape.center, row.shape.axes
    if pose.rotation is not None:
        center, axes = pose.rotation.rotate(center), tuple(map(pose.rotation.rotate, axes))
    center += Triple.of(pose.shift)
    return row._replace(shape=dataclasses.replace(row.shape, center=center, axes=axes))


def _cut(whole: Row, trimmed: Row, outward: Triple) -> Any:
    """How steeply a box rises through the plane, beyond the piece of it that the kernel saw."""
    if whole.shape.is_one_of(Kind.BOX) is False:
        return jnp.zeros_like(whole.radius)
    ends = zip(whole.lower, trimmed.lower, trimmed.upper, whole.upper, strict=True)
    slopes = (
        jnp.where(jnp.where(slope > 0, end < top, bottom < start), slope, 0)
        for slope, (bottom, start, end, top) in zip(whole.shape.local(outward), ends, strict=True)
    )
    return Triple(*slopes).length()


def _height(first: Row, second: Row, normal: Triple) -> Array:
    """How far the second solid lies above the first, along the normal."""
    first, second = first.without(Kind.HALFSPACE), second.without(Kind.HALFSPACE)
    offset, one = second.ball()[0] - first.ball()[0], jnp.ones_like(normal.x)
    a = first.centred(offset * 0, one).support(normal)[0]
    b = second.centred(offset, one).support(-normal)[0]
    return normal.dot(b - a) - first.radius - second.radius


class Sets(NamedTuple):
    """Any two convex sets."""

    first: Any
    second: Any
    settings: Settings

    def __call__(self, poses: list[Pose | None], guess: Array, cutoff: Array) -> Separation:
        """The general solver takes neither hint."""
        inner = _inner(self.settings)
        A, B = (
            part
            if pose is None
            else Similarity(part, pose.matrix(), pose.shift.reshape(inner.shape))
            for part, pose in zip(self[:2], poses, strict=True)
        )
        found = convex.run(A, B, None, inner)
        a, b, normal, distance = (
            found.a.ravel(),
            found.b.ravel(),
            found.normal.ravel(),
            found.distance,
        )
        problem, points = inner.problem(A, B).prepare(), (a, b, *found.warm_start.extra_points)
        scale = Presolve.of(problem).scale(
            problem, points, problem.images(points), found.warm_start.multipliers
        )
        # The solver does not say which plane proves its bound. But if b − a is in B − A, and the
        # bounds are g apart, the true normal is within √(2g/|distance|) of (b − a)/distance.
        attained = jnp.where(distance > 0, distance, found.upper_bound)
        gap = jnp.abs(attained - found.lower_bound) + 2 * found.violation
        direction = divide(jnp.sign(distance) * (b - a), jnp.abs(distance))
        tilt = jnp.sqrt(2 * gap / jnp.abs(distance)) + length(normal - direction)
        proved = jnp.where(distance > 0, found.lower_bound > 0, found.upper_bound < 0)
        empty = (found.status == Status.EMPTY_A) | (found.status == Status.EMPTY_B)
        return Separation(
            a,
            b,
            normal,
            distance,
            found.lower_bound,
            found.upper_bound,
            jnp.where(proved, tilt, ANY_PLANE),
            scale.size,
            scale.magnitude,
            RESOLUTION_TOLERANCES * inner.tol * scale.size,
            jnp.zeros(6, jnp.int32),
            jnp.where(empty, found.status, 0),
        )
