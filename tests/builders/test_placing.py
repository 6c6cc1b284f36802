"""Scaling, turning and moving inputs, and the warning for inputs that lie far apart."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import svo
from support.models import UNIT_CELLS, warned
from support.surveys import sheet, write_las, write_raster

SITE = np.array([412_300, 5_651_200, 0])
WEDGE = "v -5 -5 0\nv 5 -5 0\nv 0 5 6\nf 1 2 3\n"


def test_the_order_is_scale_then_x_y_z_then_the_way_and_normals_turn_too(build):
    random, degrees = np.random.default_rng(0), (20, -75, 130)
    points, normals = random.uniform(0, 9, (50, 3)), Rotation.random(50, random).apply((0, 0, 1))
    turn, cloud = Rotation.from_euler("xyz", degrees, degrees=True), np.hstack([points, normals])
    moved = np.hstack([turn.apply(2.5 * points) + np.array([1, -2, 3]), turn.apply(normals)])
    grid = {"origin": (-40, -40, -40), "voxel_size": 0.1, "depth": 10}
    ours, theirs = (
        build(cloud, scale=2.5, rotate=degrees, translate=(1, -2, 3), **grid),
        build(moved, **grid),
    )
    assert ours.cells == theirs.cells and np.allclose(ours["normal"], theirs["normal"], atol=0.03)


def test_a_turned_mesh_is_cropped_where_it_ends_up(build):
    box = trimesh.creation.box(bounds=[(0, 0, 0), (1, 2, 4)])
    assert build(box, depth=5, rotate=(180, 0, 0)).spans((0, -2, -4), (1, 0, 0))
    heights = write_raster(build.folder / "a.tif", np.ones((9, 9)), corner=None)
    region = 102, 0, -9, 104, 8, 9
    assert build(heights, depth=5, translate=(100, 0, 0), region=region).spans(
        (102, 0, 1), (104, 8, 1)
    )


@pytest.mark.parametrize("suffix", ["svo", "binvox"])
def test_voxels_stay_voxels_under_quarter_turns(build, suffix):
    cells, path = np.array([(0, 0, 0), (1, 0, 0), (5, 2, 7)]), build.folder / f"a.{suffix}"
    svo.build(cells + 0.5, build.folder / "a.svo", depth=3, **UNIT_CELLS)
    with svo.open(build.folder / "a.svo") as model:
        svo.export_voxels(model, build.folder / "a.binvox")
    voxels = build(path, scale=2, rotate=(0, 0, 90), translate=(0.3, 0, 0))
    expected = (cells[:, [1, 0, 2]] + 0.5) * (-2, 2, 2) + (0.3, 0, 0)
    assert voxels["voxel_size"] == 2
    assert np.allclose(sorted(voxels.centres.tolist()), sorted(expected.tolist()))


def test_only_what_has_no_coordinate_system_is_moved(build):
    survey = write_las(build.folder / "a.las", sheet(40, SITE - 20, (1, 1, 0)), "EPSG:32633")
    mesh, box = build.write("mesh.obj", WEDGE), (SITE - 20, SITE + np.array([19, 19, 6]))
    with warned(r"a\.las and .*mesh\.obj lie 5,666 km apart.*mesh\.obj has no coord.*--translate"):
        build([mesh, survey], depth=4)
    assert build([mesh, survey], depth=6, translate=SITE).spans(*box)
    assert build.info["up_axis"] == "z" and "33N" in build.info["crs"]
    with warned("move neither .* an input that declares a coordinate system"):
        assert build(survey, depth=6, scale=2).spans(SITE - 20, SITE + np.array([19, 19, -20]))

    build.write("mesh.txt", "WGS84 UTM 33N\r\n412300 5651200\r\n")
    assert build([survey, mesh], depth=6).spans(*box)
    assert build(mesh, depth=6).spans((-5, -5, 0), (5, 5, 6))


def test_inputs_with_much_room_between_them_are_named_and_a_row_of_tiles_is_not(build):
    build([sheet(5, (5 * k, 0, 0)) for k in range(30)], depth=4)
    with warned("lie 500 units apart, so most of the grid is empty.*--translate"):
        build([sheet(5), sheet(5, (500, 0, 0)), sheet(5, (800, 0, 0))], depth=4)


def test_a_scale_makes_the_unit_unknown_and_odd_values_are_refused(build):
    trimesh.creation.box().export(path := build.folder / "a.glb")
    build(path, depth=2, translate=(1, 0, 0))
    assert build.info["unit"] == 1
    build(path, depth=2, scale=1000)
    assert build.info["unit"] is None
    for odd in ({"scale": 0}, {"scale": np.nan}, {"rotate": (1, 2)}, {"translate": (0, 0, np.inf)}):
        with pytest.raises(svo.SvoError, match=r"the (scale|rotation|translation) must"):
            build(path, **odd)
