"""The nearest pair of two tables of solids, passing over the pairs that cannot win."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.execution.batching import routed
from jax_ashlwb.execution.sharing import sharing_scalars
from jax_ashlwb.methods.collision.contact import Contact, Query, contact
from jax_ashlwb.methods.collision.support_map import Row
from jax_ashlwb.model.solids.table import Table
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.numerics.vectors import take


def outlines(table: Table) -> Array:
    """For each solid, the center and the radius of a ball around it, padding included."""

    def one(index: Array) -> Array:
        solid = Row.at(table, index)
        center, radius = solid.ball()
        return jnp.stack([*center, radius + solid.radius])

    return jax.vmap(one)(jnp.arange(len(table.numbers)))


@routed
@sharing_scalars
def nearest_pair(
    tables: list[Table], balls: list[Array], query: Query, first: Array | None
) -> tuple[Contact, Array, Array]:
    """The best contact, with bounds that cover all pairs, and its two rows.

    `first` is the pair to start with, as its first row times the second table's length plus its
    second. By default it is the pair whose balls come closest.
    """
    width = len(balls[1])
    count = len(balls[0]) * width

    def rows(pair: Array) -> tuple[Array, Array]:
        return lax.div(pair, jnp.int32(width)), lax.rem(pair, jnp.int32(width))

    def bound(pair: Array) -> Array:
        p, q = (take(side, k) for side, k in zip(balls, rows(pair), strict=True))
        gap = (Triple.of(p[:3]) - Triple.of(q[:3])).length() - p[3] - q[3]
        return jnp.where(jnp.isnan(gap), -jnp.inf, gap)

    def promising(pair: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        return select(bound(pair) < best[0], (bound(pair), pair), best)

    def solve(pair: Array, cutoff: Array) -> Contact:
        own, other = map(Row.at, tables, rows(pair))
        return contact(own, other, query, cutoff=cutoff)

    infinity, zero = jnp.full_like(query.tol, jnp.inf), jnp.int32(0)
    if first is None:
        first = lax.fori_loop(zero, jnp.int32(count), promising, (infinity, zero))[1]

    def advance(state: tuple) -> tuple:
        pair, best, winner = state
        current = jnp.where(pair < 0, first, pair)
        found = solve(current, best.distance)
        wins = (found.distance < best.distance) | (pair < 0)
        lower = jnp.minimum(best.lower, jnp.where(jnp.isnan(found.lower), -jnp.inf, found.lower))
        upper = jnp.fmin(best.upper, found.upper)
        best, winner = select(wins, (found, current), (best, winner))
        best = best._replace(lower=lower, upper=upper)

        def hopeless(pair: Array) -> Array:
            return (pair < count) & ((pair == first) | (bound(pair) >= best.distance))

        following = lax.while_loop(hopeless, lambda pair: pair + 1, pair + 1)
        return (
            following if query.signed else jnp.where(best.distance <= 0, count, following),
            best,
            winner,
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, zero, infinity))
    start = zero - 1, blank._replace(distance=infinity, lower=infinity, upper=infinity), zero
    _, best, winner = lax.while_loop(lambda state: state[0] < count, advance, start)
    return best, *rows(winner)
