"""Derivatives from the answer, never from the search.

Hold the normal n and the closest points fixed in their parts. Then g(t, θ) = n·(b − a) has the same
first derivatives as the distance. At an impact g equals the margin, so by the implicit function
theorem dt = (dmargin − ∂g/∂θ)/(∂g/∂t).

By the envelope theorem, the least distance moves as ∂g/∂θ at its time. But a least signed distance
often lies at a kink, where the way out changes sides. So the derivatives on both sides of the
minimum are averaged, with the weights that cancel their slopes in t. At a smooth minimum, this
removes the error of the time.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.motion.chain import Chain, Pose
from jax_ashlwb.motion.encounter import Sample
from jax_ashlwb.numerics.linalg import inner
from jax_ashlwb.sets.point import Point
from jax_ashlwb.solver import convex
from jax_ashlwb.solver.derivatives import differentiable_if, lazy_jvp
from jax_ashlwb.solver.settings import Settings
from jax_ashlwb.solver.sides import Side
from jax_ashlwb.solver.solid_derivatives import support_height


class Witness(NamedTuple):
    """A closest point and its part's outward normal, where they lie at t = 0."""

    part: Array
    point: Array
    normal: Array
    vertices: Array


class Frozen(NamedTuple):
    """A sample's time and tolerance, and the witness of each side."""

    time: Array
    allowed: Array
    sides: list[Witness]

    @classmethod
    def of(cls, sample: Sample, chains: list[Chain | None], parts: Array, base: Array) -> "Frozen":
        sides = []
        for k, (point, normal) in enumerate(
            [(sample.a, sample.normal), (sample.b, -sample.normal)]
        ):
            # A part that is still has no link in common with the other, so `base` is the world.
            if (chain := chains[k]) is not None:
                back = chain.pose(chain.carrier(parts[k]), sample.time, base).inverse()
                point, normal = back.point(point), back.vector(normal)
            sides.append(Witness(parts[k], point, normal, sample.vertices[3 * k : 3 * k + 3]))
        return cls(sample.time, sample.allowed, sides)


def pose_of(chain: Chain | None, witness: Witness, t: Array, differentiable: bool = False) -> Pose:
    if chain is None:
        return Pose(None, jnp.zeros_like(witness.point))
    return chain.pose(chain.carrier(witness.part), t, differentiable=differentiable)


def change(
    frozen: Frozen, live: Array, weights: Array, inputs: Any, tangents: Any, settings: Settings
) -> Array:
    """The weighted sum of ∂g/∂θ over a batch of frozen samples. θ is the shapes and the chains.

    g is minus the sum of the two parts' heights along their outward normals.
    """
    solids = all(all(Side(shape, settings).solid) for shape in inputs[0])
    heights = _solid_height if solids else _projected_height, _moved_height

    def weighted(height: Any, k: int, value: Any) -> Array:
        each = jax.vmap(lambda one: height(value, one, one.sides[k], live, settings))
        return inner(weights, each(frozen))

    total = jnp.zeros_like(settings.tol)
    for height, values, changes in zip(heights, inputs, tangents, strict=True):
        for k in (0, 1):
            if is_perturbed(changes[k]):
                total -= lazy_jvp(functools.partial(weighted, height, k), values[k], changes[k])
    return jnp.where(live, total, 0)


def _moved_height(chain: Chain, frozen: Frozen, own: Witness, live: Array, _: Settings) -> Array:
    pose = pose_of(differentiable_if(live, chain), own, frozen.time, differentiable=True)
    return inner(lax.stop_gradient(pose.vector(own.normal)), pose.point(own.point))


def _solid_height(shape: Any, _: Frozen, own: Witness, live: Array, settings: Settings) -> Array:
    feature = Side(shape, settings).feature(own.part, own.vertices, live)
    return support_height(feature, lax.stop_gradient(feature), own.point, own.normal, live)


def _projected_height(
    shape: Any, frozen: Frozen, own: Witness, live: Array, settings: Settings
) -> Array:
    """A part rises along its normal as fast as it nears a point that lies along that normal."""
    size = frozen.allowed / settings.tol
    outside = Point(jnp.where(live, own.point + size * own.normal, 0).reshape(settings.shape))
    steps = jnp.int32(settings.method.default_steps())
    settings = dataclasses.replace(settings, signed=False, pairs=None, max_steps=steps)
    side, height = Side(shape, settings), jnp.zeros_like(size)
    for k, bundle in enumerate(side.bundles):
        here, row = bundle.locate(own.part)
        part = differentiable_if(live & here, side.part(k, row))
        solution = convex.run(part, outside, None, settings)
        distance = convex.differentiable_distance(part, outside, solution, settings)
        height -= jnp.where(live & here, distance, 0)
    return height


def is_perturbed(tangents: Any) -> bool:
    zero = jax.custom_derivatives.SymbolicZero
    return not all(isinstance(leaf, zero) for leaf in jax.tree.leaves(tangents))


@jax.custom_jvp
def first_order(frozen: Any, inputs: Any) -> Any:
    """The frozen values, which would make a second derivative wrong."""
    return frozen


@first_order.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(
        "time_of_impact and closest_approach have first derivatives only. For the curvature at one "
        "time t, differentiate distance(A.at(t), B.at(t))."
    )
