"""Meshes with about a triangle a voxel, large textures, and files that are read in many ranges."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image

import svo
from support.models import UNIT_CELLS
from support.reference import touched_cells
from svo.builders.ingest.geometry import Geometry
from svo.builders.plan import BLOCK_WORK
from svo.builders.scratch.store import Store, load
from svo.builders.textures.tile_cache import MOST_OPEN, TileCache


@pytest.mark.parametrize("step", [1, 0.25, 2.0**-20], ids=["corners", "borders", "anywhere"])
def test_small_triangles_against_exact_clipping(build, small_blocks, step):
    """The triangles lie apart, so that none can fill a cell that another has missed."""
    random = np.random.default_rng(0)
    places = 8 * np.argwhere(np.ones((8, 8, 4))) + random.integers(0, 3, (256, 3))
    sizes = random.choice([0.3, 1.5, 4.9], (256, 1, 1))
    triangles = places[:, None] + np.round(sizes * random.random((256, 3, 3)) / step) * step
    expected = set()
    for place, triangle in zip(places, triangles, strict=True):
        expected |= {
            tuple((place + cell).tolist()) for cell in touched_cells([triangle - place], 8)
        }
    small_blocks(500)
    assert build(triangles, depth=6, **UNIT_CELLS).cells == expected


def angles(a, b):
    cosines = (a * b).sum(axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


@pytest.mark.parametrize("subdivisions", [3, 6], ids=["coarse", "dense"])
def test_colours_and_normals_against_the_exact_sphere(build, small_blocks, subdivisions):
    ball = trimesh.creation.icosphere(subdivisions)
    ball.visual.vertex_colors = np.round(150 + 100 * ball.vertices).astype(np.uint8)
    ball.faces = np.random.default_rng(0).permutation(ball.faces)
    small_blocks(20_000)
    voxels = build(ball, depth=7)
    nearest = voxels.centres / np.linalg.norm(voxels.centres, axis=1, keepdims=True)
    errors = angles(voxels["normal"], nearest)
    assert errors.mean() < 0.6 and errors.max() < 2
    assert np.abs(voxels["color"] - (150 + 100 * nearest)).max() < 2.5


@pytest.mark.parametrize("as_soup", [False, True])
def test_the_edges_of_a_dense_box_stay_hard(build, small_blocks, as_soup):
    box = trimesh.creation.box()
    for _ in range(6):
        box = box.subdivide()
    turn = trimesh.transformations.euler_matrix(0.3, 0.5, 0.7)
    box.apply_transform(turn)
    small_blocks(20_000)
    voxels = build(box.triangles.copy() if as_soup else box, depth=7)
    centres, normals = voxels.centres @ turn[:3, :3], voxels["normal"] @ turn[:3, :3]
    axes, rows = np.abs(normals).argmax(axis=1), np.arange(len(normals))
    sides = np.eye(3)[axes] * np.sign(centres[rows, axes])[:, None]
    assert angles(normals, sides).max() < 1.5
    assert np.abs(np.abs(centres[rows, axes]) - 0.5).max() < voxels["voxel_size"]


@pytest.fixture
def small_ranges(monkeypatch):
    def shrink():
        monkeypatch.setattr("svo.builders.readers.text.lines.RANGE_BYTES", 700)
        monkeypatch.setattr("svo.builders.readers.meshes.ply_elements.BATCH_BYTES", 900)
        monkeypatch.setattr("svo.builders.scratch.files.WINDOW_BYTES", 500)
        monkeypatch.setattr("svo.builders.binning.spool.PIECE_BYTES", 600)
        monkeypatch.setattr("svo.builders.binning.bins.MAX_RUNS", 3)

    return shrink


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.obj", {"include_normals": True}),
        ("a.off", {}),
        ("a.ply", {"encoding": "ascii"}),
        ("a.ply", {}),
        ("a.stl", {"file_type": "stl_ascii"}),
    ],
)
def test_where_a_file_is_cut_changes_nothing(build, small_blocks, small_ranges, name, settings):
    ball = trimesh.creation.icosphere(2).apply_scale((1, 0.8, 0.7))
    ball.visual.vertex_colors = np.random.default_rng(0).integers(0, 256, (162, 3), np.uint8)
    ball.export(build.folder / name, **settings)
    whole = build(build.folder / name, depth=5)
    small_ranges(), small_blocks(400)
    assert build(build.folder / name, depth=5).same_as(whole)


def test_an_obj_s_state_carries_over_from_range_to_range(build, small_ranges):
    build.write("a.mtl", "newmtl red\nKd 1 0 0\nnewmtl blue\nKd 0 0 1\n")
    lines = ["mtllib a.mtl"]
    for x in range(64):
        lines += [f"usemtl {'red' if x < 30 else 'blue'}"] * (x in (0, 30))
        lines += [f"v {x}.2 0.2 0.5", f"v {x}.8 \\", "0.2 0.5", f"v {x}.2 0.8 0.5", "# " + "-" * 99]
        lines += ["f -3 -2 -1"]
    small_ranges()
    voxels = build.file("a.obj", "\r\n".join(lines), depth=6, **UNIT_CELLS)
    assert voxels.cells == {(x, 0, 0) for x in range(64)}
    assert voxels["color"].tolist() == [[255, 0, 0]] * 30 + [[0, 0, 255]] * 34
    with pytest.raises(svo.SvoError, match=f"line {len(lines) + 1}"):
        build.file("a.obj", "\r\n".join([*lines, "f 1 2 x"]))


def textured_square(build, picture, name):
    Image.fromarray(picture).save(build.folder / name, quality=98, subsampling=0)
    build.write("a.mtl", f"newmtl a\nmap_Kd {name}\n")
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    text = "".join(f"v {x} {y} 0\nvt {x} {y}\n" for x, y in corners)
    return build.write("a.obj", f"mtllib a.mtl\n{text}usemtl a\nf 1/1 2/2 3/3 4/4\n")


def test_a_tile_cache_that_overflows_gives_every_texel(build, monkeypatch):
    monkeypatch.setattr("svo.builders.textures.tile_cache.CACHED_TILES", 12)
    picture = np.random.default_rng(0).integers(0, 256, (256, 256, 3), np.uint8)
    voxels = build(textured_square(build, picture, "a.png"), depth=8)
    x, y, _ = voxels["coords"].T
    assert np.abs(voxels["color"].astype(int) - picture[255 - y, x]).max() <= 1


def test_more_textures_than_may_be_open_give_their_texels_and_leave_no_file_open(build):
    count = 2 * MOST_OPEN + 3
    pictures = np.random.default_rng(0).integers(0, 256, (count, 64, 64, 3), np.uint8)
    text = "mtllib a.mtl\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
    for z, picture in enumerate(pictures):
        Image.fromarray(picture).save(build.folder / f"{z}.png")
        text += "".join(f"v {x} {y} {z + 0.5}\n" for x, y in [(0, 0), (64, 0), (64, 64), (0, 64)])
        text += f"usemtl m{z}\nf -4/1 -3/2 -2/3 -1/4\n"
    build.write("a.mtl", "".join(f"newmtl m{z}\nmap_Kd {z}.png\n" for z in range(count)))
    voxels = build.file("a.obj", text, depth=6, **UNIT_CELLS)
    x, y, z = voxels["coords"].T
    assert len(x) == count * 64 * 64
    assert np.abs(voxels["color"].astype(int) - pictures[z, 63 - y, x]).max() <= 1
    links = Path("/proc/self/fd").glob("*") if sys.platform == "linux" else []
    held = [os.path.realpath(link) for link in links]
    assert not [path for path in held if "texture-" in path]


def test_tiles_that_are_cut_short_are_reported(build, monkeypatch):
    def cut(files):
        os.truncate(files[0].path, files[0].offset + 5 * files[0].row_bytes + 7)
        return TileCache(files)

    monkeypatch.setattr("svo.builders.textures.material_table.TileCache", cut)
    picture = np.random.default_rng(0).integers(0, 256, (256, 256, 3), np.uint8)
    with pytest.raises(svo.SvoError, match="texture-0: the file was cut short"):
        build(textured_square(build, picture, "a.png"), depth=8)


def test_a_large_jpeg_is_decoded_once_and_no_finer_than_needed(build, monkeypatch):
    from PIL.JpegImagePlugin import JpegImageFile

    rows, columns = np.indices((2048, 2048)) // 8
    source = textured_square(build, np.dstack([columns, rows, rows * 0]).astype("u1"), "a.jpg")
    sizes, load_end = [], JpegImageFile.load_end
    monkeypatch.setattr(JpegImageFile, "load_end", lambda i: sizes.append(i.size) or load_end(i))
    voxels = build([source, source], depth=7)
    x, y, _ = voxels["coords"].T
    assert sizes == [(256, 256)]
    assert np.abs(voxels["color"] - np.column_stack([2 * x, 255 - 2 * y, 0 * x])).max() <= 3


def test_the_store_moves_to_files_what_does_not_fit(tmp_path):
    store, arrays = Store(tmp_path, budget=2000), [np.full((100, 2), n, "f4") for n in range(3)]
    stored = [store.put({"a": array}) for array in arrays]
    assert (store.used, len(list(tmp_path.iterdir()))) == (1600, 1)
    store.limit_to(1000)
    assert (store.used, len(list(tmp_path.iterdir()))) == (800, 2)
    for each, array in zip(stored, arrays, strict=True):
        assert np.array_equal(load(each)["a"], array)
        store.discard(each)
    assert (store.used, list(tmp_path.iterdir())) == (0, [])


def test_a_mesh_smoothed_whole_has_the_normals_that_halos_give(small_blocks):
    mesh = trimesh.util.concatenate(
        trimesh.creation.icosphere(3), trimesh.creation.cylinder(0.4, 2.6, sections=20)
    )
    whole = svo.voxelize(mesh, depth=6, attributes=["normal"]).voxels()
    small_blocks(2 * len(mesh.faces))
    binned = svo.voxelize(mesh, depth=6, attributes=["normal"]).voxels()
    assert np.array_equal(whole["coords"], binned["coords"])
    assert np.abs(whole["normal"] - binned["normal"]).max() < 0.02


@pytest.mark.parametrize(
    ("kind", "attributes", "factor"),
    [
        ("scan", "color,normal", 2),
        ("scan", "normal,contour", 1),
        ("soup", "color,normal", 1),
        ("with points", "color,normal", 1),
    ],
)
def test_only_plain_scans_get_larger_blocks(build, monkeypatch, kind, attributes, factor):
    mesh, limits, prepare = trimesh.creation.icosphere(5), [], Geometry.prepare
    if kind == "soup":
        mesh.unmerge_vertices()
        mesh.vertices += np.random.default_rng(0).normal(0, 1e-3, mesh.vertices.shape)
    monkeypatch.setattr(
        Geometry, "prepare", lambda *given: limits.append(given[1].block_work) or prepare(*given)
    )
    inputs = [mesh, trimesh.PointCloud(mesh.vertices[:9])] if kind == "with points" else mesh
    svo.build(inputs, build.path, depth=4, attributes=attributes)
    assert limits == [factor * BLOCK_WORK]
