"""The point nearest to the origin in a simplex that has just gained a better vertex.

The new vertex p is part of the answer, which is therefore the nearest point of the cone of the
edges e from p. Each face of that cone is recognised by the signs of its weights, not by comparing
distances, which would lose half the digits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jax_ashlwb.numerics.linalg import select
from jax_ashlwb.numerics.triples import Triple, inverse_root


class Nearest(NamedTuple):
    point: Triple
    weights: tuple[Array, ...]  # of the old vertices; the new one has the rest
    found: Array  # false if rounding has left the signs in conflict


def nearest(new: Triple, edges: list[Triple], old: list[Triple], used: list[Array]) -> Nearest:
    """`edges` lead from the new vertex to the three `old` ones, of which those `used` count.

    Only differences of the old vertices are read, so they may have any origin.
    """
    zero = jnp.zeros_like(new.x)
    moments = [new.cross(edge) for edge in edges]
    descents = [-new.dot(edge) for edge in edges]
    # Triangle k has the edges k + 1 and k + 2.
    # The normal of a needle keeps its digits only if the short side is one of the two factors.
    squares = [edge.square() for edge in edges]
    normals = [
        select(squares[k - 2] < squares[k - 1], edges[k - 2], edges[k - 1]).cross(
            old[k - 1] - old[k - 2]
        )
        for k in range(3)
    ]
    firsts = [-moments[k - 1].dot(normals[k]) for k in range(3)]
    seconds = [moments[k - 2].dot(normals[k]) for k in range(3)]
    heights = [new.dot(normal) for normal in normals]
    volumes = [edge.dot(normal) for edge, normal in zip(edges, normals, strict=True)]
    # Whether a further vertex would bring a triangle, or its first or second edge, nearer.
    lifts = [used[k] & (heights[k] * jnp.sign(volumes[k]) < 0) for k in range(3)]
    by_first = [used[k - 2] & (firsts[k] > 0) for k in range(3)]
    by_second = [used[k - 1] & (seconds[k] > 0) for k in range(3)]
    leads = [used[k] & (descents[k] > 0) for k in range(3)]

    # Each candidate is a point and weights, still to be divided by its third entry.
    best: tuple = new, (zero, zero, zero), zero + 1
    found = ~(leads[0] | leads[1] | leads[2])
    for k in range(3):
        fits = leads[k] & ~by_second[k - 1] & ~by_first[k - 2]
        weights = tuple(descents[k] if j == k else zero for j in range(3))
        best = select(fits, (edges[k].cross(moments[k]), weights, squares[k]), best)
        found |= fits
    for k in range(3):
        fits = by_first[k] & by_second[k] & ~lifts[k]
        weights = tuple((zero, firsts[k], seconds[k])[j - k] for j in range(3))
        best = select(fits, (normals[k] * heights[k], weights, normals[k].square()), best)
        found |= fits
    around = lifts[0] & lifts[1] & lifts[2]
    point, weights, total = select(
        around,
        (Triple(zero, zero, zero), (-heights[0], -heights[1], -heights[2]), volumes[0]),
        best,
    )
    inverse = 1 / total
    return Nearest(point * inverse, tuple(weight * inverse for weight in weights), found | around)


def exact_weights(base: Triple, edges: list[Triple], used: list[Array]) -> list[Array]:
    """The weights of the used edges that bring `base` nearest to the origin.

    Gram–Schmidt leaves the point right to rounding even in a sliver, where `nearest` does not.
    """
    rows, columns = [], [*edges, -base]
    for k, flag in enumerate(used):
        inverse = jnp.where(flag, inverse_root(columns[k].square()), 0)
        unit = columns[k] * inverse
        shares = [unit.dot(column) for column in columns[k + 1 :]]
        columns[k + 1 :] = [c - unit * s for c, s in zip(columns[k + 1 :], shares, strict=True)]
        rows.append([share * inverse for share in shares])
    weights: list[Array] = []
    for *shares, own in reversed(rows):
        weights.insert(0, own - sum(s * w for s, w in zip(shares, weights, strict=True)))
    return weights
