"""Every real LAS and raster file, against laspy's and rasterio's own reading."""

import warnings

import numpy as np
import pytest

import svo
from support.models import GREY

laspy, pyproj, rasterio = map(pytest.importorskip, ("laspy", "pyproj", "rasterio"))
LAS = [
    "autzen_trim.laz",
    "simple.las",
    *(f"surveys/{n}" for n in ("forest.laz", "lone-star.copc.laz", "degrees.las")),
]
RASTERS = ["jacksboro.png", "surveys/olinda_dem.tif", "surveys/olinda_landsat.tif"]


def quietly(build, path, **options):
    with warnings.catch_warnings(action="ignore", category=svo.SvoWarning):
        return build(path, **options)


def rows_of(voxels, points, depth):
    """Return the number of the voxel that holds each point."""
    cells = (
        ((points - voxels["origin"]) / voxels["voxel_size"] + 1e-6)
        .astype(int)
        .clip(0, 2**depth - 1)
    )
    keys, wanted = (c @ (1 << 42, 1 << 21, 1) for c in (voxels["coords"].astype(int), cells))
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(0, len(keys) - 1)]
    assert np.array_equal(keys[found], wanted)
    return found


def test_the_lists_are_whole(data):
    found = {
        p.relative_to(data / ".").as_posix()
        for p in (data / ".").rglob("*")
        if p.suffix in (".las", ".laz", ".tif")
    }
    assert found == {*LAS, *RASTERS} - {"jacksboro.png"}


@pytest.mark.parametrize("name", LAS)
def test_las(data, build, name):
    las = laspy.read(data / name)
    voxels, points = (
        quietly(build, data / name, attributes="intensity,classification", depth=8),
        las.xyz,
    )
    crs = las.header.parse_crs()
    if crs and crs.is_geographic:
        to_model = pyproj.Transformer.from_crs(
            crs.to_2d(), pyproj.CRS(build.info["crs"]).to_2d(), always_xy=True
        )
        points[:, :2] = np.column_stack(to_model.transform(las.x, las.y))
    elif crs:
        assert pyproj.CRS(build.info["crs"]).equals(crs)
    assert voxels.spans(points.min(axis=0), points.max(axis=0))
    homes = rows_of(voxels, points, 8)
    assert np.allclose(
        voxels["intensity"], np.bincount(homes, las.intensity) / np.bincount(homes), 1e-4
    )
    votes = np.zeros((len(voxels["coords"]), 32), int)
    np.add.at(votes, (homes, np.asarray(las.classification)), 1)
    assert np.array_equal(voxels["classification"], votes.argmax(axis=1))


@pytest.mark.parametrize("name", RASTERS)
def test_rasters(data, build, name):
    with rasterio.open(data / name) as dataset:
        heights, (rows, columns) = dataset.read(1).ravel(), np.indices(dataset.shape).reshape(2, -1)
        places = dataset.xy(rows, columns) if dataset.crs else (columns, rows.max() - rows)
    points = np.column_stack([*places, heights])
    voxels = quietly(build, data / name, attributes="height", depth=9)
    assert voxels.spans(points.min(axis=0), points.max(axis=0))
    assert (
        np.abs(voxels["height"][rows_of(voxels, points, 9)] - heights).max()
        < 1.5 * voxels["voxel_size"]
    )


def test_the_landsat_image_is_draped_in_its_place(data, build):
    image = data / "surveys/olinda_landsat.tif"
    voxels = quietly(build, data / "surveys/olinda_dem.tif", color_image=image, depth=10)
    with rasterio.open(image) as dataset:
        bands, (height, width) = dataset.read([1, 2, 3]).astype(int), dataset.shape
        rows, columns = np.array(
            rasterio.transform.rowcol(dataset.transform, *voxels.centres.T[:2])
        )
    inside = (rows > 1) & (rows < height - 2) & (columns > 1) & (columns < width - 2)
    errors = {
        (i, j): np.abs(
            bands[:, rows[inside] + i, columns[inside] + j].T - voxels["color"][inside]
        ).mean()
        for i in (-1, 0, 1)
        for j in (-1, 0, 1)
    }
    assert (
        inside.mean() > 0.9
        and min(errors, key=errors.get) == (0, 0)
        and errors[0, 0] < 0.6 * errors[0, 1]
    )


def test_pcd_and_ptx(data, build):
    points = pytest.importorskip("pypcd4").PointCloud.from_path(data / "surveys/autzen.pcd")
    points = points.numpy([name for name in points.fields if name.lower() in "xyz"])
    voxels = build(data / "surveys/autzen.pcd")
    assert voxels.spans(points.min(axis=0), points.max(axis=0)) and voxels.colors != {GREY}

    lines, scans = (data / "surveys/stations.ptx").read_text().splitlines(), []
    while lines:
        count, pose = int(lines[0]) * int(lines[1]), np.loadtxt(lines[6:10])
        points, lines = np.loadtxt(lines[10 : 10 + count])[:, :3], lines[10 + count :]
        scans.append(points[points.any(axis=1)] @ pose[:3, :3] + pose[3, :3])
    voxels = quietly(build, data / "surveys/stations.ptx", depth=10)
    assert len(set(rows_of(voxels, np.vstack(scans), 10).tolist())) == len(voxels.cells)
