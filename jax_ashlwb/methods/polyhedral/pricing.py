"""The rows as the active-set method reads them, and its choice of the next one."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jax_ashlwb.model.linear_constraints import Constraints
from jax_ashlwb.numerics.linalg import dot, epsilon
from jax_ashlwb.numerics.vectors import highest, take

# Loops over more than twice this many entries are fastest, by half, over a multiple of it.
LANES = 8
# The size of an equality's `Entering.sign`.
EQUALITY = 2
# Scores are capped to stay finite in float32. Any violated row may enter, so a tie does no harm.
LARGEST_SCORE = 1e30


class Entering(NamedTuple):
    """A row, its outward normal, and by how much the point violates it."""

    row: Array
    sign: Array  # 1 at an upper bound and −1 at a lower; twice that for an equality
    normal: Array
    violation: Array


class Pricing(eqx.Module):
    """`normals` has one array for each unknown point, with a column for each of its rows."""

    normals: tuple[Array, ...]
    lower: Array
    upper: Array
    favoured: Array | None  # the rows of a warm start

    @classmethod
    def of(cls, constraints: Constraints, favoured: Array | None) -> "Pricing":
        normals = tuple(group.dense().normals for group in constraints.groups())
        return cls(normals, *constraints.limits(), favoured)

    def padded(self) -> "Pricing":
        """With zero coordinates and zero last rows, up to lengths that fill vector registers."""
        extra, size = _filled(self.count) - self.count, len(self.normals[0])
        *first, last = (jnp.pad(one, ((0, _filled(size) - size), (0, 0))) for one in self.normals)
        return Pricing(
            (*first, jnp.pad(last, ((0, 0), (0, extra)))),
            jnp.pad(self.lower, (0, extra), constant_values=-jnp.inf),
            jnp.pad(self.upper, (0, extra), constant_values=jnp.inf),
            None if self.favoured is None else jnp.pad(self.favoured, (0, extra)),
        )

    def resized(self, x: Array) -> Array:
        """The unknown points, with zeros added or dropped to suit these normals."""
        points = x.reshape(len(self.normals), -1)
        change = len(self.normals[0]) - points.shape[1]
        return lax.pad(points, jnp.zeros((), x.dtype), [(0, 0, 0), (0, change, 0)]).ravel()

    @property
    def pair(self) -> bool:
        return len(self.normals) == 2

    @property
    def count(self) -> int:
        return len(self.upper)

    def image(self, x: Array) -> Array:
        return jnp.concatenate(list(map(dot, jnp.split(x, len(self.normals)), self.normals)))

    def normal(self, row: Array) -> Array:
        return normal_of(self.normals, row)

    def residuals(self, x: Array, rows: Array, signs: Array, weights: Array) -> tuple[Array, Array]:
        """How far x lies beyond each of these bounds, and their weighted outward normals' sum."""

        def add(total: Array, slot: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            row, sign, weight = slot
            normal = jnp.sign(sign) * self.normal(row)
            level = jnp.where(sign > 0, take(self.upper, row), -take(self.lower, row))
            return total + weight * normal, jnp.where(row < 0, 0, jnp.sum(normal * x) - level)

        total, errors = lax.scan(add, jnp.zeros_like(x), (rows, signs, weights))
        return errors, total

    def favours(self, row: Array) -> Array:
        return jnp.array(False) if self.favoured is None else take(self.favoured, row)

    def keys(self, x: Array, noise: Array, x_norm: Array) -> Array:
        """Integers that rank the rows violated by over `noise`, and −1 for the others.

        A key is the bit pattern of violation / x_norm in float32, with the row's number in its last
        bits, so that one integer maximum finds the worst row.
        """
        image = self.image(x)
        violations = jnp.maximum(image - self.upper, self.lower - image)
        preferred = self.lower == self.upper
        if self.favoured is not None:
            preferred |= self.favoured
        # Rows that will end up active go first, since others might only have to leave again.
        scores = jnp.where(preferred, violations / epsilon(x), violations) * (1 / _unit(x_norm))
        scores = jnp.minimum(scores, LARGEST_SCORE).astype(jnp.float32)
        bits = lax.bitcast_convert_type(scores, jnp.int32)
        keys = bits & ~self._mask | jnp.arange(self.count, dtype=jnp.int32)
        return jnp.where(violations > noise, keys, -1)

    @property
    def _mask(self) -> int:
        return (1 << self.count.bit_length()) - 1

    def best(self, keys: Array, x_norm: Array) -> tuple[Array, Array]:
        """The row with the highest key, and its violation when it was priced; inf if none."""
        key = highest(keys)
        row = jnp.maximum(key, 0) & self._mask
        preferred = (take(self.lower, row) == take(self.upper, row)) | self.favours(row)
        score = lax.bitcast_convert_type(key & ~self._mask, jnp.float32).astype(x_norm.dtype)
        return row, jnp.where(key < 0, jnp.inf, jnp.where(preferred, 0, score * _unit(x_norm)))

    def entering(self, row: Array, x: Array) -> Entering:
        normal, lower, upper = self.normal(row), take(self.lower, row), take(self.upper, row)
        value = jnp.sum(normal * x)
        above, below = value - upper, lower - value
        sign = jnp.where(above > below, 1, -1).astype(x.dtype)
        kind = jnp.where(lower == upper, EQUALITY * sign, sign)
        return Entering(row, kind, sign * normal, jnp.maximum(jnp.maximum(above, below), 0))


def normal_of(normals: tuple[Array, ...], row: Array) -> Array:
    """One row, over all unknown points."""
    if len(normals) == 1:
        return take(normals[0], row, 1)
    (first, second), split = normals, normals[0].shape[1]
    own = jnp.where(row < split, take(first, row, 1), 0)
    return jnp.concatenate([own, jnp.where(row < split, 0, take(second, row - split, 1))])


def _unit(x_norm: Array) -> Array:
    return jnp.where(x_norm > 0, x_norm, 1)


def _filled(length: int) -> int:
    return length if length <= 2 * LANES else -(-length // LANES) * LANES
