"""A mesh file's hulls, with a notice where a hull is more than the mesh."""

from jax_ashlwb.io.mesh import dae, obj, ply, stl
from jax_ashlwb.io.mesh.bodies import bodies
from jax_ashlwb.io.mesh.convexity import hull_points
from jax_ashlwb.io.mesh.surface import Mesh
from jax_ashlwb.io.points import hull_of
from jax_ashlwb.io.text import Notify, quoted
from jax_ashlwb.sets.base import ConvexSet

_PARSERS = {"stl": stl.parse, "obj": obj.parse, "ply": ply.parse, "dae": dae.parse}
KINDS = tuple(_PARSERS)
_CONSEQUENCE = "is not convex. Its convex hull is used, so distances may be too small."


def parse(data: bytes, kind: str) -> Mesh:
    return _PARSERS[kind](data)


def whole(data: bytes, kind: str, notify: Notify) -> ConvexSet:
    points, convex = hull_points(parse(data, kind))
    if not convex:
        notify(f"the mesh {_CONSEQUENCE} If it has several bodies, load it as a union.")
    return hull_of(points)


def parts(data: bytes, kind: str, notify: Notify) -> list[ConvexSet]:
    hulls = []
    for index, body in enumerate(bodies(parse(data, kind))):
        points, convex = hull_points(body)
        if not convex:
            name = body.names[body.labels[0]]
            notify(f"body {index}{f' ({quoted(name)})' if name else ''} of the mesh {_CONSEQUENCE}")
        hulls.append(hull_of(points))
    return hulls
