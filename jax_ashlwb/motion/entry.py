"""The compiled queries on motions, for arguments that have been checked."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb import validation
from jax_ashlwb.execution.batching import constant, routed
from jax_ashlwb.execution.meshes import on_any_mesh
from jax_ashlwb.model.lowering import cast, common_shape
from jax_ashlwb.motion import derivatives, search
from jax_ashlwb.motion.algorithms.advancement import Impact
from jax_ashlwb.motion.algorithms.branch_and_bound import Minimum
from jax_ashlwb.motion.approach import Approach
from jax_ashlwb.motion.chain import Chain
from jax_ashlwb.motion.derivatives import Frozen, pose_of
from jax_ashlwb.motion.pairs import Record
from jax_ashlwb.numerics.linalg import divide
from jax_ashlwb.solution import Status
from jax_ashlwb.solver.settings import Options, Settings, resolve

Chains = list[Chain | None]


@jax.jit
@on_any_mesh
def time_of_impact(shapes: list[Any], chains: Chains, options: Options, margin: Array) -> Approach:
    shapes, chains, settings = _resolved("time_of_impact", shapes, chains, options)
    margin = margin.astype(settings.tol.dtype)
    found, frozen, slope = constant(_impact)(shapes, chains, margin, settings)
    return _with_rule(_impact_rule, found, (shapes, chains, margin), (frozen, slope, settings))


@jax.jit
@on_any_mesh
def closest_approach(shapes: list[Any], chains: Chains, options: Options) -> Approach:
    shapes, chains, settings = _resolved("closest_approach", shapes, chains, options)
    found, frozen, slopes = constant(_minimum)(shapes, chains, settings)
    return _with_rule(_minimum_rule, found, (shapes, chains), (frozen, slopes, settings))


def _resolved(
    owner: str, shapes: list[Any], chains: Chains, options: Options
) -> tuple[list[Any], Chains, Settings]:
    """One dtype and one shape of a point for everything."""
    for name, shape in zip("AB", shapes, strict=True):
        shape._check_single(f"{owner}: {name}")
    known = {common_shape(owner, shapes), *(chain and chain.shape for chain in chains)} - {None}
    if len(known) > 1:
        raise ValueError(
            f"{owner}: the sets' points and the motions must have one shape. Got {sorted(known)}."  # type: ignore[type-var]
        )
    dtype = validation.float_dtype(shapes, chains)
    origin = jnp.zeros(known.pop(), dtype) if known else None
    A, B = cast(shapes, dtype)
    A, B, _, settings = resolve(A, B, origin, options)
    if options.max_steps is None:
        settings = dataclasses.replace(settings, max_steps=None)  # type: ignore[arg-type]
    return [A, B], cast(chains, dtype), settings


def _origin(settings: Settings) -> Array:
    return jnp.zeros(settings.shape, settings.tol.dtype).ravel()


def _impact(shapes: Any, chains: Chains, margin: Array, settings: Settings) -> tuple:
    record = search.run(Impact.start(_origin(settings), margin), shapes, chains, settings)
    time, sample, converged, _ = record.best
    hit = time < jnp.inf
    distance = jnp.maximum(sample.distance + sample.slope * (time - sample.time), 0)
    frozen, points = _witnesses([sample], jnp.where(hit, time, 0), chains, record)
    a, b, normal = (jnp.where(hit, point, 0).reshape(settings.shape) for point in points)
    found = Approach(
        time,
        jnp.where(hit, distance, jnp.inf),
        jnp.where(hit, 0, margin),
        a,
        b,
        normal,
        record.parts,
        jnp.where(
            hit, jnp.where(converged, Status.INTERSECTING, Status.MAX_STEPS), Status.SEPARATED
        ),
        record.steps,
    )
    return _judged(found, record, 0), frozen, sample.slope


def _minimum(shapes: Any, chains: Chains, settings: Settings) -> tuple:
    record = search.run(Minimum.start(_origin(settings)), shapes, chains, settings)
    sample, neighbour, bound = record.best
    floor, lower = -jnp.inf if settings.signed else 0, jnp.minimum(bound.proved, sample.distance)
    gap = sample.upper - jnp.minimum(bound.but_for_rounding, sample.distance)
    converged = (gap <= sample.allowed) | (sample.upper == lower)
    status = jnp.where(lower > 0, Status.SEPARATED, Status.INTERSECTING)
    frozen, points = _witnesses([sample, neighbour], sample.time, chains, record)
    a, b, normal = (point.reshape(settings.shape) for point in points)
    found = Approach(
        sample.time,
        sample.distance,
        jnp.fmax(lower, floor),
        a,
        b,
        jnp.where(settings.signed | (sample.distance > 0), normal, 0),
        record.parts,
        jnp.where(converged, status, Status.MAX_STEPS),
        record.steps,
    )
    return _judged(found, record, floor), frozen, jnp.stack([sample.slope, neighbour.slope])


def _witnesses(samples: list[Any], time: Array, chains: Chains, record: Record) -> Any:
    """The samples as a frozen batch, and a, b and the normal of the first in the world."""

    def find(samples: Any, time: Array, chains: Chains, parts: Array, base: Array) -> Any:
        frozen = [Frozen.of(sample, chains, parts, base) for sample in samples]
        first, second = frozen[0].sides
        own, other = pose_of(chains[0], first, time), pose_of(chains[1], second, time)
        points = own.point(first.point), other.point(second.point), own.vector(first.normal)
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *frozen), points

    looped = any(chain is not None and chain.carriers is not None for chain in chains)
    return (routed(find) if looped else find)(samples, time, chains, record.parts, record.base)


def _judged(found: Approach, record: Record, floor: float) -> Approach:
    """The answer, unless the input was invalid or every pair had an empty part."""
    valid, empty = record.valid, (record.empty > 0) & ~record.nonempty
    status = jnp.where(valid, jnp.where(empty, record.empty, found.status), Status.INVALID)
    return dataclasses.replace(
        found,
        **{n: jnp.where(valid, getattr(found, n), jnp.nan) for n in ("time", "distance", "a", "b")},
        lower_bound=jnp.where(valid, found.lower_bound, floor),
        status=status.astype(jnp.int32),
    )


def _with_rule(rule: Callable[..., Any], found: Approach, inputs: Any, kept: Any) -> Approach:
    """The answer with derivatives on `time` and `distance`. Values alone never trace the rule."""

    @jax.custom_jvp
    def moving(inputs: Any, found: Approach, kept: Any) -> tuple[Array, Array]:
        return found.time, found.distance

    def tangents(primals: tuple, changes: tuple) -> tuple[Any, Any]:
        inputs, found, (frozen, *rest) = primals
        frozen = derivatives.first_order(frozen, inputs)
        return moving(*primals), rule(found, frozen, *rest, inputs, changes[0])

    moving.defjvp(tangents, symbolic_zeros=True)
    time, distance = moving(inputs, found, kept)
    return dataclasses.replace(found, time=time, distance=distance)


def _impact_rule(
    found: Approach, frozen: Frozen, slope: Array, settings: Settings, inputs: Any, changes: Any
) -> tuple[Array, Array]:
    hit = (found.status == Status.INTERSECTING) & jnp.any(found.normal != 0)
    later = hit & (found.time > 0) & (slope < 0)
    at_once = hit & (found.time == 0) & (found.distance > 0)
    weights = jnp.ones_like(frozen.time)
    change = derivatives.change(frozen, later | at_once, weights, inputs[:2], changes[:2], settings)
    margin = changes[2] if derivatives.is_perturbed(changes[2]) else jnp.zeros_like(change)
    time = (change - margin) * divide(jnp.where(later, 1, 0), -slope).astype(change.dtype)
    return time, jnp.where(later, margin, change)


def _minimum_rule(
    found: Approach, frozen: Frozen, slopes: Array, settings: Settings, inputs: Any, changes: Any
) -> tuple[Array, Array]:
    live = jnp.isfinite(found.distance) & jnp.any(found.normal != 0)
    own, other = slopes
    opposite = live & (jnp.sign(own) * jnp.sign(other) < 0)
    share = divide(jnp.where(opposite, jnp.abs(own), 0), jnp.abs(own - other))
    # A neighbour without weight may be blank.
    frozen = jax.tree.map(lambda leaf: jnp.where(opposite, leaf, leaf[:1]), frozen)
    weights = jnp.stack([1 - share, share])
    change = derivatives.change(frozen, live, weights, inputs, changes, settings)
    return jnp.zeros_like(change), change
