"""COLLADA, FBX and 3MF, and the real scenes."""

import os
import sys
import warnings

import numpy as np
import pytest
import trimesh
from PIL import Image

import svo
from support.files import TETRAHEDRON, png, rows
from support.models import BLUE, GREY, RED, warned
from support.reference import linear
from support.scenes import ARROW, BRICK, DAE_MESH, DAE_SKIN, SQUARE, collada, fbx, threemf, words
from svo.builders.readers.isolated import Refusal, run_isolated

RED_OVER_BLUE = png([[RED] * 8] * 4 + [[BLUE] * 8] * 4)
TEXTURED = "mtllib a.mtl\nusemtl m\n" + rows(ARROW, "v ") + "vt 0 0\nf 1/1 2/1 3/1\n"


def test_a_collada_skin_beside_a_plain_mesh(build):
    bone = '<node id="bone" sid="bone" type="JOINT"><translate>0 0 0.5</translate></node>'
    text = collada(f"{bone}<node>{DAE_SKIN}</node><node>{DAE_MESH}</node>")
    voxels = build.file("a.dae", text, depth=5)
    assert len(voxels.cells) == 2048 and voxels.colors == {BRICK}
    assert voxels.spans((0, 0, 0), (1, 1, 0.5))


def test_a_concave_collada_polygon_with_vertex_colours_and_z_up(build):
    text = collada(corners=ARROW, colors=[(1, 0, 0)] * 4, asset="<up_axis>Z_UP</up_axis>")
    voxels = build.file("a.dae", text, depth=5)
    assert voxels.colors == {RED} and build.info["up_axis"] == "z"
    assert voxels.cells == build.file("a.obj", rows(ARROW, "v ") + "f 1 2 3 4\n", depth=5).cells


def test_collada_textures_are_found_or_named(build):
    build.write("my picture.png", RED_OVER_BLUE)
    voxels = build.file("a.dae", collada(image="MY%20Picture.PNG"), depth=3)
    assert (voxels.near((0.5, 0.75, 0)), voxels.near((0.5, 0.25, 0))) == (RED, BLUE)
    with warned(r"a\.dae.*gone\.png"):
        assert build.file("a.dae", collada(image="gone.png"), depth=3).colors == {GREY}


def test_instances_share_their_texture(build):
    Image.new("RGB", (4096, 4096), BRICK).save(build.folder / "t.png")
    nodes = "".join(f"<node><translate>{k} 0 0</translate>{DAE_MESH}</node>" for k in range(100))
    voxels = build.file("a.dae", collada(nodes, image="t.png"), depth=5, memory="1G")
    assert voxels.colors == {BRICK} and voxels.spans((0, 0, 0), (100, 1, 0))


@pytest.mark.parametrize(("up", "axis"), [(1, "y"), (2, "z")])
def test_fbx_instances_and_up_axis(build, up, axis):
    voxels = build.file("a.fbx", fbx(up), depth=5)
    assert len(voxels.cells) == 2048 and voxels.colors == {BRICK}
    assert voxels.spans((0, 0, 0), (1, 1, 0.5)) and build.info["up_axis"] == axis


def test_an_fbx_texture(build):
    build.write("t.png", RED_OVER_BLUE)
    voxels = build.file("a.fbx", fbx(texture="maps\\t.png"), depth=3)
    assert (voxels.near((0.5, 0.75, 0)), voxels.near((0.5, 0.25, 0))) == (RED, BLUE)


def test_later_inputs_take_the_unit_of_the_first(build):
    first = build.write("a.dae", collada(asset='<unit meter="0.5"/>'))
    voxels = build([first, build.write("a.fbx", fbx(centimetres=100))], depth=5)
    assert voxels.spans((0, 0, 0), (2, 2, 1))


@pytest.mark.parametrize("in_another_part", [False, True])
def test_3mf(build, in_another_part):
    voxels = build.file("a.3mf", threemf(in_another_part=in_another_part), depth=5)
    moved = np.add(TETRAHEDRON, (10, 0, 0))
    assert voxels.spans(moved.min(axis=0), moved.max(axis=0)) and voxels.colors == {BRICK}
    assert build.info["up_axis"] == "z"


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.dae", collada()[:900]), ("a.fbx", fbx()[:600]), ("a.3mf", threemf()[:600])],
    ids=["dae", "fbx", "3mf"],
)
def test_a_file_that_is_cut_short(build, name, content):
    with pytest.raises(svo.SvoError, match=f"{name}: it is no valid [^\n]*$"):
        build.file(name, content)


def test_the_crash_of_a_library_is_an_error():
    how = "status" if sys.platform == "win32" else "Abort"
    with pytest.raises(Refusal, match=rf"libfragile crashed on it \({how}(?!.*damaged)"):
        run_isolated("libfragile", os.abort)


@pytest.mark.parametrize(("name", "leaves"), [("hotel", 215_170), ("garden", 419_240)])
def test_the_leaves_of_real_scenes(data, build, name, leaves):
    voxels = build(data / f"scenes/{name}.glb", depth=8)
    assert len(voxels["coords"]) == leaves and len(voxels.colors) > 10


@pytest.mark.parametrize("name", ["3MF/sphere_logo.3mf", "Collada/teapot_instancenodes.DAE"])
def test_real_files_have_the_bounds_that_trimesh_finds(data, build, name):
    with warnings.catch_warnings(action="ignore"):
        bounds = trimesh.load(data / "exchange" / name).bounds
    assert build(data / "exchange" / name, depth=6).spans(*bounds)


