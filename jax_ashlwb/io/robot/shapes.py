"""The primitive shapes of URDF and MJCF, centred at the origin and with their axis along z."""

import numpy as np

from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.capsule import Capsule
from jax_ashlwb.sets.cylinder import Cylinder
from jax_ashlwb.sets.ellipsoid import Ellipsoid


def capsule(radius: float, half_length: float) -> ConvexSet:
    return Capsule([0, 0, -half_length], [0, 0, half_length], radius)


def cylinder(radius: float, half_length: float) -> ConvexSet:
    if half_length == 0:  # a `Cylinder` needs two ends to know its axis
        return Ellipsoid([0, 0, 0], np.diag([radius, radius, 0]).tolist())
    return Cylinder([0, 0, -half_length], [0, 0, half_length], radius)
