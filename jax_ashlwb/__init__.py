"""The closest pair of points between two intersections of convex sets.

The imports below are the public interface. Each runs on the first use of its name, so that the
command's `--help` does not wait for JAX.
"""

import ast
import importlib
import inspect
import sys
from typing import TYPE_CHECKING, Any

from jax_ashlwb import renamed

__version__ = "0.1.0"

renamed.register()

if TYPE_CHECKING:
    from jax_ashlwb import plot as plot
    from jax_ashlwb import steering as steering
    from jax_ashlwb.calls.batch import solve_batch as solve_batch
    from jax_ashlwb.calls.constrain import constrain as constrain
    from jax_ashlwb.calls.pairwise import pairwise as pairwise
    from jax_ashlwb.calls.single import distance as distance
    from jax_ashlwb.calls.single import project as project
    from jax_ashlwb.calls.single import solve as solve
    from jax_ashlwb.calls.sweep import sweep as sweep
    from jax_ashlwb.cli import command as _command  # noqa: F401
    from jax_ashlwb.io.cvxpy_model.reader import from_cvxpy as from_cvxpy
    from jax_ashlwb.io.files import load_problem as load_problem
    from jax_ashlwb.io.files import load_set as load_set
    from jax_ashlwb.io.files import save_problem as save_problem
    from jax_ashlwb.io.robot.loader import load_robot as load_robot
    from jax_ashlwb.methods.ashlwb import ASHLWB as ASHLWB
    from jax_ashlwb.methods.cheney_goldstein import CheneyGoldstein as CheneyGoldstein
    from jax_ashlwb.methods.douglas_rachford import DouglasRachford as DouglasRachford
    from jax_ashlwb.methods.dual_proximal import DualProximal as DualProximal
    from jax_ashlwb.methods.proximal_distance import ProximalDistance as ProximalDistance
    from jax_ashlwb.methods.sequential_hlwb import SequentialHLWB as SequentialHLWB
    from jax_ashlwb.methods.stochastic_subgradient import (
        StochasticSubgradient as StochasticSubgradient,
    )
    from jax_ashlwb.motion.approach import Approach as Approach
    from jax_ashlwb.motion.calls import closest_approach as closest_approach
    from jax_ashlwb.motion.calls import time_of_impact as time_of_impact
    from jax_ashlwb.motion.moving import Motion as Motion
    from jax_ashlwb.robots.robot import Robot as Robot
    from jax_ashlwb.sets.affine_set import AffineSet as AffineSet
    from jax_ashlwb.sets.ball import Ball as Ball
    from jax_ashlwb.sets.base import ConvexSet as ConvexSet
    from jax_ashlwb.sets.box import Box as Box
    from jax_ashlwb.sets.capsule import Capsule as Capsule
    from jax_ashlwb.sets.cone import Cone as Cone
    from jax_ashlwb.sets.convex_hull import ConvexHull as ConvexHull
    from jax_ashlwb.sets.cylinder import Cylinder as Cylinder
    from jax_ashlwb.sets.ellipsoid import Ellipsoid as Ellipsoid
    from jax_ashlwb.sets.exponential_cone import ExponentialCone as ExponentialCone
    from jax_ashlwb.sets.from_projection import FromProjection as FromProjection
    from jax_ashlwb.sets.halfspace import Halfspace as Halfspace
    from jax_ashlwb.sets.halfspace import Hyperplane as Hyperplane
    from jax_ashlwb.sets.image import Image as Image
    from jax_ashlwb.sets.intersection import Intersection as Intersection
    from jax_ashlwb.sets.l1_ball import L1Ball as L1Ball
    from jax_ashlwb.sets.level_set import LevelSet as LevelSet
    from jax_ashlwb.sets.minkowski_sum import MinkowskiSum as MinkowskiSum
    from jax_ashlwb.sets.point import Point as Point
    from jax_ashlwb.sets.polyhedron import Polyhedron as Polyhedron
    from jax_ashlwb.sets.power_cone import PowerCone as PowerCone
    from jax_ashlwb.sets.preimage import Preimage as Preimage
    from jax_ashlwb.sets.product import Product as Product
    from jax_ashlwb.sets.psd_cone import PSDCone as PSDCone
    from jax_ashlwb.sets.second_order_cone import SecondOrderCone as SecondOrderCone
    from jax_ashlwb.sets.simplex import Simplex as Simplex
    from jax_ashlwb.sets.union import Union as Union
    from jax_ashlwb.sets.zonotope import Zonotope as Zonotope
    from jax_ashlwb.solution import Solution as Solution
    from jax_ashlwb.solution import Status as Status
else:
    _IMPORTS = {
        alias.asname: (node.module, alias.name)
        for node in ast.walk(ast.parse(inspect.getsource(sys.modules[__name__])))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname
    }
    __all__ = [name for name in _IMPORTS if not name.startswith("_")]

    def __getattr__(name: str) -> Any:
        if name not in _IMPORTS:
            raise AttributeError(f"module 'jax_ashlwb' has no attribute {name!r}")
        home, own = _IMPORTS[name]
        found = vars(importlib.import_module(home)).get(own)
        globals()[name] = found or importlib.import_module(f"{home}.{own}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