def test_the_colours_of_real_files(data, build):
    pyramid = build(data / "exchange/3MF/pyramid_vertexcolor.3mf", depth=6)["color"].astype(int)
    for color in (RED, (0, 255, 0), BLUE, (255, 255, 255)):  # at its corners
        assert np.abs(pyramid - color).max(axis=1).min() < 50
    assert len(build(data / "exchange/FBX/spider.fbx", depth=6).colors) > 100
    with warned(*["not found"] * 3):
        build(data / "exchange/Collada/kwxport_test_vcolors.dae", depth=4)


def fbx_of_materials(count, meshes=1, smoothness=0):
    """Rows of squares along x, each square with a material and the texture `NUMBER.png`.

    Odd squares use a second set of UVs, which is upside down. Each mesh has two nodes, whose
    materials are in opposite orders.
    """

    def array(name, values):
        return f"{name}: *{np.size(values)} {{\na: {words(np.array(values), ',')}\n}}\n"

    def layer(kind, number, name, mapping, content):
        way = "Direct" if kind == "UV" else "IndexToDirect"
        return (
            f'LayerElement{kind}: {number} {{\nName: "{name}"\n'
            f'MappingInformationType: "{mapping}"\n'
            f'ReferenceInformationType: "{way}"\n{content}}}\n'
        )

    uvs, numbers = np.tile(SQUARE[:, :2], (count, 1)), np.arange(4 * count).reshape(-1, 4)
    geometry = (
        array("Vertices", [SQUARE + np.array([k, 0, 0]) for k in range(count)])
        + array("PolygonVertexIndex", numbers ^ (0, 0, 0, -1))
        + layer("UV", 0, "upright", "ByPolygonVertex", array("UV", uvs))
        + layer("UV", 1, "turned", "ByPolygonVertex", array("UV", 1 - uvs))
        + layer("Material", 0, "", "ByPolygon", array("Materials", range(count)))
    )
    objects, links = [], []
    for k in range(count):
        uv_set = f'P: "UVSet", "KString", "", "", "{"turned" if k % 2 else "upright"}"'
        objects.append(f'Material: {100 + k}, "Material::m", "" {{\nShadingModel: "lambert"\n}}')
        objects.append(
            f'Texture: {200 + k}, "Texture::t", "" {{\nRelativeFilename: "{k}.png"\n'
            f"Properties70: {{\n{uv_set}\n}}\n}}"
        )
        links.append(f'C: "OP",{200 + k},{100 + k}, "DiffuseColor"')
    for row in range(2 * meshes):
        if row % 2 == 0:
            objects.append(
                f'Geometry: {300 + row}, "Geometry::g", "Mesh" {{\n'
                f"Smoothness: {smoothness}\n{geometry}}}"
            )
        moved = f'P: "Lcl Translation", "Lcl Translation", "", "A",0,{row},0'
        objects.append(
            f'Model: {400 + row}, "Model::n", "Mesh" {{\nProperties70: {{\n{moved}\n}}\n}}'
        )
        links += [f'C: "OO",{400 + row},0', f'C: "OO",{300 + row // 2 * 2},{400 + row}']
        links += [f'C: "OO",{100 + k},{400 + row}' for k in range(count)[:: -1 if row % 2 else 1]]
    head = "; FBX 7.4.0 project file\nFBXHeaderExtension: {\nFBXVersion: 7400\n}"
    return "\n".join([head, "Objects: {", *objects, "}", "Connections: {", *links, "}\n"])


def test_fbx_with_several_meshes_materials_textures_and_uv_sets(build):
    tops = [(50 * k, 255, 0) for k in range(5)]
    for k, top in enumerate(tops):
        build.write(f"{k}.png", png([[top] * 8] * 4 + [[BLUE] * 8] * 4))
    voxels = build.file("a.fbx", fbx_of_materials(5, meshes=3), depth=7)
    for row, column in np.ndindex(6, 5):
        k = 4 - column if row % 2 else column
        colors = [voxels.near((column + 0.5, row + y, 0)) for y in (0.25, 0.75)]
        assert colors == ([tops[k], BLUE] if k % 2 else [BLUE, tops[k]])


def test_fbx_subdivision_and_old_versions_are_named(build):
    build.write("0.png", RED_OVER_BLUE)
    with warned("a.fbx: its subdivision surfaces are built from their control meshes"):
        build.file("a.fbx", fbx_of_materials(1, smoothness=2), depth=2)
    old = b"Kaydara FBX Binary  \0\x1a\0" + (5000).to_bytes(4, "little") + bytes(200)
    with pytest.raises(svo.SvoError, match=r"b\.fbx: it has version 5000 of FBX"):
        build.file("b.fbx", old)


@pytest.mark.parametrize("alpha", [(), (0.75,)])
def test_a_texture_in_openexr(build, monkeypatch, alpha):
    exr, light = pytest.importorskip("OpenEXR"), np.multiply(linear(BRICK), alpha or 1)
    pixels = np.tile(np.array([*light, *alpha], np.float16), (4, 4, 1))
    exr.File({}, {"RGBA" if alpha else "RGB": pixels}).write(str(build.folder / "t.exr"))
    assert build.file("a.dae", collada(image="t.exr"), depth=2).colors == {BRICK}
    monkeypatch.setitem(sys.modules, "OpenEXR", None)
    with warned(r"t\.exr is left out without the package OpenEXR.*\[exr\]"):
        build.write("a.mtl", "newmtl m\nmap_Kd t.exr\n")
        build.file("a.obj", TEXTURED, depth=2)
