"""PLY, OBJ, STL, OFF and what is left to trimesh."""

import itertools
import struct

import numpy as np
import pytest
import trimesh

import svo
from support.files import FACES, INDICES, TETRAHEDRON, TEXT_MESHES, XYZ, ply_header, png, rows
from support.models import BLUE, GREEN, GREY, RED, UNIT_CELLS, soup
from support.reference import degrees_between, touched_cells

SQUARES = "v 0 0 0\nv 4 0 0\nv 4 8 0\nv 0 8 0\nv 8 0 0\nv 8 8 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
TWO_PARTS = (
    "mtllib my parts.mtl\n"
    + SQUARES
    + "usemtl skin\nf 1/1 2/2 3/3 4/4\nusemtl plain blue\nf 2 5 6 3\n"
)
BLUE_MATERIAL = "newmtl plain blue\nKd 0 0 1\n"
LEFT, RIGHT = (1, 4, 0), (7, 4, 0)


@pytest.mark.parametrize("suffix", ["ply", "stl", "obj", "off", "glb", "3mf", "dae"])
def test_files_written_by_trimesh(build, tmp_path, suffix):
    if suffix in ("3mf", "dae"):
        pytest.importorskip("lxml" if suffix == "3mf" else "collada")
    trimesh.Trimesh(TETRAHEDRON, FACES).export(tmp_path / f"a.{suffix}")
    assert (
        build(tmp_path / f"a.{suffix}", depth=5).cells == build(TETRAHEDRON[FACES], depth=5).cells
    )


def test_content_wins_over_the_extension(build):
    assert build.file("a.txt", TEXT_MESHES["ply"], depth=3).same_as(
        build.file("a", TEXT_MESHES["stl"], depth=3)
    )


def test_a_trimesh_scene_keeps_its_transforms(build):
    scene = trimesh.Scene()
    for x in (0, 3):
        scene.add_geometry(
            trimesh.creation.box(), transform=trimesh.transformations.translation_matrix((x, 0, 0))
        )
    assert {x for x, _, _ in build(scene, depth=3).cells} == {0, 1, 2, 6, 7}


def binary_ply(vertices, element, body, first=False):
    parts = [
        (("vertex", len(vertices), XYZ), np.asarray(vertices, "<f4").tobytes()),
        (element, body),
    ][:: -1 if first else 1]
    return ply_header("binary_little_endian", *(e for e, _ in parts)).encode() + b"".join(
        data for _, data in parts
    )


@pytest.mark.parametrize("faces_first", [False, True])
def test_binary_ply_mixing_triangles_and_quads(build, faces_first):
    vertices = np.array([(0, 0, 0), (8, 0, 0), (8, 8, 0), (0, 8, 0), (4, 4, 7)])
    body = struct.pack("<B3i3B", 3, 0, 1, 4, *RED) + struct.pack("<B4i3B", 4, 0, 1, 2, 3, *BLUE)
    element = "face", 2, [*INDICES, "uchar red", "uchar green", "uchar blue"]
    voxels = build.file("a.ply", binary_ply(vertices, element, body, faces_first), depth=3)
    assert voxels.cells == touched_cells(vertices[[(0, 1, 4), (0, 1, 2), (0, 2, 3)]], 8)
    assert (voxels.near((4, 4, 7)), voxels.near((4, 7, 0))) == (RED, BLUE)


@pytest.mark.parametrize("batch", [96, 1 << 21])
def test_ply_tristrips(build, monkeypatch, batch):
    monkeypatch.setattr("svo.builders.readers.meshes.ply_elements.BATCH_BYTES", batch)
    vertices = [(x, y, 0) for y in (0, 4, 8) for x in range(0, 9, 2)]
    strips = [
        i for row in (0, 5) for i in (*(k for x in range(5) for k in (row + x + 5, row + x)), -1)
    ]
    body = struct.pack(f"<{len(strips) + 1}i", len(strips), *strips)
    voxels = build.file(
        "a.ply",
        binary_ply(vertices, ("tristrips", 1, ["list int int vertex_indices"]), body),
        depth=3,
    )
    assert len(voxels.cells) == 64 and (voxels["normal"] == (0, 0, 1)).all()


