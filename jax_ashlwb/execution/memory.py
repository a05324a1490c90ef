"""How many problems run at once: as many as fit an accelerator's memory, or a CPU's cache."""

import math
from typing import Any

import jax
from jax.extend import core

from jax_ashlwb.execution import jaxprs
from jax_ashlwb.execution.jaxprs import Flags, Loop

# A chunk's working arrays may take this many bytes, which any accelerator has to spare.
CHUNK_BYTES = 1 << 31
# In lockstep a loop holds its old and its new state, and the choice between the two.
LOOP_COPIES = 3
# A block's working arrays should stay in a core's second-level cache.
CACHE_BYTES = 1 << 20
# LLVM vectorises loops over this many lanes well, and more gain nothing.
MOST_LANES = 64
# The lanes of one cache line. Problems too large for that many have long axes of their own.
LINE_LANES = 8
# Fewer problems than this are quicker one by one.
FEWEST_LANES = 4


def chunk_length(jaxpr: Any, flags: Flags, size: Any) -> Any:
    """The length of equal chunks of `size` problems, whose flagged arguments differ."""
    if jax.export.is_symbolic_dim(size):  # such a batch cannot be cut up
        return size
    each = working_bytes(jaxpr, flags)
    if jax.export.is_symbolic_dim(each):
        return size
    return _evened(size, max(1, CHUNK_BYTES // max(1, each)))


def lane_count(jaxpr: Any, flags: Flags, size: int) -> int:
    """How many of `size` problems a CPU takes at once; 1 if lanes would not pay."""
    most = min(MOST_LANES, CACHE_BYTES // max(1, working_bytes(jaxpr, flags)))
    if most < LINE_LANES or size < FEWEST_LANES:
        return 1
    lines = _evened(math.ceil(size / LINE_LANES), most // LINE_LANES)
    return min(size, lines * LINE_LANES)


def _evened(size: int, most: int) -> int:
    return size if size <= most else math.ceil(size / math.ceil(size / most))


def working_bytes(jaxpr: Any, flags: Flags) -> Any:
    """An estimate from above of what one more problem adds to the arrays alive at one time."""
    jaxpr = jaxprs.opened(jaxpr)[0]
    last = {v: k for k, equation in enumerate(jaxpr.eqns) for v in _variables(equation.invars)}
    last |= dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns))
    alive = {v for v, flag in zip(jaxpr.invars, flags, strict=True) if flag}
    peak = 0
    for k, equation in enumerate(jaxpr.eqns):
        own = tuple(not isinstance(v, core.Literal) and v in alive for v in equation.invars)
        if any(own):
            results = zip(equation.outvars, jaxprs.varying_results(equation, own), strict=True)
            alive.update(v for v, flag in results if flag)
            peak = jax.core.max_dim(peak, _bytes(alive) + _inside(equation, own))
        alive = {v for v in alive if last.get(v, k) > k}
    return peak


def _inside(equation: Any, flags: Flags) -> Any:
    name = equation.primitive.name
    if (inner := jaxprs.callee(equation)) is not None:
        return working_bytes(inner, flags)
    if name in ("scan", "while"):
        loop = Loop.of(equation)
        state = equation.invars[loop.state]
        return (LOOP_COPIES - 1) * _bytes(state) + working_bytes(loop.body, loop.body_flags(flags))
    if name == "cond":
        return sum(working_bytes(branch, flags[1:]) for branch in equation.params["branches"])
    if name == "routed":
        levels = equation.params["levels"]
        own = tuple(map(any, zip(flags, *(level.flags for level in levels), strict=True)))
        count = math.prod(level.size for level in levels)
        return count * working_bytes(equation.params["jaxpr"], own)
    nested = core.jaxprs_in_params(equation.params)
    return sum(working_bytes(inner, (True,) * len(inner.invars)) for inner in nested)


def _variables(atoms: Any) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def _bytes(atoms: Any) -> Any:
    avals = (atom.aval for atom in atoms)
    return sum(aval.size * aval.dtype.itemsize for aval in avals if hasattr(aval, "dtype"))
