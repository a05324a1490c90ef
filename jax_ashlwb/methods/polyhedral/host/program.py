"""A polyhedral problem as a quadratic program in NumPy."""

from typing import Any, NamedTuple

import numpy as np

from jax_ashlwb.methods.polyhedral.host.factors import Factors

EPSILON = float(np.finfo(np.float64).eps)
# On the KKT matrix's diagonal, this fixes a variable or leaves a row out.
HUGE = 1e30


def length(vector: np.ndarray) -> float:
    """As a NumPy number, so that dividing by it raises nothing."""
    return np.sqrt(vector.dot(vector))


class Answer(NamedTuple):
    """If `empty`, the multipliers are a Farkas certificate."""

    x: np.ndarray
    multipliers: np.ndarray
    empty: bool = False


class Program:
    """Minimise ½‖x − target‖², or without a target ½‖a − b‖² over x = (a, b), subject to

        lower ≤ (x, C·x) ≤ upper.

    The rows of C have length 1 or 0. A multiplier is positive at `upper` and negative at `lower`.
    The data came in a float type whose `rounding` may be coarser than that of the arithmetic here.
    """

    def __init__(
        self,
        factors: Factors,
        lower: np.ndarray,
        upper: np.ndarray,
        target: np.ndarray | None,
        dtype: Any,
    ) -> None:
        self.factors, self.lower, self.upper, self.target = factors, lower, upper, target
        self.size, self.pair = factors.matrix.shape[1], target is None
        self.rounding = float(np.finfo(dtype).eps)

    def hessian_product(self, dx: np.ndarray) -> np.ndarray:
        """P·dx."""
        if not self.pair:
            return dx
        gap = dx[: self.size // 2] - dx[self.size // 2 :]
        return np.concatenate([gap, -gap])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.hessian_product(x) if self.target is None else x - self.target

    def image(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, self.factors.matrix @ x])

    def adjoint(self, multipliers: np.ndarray) -> np.ndarray:
        return multipliers[: self.size] + self.factors.transpose @ multipliers[self.size :]

    def terms(self, x: np.ndarray) -> np.ndarray:
        """The size of the terms in each entry of the image, to which its rounding is relative."""
        x = np.abs(x)
        return np.concatenate([x, self.factors.magnitudes @ x])

    def levels(self, sides: np.ndarray) -> np.ndarray:
        """The bounds that the signs of `sides` name; an equality's in any case, and else 0."""
        lower = np.where((sides < 0) | (self.lower == self.upper), self.lower, 0)
        return np.where(sides > 0, self.upper, lower)
