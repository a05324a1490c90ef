"""COLLADA, through pycollada: the meshes of the scene, placed by its nodes, in metres.

`up_axis` turns nothing. ROS and Pinocchio pass over it too, and robots' meshes rely on that:
MeshLab and trimesh write Y_UP whatever the model's axes are.
"""

import io
import warnings
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from jax_ashlwb.io import xml
from jax_ashlwb.io.mesh.surface import Mesh
from jax_ashlwb.io.text import number, quoted

# What has no bearing on the shape. It is taken out first, so that a missing texture is no error.
_APPEARANCE = frozenset(
    {"asset", "bind_material", "extra", "instance_camera", "instance_light"}
    | {f"library_{name}" for name in ("animations", "cameras", "effects", "images", "lights")}
    | {"library_materials"}
)
_NAMESPACE = "http://www.collada.org/2005/11/COLLADASchema"


def parse(data: bytes) -> Mesh:
    try:
        import collada
    except ImportError as error:
        raise ImportError(
            "Reading .dae files needs pycollada. Install it with: pip install 'jax_ashlwb[mesh]'"
        ) from error

    root = xml.parse(data)
    if root.tag != "COLLADA":
        raise ValueError(f"the root is <{root.tag}>, not <COLLADA>; check the file's extension")
    metres = _unit(root)
    _check_shapes(root)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # Before 2.3, NumPy only warns when it stops at a word that is no number.
            warnings.filterwarnings("error", "string or file could not be read to its end")
            document = collada.Collada(io.BytesIO(_shapes_only(root)))
            scenes = [document.scene] if document.scene else document.scenes[:1]
            bodies = [body for scene in scenes for body in scene.objects("geometry")]
            pieces = [(k, *piece) for k, body in enumerate(bodies) for piece in _pieces(body)]
    except MemoryError:
        raise
    except Exception as error:  # pycollada lets the errors of NumPy and of Python through
        raise ValueError(f"the COLLADA is broken ({error}); export it again") from error
    if not pieces:
        raise ValueError("the scene has no mesh; export it again, with the object selected")
    labels, vertices, corners, sizes = zip(*pieces, strict=True)
    starts = np.cumsum([0, *map(len, vertices[:-1])])
    mesh = Mesh.of(
        metres * np.concatenate(vertices),
        np.concatenate([own + start for own, start in zip(corners, starts, strict=True)]),
        np.concatenate(sizes),
        np.repeat(labels, list(map(len, sizes))),
        [body.original.name or body.original.id for body in bodies],
    )
    return mesh.part(slice(None))


def _unit(root: Element) -> float:
    unit = root.find("asset/unit")
    spelled = "1" if unit is None else unit.get("meter", "1")
    metres = number(spelled.strip().replace(",", "."))  # some exporters follow the locale here
    if metres is None or metres <= 0:
        raise ValueError(f"<unit> needs a positive number as its meter. Got {quoted(spelled)}")
    return metres


def _check_shapes(root: Element) -> None:
    """Refuse what pycollada would leave out, or replace by zeros."""
    if root.find(".//instance_controller") is not None:
        raise ValueError("skinned and morphed meshes are not read; export a static mesh")
    for geometry in root.iterfind("library_geometries/geometry"):
        name = quoted(geometry.get("name") or geometry.get("id"))
        if geometry.find("mesh") is None:
            raise ValueError(f"the geometry {name} is no mesh; export polygons")
        if geometry.find("mesh/polygons/ph") is not None:
            raise ValueError(f"the geometry {name} has polygons with holes; export triangles")
        used = {one.get("source") for one in geometry.iterfind(".//input[@semantic='POSITION']")}
        for source in geometry.iterfind("mesh/source"):
            if f"#{source.get('id')}" in used and "nan" in "".join(source.itertext()).lower():
                raise ValueError(f"the geometry {name} has a vertex that is NaN; export it again")


def _shapes_only(root: Element) -> bytes:
    for element in root.iter():
        element[:] = [child for child in element if child.tag not in _APPEARANCE]
        element.attrib = {key: value for key, value in element.items() if ":" not in key}
    root.set("xmlns", _NAMESPACE)
    return tostring(root)


def _pieces(body: Any) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The vertices, the corners and the sizes of each list of lines, triangles or polygons."""
    matrix = np.asarray(body.matrix, float)
    for primitive in body.original.primitives:
        if not len(primitive):
            continue
        corners = np.asarray(primitive.vertex_index, np.int64)
        sizes = primitive.vcounts if corners.ndim == 1 else np.full(len(corners), corners.shape[1])
        if corners.min() < 0 or np.sum(sizes) != corners.size:
            raise ValueError("the faces do not match their vertices")
        yield primitive.vertex @ matrix[:3, :3].T + matrix[:3, 3], corners.ravel(), sizes
