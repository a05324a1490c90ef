"""The version and the names that a problem file uses."""

from typing import Any

from jax_ashlwb.sets.affine_set import AffineSet
from jax_ashlwb.sets.ball import Ball
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.box import Box
from jax_ashlwb.sets.capsule import Capsule
from jax_ashlwb.sets.cone import Cone
from jax_ashlwb.sets.convex_hull import ConvexHull
from jax_ashlwb.sets.cylinder import Cylinder
from jax_ashlwb.sets.ellipsoid import Ellipsoid
from jax_ashlwb.sets.exponential_cone import ExponentialCone
from jax_ashlwb.sets.halfspace import Halfspace, Hyperplane
from jax_ashlwb.sets.image import Image
from jax_ashlwb.sets.intersection import Intersection
from jax_ashlwb.sets.l1_ball import L1Ball
from jax_ashlwb.sets.minkowski_sum import MinkowskiSum
from jax_ashlwb.sets.point import Point
from jax_ashlwb.sets.polyhedron import Polyhedron
from jax_ashlwb.sets.power_cone import PowerCone
from jax_ashlwb.sets.preimage import Preimage
from jax_ashlwb.sets.product import Product
from jax_ashlwb.sets.psd_cone import PSDCone
from jax_ashlwb.sets.reshaped import Reshaped
from jax_ashlwb.sets.second_order_cone import SecondOrderCone
from jax_ashlwb.sets.simplex import Simplex
from jax_ashlwb.sets.union import Union
from jax_ashlwb.sets.zonotope import Zonotope

VERSION = 1
TYPES: dict[str, Any] = {
    "affine_set": AffineSet,
    "ball": Ball,
    "box": Box,
    "capsule": Capsule,
    "cone": Cone,
    "convex_hull": ConvexHull,
    "cylinder": Cylinder,
    "ellipsoid": Ellipsoid,
    "exponential_cone": ExponentialCone,
    "halfspace": Halfspace,
    "hyperplane": Hyperplane,
    "image": Image,
    "intersection": Intersection,
    "l1_ball": L1Ball,
    "minkowski_sum": MinkowskiSum,
    "point": Point,
    "polyhedron": Polyhedron,
    "power_cone": PowerCone,
    "preimage": Preimage,
    "product": Product,
    "psd_cone": PSDCone,
    "reshaped": Reshaped,
    "second_order_cone": SecondOrderCone,
    "simplex": Simplex,
    "union": Union,
    "zonotope": Zonotope,
}
# Other constructors of a type, each chosen by the key that it alone has.
FROM_ARRAYS: dict[Any, dict[str, Any]] = {
    Product: {"batch": Product.from_batch},
    Union: {"batch": Union.from_batch, "points": Union.from_points, "faces": Union.from_triangles},
}
# Any set may have these keys. They apply in this order.
MODIFIERS = ("padding", "rotation", "translation")
SPARSE_KEYS = ("shape", "rows", "columns", "values")

Side = ConvexSet | Union
