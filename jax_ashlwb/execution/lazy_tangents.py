"""Derivative rules that are traced only if their results are used.

JAX traces the rule of every `custom_jvp` that it meets, and drops the unused ones afterwards. A
solution's points have rules that take far longer to trace than its distance's, and most gradients
never read them. So their tangents are one opaque linear operation. It is opened when it is
lowered, or transposed with a cotangent that is not zero.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

lazy_p = core.Primitive("lazy_tangents")
lazy_p.multiple_results = True


def with_lazy_derivatives(values: Any, rule: Callable[..., Any], moving: Any, *fixed: Any) -> Any:
    """`values`, with the derivatives in `moving` of rule(moving, *fixed), which equals them.

    The rule must not close over a tracer, since it may run after that one's trace has ended.
    """

    @jax.custom_jvp
    def attached(moving: Any, values: Any, fixed: tuple) -> Any:
        return values

    def tangents(primals: tuple, changes: tuple) -> tuple[Any, Any]:
        moving, values, fixed = primals
        leaves, structure = jax.tree.flatten((moving, fixed))
        nonzero = {
            k: change
            for k, change in enumerate(jax.tree.leaves(changes[0]))
            if not isinstance(change, jax.custom_derivatives.SymbolicZero)
        }

        def function(*leaves: Any) -> list[Any]:
            moving, fixed = jax.tree.unflatten(structure, leaves)
            return jax.tree.leaves(rule(moving, *fixed))

        avals = tuple(jax.typeof(leaf).to_tangent_aval() for leaf in jax.tree.leaves(values))
        found = _bind_tangents(function, leaves, nonzero, avals)
        return attached(*primals), jax.tree.unflatten(jax.tree.structure(values), found)

    attached.defjvp(tangents, symbolic_zeros=True)
    return attached(moving, *jax.lax.stop_gradient((values, fixed)))


def _bind_tangents(
    function: Callable[..., Any], args: Sequence[Any], changes: dict[int, Any], avals: tuple
) -> list[Any]:
    """The tangents of function(*args), where the arguments at some positions change."""
    positions, count = list(changes), len(args)

    def tangents(*flat: Any) -> list[Any]:
        own = [flat[k] for k in positions]
        return jax.jvp(_of_some(function, flat[:count], positions), own, list(flat[count:]))[1]

    return lazy_p.bind(*args, *changes.values(), function=tangents, avals=avals)


def _of_some(function: Callable[..., Any], args: Sequence[Any], positions: list[int]) -> Any:
    """The function of the arguments at these positions alone."""

    def partial(*values: Any) -> list[Any]:
        given = dict(zip(positions, values, strict=True))
        return list(function(*(given.get(k, arg) for k, arg in enumerate(args))))

    return partial


def _differentiated(args: Sequence[Any], changes: Sequence[Any], **params: Any) -> tuple[Any, Any]:
    nonzero = {k: change for k, change in enumerate(changes) if type(change) is not ad.Zero}
    tangents = _bind_tangents(params["function"], args, nonzero, params["avals"])
    return lazy_p.bind(*args, **params), tangents


def _transposed(cotangents: Sequence[Any], *args: Any, function: Any, avals: tuple) -> list[Any]:
    if all(type(cotangent) is ad.Zero for cotangent in cotangents):
        return [None] * len(args)
    linear = [k for k, arg in enumerate(args) if ad.is_undefined_primal(arg)]
    shapes = (jax.ShapeDtypeStruct(args[k].aval.shape, args[k].aval.dtype) for k in linear)
    transpose = jax.linear_transpose(_of_some(function, args, linear), *shapes)
    found = dict(zip(linear, transpose([*map(ad.instantiate_zeros, cotangents)]), strict=True))
    return [found.get(k) for k in range(len(args))]


def _batched(args: Sequence[Any], axes: Sequence[Any], function: Any, avals: tuple) -> tuple:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    avals = tuple(core.unmapped_aval(size, 0, aval) for aval in avals)
    results = lazy_p.bind(*args, function=jax.vmap(function, tuple(axes)), avals=avals)
    return results, [0] * len(results)


def _opened(*args: Any, function: Any, avals: tuple) -> list[Any]:
    """The function without its dead code, which includes most of the rule's primal values."""
    closed = jax.make_jaxpr(function)(*args)
    jaxpr, _ = pe.dce_jaxpr(closed.jaxpr, [True] * len(avals), instantiate=True)
    return jax.core.eval_jaxpr(jaxpr, closed.consts, *args)


lazy_p.def_impl(lambda *args, function, avals: jax.jit(function)(*args))
lazy_p.def_abstract_eval(lambda *_, function, avals: list(avals))
ad.primitive_jvps[lazy_p] = _differentiated
ad.primitive_transposes[lazy_p] = _transposed
batching.primitive_batchers[lazy_p] = _batched
mlir.register_lowering(lazy_p, mlir.lower_fun(_opened))
