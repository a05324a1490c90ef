"""Projectors and derivatives of the cones that only the host takes: exponential, power and PSD."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb.methods.conic.projectors import Linearization, length

EPSILON = float(np.finfo(float).eps)
# Each step of Ridders' method at least halves the bracket, so this many reach rounding.
ROOT_STEPS = 64
# Roots are sought on a logarithmic scale, up to this far: e⁻⁸⁰ is the square of a rounding.
LOG_RANGE = 80.0


def _root(function: Callable[[np.ndarray], np.ndarray], low: Any, high: Any) -> np.ndarray:
    """Ridders' method, for a function that rises through 0. Without a root, the nearer end."""
    below, above, root = np.minimum(function(low), 0), np.maximum(function(high), 0), low + np.inf
    for _ in range(ROOT_STEPS):
        middle = (low + high) / 2
        value = function(middle)
        share = np.where(below * above < 0, value / np.sqrt(value**2 - below * above), 0)
        last, root = root, middle - (middle - low) * share
        for point, own in ((middle, value), (root, function(root))):
            raises, lowers = (own <= 0) & (point >= low), (own >= 0) & (point <= high)
            low, below = np.where(raises, point, low), np.where(raises, own, below)
            high, above = np.where(lowers, point, high), np.where(lowers, own, above)
        if not (np.abs(root - last) > 4 * EPSILON * (1 + np.abs(root))).any():
            break
    return root


def _vector(*entries: np.ndarray) -> np.ndarray:
    return np.stack(entries, axis=1)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(axis=1, keepdims=True)


def _by_region(
    u: np.ndarray, beside: Linearization, flat: np.ndarray, held: np.ndarray
) -> Linearization:
    """Where `flat`, the projection sets the `held` entries to 0 and keeps the others."""
    flat = flat[:, None]
    return Linearization(
        np.where(flat, held * u, beside.residual),
        np.where(flat, held, beside.diagonal) + np.zeros_like(u),
        np.where(flat, 0, beside.normal),
        np.where(flat, 0, beside.ray),
    )


