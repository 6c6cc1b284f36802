"""The material model, through OBJ and PLY, and files as they are downloaded."""

import numpy as np
import pytest
import trimesh

import svo
from support.files import INDICES, TEXT_MESHES, XYZ, ply_header, png, rows, zipped
from support.models import BLUE, GREEN, RED, warned
from support.scenes import BRICK, SQUARE, obj_quads

UV = SQUARE[:, :2]
LFS = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'ab' * 32}\nsize 1234\n"


def built(build, library, *quads, depth=5):
    build.write("a.mtl", library)
    return build.file("a.obj", obj_quads(*quads), depth=depth)


def test_an_emissive_map(build):
    build.write("t.png", png([[BRICK]]))
    library = "newmtl a\nKd 0 0 0\nKe 1 1 1\nmap_Ke t.png\n"
    assert built(build, library, ("a", SQUARE)).colors == {BRICK}


@pytest.mark.parametrize(("opacity", "leaves"), [(0, 1024), (0.3, 2048)])
def test_dissolved_faces(build, opacity, leaves):
    quads = ("a", SQUARE), ("b", np.add(SQUARE, (0, 0, 0.5)))
    assert len(built(build, f"newmtl a\nnewmtl b\nd {opacity}\n", *quads).cells) == leaves


@pytest.mark.parametrize("depth", [2, 5, 8])
def test_no_colour_comes_from_outside_a_chart(build, depth):
    pixels = np.zeros((512, 512, 3), "u1")
    pixels[131:381, 21:251], pixels[131:381, 253:483] = BRICK, BLUE
    build.write("t.png", png(pixels))
    left, right = ((UV * (229, 249) + (first + 0.5, 131.5)) / 512 for first in (21, 253))
    quads = ("a", SQUARE, left), ("a", np.add(SQUARE, (0, 0, 1)), right)
    voxels = built(build, "newmtl a\nmap_Kd t.png\n", *quads, depth=depth)
    assert (voxels["color"] == np.where(voxels["coords"][:, 2:] == 0, BRICK, BLUE)).all()


@pytest.mark.parametrize(("gap", "depth"), [(0, 5), (0.003, 6)])
def test_of_faces_on_top_of_each_other_the_first_wins(build, gap, depth):
    wall = SQUARE + (SQUARE @ (0.3, 0.1, 0))[:, None] * (0, 0, 1)
    quads = ("a", np.add(wall, (0, 0, gap))), ("b", wall[::-1])
    library = "newmtl a\nKd 1 0 0\nnewmtl b\nKd 0 0 1\n"
    assert built(build, library, *quads, depth=depth).colors == {RED}


def test_udim_tiles(build):
    colors = {1001: RED, 1002: BLUE, 1011: GREEN, 1012: BRICK}
    for number, color in colors.items():
        build.write(f"t.{number}.png", png([[color]]))
    voxels = built(build, "newmtl a\nmap_Kd t.<UDIM>.png\n", ("a", SQUARE, 2 * UV))
    x, y, _ = voxels["coords"].T // 16
    assert voxels["color"].tolist() == [list(colors[number]) for number in 1001 + x + 10 * y]


def test_vertex_colours_stand_in_for_a_missing_texture(build):
    vertex = "vertex", 4, [*XYZ, "uchar red", "uchar green", "uchar blue"]
    header = ply_header("ascii", vertex, ("face", 1, [*INDICES, "list uchar float texcoord"]))
    text = header.replace("1.0\n", "1.0\ncomment TextureFile gone.png\n")
    text += rows(np.hstack([SQUARE, [BRICK] * 4])) + "4 0 1 2 3 8 0 0 1 0 1 1 0 1\n"
    with warned(r"gone\.png"):
        assert build.file("a.ply", text, depth=3).colors == {BRICK}


def test_gaussian_splats_are_coloured_points(build):
    fields = [f"float {name}" for name in ("f_dc_0", "f_dc_1", "f_dc_2", "opacity", "scale_0")]
    harmonics = (np.divide(BRICK, 255) - 0.5) * 2 * np.sqrt(np.pi)
    table = [(0, 0, 0, *harmonics, 8, -4), (1, 1, 1, 0, 0, 0, -8, -4)]
    text = ply_header("ascii", ("vertex", 2, XYZ + fields)) + rows(table)
    assert build.file("a.ply", text, depth=5)["color"].tolist() == [list(BRICK)]


def test_the_edges_of_a_ply_file(build):
    text = ply_header("ascii", ("vertex", 4, XYZ), ("edge", 1, ["int vertex1", "int vertex2"]))
    assert len(build.file("a.ply", text + rows(SQUARE) + "0 1\n", depth=5).cells) == 34


@pytest.mark.parametrize("nan", ["-1.#IND00", "-nan(ind)", "1.#QNAN0"])
def test_normals_that_windows_could_not_print(build, nan):
    text = rows(SQUARE, "v ") + f"vn {nan} {nan} {nan}\nf 1//1 2//1 3//1 4//1\n"
    assert (build.file("a.obj", text, depth=3)["normal"][:, 2] > 0.99).all()


def test_a_comment_in_a_binvox_header(build):
    data = b"#binvox 1\ndim 1 1 1\ntranslate 0 0 0 # origin\nscale 1\ndata\n\1\1"
    assert build.file("a.binvox", data).cells == {(0, 0, 0)}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.obj", rows(SQUARE, "v ") + "cstype bspline\nsurf 0 1 0 1 1 2 4 3\n", "free-form"),
        *((f"a.{suffix}", LFS, "Git LFS") for suffix in ("obj", "glb", "fbx", "zip", "laz")),
    ],
)
def test_what_cannot_be_built_is_named(build, name, content, cause):
    with pytest.raises(svo.SvoError, match=f"{name}.*{cause}"):
        build.file(name, content)


def test_a_download_with_its_textures_and_its_licence(build):
    files = {
        "scan/source/a.obj": obj_quads(("a", SQUARE)),
        "scan/source/a.mtl": "newmtl a\nmap_Kd C:\\Users\\artist\\t.png\n",
        "scan/textures/t.png": png([[BRICK]]),
        "scan/license.txt": "CC BY 4.0\n",
    }
    assert build.file("a.zip", zipped(files), depth=3).colors == {BRICK}
    for name, content in files.items():
        build.write(name, content)
    assert build(build.folder / "scan", depth=3).colors == {BRICK}
    build.write("scan/textures/t.png", LFS)
    with warned("Git LFS"):
        build(build.folder / "scan", depth=3)
    assert build.file("b.zip", zipped({"a.off": TEXT_MESHES["off"]}), depth=3).cells


@pytest.mark.parametrize("has_window", [False, True])
def test_ambient_occlusion_in_a_room(build, has_window):
    room = trimesh.creation.box((4, 2.5, 5)).subdivide().subdivide()
    room.invert()
    x, y, z = room.triangles_center.T
    room.update_faces(~((x > 1.99) & (np.abs(y) < 0.6) & (np.abs(z) < 1.2) & has_window))
    voxels = build(room, depth=7, attributes="ao")
    x, y, z = voxels.centres.T
    floor = (y < -1.22) & (np.abs(z) < 1)
    by_the_wall = voxels["ao"][floor & (np.abs(x + 1.92) < 0.03)] / 255
    assert 0.45 < by_the_wall.mean() < 0.75 and by_the_wall.std() < 0.05
    assert voxels["ao"][floor & (np.abs(x) < 0.5)].min() > 245
