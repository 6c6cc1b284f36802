"""Height models and pictures from above, as rasterio reads them."""

import numpy as np
import pytest

import svo
from support.models import warned
from support.surveys import sheet, write_las
from svo.cli.main import main

rasterio = pytest.importorskip("rasterio")


def highest(file, points):
    """Each pixel's highest point. The outer points may lie on the raster's very edge."""
    places = (points[:, :2] - (file.bounds.left, file.bounds.top)) * (1, -1)
    columns, rows = np.floor(places / file.res[0] + (1e-7, -1e-7)).astype(int).T
    tops = np.full(file.shape, -np.inf)
    place = rows.clip(0, file.height - 1), columns.clip(0, file.width - 1)
    np.maximum.at(tops, place, points[:, 2])
    return tops


@pytest.mark.parametrize("level", [9, 11])
def test_a_height_model_of_real_lidar(data, build, level):
    points = pytest.importorskip("laspy").read(data / "autzen_trim.laz").xyz
    build(data / "autzen_trim.laz", depth=11)
    with svo.open(build.path) as model:
        count = svo.export_voxels(model, build.folder / "dsm.tif", level=level)
        size, crs = model.grid.at_level(level).voxel_size, model.crs
    with rasterio.open(build.folder / "dsm.tif") as file:
        heights, tops = file.read(1, masked=True), highest(file, points)
        assert file.profile["tiled"] and file.res == pytest.approx((size, size))
        assert file.crs.to_dict() == rasterio.CRS.from_wkt(crs).to_dict()
    assert np.array_equal(heights.mask, np.isinf(tops)) and heights.count() == count
    assert np.abs(heights - tops).max() <= size
    assert sorted(path.name for path in build.folder.iterdir()) == ["dsm.tif", "model.svo"]


@pytest.mark.parametrize("up_axis", ["y", "z"])
@pytest.mark.parametrize("ground", [0, -20_000, 10**7])
def test_a_region_is_seen_down_the_up_axis(tmp_path, monkeypatch, up_axis, ground):
    monkeypatch.setattr("svo.export.geotiff.COLUMN_HEIGHT", 2)
    x, y = np.indices((20, 12)).reshape(2, -1)
    layers = [np.column_stack([x, y, ground + z]) + 0.5 for z in (x // 2 + y, 0 * x, 0 * x + 30)]
    points, box = np.vstack(layers), np.array([(3, 2, ground), (17, 11, ground + 28)])
    if up_axis == "y":
        points, box = (each[:, [0, 2, 1]] * (1, 1, -1) for each in (points, box))
    options = {"origin": np.floor(points.min(axis=0)), "voxel_size": 1, "up_axis": up_axis}
    region = np.sort(box, axis=0) + np.array([[0.1], [-0.1]])
    svo.export_voxels(svo.voxelize(points, **options), tmp_path / "a.tif", region=region.ravel())
    with rasterio.open(tmp_path / "a.tif") as file:
        assert tuple(file.bounds) == (3, 2, 17, 11) and file.crs is None
        y, x = np.ogrid[10:1:-1, 3:17]
        assert np.array_equal(file.read(1), ground + x // 2 + y + 0.5)
        assert (file.read_masks(1) == 255).all()


def test_gaps_and_empty_regions_are_named(tmp_path):
    model = svo.voxelize(sheet(), keep_points=True, depth=8, up_axis="z")
    with warned("a lower --level closes those gaps"):
        assert svo.export_voxels(model, tmp_path / "a.tif") == 400
    with warned("the region holds no voxel"):
        assert svo.export_voxels(model, tmp_path / "a.tif", region=(50, 50, 50, 60, 60, 60)) == 0


@pytest.mark.parametrize("flags", ["", "--up 1 1 0 --background none"])
def test_a_picture_from_above_lies_where_it_belongs(build, flags):
    points = sheet(200, (500_000, 4_000_000, 0), (0.1, 0.1, 0))
    is_red = np.abs(points[:, :2] - (500_014, 4_000_006)).max(axis=1) < 2.01
    colors = {"red": 65535 * is_red, "green": 65535 * ~is_red}
    build(
        write_las(build.folder / "a.las", points, "EPSG:32610", point_format=7, **colors),
        keep_points=True,
    )
    view = "--eye 500010 4000010 50 --target 500010 4000010 0 --ortho 30 --size 90x120 --mode color"
    path = build.folder / "map.tif"
    assert main(["render", str(build.path), "-o", str(path), *view.split(), *flags.split()]) == 0
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32610 and file.count == (4 if flags else 3)
        places = np.array(file.xy(*np.nonzero(file.read(1) > 200)))
    assert places.mean(axis=1) == pytest.approx((500_014, 4_000_006), abs=0.125)  # half a pixel
    assert np.ptp(places, axis=1) == pytest.approx((4, 4), abs=0.4)


def test_a_height_of_minus_9999_is_not_taken_for_no_data(tmp_path):
    grid = {"origin": (0, 0, -9999.5), "voxel_size": 1, "depth": 2}
    model = svo.voxelize(np.array([(0.5, 0.5, -9999), (2.5, 0.5, -9998)]), up_axis="z", **grid)
    svo.export_voxels(model, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.read(1, masked=True).tolist() == [[-9999, None, -9998]]
