"""A mesh file's triangles, or its hulls with a notice where a hull is more than the mesh."""

from jax_ashlwb.io.mesh import dae, obj, ply, stl
from jax_ashlwb.io.mesh.bodies import bodies
from jax_ashlwb.io.mesh.convexity import hull_points
from jax_ashlwb.io.mesh.polygons import triangulated
from jax_ashlwb.io.mesh.surface import Mesh
from jax_ashlwb.io.points import hull_of
from jax_ashlwb.io.text import Notify, quoted
from jax_ashlwb.sets.base import ConvexSet
from jax_ashlwb.sets.union import Union

_PARSERS = {"stl": stl.parse, "obj": obj.parse, "ply": ply.parse, "dae": dae.parse}
KINDS = tuple(_PARSERS)
_CONSEQUENCE = "is not convex. Its convex hull is used, so distances may be too small."


def parse(data: bytes, kind: str) -> Mesh:
    return _PARSERS[kind](data)


def whole(data: bytes, kind: str, notify: Notify) -> ConvexSet:
    points, convex = hull_points(parse(data, kind))
    if not convex:
        notify(f"the mesh {_CONSEQUENCE} Load it as triangles, or as a union of its bodies.")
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


def triangles(data: bytes, kind: str) -> Union:
    mesh = parse(data, kind)
    if not len(mesh.triangles):
        raise ValueError(
            "the mesh has no faces, and so no triangles; export its faces, or give its vertices to "
            "Union.from_points"
        )
    return Union.from_triangles(mesh.vertices, triangulated(mesh))
