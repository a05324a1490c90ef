"""The motion of rigid parts from t = 0 to 1, as a product of exponentials.

Link k turns by t·turnₖ about its pivot and then moves by t·translationₖ, all in the world's
coordinates at t = 0. A part follows the link that carries it, then that link's parent, and so on to
the root. A `Motion` is one link, and a robot has one for each joint.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.numerics.linalg import epsilon, select
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.numerics.vectors import take

State = TypeVar("State")

# The parent of a root link, and the carrier of a part that never moves.
WORLD = -1


def like(triple: Triple, vector: Array) -> Array:
    """The triple as an array of the vector's length, which is 2 or 3."""
    return jnp.stack(triple[: len(vector)])


class Quaternion(NamedTuple):
    real: Array
    imaginary: Triple

    def after(self, first: "Quaternion") -> "Quaternion":
        (s, u), (t, v) = self, first
        return Quaternion(s * t - u.dot(v), v * s + u * t + u.cross(v))

    def conjugate(self) -> "Quaternion":
        return Quaternion(self.real, -self.imaginary)

    def rotate(self, x: Triple) -> Triple:
        twice = self.imaginary.cross(x) * 2
        return x + twice * self.real + self.imaginary.cross(twice)


class Pose(NamedTuple):
    """x ↦ rotation·x + shift, on flattened points. None is no rotation."""

    rotation: Quaternion | None
    shift: Array

    def vector(self, v: Array) -> Array:
        return v if self.rotation is None else like(self.rotation.rotate(Triple.of(v)), v)

    def point(self, x: Array) -> Array:
        return self.vector(x) + self.shift

    def inverse(self) -> "Pose":
        back = Pose(self.rotation and self.rotation.conjugate(), self.shift)
        return back._replace(shift=-back.vector(self.shift))

    def matrix(self) -> Array | None:
        if self.rotation is None:
            return None
        axes = np.eye(len(self.shift), dtype=self.shift.dtype)
        return jnp.stack([self.vector(jnp.asarray(axis)) for axis in axes], axis=1)

    def velocity(self, rate: "Pose", x: Array) -> Array:
        """The velocity of the body's point that is now at x. `rate` is this pose's derivative."""
        if self.rotation is None or rate.rotation is None:
            return rate.shift
        angular = rate.rotation.after(self.rotation.conjugate()).imaginary * 2
        return rate.shift + like(angular.cross(Triple.of(x - self.shift)), x)


class Link(NamedTuple):
    """A ball joint's quaternion is (1 − t, 0) + t·(real, turn/2), normalised."""

    translation: Array
    turn: Triple
    pivot: Triple
    ball: Any  # whether it is a ball joint
    real: Array

    def rotation(self, t: Array) -> Quaternion:
        square = self.turn.square()
        # Below this angle, two terms of each series are exact, and have derivatives at 0.
        small = square < epsilon(t) ** 0.5
        angle, series = jnp.sqrt(jnp.where(small, 1, square)), t * t * square
        real = jnp.where(small, 1 - series / 8, jnp.cos(t * angle / 2))
        factor = jnp.where(small, t * (0.5 - series / 48), jnp.sin(t * angle / 2) / angle)
        if self.ball is not False:
            line = 1 - t + t * self.real
            norm = line * line + series / 4
            inverse = lax.rsqrt(jnp.where(norm > 0, norm, 1))
            real = jnp.where(self.ball, line * inverse, real)
            factor = jnp.where(self.ball, t / 2 * inverse, factor)
        return Quaternion(real, self.turn * factor)

    def angular_bounds(self) -> tuple[Array, Array]:
        """The largest angular speed, and the largest rate at which that changes.

        A ball joint's angle is 2·arg z for z = 1 + t·w, with w = real − 1 + i·‖turn‖/2.
        """
        speed = self.turn.length()
        if self.ball is False:
            return speed, jnp.zeros_like(speed)
        x, y = self.real - 1, speed / 2
        square = x * x + y * y
        t = jnp.clip(-x / square, 0, 1)
        least = (1 + t * x) ** 2 + (t * y) ** 2  # of |z|²
        turning = self.ball & (speed > 0)
        speed = jnp.where(turning, speed / least, speed)
        return speed, jnp.where(turning, 2 * speed * jnp.sqrt(square / least), 0)


