"""The vertex of a hull that lies farthest along a direction, by a scan or from its table."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.solids.table import Table
from jax_ashlwb.numerics.direction_table import END, WIDTH
from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple
from jax_ashlwb.numerics.vectors import take


def farthest_vertex(
    table: Table, place: tuple[Array, Array], direction: Triple, origin: Triple, wanted: Any
) -> tuple[Triple, Array]:
    """The vertex and its index; any vertex unless `wanted`. `place` is as in `Vertices`.

    Heights are measured from `origin`, so vertices near it are compared to full precision.
    """

    def vertex(index: Array) -> Triple:
        return Triple.of(take(table.points, index))

    def best_of(indices: list[Array], best: tuple) -> tuple:
        for index in indices:
            height = (vertex(index) - origin).dot(direction)
            best = select(height > best[0], (height, index), best)
        return best

    nothing = lax.full_like(direction.x, -jnp.inf)
    if table.cells is None:
        first, count = place
        last = first + select(wanted, count, jnp.int32(0)) - 1

        def scan(state: tuple) -> tuple:
            indices = [lax.min(state[0] + k, last) for k in range(WIDTH)]
            return state[0] + WIDTH, best_of(indices, state[1])

        start = first, (nothing, first)
        _, (_, index) = lax.while_loop(lambda state: state[0] <= last, scan, start)
        return vertex(index), index

    def look_up(state: tuple) -> tuple:
        *indices, following = jnp.unstack(take(table.cells, state[0]))
        return following, best_of(indices, state[1])

    row = select(wanted, place[0] + _cell(direction, place[1]), jnp.int32(END))
    index = lax.while_loop(lambda s: s[0] != END, look_up, (row, (nothing, jnp.int32(0))))[1][1]
    return vertex(index), index


def _cell(direction: Triple, resolution: Array) -> Array:
    """The direction's cell, as `direction_table.tabulate` lays them out."""
    x, y, z = direction
    view = select(lax.abs(y) > lax.abs(x), (jnp.int32(2), y, z, x), (jnp.int32(0), x, y, z))
    face, height, u, v = select(lax.abs(z) > lax.abs(view[1]), (jnp.int32(4), z, x, y), view)
    half = resolution.astype(x.dtype) / 2
    scale = half / lax.abs(height)
    i, j = (
        lax.clamp(jnp.int32(0), (one * scale + half).astype(jnp.int32), resolution - 1)
        for one in (u, v)
    )
    return ((face + (height < 0).astype(jnp.int32)) * resolution + i) * resolution + j