def test_ply_vertices_are_gathered_through_small_windows(build, monkeypatch, tmp_path):
    sphere = trimesh.creation.icosphere(3)
    sphere.vertices = sphere.vertices.astype(np.float32)
    sphere.export(tmp_path / "a.ply")
    monkeypatch.setattr("svo.builders.scratch.files.WINDOW_BYTES", 500)
    monkeypatch.setattr("svo.builders.readers.meshes.ply_elements.BATCH_BYTES", 1000)
    assert build(tmp_path / "a.ply", depth=5).same_as(build(sphere, depth=5))


def test_ply_texture(build):
    build.write("skin.png", png([[RED] * 8] * 4 + [[GREEN] * 8] * 4))
    header = ply_header(
        "ascii", ("vertex", 4, XYZ), ("face", 1, [*INDICES, "list uchar float texcoord"])
    )
    text = (
        header.replace("element", "comment TextureFile skin.png\nelement", 1)
        + "0 0 0\n8 0 0\n8 8 0\n0 8 0\n4 0 1 2 3 8 0 0 1 0 1 1 0 1\n"
    )
    voxels = build.file("a.ply", text, depth=3)
    assert (voxels.near((4, 6, 0)), voxels.near((4, 2, 0))) == (RED, GREEN)


@pytest.mark.parametrize(
    "outline", [[(8, 0), (8, 2), (2, 2), (2, 8), (0, 8), (0, 0)], [(8, 0), (2, 2), (0, 8), (0, 0)]]
)
@pytest.mark.parametrize("turn", [1, -1])
def test_nothing_lies_outside_a_concave_face(build, outline, turn):
    text = rows([(x, y, 0) for x, y in outline[::turn]], "v ") + rows(
        [range(1, len(outline) + 1)], "f "
    )
    fan = soup(*[[(0, 0, 0), (*a, 0), (*b, 0)] for a, b in itertools.pairwise(outline[:-1])])
    voxels = build.file("a.obj", text, depth=3)
    assert voxels.cells == touched_cells(fan, 8) and (voxels["normal"] == (0, 0, turn)).all()


def test_obj_materials_from_another_folder_and_system(build):
    build.write("tex/a.png", png([[RED]]))
    build.write(
        "model/my parts.mtl", "newmtl skin\nKd 0 0 0\nmap_Kd -bm 1 ..\\tex\\A.PNG\n" + BLUE_MATERIAL
    )
    voxels = build.file("model/a.obj", TWO_PARTS, depth=3)
    assert (voxels.near(LEFT), voxels.near(RIGHT)) == (RED, BLUE)


@pytest.mark.parametrize(
    ("statement", "message"),
    [("gone.png", r"texture gone\.png was not found"), ("a.obj", "cannot be read")],
)
def test_a_missing_texture_is_named(build, statement, message):
    build.write("my parts.mtl", f"newmtl skin\nKd 0 1 0\nmap_Kd {statement}\n" + BLUE_MATERIAL)
    with pytest.warns(svo.SvoWarning, match=message):
        assert build.file("a.obj", TWO_PARTS, depth=3).colors == {GREEN, BLUE}


def test_a_missing_library_is_named(build):
    with pytest.warns(svo.SvoWarning, match=r"my parts\.mtl was not found"):
        assert build.file("a.obj", TWO_PARTS, depth=3).colors == {GREY}


def test_an_empty_library_is_noticed(build):
    build.write("my parts.mtl", "")
    with pytest.warns(svo.SvoWarning, match="is not defined"):
        assert build.file("a.obj", TWO_PARTS, depth=3).colors == {GREY}


def test_obj_opacity_map_and_texture_options(build):
    build.write("red.png", png([[RED]]))
    build.write("mask.png", png([[255] * 8] * 4 + [[0] * 8] * 4))
    build.write(
        "my parts.mtl", "newmtl skin\nmap_Kd -o 0 0.5 red.png\nmap_d mask.png\n" + BLUE_MATERIAL
    )
    assert {y for x, y, _ in build.file("a.obj", TWO_PARTS, depth=3).cells if x < 4} == {0, 1, 2, 3}


