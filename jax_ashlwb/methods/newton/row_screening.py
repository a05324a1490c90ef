"""Safe screening: Newton's passes skip the sparse rows that provably stay inactive.

While x stays within Δ of a centre in every coordinate, a row moves by at most Δ times the sum of
its entries' sizes. A row with more slack than that and no multiplier takes no part in a pass, so a
zero row with the same slack stands in for it. The certificate is still that of the whole problem.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.groups.sparse_rows import SparseRows
from jax_ashlwb.model.linear.compressed import Packed
from jax_ashlwb.model.linear.sparse import SparseMatrix
from jax_ashlwb.model.problem import Problem

# Groups with fewer entries than this would not repay the compiling.
LEAST_ENTRIES = 1 << 17
# Δ is this many times the last step, and is chosen anew after this many passes.
REACH, PASSES = 4, 16


class ScreenedRows(SparseRows):
    """The entries are those of a `Packed`."""

    filled: Array = eqx.field(kw_only=True)

    @classmethod
    def around(cls, group: SparseRows, center: Array, moves: Array, held: Array) -> "ScreenedRows":
        """The rows that are `held`, or within their `moves` of a bound at the centre."""
        image = group.image(center)
        far = (jnp.minimum(group.upper - image, image - group.floor()) > moves) & ~held
        values, rows, columns, filled = Packed.of(*group.entries(), (~far).astype(image.dtype))
        lower, upper = group.shifted(jnp.where(far, -image, 0))
        matrix = SparseMatrix(values, (rows, columns), None, group.coefficients.shape)
        return cls(group.index, lower, upper, matrix, filled=filled)

    def _product(self, source: Array, target: Array, x: Array, out: Array, power: int = 1) -> Array:
        return Packed(*self.entries(), self.filled).product(source, target, x, out, power)


def iterate(
    problem: Problem, unfinished: Callable[[Any], Array], one_pass: Callable[..., Any], start: Any
) -> Any:
    """Repeat `one_pass(problem, state)` on Newton's state while it is unfinished."""
    large = {
        k: block.members
        for k, block in enumerate(problem.blocks)
        if isinstance(block.members, SparseRows)
        and len(block.members.coefficients.data) >= LEAST_ENTRIES
    }
    if not large:
        return lax.while_loop(unfinished, functools.partial(one_pass, problem), start)
    sums = {k: _absolute_sums(group) for k, group in large.items()}

    def within_trust_region(first: Any) -> Any:
        blocks, regions = list(problem.blocks), []
        for k, group in large.items():
            block, center = blocks[k], blocks[k].argument(first.trial.points)
            radius = REACH * jnp.max(jnp.abs(block.argument(first.direction)))
            held = (first.trial.multipliers[k] != 0) | (first.incumbent.multipliers[k] != 0)
            near = ScreenedRows.around(group, center, radius * sums[k], held)
            blocks[k] = dataclasses.replace(block, members=near)
            regions.append((block, center, radius))

        def inside(state: Any) -> Array:
            going = unfinished(state) & (state.steps < first.steps + PASSES)
            for block, center, radius in regions:
                going &= jnp.all(jnp.abs(block.argument(state.trial.points) - center) <= radius)
            return going | (state.steps == first.steps)  # a trial that is not finite, too

        view = dataclasses.replace(problem, blocks=tuple(blocks))
        return lax.while_loop(inside, functools.partial(one_pass, view), first)

    return lax.while_loop(unfinished, within_trust_region, start)


def _absolute_sums(group: SparseRows) -> Array:
    return group.coefficients.entrywise(jnp.abs).transposed().column_sums()