class Chain(eqx.Module):
    """The links along axis 0, parents first. Without `turns`, the points may have any size."""

    translations: Array
    turns: Array | None = None
    pivots: Array | None = None
    reals: Array | None = None
    shape: tuple[int, ...] = eqx.field(static=True, default=(3,))  # of a point
    parents: tuple[int, ...] = eqx.field(static=True, default=(WORLD,))
    balls: tuple[bool, ...] = eqx.field(static=True, default=(False,))
    # The link of each part. None puts all parts on the only link.
    carriers: tuple[int, ...] | None = eqx.field(static=True, default=None)

    def carrier(self, part: Array) -> Any:
        return 0 if self.carriers is None else take(np.array(self.carriers, np.int32), part)

    def paths(self) -> np.ndarray:
        """Whether link k moves link j, at [j, k]. One more row, at `WORLD`, is all false."""
        paths = np.eye(len(self.parents) + 1, len(self.parents), dtype=bool)
        for link, parent in enumerate(self.parents):
            paths[link] |= paths[parent]
        return paths

    def _parent(self, link: Array) -> Array:
        return take(np.array(self.parents, np.int32), link)

    def _link(self, k: Any) -> Link:
        turn, pivot = (Triple.of(take(rows, k)) for rows in (self.turns, self.pivots))
        ball = any(self.balls) and take(np.array(self.balls), k)
        real = turn.x if self.reals is None else take(self.reals, k)
        return Link(take(self.translations, k), turn, pivot, ball, real)

    def fold(
        self,
        step: Callable[[State, Link], State],
        start: State,
        link: Any,
        base: Any,
        differentiable: bool = False,
    ) -> State:
        """Apply `step` for the link and its ancestors, up to but without `base`."""
        if self.carriers is None:
            return select(base == WORLD, step(start, self._link(0)), start)

        def up(state: tuple[Array, State]) -> tuple[Array, State]:
            return self._parent(state[0]), step(state[1], self._link(state[0]))

        if not differentiable:
            return lax.while_loop(lambda state: state[0] > base, up, (link, start))[1]
        depth = int(self.paths().sum(axis=1).max())
        return lax.fori_loop(0, depth, lambda _, s: select(s[0] > base, up(s), s), (link, start))[1]

    def pose(self, link: Any, t: Array, base: Any = WORLD, differentiable: bool = False) -> Pose:
        """What has happened to the link's parts by the time t, as seen from the link `base`."""
        if self.turns is None:
            return Pose(None, jnp.where(base == WORLD, t, 0) * self.translations[0])

        def step(state: tuple[Quaternion, Triple], own: Link) -> tuple[Quaternion, Triple]:
            rotation = own.rotation(t)
            shift = own.pivot + rotation.rotate(state[1] - own.pivot)
            return rotation.after(state[0]), shift + Triple.of(own.translation) * t

        zero = Triple(*[jnp.zeros_like(t)] * 3)
        start = Quaternion(jnp.ones_like(t), zero), zero
        rotation, shift = self.fold(step, start, link, base, differentiable)
        return Pose(rotation, like(shift, self.translations[0]))

    def finite(self) -> Array:
        return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self)]))


def common_links(first: Chain | None, second: Chain | None) -> Array | None:
    """Whether each link moves alike in both chains, as in self-collision; None if none can."""
    structures = {jax.tree.structure(chain) for chain in (first, second)}
    if first is None or len(structures) > 1:
        return None
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    equal = jnp.stack([(x == y).reshape(len(x), -1).all(axis=1) for x, y in pairs]).all(axis=0)
    return jnp.all(equal[None] | ~first.paths()[:-1], axis=1)


def common_base(chain: Chain | None, common: Array | None, first: Any, second: Any) -> Any:
    """The last link that moves two others alike. Their distance does not depend on it."""
    if chain is None or common is None:
        return WORLD
    if chain.carriers is None:
        return jnp.where(common[0], jnp.int32(0), jnp.int32(WORLD))

    def differ(links: tuple[Array, Array]) -> Array:
        low, high = links
        return (high > WORLD) & ((low != high) | ~take(common, high))

    def up(links: tuple[Array, Array]) -> tuple[Array, Array]:
        low, parent = links[0], chain._parent(links[1])
        return jnp.minimum(low, parent), jnp.maximum(low, parent)

    return lax.while_loop(differ, up, (jnp.minimum(first, second), jnp.maximum(first, second)))[1]
