"""Running a program with counters: its loop trips, its operations and its multiplications."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jax_ashlwb.execution import deferred, jaxprs, mapping
from jax_ashlwb.execution.jaxprs import Loop
from jax_ashlwb.execution.lockstep.lanes import VIEWS

TRIP = np.array([1, 0, 0])


class Counts(NamedTuple):
    """Trips of all loops, operations other than views, and multiplications of numbers."""

    trips: int
    operations: int
    multiplications: int


def counted(way: mapping.Way, function: Callable[..., Any], *args: Any) -> tuple[Any, Counts]:
    """The function's flat results and its counts, with its batches mapped this way."""
    jaxpr = jax.jit(function).trace(*args).jaxpr
    results, counts = jax.jit(functools.partial(_run, way, jaxpr))(jax.tree.leaves(args))
    return results, Counts(*map(int, counts))


def _run(way: mapping.Way, jaxpr: Any, args: Sequence[Any]) -> tuple[list[Any], Any]:
    fixed, found = np.zeros(3, int), []

    def rule(equation: Any, operands: list[Any]) -> list[Any]:
        if (nested := _nested(way, equation, operands)) is not None:
            found.append(nested[1])
            return nested[0]
        fixed[1:] += equation.primitive.name not in VIEWS, _multiplications(equation)
        return jaxprs.bind(equation, *operands)

    results = jaxprs.walk(jaxpr, args, rule, lambda value: value)
    return results, sum(found, fixed)


def _nested(way: mapping.Way, equation: Any, operands: list[Any]) -> tuple[list[Any], Any] | None:
    """The results and counts of an equation that holds a program, or else None."""
    name, params = equation.primitive.name, equation.params
    if (inner := jaxprs.callee(equation)) is not None:
        return _run(way, inner, operands)
    if name == "routed":
        one = deferred.chosen(params["jaxpr"], params["mode"], host=False)
        whole = jax.make_jaxpr(functools.partial(mapping.throughout, way, one, params["levels"]))
        return _run(way, whole(*operands), operands)
    if name == "cond":
        branches = [functools.partial(_run, way, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, operands[1:])
    if name not in ("scan", "while"):
        return None
    loop = Loop.of(equation)

    def trip(carry: tuple, slices: Sequence[Any] = ()) -> tuple[tuple, list[Any]]:
        state, before = carry
        results, counts = _run(way, loop.body, [*operands[loop.constants], *state, *slices])
        return (results[: len(state)], before + counts + TRIP), results[len(state) :]

    def unfinished(carry: tuple) -> Any:
        return jnp.any(test(carry[0]))

    def test(state: list[Any]) -> Any:
        return _run(way, loop.test, [*operands[loop.test_constants], *state])[0][0]

    def advance(carry: tuple) -> tuple:
        # After `vmap` the test has an entry for each problem, and finished ones keep their state.
        (state, counts), going = trip(carry)[0], test(carry[0])
        pairs = zip(state, carry[0], strict=True)
        masks = (lax.broadcast_in_dim(going, jnp.shape(x), range(going.ndim)) for x in state)
        return [lax.select(mask, *pair) for mask, pair in zip(masks, pairs, strict=True)], counts

    start = operands[loop.state], 0 * TRIP
    if name == "while":
        return lax.while_loop(unfinished, advance, start)
    options = {key: params[key] for key in ("length", "reverse")}
    (state, counts), stacked = lax.scan(trip, start, operands[loop.slices], **options)
    return [*state, *stacked], counts


def _multiplications(equation: Any) -> int:
    name = equation.primitive.name
    if name not in ("mul", "div", "dot_general") or equation.outvars[0].aval.dtype.kind != "f":
        return 0
    summed = equation.params["dimension_numbers"][0][0] if name == "dot_general" else ()
    terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return terms * equation.outvars[0].aval.size
