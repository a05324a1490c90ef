"""Reading jaxprs: the parts of their control flow, and which values vary over a batch."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax.extend import core

# For each of some values, whether it differs among the problems of a batch.
Flags = tuple[bool, ...]

# Primitives that only call a jaxpr, if nothing is differentiated.
CALLS = frozenset(("checkpoint", "closed_call", "custom_jvp_call", "custom_vjp_call", "jit"))


class Loop(NamedTuple):
    """A `while` or a `scan`, with the places of each kind of operand among all of them."""

    body: Any
    constants: slice
    state: slice
    slices: slice  # the arrays that a `scan` runs along
    test: Any = None
    test_constants: slice = slice(0)

    @classmethod
    def of(cls, equation: Any) -> "Loop":
        params = equation.params
        if equation.primitive.name == "while":
            first = params["cond_nconsts"]
            second = first + params["body_nconsts"]
            places = slice(first, second), slice(second, None), slice(0)
            return cls(params["body_jaxpr"], *places, params["cond_jaxpr"], slice(first))
        # Releases of JAX spell these counts differently, but the ranks tell them too.
        body = params["jaxpr"]
        end = _same_ranks(equation.invars, body.in_avals)
        start = end - _same_ranks(equation.outvars, body.out_avals)
        return cls(body, slice(start), slice(start, end), slice(end, None))

    def settled(self, flags: Flags) -> tuple[Flags, Flags]:
        """What varies after any number of trips, of the state and of a `scan`'s stacked results."""
        state = flags[self.state]
        while True:
            results = varying(self.body, flags[self.constants] + state + flags[self.slices])
            grown = tuple(old or new for old, new in zip(state, results, strict=False))
            if grown == state:
                return state, results[len(state) :]
            state = grown

    def body_flags(self, flags: Flags) -> Flags:
        """Which of the body's arguments vary in some trip."""
        return flags[self.constants] + self.settled(flags)[0] + flags[self.slices]

    def diverges(self, flags: Flags) -> bool:
        """Whether the number of trips varies."""
        if self.test is None:
            return False
        return varying(self.test, flags[self.test_constants] + self.settled(flags)[0])[0]


def _same_ranks(variables: Sequence[Any], avals: Sequence[Any]) -> int:
    return sum(v.aval.ndim == aval.ndim for v, aval in zip(variables, avals, strict=True))


def opened(jaxpr: Any) -> tuple[core.Jaxpr, Sequence[Any]]:
    """A jaxpr, closed or not, as an open one and its constants."""
    return getattr(jaxpr, "jaxpr", jaxpr), getattr(jaxpr, "consts", ())


def with_constants_first(closed: Any) -> core.Jaxpr:
    """An open jaxpr whose first arguments are the closed one's constants, which may be traced."""
    if not closed.consts:
        return closed.jaxpr

    def run(consts: list[Any], args: list[Any]) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, consts, *args)

    return jax.make_jaxpr(run)(closed.consts, closed.in_avals).jaxpr


def callee(equation: Any) -> Any:
    """The jaxpr that the equation merely calls, or None."""
    name, params = equation.primitive.name, equation.params
    if name == "untraced":  # JAX caches this
        return jax.jit(params["function"]).trace(*(v.aval for v in equation.invars)).jaxpr
    # A `routed` with more results inside than outside has yet to choose among them.
    unbatched = name == "routed" and not params["levels"]
    if name in CALLS or (unbatched and len(params["jaxpr"].outvars) == len(equation.outvars)):
        return params["jaxpr"] if "jaxpr" in params else params["call_jaxpr"]
    return None


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every equation, at any depth."""
    for equation in opened(jaxpr)[0].eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def walk(jaxpr: Any, args: Sequence[Any], rule: Callable, constant: Callable) -> list[Any]:
    """The jaxpr's results, with rule(equation, operands) for each equation's.

    Literals and closed-over arrays enter as constant(value).
    """
    jaxpr, consts = opened(jaxpr)
    values = dict(zip(jaxpr.invars, args, strict=True))
    values.update(zip(jaxpr.constvars, map(constant, consts), strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [constant(a.val) if isinstance(a, core.Literal) else values[a] for a in atoms]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, rule(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def bind(equation: Any, *operands: Any, **changes: Any) -> list[Any]:
    """The equation's results for other operands, and with some of its parameters changed."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return results if primitive.multiple_results else [results]


@functools.lru_cache(1024)  # nested loops ask again in each pass of the loops around them
def varying(jaxpr: Any, flags: Flags) -> Flags:
    """Which results vary, given which arguments do."""
    return tuple(walk(jaxpr, flags, varying_results, lambda _: False))


def varying_results(equation: Any, operands: Sequence[bool]) -> Flags:
    """The same for one equation."""
    name, flags = equation.primitive.name, tuple(operands)
    if any(flags):
        if (inner := callee(equation)) is not None:
            return varying(inner, flags)
        if name == "cond" and not flags[0]:
            branches = (varying(branch, flags[1:]) for branch in equation.params["branches"])
            return tuple(map(any, zip(*branches, strict=True)))
        if name in ("scan", "while") and not (loop := Loop.of(equation)).diverges(flags):
            state, stacked = loop.settled(flags)
            return state + stacked
    return (any(flags),) * len(equation.outvars)
