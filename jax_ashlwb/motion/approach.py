"""What the queries on motions return."""

import equinox as eqx
import numpy as np
from jax import Array

from jax_ashlwb.solution import WithStatus


class Approach(WithStatus):
    """A moment of a motion, and what is proved about all of it. In a batch, fields gain axis 0.

    Attributes:
        time: that of the impact or of the least distance, from 0 to 1; inf if there is no impact.
        distance: the distance at `time`; inf if there is no impact, or a set is empty.
        lower_bound: never above the distance at any time, converged or not.
        a, b: the closest points at `time`; zero if there is no impact.
        normal: the unit vector from A to B there; zero where there is none.
        parts: the indices of the parts that a and b lie in; (0, 0) for convex sets.
        status: a `Status`, as an integer array. An impact is INTERSECTING, and a miss SEPARATED.
        steps: the number of distance queries made.
    """

    time: Array
    distance: Array
    lower_bound: Array
    a: Array
    b: Array
    normal: Array
    parts: Array
    status: Array
    steps: Array

    def __repr__(self) -> str:
        return eqx.tree_pformat(self, short_arrays=np.ndim(self.status) > 0)
