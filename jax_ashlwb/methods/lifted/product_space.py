"""A problem with terms as one with two points, for the methods that only project.

Both points hold x and then the points of all terms. A side's members constrain x and its own
terms, and leave the other side's free, so the two sets are exactly as far apart as A and B.
"""

import dataclasses
import itertools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.methods.base import Method, Outcome, Task
from jax_ashlwb.model.blocks import Block, LinkingEquality, Points
from jax_ashlwb.model.certificates.duality import Verdict
from jax_ashlwb.model.certificates.presolve import Presolve
from jax_ashlwb.model.groups.base import Group
from jax_ashlwb.model.problem import Multipliers, Problem


class Embedded(Group):
    """A block on the long point, whose `ends` part it into the points of its problem.

    All summands of a term are one member, as is a linking equality. With a `weight` the map has a
    norm of 1 at most, so the step of such a member moves no farther than its projection would.
    """

    block: Block
    ends: tuple[int, ...] = eqx.field(static=True)
    weight: float | None = eqx.field(static=True)
    form: tuple[int, ...] = eqx.field(static=True)  # of the block's own multipliers

    def inward(self, multipliers: Array) -> Array:
        return multipliers if self.weight is None else multipliers.reshape(1, -1) / self.weight

    def outward(self, multipliers: Array) -> Array:
        return multipliers if self.weight is None else multipliers.reshape(self.form) * self.weight

    def image(self, x: Array) -> Array:
        image = self.block.members.image(self.block.argument(_parted(x, x, self.ends)))
        return image if self.weight is None else self.weight * image.reshape(1, -1)

    def adjoint(self, multipliers: Array) -> Array:
        shares = dict(self.block.shares(self.block.members.adjoint(self.outward(multipliers))))
        points = [self.block.side, *range(2, len(self.ends) + 1)]
        sizes = [end - start for start, end in itertools.pairwise((0, *self.ends))]
        zeros = (jnp.zeros(size, multipliers.dtype) for size in sizes)
        return jnp.concatenate([shares.get(k, none) for k, none in zip(points, zeros, strict=True)])

    def residual(self, image: Array) -> Array:
        if self.weight is None:
            return self.block.members.residual(image)
        residual = self.block.members.residual(image.reshape(self.form) / self.weight)
        return self.weight * residual.reshape(1, -1)

    def take(self, row: Array) -> Group:
        if self.weight is not None:
            return self
        block = dataclasses.replace(self.block, members=self.block.members.take(row))
        return dataclasses.replace(self, index=block.members.index, block=block)

    def _for_newton(self, *_: Any) -> Any:
        raise NotImplementedError("Newton's method works on the problem with its terms.")

    linearize = hessian = hessian_product = matrix = diagonal = posed = _for_newton  # type: ignore[assignment]


def _parted(a: Array, b: Array, ends: tuple[int, ...], sides: Any = None) -> Points:
    """The problem's points. Each term's comes from the long point of its side."""
    owners = [0] * len(ends) if sides is None else sides[2:]
    spans = zip(itertools.pairwise(ends), owners, strict=False)
    return a[: ends[0]], b[: ends[0]], *((a, b)[side][start:end] for (start, end), side in spans)


def _embedded(task: Task, ends: tuple[int, ...]) -> list[Embedded]:
    """Each block on the long point. Equalities and terms follow their side's other members."""
    blocks, counts = task.problem.blocks, [0, 0]
    direct = [block.point < 2 and not isinstance(block, LinkingEquality) for block in blocks]
    for block in itertools.compress(blocks, direct):
        counts[block.side] += block.members.count
    groups = []
    for block, own, y in zip(blocks, direct, task.multipliers, strict=True):
        index, weight = block.members.index, None
        if not own:
            index = jnp.full(1, counts[block.side], jnp.int32)
            counts[block.side] += 1
            overlap = 2 if isinstance(block, LinkingEquality) else block.members.groups.count  # type: ignore[attr-defined]
            weight = overlap**-0.5
        groups.append(Embedded(index, block, ends, weight, y.shape))
    return groups


def run(method: Method, task: Task) -> Outcome:
    problem, size = task.problem, len(task.problem.origin)
    ends = tuple(itertools.accumulate(len(x) for x in task.points[1:]))
    groups = _embedded(task, ends)
    a, b = (jnp.concatenate([x, *task.points[2:]]) for x in task.points[:2])
    blocks = tuple(Block(group, group.block.side, group.block.side) for group in groups)
    long = Problem(blocks, problem.paddings[:2], jnp.zeros_like(a), (0, 1), problem.sets)
    multipliers = tuple(g.inward(y) for g, y in zip(groups, task.multipliers, strict=True))

    def restored(pair: Points, normals: Multipliers) -> tuple[Points, Multipliers]:
        outward = (group.outward(y) for group, y in zip(groups, normals, strict=True))
        return _parted(pair[0], pair[1], ends, problem.sides), tuple(outward)

    def referee(pair: Points, normals: Multipliers) -> Verdict:
        return task.certify(*restored(pair, normals))

    limits = task.tol, task.max_steps
    outcome = method.run(Task(long, Presolve.of(long), (a, b), multipliers, *limits, referee))
    history = outcome.history
    if history is not None:
        history = history._replace(a=history.a[:, :size], b=history.b[:, :size])
    points, multipliers = restored(outcome.points, outcome.multipliers)
    verdict = task.certify(points, multipliers)
    return outcome._replace(
        points=points, multipliers=multipliers, verdict=verdict, history=history
    )
