"""Running a jaxpr for a block of problems at once, as a GPU runs the threads of a warp.

It gives what `vmap` gives, with less work and memory, by keeping a mask of the active lanes:

- A branch runs only if an active lane takes it, and the loops in it run only for those lanes.
- What the problems share is never broadcast. That includes the counters of their loops.
- Once few lanes of a wide block remain in a loop, they are regrouped into a narrow block.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution import jaxprs
from jax_ashlwb.execution.jaxprs import Flags, Loop
from jax_ashlwb.execution.lockstep.lanes import PLAIN, Lanes, Value

# Deciding whether to skip a branch stalls a device about as long as this many equations, once
# they are fused, would take. Regrouping for a loop costs as much.
WORTH_SKIPPING = 100
# A regrouped loop is this many times narrower. It is compiled a second time for that width.
NARROWING = 8
# Narrower blocks do not fill a device, so that their idle lanes cost nothing.
REGROUPED_FROM = 2048
# These run problem by problem, between the operations that vectorise.
FACTORISATIONS = frozenset(("cholesky", "eigh", "qr", "svd", "triangular_solve"))


def in_blocks(jaxpr: Any, flags: Flags, size: Any, each: Lanes, *args: Any) -> list[Array]:
    """The jaxpr for `size` problems, block by block. Flagged arguments have them on axis 0."""
    width = each.width
    regroups = not jax.export.is_symbolic_dim(width) and width >= REGROUPED_FROM
    block = Block(each, None, regroups)

    def solved(start: Any) -> list[Array]:
        def own(rows: Array) -> Array:
            rows = rows if start is None else lax.dynamic_slice_in_dim(rows, start, width)
            return jnp.moveaxis(rows, 0, -1)

        values = [Value(own(x) if flag else x, flag) for x, flag in zip(args, flags, strict=True)]
        return [jnp.moveaxis(x.spread(width), -1, 0) for x in block.run(jaxpr, values)]

    def advance(k: Array, results: list[Array]) -> list[Array]:
        start = jnp.minimum(k * width, size - width)  # the last block reaches back
        pairs = zip(results, solved(start), strict=True)
        return [lax.dynamic_update_slice_in_dim(whole, part, start, 0) for whole, part in pairs]

    if width == size:
        return solved(None)
    avals: list[Any] = [variable.aval for variable in jaxprs.opened(jaxpr)[0].outvars]
    blank = [jnp.zeros((size, *aval.shape), aval.dtype) for aval in avals]
    return lax.fori_loop(0, -(-size // width), advance, blank)


def vectorises(jaxpr: Any, flags: Flags) -> bool:
    """Whether a CPU gains from lanes.

    It does not with callbacks, nor where a projector is itself an iteration that branches. That
    shows as a varying branch inside two loops, the method's and the projector's.
    """
    known = PLAIN | FACTORISATIONS | jaxprs.CALLS | {"cond", "scan", "while"}
    names = {equation.primitive.name for equation in jaxprs.equations(jaxpr)}
    return any(flags) and names <= known and _parting_depth(jaxpr, flags) < 2


def _parting_depth(jaxpr: Any, flags: Flags) -> float:
    """The most loops around a branch whose choice varies; −∞ if there is none."""
    depths = [-math.inf]

    def rule(equation: Any, operands: list[bool]) -> Flags:
        name, own = equation.primitive.name, tuple(operands)
        if (inner := jaxprs.callee(equation)) is not None:
            depths.append(_parting_depth(inner, own))
        elif name == "cond":
            depths.extend(_parting_depth(branch, own[1:]) for branch in equation.params["branches"])
            depths.append(0 if own[0] else -math.inf)
        elif name in ("scan", "while"):
            loop = Loop.of(equation)
            depths.append(1 + _parting_depth(loop.body, loop.body_flags(own)))
        return jaxprs.varying_results(equation, own)

    jaxprs.walk(jaxpr, flags, rule, lambda _: False)
    return max(depths)


@dataclasses.dataclass(frozen=True)
class Block:
    """Lanes, of which at least one is `active`; None stands for all.

    The others compute values that nobody reads, and never prolong a loop.
    """

    lanes: Lanes
    active: Array | None
    regroups: bool

    @property
    def width(self) -> Any:
        return self.lanes.width

    def run(self, jaxpr: Any, args: Sequence[Value]) -> list[Value]:
        return jaxprs.walk(jaxpr, args, self._equation, Value)

    def _equation(self, equation: Any, operands: list[Value]) -> list[Value]:
        name, flags = equation.primitive.name, _flags(operands)
        if not any(flags):
            return [Value(x) for x in jaxprs.bind(equation, *(x.array for x in operands))]
        if (inner := jaxprs.callee(equation)) is not None:
            return self.run(inner, operands)
        if name == "cond":
            arrays = (self._masked_branches if flags[0] else self._branch)(equation, *operands)
        elif name == "scan":
            arrays = self._scan(equation, operands)
        elif name == "while":
            loop = Loop.of(equation)
            arrays = (self._masked_loop if loop.diverges(flags) else self._loop)(loop, operands)
        else:
            return self.lanes.apply(equation, operands)
        return _values(arrays, jaxprs.varying_results(equation, flags))

    def _arrays(self, values: Sequence[Value], flags: Sequence[bool]) -> list[Array]:
        """With lanes where flagged. No type is weak, or JAX would trace a loop's body again."""
        pairs = zip(values, flags, strict=True)
        arrays = (x.spread(self.width) if flag else x.array for x, flag in pairs)
        return [x.astype(x.dtype) if x.weak_type else x for x in map(jnp.asarray, arrays)]

    def _among_active(self, flag: Value) -> Array:
        chosen = flag.spread(self.width)
        return chosen if self.active is None else chosen & self.active

    def _only(self, active: Array) -> "Block":
        return dataclasses.replace(self, active=active)

    def _branch(self, equation: Any, index: Value, *args: Value) -> list[Array]:
        flags = jaxprs.varying_results(equation, _flags([index, *args]))

        def taken(branch: Any) -> list[Array]:
            return self._arrays(self.run(branch, args), flags)

        branches = equation.params["branches"]
        return lax.switch(index.array, [functools.partial(taken, one) for one in branches])

    def _masked_branches(self, equation: Any, index: Value, *args: Value) -> list[Array]:
        def merged(branch: Any, wanted: Array, results: list[Array]) -> list[Array]:
            return _where(wanted, self._only(wanted).run(branch, args), results)

        avals = [variable.aval for variable in equation.outvars]
        results = [jnp.zeros((*aval.shape, self.width), aval.dtype) for aval in avals]
        for k, branch in enumerate(equation.params["branches"]):
            wanted = self._among_active(Value(index.array == k, True))
            take = functools.partial(merged, branch, wanted)
            if _is_costly(branch):
                results = lax.cond(jnp.any(wanted), take, lambda same: same, results)
            else:
                results = take(results)
        return results

    def _scan(self, equation: Any, operands: list[Value]) -> list[Array]:
        loop, flags = Loop.of(equation), _flags(operands)
        of_state, of_stacked = loop.settled(flags)

        def step(state: list[Array], slices: list[Array]) -> tuple[list[Array], list[Array]]:
            own = _values(state, of_state) + _values(slices, flags[loop.slices])
            results = self.run(loop.body, operands[loop.constants] + own)
            arrays = self._arrays(results, of_state + of_stacked)
            return arrays[: len(state)], arrays[len(state) :]

        options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
        first = self._arrays(operands[loop.state], of_state)
        state, stacked = lax.scan(step, first, [x.array for x in operands[loop.slices]], **options)
        return state + stacked

    def _test(self, loop: Loop, operands: list[Value], state: list[Value]) -> Value:
        return self.run(loop.test, operands[loop.test_constants] + state)[0]

    def _loop(self, loop: Loop, operands: list[Value]) -> list[Array]:
        flags, _ = loop.settled(_flags(operands))

        def advance(state: list[Array]) -> list[Array]:
            results = self.run(loop.body, operands[loop.constants] + _values(state, flags))
            return self._arrays(results, flags)

        return lax.while_loop(
            lambda state: self._test(loop, operands, _values(state, flags)).array,
            advance,
            self._arrays(operands[loop.state], flags),
        )

    def _masked_loop(self, loop: Loop, operands: list[Value]) -> list[Array]:
        """A loop whose lanes finish at different times.

        The running lanes have all made the same number of trips. So the part of the state that
        depends on nothing else is `shared` among them, and `own` notes it for each as it finishes.
        """
        flags, _ = loop.settled(_flags(operands))
        first = _values(self._arrays(operands[loop.state], flags), flags)
        running = self._among_active(self._test(loop, operands, first))
        shared = [None if x.varies else x.array for x in first]
        state = running, [x.spread(self.width) for x in first], shared
        if not (self.regroups and _is_long(loop.body)):
            return self._trips(loop, operands, state, 0)[1]

        narrow = Block(self.lanes._replace(width=self.width // NARROWING), None, False)
        running, own, shared = self._trips(loop, operands, state, narrow.width)
        (places,) = jnp.nonzero(running, size=narrow.width, fill_value=self.width)

        def gathered(array: Array) -> Array:
            return jnp.take(array, places, axis=-1, mode="clip")

        fewer = [Value(gathered(x.array), True) if x.varies else x for x in operands]
        state = places < self.width, list(map(gathered, own)), shared
        pairs = zip(own, narrow._trips(loop, fewer, state, 0)[1], strict=True)
        return [whole.at[..., places].set(part, mode="drop") for whole, part in pairs]

    def _trips(self, loop: Loop, operands: list[Value], state: tuple, left: int) -> tuple:
        """Advance the state of `_masked_loop` until at most `left` lanes are running."""
        flags = [x is None for x in state[2]]

        def advance(state: tuple) -> tuple:
            running, own, shared = state
            old = [
                Value(x, True) if y is None else Value(y) for x, y in zip(own, shared, strict=True)
            ]
            block = self._only(running)
            results = block.run(loop.body, operands[loop.constants] + old)
            new = _values(self._arrays(results, flags), flags)
            following = block._among_active(block._test(loop, operands, new))
            return (
                following,
                _where(running, new, own),
                [None if x.varies else x.array for x in new],
            )

        def unfinished(state: tuple) -> Array:
            return jnp.count_nonzero(state[0]) > left if left else jnp.any(state[0])

        return lax.while_loop(unfinished, advance, state)


def _flags(values: Sequence[Value]) -> Flags:
    return tuple(x.varies for x in values)


def _values(arrays: Sequence[Array], flags: Sequence[bool]) -> list[Value]:
    return [Value(x, flag) for x, flag in zip(arrays, flags, strict=True)]


def _where(mask: Array, new: Sequence[Value], old: Sequence[Array]) -> list[Array]:
    def chosen(x: Value, y: Array) -> Array:
        return lax.select(Value(mask, True).spread(width, x.shape), x.spread(width), y)

    (width,) = mask.shape
    return [chosen(x, y) for x, y in zip(new, old, strict=True)]


def _is_long(jaxpr: Any) -> bool:
    return any(True for _ in itertools.islice(jaxprs.equations(jaxpr), WORTH_SKIPPING, None))


def _is_costly(jaxpr: Any) -> bool:
    """Whether it is long, or holds anything whose time its length does not tell."""
    cheap = PLAIN | jaxprs.CALLS
    return _is_long(jaxpr) or any(e.primitive.name not in cheap for e in jaxprs.equations(jaxpr))
