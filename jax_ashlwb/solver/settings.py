"""The options of one solve, and the shape and dtype that its sets agree on."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb import validation
from jax_ashlwb.methods.base import Method
from jax_ashlwb.methods.newton.method import Newton
from jax_ashlwb.model.certificates.duality import DEFAULT_TOLERANCE
from jax_ashlwb.model.lowering import cast, common_shape, guessed_shape
from jax_ashlwb.model.members.protocols import Lowerable
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.solution import Solution


class Options(eqx.Module):
    method: Method | None = None
    tol: Any = None
    max_steps: Any = None
    signed: bool = eqx.field(static=True, default=False)
    pairs: Any = eqx.field(static=True, default=None)  # of parts, if not all are wanted
    max_distance: Any = None
    metric: Any = None  # a solver in another norm, as `calls/metric` makes it


class Settings(eqx.Module):
    """The checked options, and the shape of a point."""

    method: Method
    tol: Array
    max_steps: Array
    shape: tuple[int, ...] = eqx.field(static=True)
    signed: bool = eqx.field(static=True, default=False)
    pairs: Any = eqx.field(static=True, default=None)  # of parts, if not all are wanted
    max_distance: Any = None
    metric: Any = None  # a solver in another norm, as `calls/metric` makes it

    def valid(self, init: Any) -> Array:
        """Whether the options and the start make sense; under tracing, nothing has raised."""
        valid = (self.tol > 0) & (self.tol < 1) & (self.max_steps > 0)
        if init is None or isinstance(init, Solution):
            return valid
        return valid & jnp.all(jnp.isfinite(init))

    def problem(self, A: Lowerable, B: Lowerable) -> Problem:
        return Problem.of(A, B, self.shape, self.tol.dtype, self.method.lifts)


def resolve(
    A: Lowerable, B: Lowerable, init: Any, options: Options
) -> tuple[Lowerable, Lowerable, Any, Settings]:
    """The checks on shapes, which run once for each compilation, and one dtype for everything."""
    A._check_single("solve: A")
    B._check_single("solve: B")
    start = init.a if isinstance(init, Solution) else init
    has_dtype = any(not jax.typeof(leaf).weak_type for leaf in jax.tree.leaves((A, B)))
    dtype = validation.float_dtype((A, B) if has_dtype else start)
    shape = common_shape("solve", (A, B))
    if shape is None:
        shape = guessed_shape((A, B), dtype) if start is None else start.shape
    if start is not None:
        validation.check_shape("solve", "init", start, shape, ", like the sets' points")
    method = Newton() if options.method is None else options.method
    tol = DEFAULT_TOLERANCE[dtype.itemsize] if options.tol is None else options.tol
    steps = method.default_steps() if options.max_steps is None else options.max_steps
    limits = jnp.asarray(tol, dtype), jnp.asarray(steps, jnp.int32)
    settings = Settings(method, *limits, shape, options.signed, options.pairs, options.max_distance)
    init, settings = lax.stop_gradient(cast((init, settings), dtype))
    settings = dataclasses.replace(settings, metric=cast(options.metric, dtype))  # differentiable
    return cast(A, dtype), cast(B, dtype), init, settings
