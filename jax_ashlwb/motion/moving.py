"""Sets that move from t = 0 to 1."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.calls.options import checked_side
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.solids.table import spatial
from jax_ashlwb.motion.chain import Chain
from jax_ashlwb.motion.parts import is_bounded
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union
from jax_ashlwb.validation import Rule


class Moving(eqx.Module):
    """What `time_of_impact` and `closest_approach` take for a side that is not still."""

    @abc.abstractmethod
    def at(self, t: Any) -> ConvexSet | Union:
        """The set at the time t."""

    @abc.abstractmethod
    def _start(self, owner: str) -> tuple[ConvexSet | Union, Chain | None]:
        """The set at t = 0, and how its parts move from there. None is no motion."""

    def _time(self, t: Any) -> Array:
        t = validation.as_array("at", "t", t, validation.float_dtype(self, t))
        validation.check_shape("at", "t", t, ())
        validation.enforce("at", [validation.finite("t", t)])
        return t


class Motion(Moving):
    """A set or a union that, at the time t, has turned by t·turn and then moved by t·translation.

    Args:
        shape: the set or the union at t = 0.
        translation: shaped like a point, in any dimension.
        turn: a rotation vector in 3-D, or an angle in the plane. It may exceed a full circle. A
            shape that turns must be bounded.
        pivot: a point of the turn's axis; by default the origin.

    >>> door = ash.Motion(ash.Capsule([0, 0], [2, 0], 0.1), turn=jnp.pi)
    >>> print(door.at(0.5).contains([0, 2]))
    True
    """

    shape: ConvexSet | Union
    translation: Array | None
    turn: Array | None
    pivot: Array | None

    def __init__(
        self, shape: ConvexSet | Union, translation: Any = None, turn: Any = None, pivot: Any = None
    ) -> None:
        self.shape = checked_side("Motion", "shape", shape)
        given = {"translation": translation, "turn": turn, "pivot": pivot}
        if hasattr(turn, "as_rotvec"):
            given["turn"] = turn.as_rotvec()
        dtype = validation.float_dtype(shape, given)
        arrays = {
            name: validation.as_array("Motion", name, value, dtype)
            for name, value in given.items()
            if value is not None
        }
        self.translation, self.turn, self.pivot = map(arrays.get, given)
        self._point_shape("Motion")
        validation.enforce("Motion", [validation.finite(*item) for item in arrays.items()])
        if self.turn is not None and not validation.traced((shape, self.turn)):
            _, turn = validation.namespace(self.turn)
            allowed = not turn.any() or is_bounded(self.shape, self._point_shape("Motion"))
            requirement = (
                "needs a shape that is bounded and not empty; intersect the shape with a Box or a "
                "Ball, or leave the turn out"
            )
            validation.enforce("Motion", [Rule("turn", turn, allowed, requirement)])

    def _point_shape(self, owner: str) -> tuple[int, ...] | None:
        """The shape of a point, which all fields must agree on."""
        self.shape._check_single(f"{owner}: the shape")
        shape = self.shape._point_shape()
        for name, value in (("translation", self.translation), ("pivot", self.pivot)):
            if value is not None:
                validation.check_point(owner, name, value)
                shape = shape or value.shape
                _check_shape(owner, name, value, shape, "like the shape's points")
        if self.turn is not None:
            shape = shape or ((3,) if self.turn.ndim else (2,))
            if shape not in ((2,), (3,)):
                raise ValueError(
                    f"{owner}: a turn needs points in 2-D or 3-D. Got points of shape {shape}; "
                    "pass a translation alone."
                )
            wanted = ((), "as an angle in the plane") if shape == (2,) else (shape, "as axis·angle")
            _check_shape(owner, "turn", self.turn, *wanted)
        return shape

    def _start(self, owner: str) -> tuple[ConvexSet | Union, Chain | None]:
        shape = self._point_shape(owner)
        if shape is None or (self.translation is None and self.turn is None):
            return self.shape, None
        return self.shape, _chain(self.translation, self.turn, self.pivot, shape)

    def at(self, t: Any) -> ConvexSet | Union:
        """The shape at the time t."""
        shape, chain = self._start("Motion.at")
        return shape if chain is None else shape.transform(*_pose(chain, self._time(t)))


def _check_shape(owner: str, name: str, value: Array, shape: tuple[int, ...], why: str) -> None:
    if value.shape != shape:
        wanted = f"have shape {shape}" if shape else "be one number"
        hint = " For many motions, map the whole query with jax.vmap." * (value.ndim > len(shape))
        raise ValueError(f"{owner}: {name} must {wanted}, {why}. Got shape {value.shape}.{hint}")


@jax.jit(static_argnums=3)
def _chain(translation: Any, turn: Any, pivot: Any, shape: tuple[int, ...]) -> Chain:
    origin = jnp.zeros(shape, validation.float_dtype(translation, turn))
    translations = (origin if translation is None else translation).reshape(1, -1)
    if turn is None:
        return Chain(translations, shape=shape)
    turn = turn if turn.ndim else jnp.pad(turn[None], (2, 0))
    pivot = spatial(origin if pivot is None else pivot)
    return Chain(translations, turn[None], pivot[None], shape=shape)


@jax.jit
@on_any_mesh
def _pose(chain: Chain, t: Array) -> tuple[Array | None, Array]:
    pose = jax.tree.map(lambda leaf: leaf.astype(t.dtype), chain).pose(0, t)
    return pose.matrix(), pose.shift.reshape(chain.shape)
