"""Robots written in a test, and their poses."""

import warnings

import jax
import numpy as np

import jax_ashlwb as ash


def load(path, content=None, **options):
    """Write the file and load it. Gives the robot and the warnings' texts."""
    if content is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        robot = ash.load_robot(path, **options)
    return robot, [str(warning.message) for warning in caught]


def poses(robot, q):
    """[R | t] of each part."""
    return np.asarray(jax.jit(type(robot.tree).poses)(robot.tree, np.asarray(q, float)))