@pytest.mark.parametrize("red", ["1 0 0", "255 0 0", "1.0 0.0 0.0"])
def test_obj_vertex_colours(build, red):
    assert build.file(
        "a.obj", f"v 0 0 0 {red}\nv 1 0 0 {red}\nv 0 1 0 {red}\nf 1 2 3\n", depth=2
    ).colors == {RED}


def test_obj_statements(build):
    text = (
        "v 0.5 0.5 0.5\nv 3.5 0.5 0.5 1\nv 3.5 2.5 0.5\nl -3 -2 \\\n -1 # a bend\nv 7.5 7.5 7.5\n"
        "p 4\ns off\n"
    )
    expected = {(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0), (3, 1, 0), (3, 2, 0), (7, 7, 7)}
    assert build.file("a.obj", text, depth=3, **UNIT_CELLS).cells == expected


def test_a_file_s_normals_are_used_unless_they_blur_a_hard_edge(build):
    tilted = build.file("a.obj", SQUARES + "vn 0.5 0 1\nf 1//1 2//1 3//1\n", depth=3)
    assert degrees_between(tilted["normal"], np.array([0.5, 0, 1])).max() < 1
    cube = trimesh.exchange.obj.export_obj(trimesh.creation.box(), include_normals=True)
    assert (np.abs(build.file("a.obj", cube, depth=3)["normal"]).max(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("header", "word", "color"),
    [
        (b"solid but binary", 0, GREY),
        (b"", 0xFC00, RED),
        (b"COLOR=\0\0\xff\xff", 0x001F, RED),
        (b"COLOR=\0\0\xff\xff", 0x8000, BLUE),
    ],
)
def test_binary_stl(build, header, word, color):
    data = header.ljust(80) + struct.pack("<I12fH", 1, 0, 0, 0, *TETRAHEDRON[:3].ravel(), word)
    assert build.file("a.STL", data, depth=3).colors == {color}


def test_off_forms(build):
    assert build.file(
        "a.off", "OFF3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2 255 0 0\n", depth=2
    ).colors == {RED}
    assert build.file(
        "a.off",
        "COFF\n3 1 0\n" + rows(np.eye(3)).replace("\n", " 0 0 1 1\n") + "3 0 1 2\n",
        depth=2,
    ).colors == {BLUE}


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("obj", "f 2 3 4", "f 2 3 5", "face 3 refers to vertex 5"),
        ("obj", "f 2 3 4", "f 2 3 -5", "line 8: the face's corner '-5'"),
        ("obj", "f 2 3 4", "f 2 3.5 4", "line 8: the face's corner '3.5'"),
        ("obj", "7.5", "7.5.1", "line 3: '7.5.1' is not a number"),
        ("obj", "7.5 1.25 0.5", "7.5 1.25", "line 3: expected at least 4"),
        ("ply", "3 1 2 3", "3 1 2 4", "face 2 refers to vertex 4"),
        ("ply", "3 1 2 3", "4 1 2 3", "line 17: the values do not match"),
        ("ply", "face 4", "face 3", "line 18: there are more rows"),
        ("ply", "face 4", "face 5", "it is cut short"),
        ("ply", "float y", "flaot y", "line 6: cannot read"),
        ("off", "3 1 2 3", "3 1 2 -1", "face 2 refers to vertex -1"),
        ("off", "4 4 0", "4 5 0", "it declares 4 vertices and 5 faces"),
        ("stl", "7.5", "seven", "line 6: 'seven' is not a number"),
        ("stl", "  vertex 7.5 1.25 0.5\n", "", "line 6: a facet has fewer than three"),
    ],
)
def test_faults_are_located(build, suffix, old, new, message):
    with pytest.raises(svo.SvoError, match=rf"a\.{suffix}: {message}"):
        build.file(f"a.{suffix}", TEXT_MESHES[suffix].replace(old, new))
    assert not build.path.exists()


@pytest.mark.parametrize("suffix", ["ply", "stl", "glb"])
def test_binary_files_that_are_cut_short(build, suffix):
    data = trimesh.creation.box().export(file_type=suffix)
    for length in (len(data) - 9, len(data) // 2, 5):
        with pytest.raises(svo.SvoError, match=rf"a\.{suffix}: "):
            build.file(f"a.{suffix}", data[:length])