def exponential(_: Any, u: np.ndarray, __: Any) -> Linearization:
    """u = a·(r, 1, eʳ) + b·(1, 1 − r, −e⁻ʳ) with a, b > 0, which is one equation in r."""
    x, y, z = (u / np.maximum(length(np, u), np.finfo(float).tiny)).swapaxes(0, 1)
    inside = (y > 0) & (y * np.exp(x / y) < z)
    polar = (x > 0) & (x * np.exp(y / x - 1) <= -z)
    corner = (x <= 0) & (y <= 0)

    def scales(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two numbers up to 1 whose ratio is eʳ."""
        return np.exp(np.minimum(r, 0)), np.exp(-np.maximum(r, 0))

    def equation(t: np.ndarray) -> np.ndarray:
        r = np.sinh(t)
        e, f = scales(r)
        return (((r - 1) * x + y) * e * e - (x - r * y) * f * f) / (r * r - r + 1) - z * e * f

    flat = inside | polar | corner
    ends = np.where(x > 0, 1 - y / x, -np.inf), np.where(y > 0, x / y, np.inf)
    low, high = (np.where(flat, 0, np.arcsinh(end).clip(-LOG_RANGE, LOG_RANGE)) for end in ends)
    r = np.sinh(_root(equation, low, high))
    e, f = scales(r)
    ray, normal = _vector(r * f, f, e), _vector(e, (1 - r) * e, -f)
    sizes = length(np, ray), length(np, normal)
    ray, normal = ray / sizes[0], normal / sizes[1]
    a, b = np.maximum(_dot(u, ray), 0), np.maximum(_dot(u, normal), 0)
    # A change of r moves the projection and the residual along the tangent, in this proportion.
    tangent = np.cross(ray, normal, axis=1)
    kept = a * np.abs(_dot(tangent, _vector(f, 0 * e, e))) / sizes[0]
    lost = b * np.abs(_dot(tangent, _vector(0 * e, -e, f))) / sizes[1]
    beside = Linearization(b * normal, np.where(lost > 0, lost / (kept + lost), 0), normal, ray)
    held = _vector(polar, polar | corner, polar | (corner & (z <= 0)))
    return _by_region(u, beside, flat, held)


def power(_: Any, u: np.ndarray, alpha: np.ndarray) -> Linearization:
    """The projection has the height h and the multiplier m = |z| − h: one equation in log(h/m)."""
    size, alpha = np.maximum(length(np, u), np.finfo(float).tiny), alpha[:, 0]
    x, y, z = (u / size).swapaxes(0, 1)
    sign, z, beta = np.where(z < 0, -1.0, 1.0), np.maximum(np.abs(z), EPSILON**2), 1 - alpha
    inside = (x > 0) & (y > 0) & (x**alpha * y**beta > z)
    polar = (x <= 0) & (y <= 0) & ((-x / alpha) ** alpha * (-y / beta) ** beta >= z)
    polar |= (x == 0) & (y == 0) & (z <= EPSILON**2)

    def solved(own: np.ndarray, product: np.ndarray) -> np.ndarray:
        """The positive p with p·(p − own) = product."""
        larger = (np.abs(own) + np.sqrt(own * own + 4 * product)) / 2
        return np.where(own > 0, larger, product / larger)

    def point(t: np.ndarray) -> tuple[np.ndarray, ...]:
        h, m = z / (1 + np.exp(-t)), z / (1 + np.exp(t))
        return solved(x, alpha * h * m), solved(y, beta * h * m), h, m

    def equation(t: np.ndarray) -> np.ndarray:
        p, q, h, _ = point(t)
        return np.log(h) - alpha * np.log(p) - beta * np.log(q)

    reach = np.where(inside | polar, 0, LOG_RANGE)
    p, q, h, m = point(_root(equation, -reach, reach))
    ray, gradient = _vector(p, q, sign * h), _vector(-alpha * h / p, -beta * h / q, sign)
    ray, normal = ray / length(np, ray), gradient / length(np, gradient)
    tangent = np.cross(ray, normal, axis=1)
    curvature = (alpha * beta * h * m * (tangent[:, 0] / p - tangent[:, 1] / q) ** 2)[:, None]
    beside = Linearization(size * m[:, None] * gradient, curvature / (1 + curvature), normal, ray)
    return _by_region(u, beside, inside | polar, polar[:, None])


@functools.lru_cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and weights of a lower triangle with this many entries."""
    rows, columns = np.tril_indices(int((2 * size) ** 0.5))
    return rows, columns, np.where(rows == columns, 1, 2**0.5)


def as_matrices(triangles: np.ndarray) -> np.ndarray:
    """The symmetric matrices whose triangles lie along the last axis."""
    rows, columns, weights = _triangle(triangles.shape[-1])
    matrices = np.empty((*triangles.shape[:-1], rows[-1] + 1, rows[-1] + 1))
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles / weights
    return matrices


def as_triangles(matrices: np.ndarray) -> np.ndarray:
    rows, columns, weights = _triangle(matrices.shape[-1] * (matrices.shape[-1] + 1) // 2)
    return matrices[..., rows, columns] * weights


class Spectral(NamedTuple):
    """For the PSD cone, D scales each entry in the basis `vectors` by that of `diagonal`.

    Those two have the axes (set, problem, row, column).
    """

    residual: np.ndarray
    diagonal: np.ndarray
    vectors: np.ndarray

    @classmethod
    def at(cls, u: np.ndarray) -> "Spectral":
        values, vectors = np.linalg.eigh(as_matrices(np.nan_to_num(u.mT, posinf=0, neginf=0)))
        negative, sizes = np.minimum(values, 0)[..., None], np.abs(values)[..., None]
        total = sizes + sizes.mT
        diagonal = np.where(total > 0, -(negative + negative.mT) / total, 1)
        return cls(as_triangles(vectors @ (negative * vectors.mT)).mT, diagonal, vectors)

    def scaled(self, gains: np.ndarray, v: np.ndarray) -> np.ndarray:
        """v with its entries in the eigenbasis times the gains."""
        local = self.vectors.mT @ as_matrices(v.mT) @ self.vectors
        return as_triangles(self.vectors @ (gains * local) @ self.vectors.mT).mT

    def gram(self, gains: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Cᵀ·scaled(gains, C) for each set's columns C, given as (set, column, matrix)."""
        vectors = self.vectors[:, :, None]
        local = as_triangles(np.sqrt(gains)[:, :, None] * (vectors.mT @ columns[:, None] @ vectors))
        return local @ local.mT
