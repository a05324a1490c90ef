import numpy as np
import pytest

# The last vertex belongs to no face.
VERTICES = "0 0 0  1 0 0  0 1 0  0 0 1  9 9 9"
INPUT = '<input semantic="VERTEX" source="#v" offset="0"/>'
CORNERS = "0 2 1 0 1 3 0 3 2 1 2 3"
TRIANGLES = f'<triangles count="4" material="absent">{INPUT}<p>{CORNERS}</p></triangles>'
INSTANCE = (
    '<instance_geometry url="#g"><bind_material><technique_common>'
    '<instance_material symbol="absent" target="#absent"/>'
    "</technique_common></bind_material></instance_geometry>"
)


def collada(asset="", nodes=f"<node>{INSTANCE}</node>", faces=TRIANGLES, vertices=VERTICES):
    axes = "".join(f'<param name="{axis}" type="float"/>' for axis in "XYZ")
    return f"""<?xml version="1.0"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
  <asset>{asset}</asset>
  <library_geometries><geometry id="g" name="corner"><mesh>
    <source id="p"><float_array id="a" count="15">{vertices}</float_array>
      <technique_common><accessor source="#a" count="5" stride="3">{axes}</accessor>
      </technique_common></source>
    <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>{faces}
  </mesh></geometry></library_geometries>
  <library_visual_scenes><visual_scene id="s">{nodes}</visual_scene></library_visual_scenes>
  <scene><instance_visual_scene url="#s"/></scene>
</COLLADA>"""


def assert_corners(hull, wanted):
    found = np.asarray(hull.points).round(6).tolist()
    np.testing.assert_allclose(sorted(found), sorted(wanted), atol=1e-6)


@pytest.mark.parametrize(
    "faces",
    [
        TRIANGLES,
        f'<polylist count="4">{INPUT}<vcount>3 3 3 3</vcount><p>{CORNERS}</p></polylist>',
        f"<polygons>{INPUT}<p>0 2 1</p><p>0 1 3</p><p>0 3 2</p><p>1 2 3</p></polygons>",
        f'<tristrips count="1">{INPUT}<p>0 1 2 3 0 1</p></tristrips>',
    ],
    ids=["triangles", "polylist", "polygons", "tristrips"],
)
def test_faces_in_the_files_unit_and_axes(read, faces):
    asset = '<unit name="cm" meter="0.01"/><up_axis>Y_UP</up_axis>'
    found, notices = read(
        "a.dae", collada(asset, faces=faces, vertices="0 0 0 1 0 0 0 2 0 0 0 3 9 9 9")
    )
    assert_corners(found, [[0, 0, 0], [0.01, 0, 0], [0, 0.02, 0], [0, 0, 0.03]])
    assert not notices


def test_nodes_place_each_instance(read):
    inner = f"<node><rotate>0 0 1 90</rotate><scale>2 1 -1</scale>{INSTANCE}</node>"
    matrix = "<matrix>0 1 0 0  0 0 1 0  1 0 0 20  0 0 0 1</matrix>"
    nodes = f"<node><translate>10 0 0</translate>{inner}</node><node>{matrix}{INSTANCE}</node>"
    found, notices = read("a.dae", collada('<unit meter="0.5"/>', nodes), union=True)
    first, second = found.parts
    assert_corners(first, [[5, 0, 0], [5, 1, 0], [4.5, 0, 0], [5, 0, -0.5]])
    assert_corners(second, [[0, 0, 10], [0, 0, 10.5], [0.5, 0, 10], [0, 0.5, 10]])
    assert not notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (collada()[:-200], "the XML is broken"),
        (collada('<unit meter="one"/>'), "positive number"),
        (collada(nodes="<node/>"), "no mesh"),
        (collada(nodes=f'<node>{INSTANCE}<instance_geometry url="#x"/></node>'), "broken"),
        (collada(nodes=f'<node>{INSTANCE}<instance_node url="#x"/></node>'), "broken"),
        (collada(nodes=f"<node><skew>45 0 1 0 1 0 0</skew>{INSTANCE}</node>"), "broken"),
        (collada(nodes='<node><instance_controller url="#x"/></node>'), "skinned"),
        (collada(faces=TRIANGLES.replace("1 2 3<", "1 2 7<")), "broken"),
        (collada(faces=TRIANGLES.replace("1 2 3<", "1 2 -1<")), "broken"),
        (collada(faces=TRIANGLES.replace("1 2 3<", "? 2 3<")), "broken"),
        (collada(faces=f"<polygons>{INPUT}<p>0 2 1</p><ph><p>0 1 3</p></ph></polygons>"), "holes"),
        (collada(vertices=VERTICES.replace("1", "NaN", 1)), "NaN"),
        (collada(vertices=VERTICES.replace("1", "1,5", 1)), "broken"),
        ("<robot/>", "not <COLLADA>"),
    ],
    ids=range(14),
)
def test_nothing_is_dropped_in_silence(read, content, message):
    with pytest.raises(ValueError, match=rf"a\.dae: .*{message}"):
        read("a.dae", content)
