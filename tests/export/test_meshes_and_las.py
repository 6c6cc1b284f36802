"""Exports of faces and of LAS, read back by trimesh and laspy."""

import sys

import laspy
import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS, Voxels, voxels_of, warned
from support.reference import srgb
from support.surveys import write_las
from svo.cli.main import main

REGION = 0.1, -0.3, -2, 0.9, 0.2, 0.5


def exported(model, path, **options):
    count = svo.export_voxels(model, path, **options)
    return trimesh.load(path, force="mesh", process=False), count


@pytest.mark.parametrize("suffix", ["glb", "obj", "stl"])
@pytest.mark.parametrize("options", [{}, {"solid": True}, {"solid": True, "region": REGION}])
def test_a_mesh_has_the_volume_and_the_area_of_its_cells(
    scene, tmp_path, monkeypatch, suffix, options
):
    monkeypatch.setattr("svo.arrays.solid.BLOCK_HEIGHT", 2 if suffix == "stl" else 4)
    mesh, count = exported(scene, tmp_path / f"a.{suffix}", level=5, **options)
    cells, side = scene.dense(5, **options), scene.grid.at_level(5).voxel_size
    faces = sum(np.diff(np.pad(cells, 1), axis=axis).sum() for axis in range(3))
    assert count == cells.sum() and mesh.volume == pytest.approx(count * side**3, rel=1e-5)
    assert mesh.area == pytest.approx(faces * side**2, rel=1e-5)


@pytest.mark.parametrize("suffix", ["glb", "obj"])
def test_each_face_has_the_colour_of_its_voxel(scene, tmp_path, suffix):
    svo.export_voxels(scene, path := tmp_path / f"a.{suffix}", level=4)
    loaded = trimesh.load_scene(path, process=False)
    (mesh,), whole = loaded.geometry.values(), loaded.to_mesh()
    if suffix == "glb":
        colors = srgb(mesh.visual.vertex_attributes["color"][:, :3] / 65535)
    else:
        colors = mesh.visual.vertex_colors[:, :3].astype(int)
    behind = scene.lookup(whole.triangles_center - 0.01 * whole.face_normals, 4)
    assert (
        behind["occupied"].all() and np.abs(colors[mesh.faces[:, 0]] - behind["color"]).max() < 0.6
    )


def test_a_box_is_six_rectangles_and_can_be_stood_up(tmp_path):
    model = svo.voxelize(
        trimesh.creation.box(bounds=[(1, 2, 3), (9, 5.9, 4.9)]), depth=3, up_axis="z"
    )
    for name, bounds in {
        "a.glb": [(1, 3, -6), (9, 5, -2)],
        "a.stl": [(1, 2, 3), (9, 6, 5)],
    }.items():
        mesh, _ = exported(model, tmp_path / name, upright=True)
        assert len(mesh.faces) == 12 and np.allclose(mesh.bounds, bounds) and mesh.volume > 0


@pytest.mark.parametrize("suffix", ["las", "vox"])
def test_cells_can_be_stood_up(scene, scene_path, build, suffix):
    path = build.folder / f"a.{suffix}"
    assert main(["export", str(scene_path), "-o", str(path), "--level", "4", "--upright"]) == 0
    voxels = Voxels(scene.voxels(4))
    x, y, z = voxels.centres.T
    if suffix == "las":
        las, (nx, ny, nz) = laspy.read(path), voxels["normal"].T
        assert np.allclose([las.x, las.y, las.z], [x, -z, y])
        assert np.allclose([las.NormalX, las.NormalY, las.NormalZ], [nx, -nz, ny])
    else:
        cells, expected = build(path)["coords"], np.c_[x, -z, y] / voxels["voxel_size"]
        found, expected = (np.unique(np.rint(a - a.min(0)), axis=0) for a in (cells, expected))
        assert np.array_equal(found, expected)


def test_stl_far_from_the_origin_says_how_it_was_moved(tmp_path):
    model = svo.voxelize(np.array([(5e6, 0, 0)]), depth=1, voxel_size=0.01)
    with warned("add 5000000.0 0.0 0.0"):
        assert exported(model, tmp_path / "a.stl")[0].volume == pytest.approx(1e-6)
    assert exported(model, tmp_path / "a.obj")[0].bounds[1, 0] == pytest.approx(
        5e6 + 0.01, abs=1e-6
    )


def test_the_inner_cells_of_a_solid_are_grey(scene, scene_path):
    surface, solid = voxels_of(scene_path, level=7), voxels_of(scene_path, level=7, solid=True)
    assert solid.cells == set(map(tuple, np.argwhere(scene.dense(7, solid=True)).tolist()))
    is_surface = scene.lookup(solid.centres, 7)["occupied"]
    assert np.array_equal(solid["color"][is_surface], surface["color"])
    assert (solid["color"][~is_surface] == 200).all()


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las_keeps_fields_and_the_coordinate_system(build, suffix):
    if suffix == "laz":
        pytest.importorskip("lazrs", exc_type=ImportError)
    points = np.array([(500_000.5, 4_000_000.5, 10.5), (500_003.5, 4_000_001.5, 12.5)])
    fields = {"intensity": [7, 60_000], "classification": [2, 6], "gps_time": [3e8 + 1e-4, 3e8]}
    source = write_las(build.folder / "in.las", points, 32610, point_format=6, **fields)
    grid = {"origin": (500_000, 4_000_000, 10), "voxel_size": 1, "depth": 2}
    svo.export_voxels(
        svo.voxelize(source, attributes=["color", *fields], **grid),
        path := build.folder / f"a.{suffix}",
    )
    las = laspy.read(path)
    assert np.array_equal(las.xyz, points) and las.header.parse_crs().to_epsg() == 32610
    assert {name: np.array(las[name]).tolist() for name in fields} == fields
    assert (
        las.header.are_points_compressed == (suffix == "laz")
        and las.red.tolist() == [200 * 257] * 2
    )


def test_a_field_that_las_has_no_place_for_is_an_extra_dimension(build):
    table = "x,y,z,intensity,heat\n0,0,0,0.25,-3.5\n1,1,1,0.75,9\n"
    model = svo.voxelize(
        build.write("a.csv", table), depth=1, attributes="intensity,heat", **UNIT_CELLS
    )
    svo.export_voxels(model, build.folder / "a.las")
    las = laspy.read(build.folder / "a.las")
    assert (las.intensity_.tolist(), las.heat.tolist()) == ([0.25, 0.75], [-3.5, 9])


def test_laz_without_its_codec_names_the_package(scene, tmp_path, monkeypatch):
    pytest.importorskip("laspy")
    monkeypatch.setitem(sys.modules, "lazrs", None)
    with pytest.raises(svo.SvoError, match="writing LAZ needs the package lazrs"):
        svo.export_voxels(scene, tmp_path / "a.laz")
    assert not list(tmp_path.iterdir())
