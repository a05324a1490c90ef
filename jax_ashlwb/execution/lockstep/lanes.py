"""Single operations on a block of problems, each of which has one lane of the last axis.

`vmap` puts the batch first, so that the innermost loop runs over, say, three coordinates. With the
batch last it runs over the problems, and fills a CPU's vector registers or a GPU's warps.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jax_ashlwb.execution.jaxprs import bind
from jax_ashlwb.execution.sharing import stored
from jax_ashlwb.numerics.vectors import WINDOW

ELEMENTWISE = frozenset(
    """abs acos add add_any and asin atan atan2 cbrt ceil clamp convert_element_type copy cos cosh
    div eq erf exp exp2 expm1 floor ge gt integer_pow is_finite le le_to log log1p logistic lt lt_to
    max min mul ne neg nextafter not or pow rem round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh sqrt square stop_gradient sub tan tanh
    xor""".split()  # noqa: SIM905
)
# These count their axes from the front, so one more at the end changes nothing.
ALONG_AXES = frozenset(
    """argmax argmin concatenate cummax cummin cumprod cumsum reduce_prod rev sort split squeeze
    stack unstack""".split()  # noqa: SIM905
)
# Each reduction's operation and neutral element.
REDUCTIONS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "reduce_and": (lax.bitwise_and, -1),
    "reduce_max": (lax.max, -math.inf),
    "reduce_min": (lax.min, math.inf),
    "reduce_or": (lax.bitwise_or, 0),
    "reduce_sum": (lax.add, 0),
}
# XLA stores these results by itself, where it would else compute them again for each use.
STORED = frozenset(("div", "exp", "log", "pow", "rsqrt", "sqrt"))
VIEWS = frozenset(("broadcast_in_dim", "reshape", "slice", "squeeze", "transpose"))
# A library multiplies two matrices, or a shared one and the lanes, from this many terms a problem.
SMALL_PRODUCT = 4096


class Value(NamedTuple):
    """An array that has the lanes as one more axis if it `varies`, and is shared otherwise."""

    array: Any
    varies: bool = False
    fused: bool = False  # whether XLA would compute it anew for each entry that reads it

    @property
    def shape(self) -> tuple:
        """The shape for one problem."""
        shape = jnp.shape(self.array)
        return shape[:-1] if self.varies else shape

    def spread(self, width: Any, shape: tuple | None = None) -> Array:
        """The array with lanes, broadcast to `shape` for each problem."""
        own = self.shape
        shape = own if shape is None else shape
        if self.varies and own == shape:
            return self.array
        axes = (*range(len(own)), *[len(shape)] * self.varies)
        return lax.broadcast_in_dim(self.array, (*shape, width), axes)


class Lanes(NamedTuple):
    """`width` lanes, on a CPU or on an accelerator."""

    width: Any
    cpu: bool

    def apply(self, equation: Any, operands: Sequence[Value]) -> list[Value]:
        """The results of an equation of which some operand varies."""
        name = equation.primitive.name
        if name in ELEMENTWISE:
            shape = equation.outvars[0].aval.shape
            arrays = (self.repeated(x, shape).spread(self.width, shape) for x in operands)
            unsharded = dict.fromkeys({"sharding", "out_sharding"} & equation.params.keys())
            return [Value(bind(equation, *arrays, **unsharded)[0], True, name not in STORED)]
        if name in _RULES and (result := _RULES[name](self, equation, *operands)) is not None:
            view = name in VIEWS and math.prod(operands[0].shape) >= equation.outvars[0].aval.size
            return [Value(result, True, view and operands[0].fused)]
        if name in ALONG_AXES:
            results = bind(equation, *(x.spread(self.width) for x in operands))
        else:
            axes = [-1 if x.varies else None for x in operands]
            mapped = jax.vmap(functools.partial(bind, equation), axes, -1)
            results = mapped(*(x.array for x in operands))
        return [Value(result, True) for result in results]

    def repeated(self, x: Value, shape: Sequence[int]) -> Value:
        """The value, about to be broadcast to `shape`. A CPU should compute it only once."""
        if not (self.cpu and x.fused and x.array.dtype.kind == "f"):
            return x
        return Value(stored(x.array), True) if math.prod(x.shape) < math.prod(shape) else x

    def reduced(self, name: str, x: Array, axes: Sequence[int]) -> Array:
        if not self.cpu or x.dtype.kind not in "bfi":
            return getattr(lax, name)(x, tuple(axes))
        combine, neutral = REDUCTIONS[name]
        start = np.array(neutral if x.dtype.kind != "i" else _clipped(neutral, x.dtype), x.dtype)

        # XLA:CPU hands a large reduction that it recognises to a library, outside any kernel. So
        # this one has a test that is always false, which only LLVM sees through.
        def disguised(total: Array, term: Array) -> Array:
            return lax.select(term > term, total, combine(total, term))

        for axis in sorted(axes, reverse=True):
            length = x.shape[axis]
            pieces = (
                lax.reduce(
                    lax.slice_in_dim(x, k, min(k + WINDOW, length), axis=axis),
                    start,
                    disguised,
                    (axis,),
                )
                for k in range(0, max(length, 1), WINDOW)
            )
            x = functools.reduce(combine, pieces)
        return x


def _clipped(number: float, dtype: Any) -> int:
    return int(min(max(number, np.iinfo(dtype).min), np.iinfo(dtype).max))


def _broadcast(lanes: Lanes, equation: Any, x: Value) -> Array:
    shape, axes = equation.params["shape"], equation.params["broadcast_dimensions"]
    array = lanes.repeated(x, shape).array
    return lax.broadcast_in_dim(array, (*shape, lanes.width), (*axes, len(shape)))


def _reshape(lanes: Lanes, equation: Any, x: Value) -> Array:
    order = equation.params["dimensions"]
    order = None if order is None else (*order, len(order))
    return lax.reshape(x.array, (*equation.params["new_sizes"], lanes.width), order)


def _transpose(lanes: Lanes, equation: Any, x: Value) -> Array:
    return lax.transpose(x.array, (*equation.params["permutation"], len(x.shape)))


def _slice(lanes: Lanes, equation: Any, x: Value) -> Array:
    starts, limits, strides = map(
        equation.params.get, ("start_indices", "limit_indices", "strides")
    )
    return lax.slice(x.array, (*starts, 0), (*limits, lanes.width), strides and (*strides, 1))


def _pad(lanes: Lanes, equation: Any, x: Value, filler: Value) -> Array | None:
    widths = (*equation.params["padding_config"], (0, 0, 0))
    return None if filler.varies else lax.pad(x.array, filler.array, widths)


def _shared_corner(starts: Sequence[Value]) -> list[Any] | None:
    """The start of a slice that is the same in all lanes, or None."""
    if not starts or any(start.varies for start in starts):
        return None
    return [*(start.array for start in starts), jnp.zeros_like(starts[0].array)]


def _dynamic_slice(lanes: Lanes, equation: Any, x: Value, *starts: Value) -> Array | None:
    if (corner := _shared_corner(starts)) is None:
        return None
    return bind(
        equation, x.array, *corner, slice_sizes=(*equation.params["slice_sizes"], lanes.width)
    )[0]


def _dynamic_update(
    lanes: Lanes, equation: Any, x: Value, new: Value, *starts: Value
) -> Array | None:
    """Where the place varies, a choice for each entry: a scatter would run lane by lane."""
    if (corner := _shared_corner(starts)) is not None:
        return bind(equation, x.spread(lanes.width), new.spread(lanes.width), *corner)[0]
    if any(part not in (1, whole) for part, whole in zip(new.shape, x.shape, strict=True)):
        return None
    shape = (*x.shape, lanes.width)
    here = jnp.ones(shape, bool)
    for axis, start in enumerate(starts):
        if new.shape[axis] != x.shape[axis]:
            place = Value(jnp.clip(start.array, 0, x.shape[axis] - 1), start.varies)
            here &= lax.broadcasted_iota(place.array.dtype, shape, axis) == place.spread(
                lanes.width, x.shape
            )
    return lax.select(here, new.spread(lanes.width, x.shape), x.spread(lanes.width))


def _gather(lanes: Lanes, equation: Any, x: Value, indices: Value) -> Array | None:
    """With shared indices, each slice takes all lanes along."""
    if indices.varies:
        return None
    numbers, sizes = equation.params["dimension_numbers"], equation.params["slice_sizes"]
    numbers = numbers._replace(offset_dims=(*numbers.offset_dims, equation.outvars[0].aval.ndim))
    changes = {"dimension_numbers": numbers, "slice_sizes": (*sizes, lanes.width)}
    return bind(equation, x.array, indices.array, **changes)[0]


def _scatter(lanes: Lanes, equation: Any, x: Value, indices: Value, new: Value) -> Array | None:
    if indices.varies:
        return None
    numbers = equation.params["dimension_numbers"]
    numbers = numbers._replace(update_window_dims=(*numbers.update_window_dims, len(new.shape)))
    operands = x.spread(lanes.width), indices.array, new.spread(lanes.width)
    return bind(equation, *operands, dimension_numbers=numbers)[0]


def _reduction(lanes: Lanes, equation: Any, x: Value) -> Array:
    return lanes.reduced(equation.primitive.name, x.array, equation.params["axes"])


def _general_reduction(lanes: Lanes, equation: Any, x: Value, *others: Value) -> Array | None:
    if len(others) > 1 or others[0].varies:
        return None
    return bind(equation, x.array, others[0].array)[0]


def _product(lanes: Lanes, equation: Any, *operands: Value) -> Array | None:
    """`dot_general` as a sum over the leading axes of a product of broadcast factors."""
    summed, paired = equation.params["dimension_numbers"]
    result = equation.outvars[0].aval
    lengths = tuple(operands[0].shape[axis] for axis in summed[0])
    terms = math.prod(lengths) * result.size
    by_vector = any(x.varies and math.prod(x.shape) == terms for x in operands)
    if result.dtype == bool or not (by_vector or terms <= SMALL_PRODUCT):
        return None
    shape, common = (*lengths, *result.shape, lanes.width), len(lengths) + len(paired[0])
    factors, first = [], common
    for side, x in enumerate(operands):
        order = [*summed[side], *paired[side]]
        free = [axis for axis in range(len(x.shape)) if axis not in order]
        array = lax.transpose(
            lanes.repeated(x, shape[:-1]).array, (*order, *free, *[len(x.shape)] * x.varies)
        )
        places = (*range(common), *range(first, first + len(free)), *[len(shape) - 1] * x.varies)
        factors.append(lax.broadcast_in_dim(array.astype(result.dtype), shape, places))
        first += len(free)
    return lanes.reduced("reduce_sum", lax.mul(*factors), range(len(lengths)))


# A rule gives None for a case that it leaves to `vmap`.
_RULES: dict[str, Callable[..., Array | None]] = {
    "broadcast_in_dim": _broadcast,
    "dot_general": _product,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "pad": _pad,
    "reduce": _general_reduction,
    "reshape": _reshape,
    "slice": _slice,
    "transpose": _transpose,
    **dict.fromkeys(REDUCTIONS, _reduction),
    **dict.fromkeys(("scatter", "scatter-add", "scatter-max", "scatter-min"), _scatter),
}
# The operations that vectorise over lanes.
PLAIN = (
    ELEMENTWISE
    | ALONG_AXES
    | frozenset(_RULES)
    | {"bitcast_convert_type", "iota", "optimization_barrier"}
)
