"""Keeping XLA from computing a scalar once for each of its uses.

XLA fuses each scalar result with all that it depends on, so a long formula costs its results times
its operations, to compile and to run. It never copies a division, though. So a value with several
uses is divided by a 1 that XLA cannot foresee. LLVM does foresee it, and drops the division. Each
comparison is then also made once, where two copies might have been rounded differently.
"""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

# Storing a number costs about as much as this many operations, so shorter formulas are copied.
WORTH_STORING = 3
# XLA stores these results by itself, or they are stored already.
STORED = frozenset(("cond", "div", "dynamic_slice", "sqrt", "squeeze", "unstack", "while"))


def sharing_scalars(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays, in which no long formula is copied."""

    @functools.wraps(function)
    def shared(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        return jax.tree.unflatten(jax.tree.structure(shapes), _run(closed, *jax.tree.leaves(args)))

    return shared


@jax.jit
def stored(x: Array) -> Array:
    """The same value, which XLA computes once however many results use it."""
    number = x.astype(jnp.float32) if x.dtype == bool else x
    number /= lax.select(number > number, jnp.full_like(number, 2), jnp.ones_like(number))
    return number > 0 if x.dtype == bool else number


def _run(closed: core.ClosedJaxpr, *args: Any) -> list[Any]:
    jaxpr = closed.jaxpr
    uses = Counter(v for equation in jaxpr.eqns for v in _variables(equation.invars))
    uses.update(_variables(jaxpr.outvars))
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))
    costs: Counter[Any] = Counter()

    def read(atoms: Any) -> list[Any]:
        return [atom.val if isinstance(atom, core.Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        cost = 1 + sum(costs[variable] for variable in _variables(equation.invars))
        cost = 0 if equation.primitive.name in STORED else cost
        results = _evaluate(equation, read(equation.invars))
        for variable, result in zip(equation.outvars, results, strict=True):
            kind = variable.aval.dtype.kind if not variable.aval.shape else None
            worth = cost >= WORTH_STORING if kind == "f" else kind == "b" and cost > 1
            store = worth and uses[variable] > 1
            values[variable], costs[variable] = (stored(result), 0) if store else (result, cost)
    return read(jaxpr.outvars)


def _variables(atoms: Any) -> set[Any]:
    return {atom for atom in atoms if not isinstance(atom, core.Literal)}


def _evaluate(equation: Any, args: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "cond":
        branches = [functools.partial(_run, branch) for branch in params["branches"]]
        return lax.switch(args[0], branches, *args[1:])
    if name == "while":
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return lax.while_loop(
            lambda state: _run(params["cond_jaxpr"], *args[:first], *state)[0],
            lambda state: _run(params["body_jaxpr"], *args[first:second], *state),
            args[second:],
        )
    results = equation.primitive.bind(*args, **params)
    return results if equation.primitive.multiple_results else [results]
