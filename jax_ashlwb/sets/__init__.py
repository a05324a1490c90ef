"""What users construct, one set a file.

The base class builds some of its own subclasses, and finds them here when it is called.
"""

from jax_ashlwb.sets.arguments.static_fields import freeze as freeze
from jax_ashlwb.sets.base import ConvexSet as ConvexSet
from jax_ashlwb.sets.image import Image as Image
from jax_ashlwb.sets.intersection import Intersection as Intersection
from jax_ashlwb.sets.minkowski_sum import MinkowskiSum as MinkowskiSum
from jax_ashlwb.sets.padded import Padded as Padded
from jax_ashlwb.sets.point import Point as Point
from jax_ashlwb.sets.queries.containment import contains as contains
from jax_ashlwb.sets.queries.preprocessing import rounded as rounded
from jax_ashlwb.sets.queries.support_point import farthest_point as farthest_point
from jax_ashlwb.sets.transformed import Transformed as Transformed
from jax_ashlwb.sets.union import Union as Union
