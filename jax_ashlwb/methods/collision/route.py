"""The route for two solids in 2-D or 3-D."""

import jax
import jax.numpy as jnp
from jax import Array

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.sharing import sharing_scalars
from jax_ashlwb.methods.base import Gap, Outcome, Request, Route, saturating_product
from jax_ashlwb.methods.collision.contact import Contact, Query, contact
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.certificates.support_bounds import support_verdict
from jax_ashlwb.model.members.protocols import kind_of, solid_of
from jax_ashlwb.model.problem import Problem
from jax_ashlwb.model.solids.table import Table
from jax_ashlwb.model.solids.unit_shapes import Kind
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.solution import Solution, Status


class Solids(Route):
    batches_itself = True

    def applies(self, problem: Problem) -> bool:
        return all(kind_of(convex) is not None for convex in problem.sets)

    def needs_fallback(self, problem: Problem) -> bool:
        # One unbounded box is cut down to the other shape's size, but two are beyond this route.
        return all(kind_of(convex) == Kind.BOX for convex in problem.sets)

    def propose(self, request: Request) -> Outcome:
        query = Query(len(request.problem.origin), request.signed, request.tol, request.max_steps)
        tables = [Table.of(solid_of(convex)) for convex in request.problem.sets]  # type: ignore[arg-type]
        guess = request.init.normal if isinstance(request.init, Solution) else None
        found = outcome(one_pair(tables, None, guess, query), query)
        # Two unbounded boxes give NaN. Newton's method must then start at 0, not in their middle.
        start = jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 0, x), found[:2])
        return found._replace(points=start[0], multipliers=start[1])


@routed
@sharing_scalars
def one_pair(
    tables: list[Table], rows: list[Array] | None, guess: Array | None, query: Query
) -> Contact:
    """The contact of a row of each table; by default, of their only rows."""
    first, second = map(Row.at, tables, rows or (0, 0))
    return contact(first, second, query, None if guess is None else Triple.of(guess))


def outcome(found: Contact, query: Query) -> Outcome:
    verdict = support_verdict(found.lower, found.upper, found.scale(), query.tol, query.signed)
    moving = found.drift > query.tol * found.extent
    verdict = verdict._replace(status=select(moving, jnp.int32(Status.MAX_STEPS), verdict.status))
    apart = verdict.status == Status.SEPARATED
    normal = (
        found.normal
        if query.signed
        else found.normal
        * jnp.where(verdict.status == Status.INTERSECTING, 0, jnp.ones_like(found.distance))
    )

    def vector(triple: Triple) -> Array:
        return jnp.stack(triple[: query.size])

    multiplier = vector(normal * jnp.maximum(found.distance, 0))[None]
    distance = jnp.where(
        apart | (verdict.status == Status.MAX_STEPS), found.distance, jnp.minimum(found.distance, 0)
    )
    return Outcome(
        (vector(found.a), vector(found.b)),
        (multiplier, -multiplier),
        verdict,
        found.steps,
        saturating_product(found.steps, 2),  # a support point counts as a projection
        violation=jnp.zeros_like(found.distance),
        gap=Gap(distance, vector(normal)),
        vertices=tuple(jnp.stack(side) for side in found.corners),
    )
