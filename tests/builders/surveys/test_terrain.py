"""Rasters of heights, their tiles, and the pictures that are draped over them."""

import numpy as np
import pytest

import svo
from support.files import png, rows
from support.models import BLUE, GREY, RED, warned
from support.surveys import write_raster

rasterio = pytest.importorskip("rasterio")
RAMP = np.tile(100 + np.arange(16, dtype="f4"), (16, 1))
CORNERS = (500_005, 4_000_005, 100), (500_155, 4_000_155, 115)
KNOWN = ~((np.arange(16)[:, None] < 4) & (np.arange(16) < 4))  # all but the north-west corner
LEAST = np.finfo("f4").min


def columns_of(voxels):
    """Return which columns of the voxels' box hold one."""
    cells = voxels["coords"][:, :2]
    filled = np.zeros(cells.max(axis=0) + 1, bool)
    filled[tuple(cells.T)] = True
    return filled


@pytest.mark.parametrize(
    ("bands", "settings"),
    [
        (((RAMP - 100) * 100).astype("i2"), {"scales": [0.01], "offsets": [100]}),
        (RAMP / 0.3048, {"crs": "EPSG:26910+8228"}),
        (RAMP / 0.3048, {"units": ["ft"]}),
    ],
    ids=["scaled", "system in feet", "band in feet"],
)
def test_declared_heights(build, bands, settings):
    assert build(write_raster(build.folder / "a.tif", bands, **settings), depth=7).spans(*CORNERS)


@pytest.mark.parametrize(
    ("bands", "settings", "warnings"),
    [
        (RAMP * KNOWN, {"mask": KNOWN}, []),
        (np.where(KNOWN, RAMP, LEAST), {"nodata": LEAST}, []),
        (np.where(KNOWN, RAMP, LEAST), {"nodata": -3.4028230607370965e38}, []),
        (np.where(KNOWN, RAMP, LEAST), {}, ["taken for no data"]),
        (np.where(KNOWN, RAMP, -9999), {}, ["-9999 is taken for no data"]),
        (np.uint8([RAMP * KNOWN, 255 * KNOWN]), {"alpha": "YES"}, []),
    ],
    ids=["mask", "least float", "rounded", "undeclared", "undeclared -9999", "alpha"],
)
def test_no_data_leaves_a_hole(build, bands, settings, warnings):
    with warned(*warnings):
        voxels = build(write_raster(build.folder / "a.tif", bands, **settings), depth=7)
    filled = columns_of(voxels)
    assert voxels.spans(*CORNERS) and not filled[:25, -25:].any() and filled[35:].all()


def test_of_several_bands_the_first_is_taken(build):
    path = write_raster(build.folder / "a.tif", [RAMP, 0 * RAMP, -RAMP], interleave="band")
    with warned("a.tif: it has 3 bands; band 1"):
        assert build(path, depth=7).spans(*CORNERS)


@pytest.mark.parametrize("name", ["a.asc", "a.img", "a.vrt", "a.bil", "a.gpkg", "a.bt", "a.rst"])
def test_formats_of_gdal(build, name):
    source = write_raster(build.folder / "source.tif", RAMP)
    pytest.importorskip("rasterio.shutil").copy(
        source, build.folder / name, driver={"a.bil": "EHdr", "a.bt": "BT"}.get(name)
    )
    voxels = build(build.folder / name, depth=7)
    assert "UTM" in build.info["crs"] and voxels.cells == build(source, depth=7).cells
    assert voxels.spans(*CORNERS)


def test_srtm_is_placed_by_its_name(build):
    heights = np.full((1201, 1201), -32768, ">i2")
    heights[-11:, :11] = 500 + 10 * np.arange(11)
    with warned("converted to metres"):
        voxels = build.file("N59E010.hgt", heights.tobytes(), depth=7)
    cell = 111_195 / 1200
    assert np.ptp(voxels.centres, axis=0) == pytest.approx([5.08 * cell, 10 * cell, 100], abs=10)


GRID = "ncols 16\nnrows 16\nxllcorner 500000\nyllcorner 4000000\ncellsize 10.0\n" + rows(RAMP)


def test_ascii_grids_as_people_save_them(build):
    for text in (GRID.upper(), GRID.replace(".", ",").replace("\n", "\r\n").encode("utf-16")):
        assert build.file("a.txt", text, depth=7).spans(*CORNERS)
    for text, cause in {
        GRID[:-8]: "254 samples in place of the 256",
        GRID[:-4] + "x\n": "line 21",
    }.items():
        with pytest.raises(svo.SvoError, match=cause):
            build.file("a.asc", text)


def test_a_vrt_cannot_have_anything_downloaded(build):
    text = (
        '<VRTDataset rasterXSize="2" rasterYSize="2"><VRTRasterBand dataType="Byte" band="1">'
        "<SimpleSource><SourceFilename>/vsicurl/http://127.0.0.1:9/a.tif</SourceFilename>"
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(svo.SvoError, match="refers to a file on a server"):
        build.file("a.vrt", text)


def test_tiles_give_the_model_of_the_whole(build):
    heights = np.random.default_rng(0).uniform(0, 30, (32, 32)).astype("f4")
    expected = build(write_raster(build.folder / "whole.tif", heights, (0, 320)), depth=8)
    paths = [
        write_raster(
            build.folder / f"{r}-{c}.tif", heights[r : r + 16, c : c + 16], (10 * c, 320 - 10 * r)
        )
        for r, c in [(16, 0), (0, 0), (16, 16), (0, 16)]
    ]
    assert build(paths, depth=8).cells == expected.cells
    assert not columns_of(build(paths[:2] + paths[3:], depth=8))[140:, :115].any()


def test_tiles_of_two_resolutions_leave_no_crack(build):
    paths = [
        write_raster(build.folder / "a.tif", RAMP, (0, 160)),
        write_raster(build.folder / "b.tif", np.full((32, 32), 115, "f4"), (160, 160), 5),
    ]
    assert columns_of(build(paths, depth=8))[:, 4:-4].all()


@pytest.mark.parametrize(("suffix", "encoding"), [("tif", "ascii"), ("png", "utf-8-sig")])
def test_world_files(build, suffix, encoding):
    paths = []
    for k in range(2):
        paths.append(write_raster(build.folder / f"{k}.{suffix}", RAMP.astype("u2"), None))
        text = f"10\n0\n0\n-10\n{500_005 + 160 * k}\n4000155\n"
        build.write(f"{k}.{suffix[0]}{suffix[2]}w", text.encode(encoding))
    voxels = build(paths, depth=8)
    assert voxels.spans(CORNERS[0], (500_315, 4_000_155, 115)) and columns_of(voxels).all()


def test_heights_without_a_scale_warn_of_the_needle(build):
    path = build.write("a.png", png(np.uint16([[0, 65535], [300, 9000]])))
    with warned("a.png: .*--cell-size or --height-scale"):
        build(path)
    assert build(path, height_scale=1 / 65535).spans((0, 0, 0), (1, 1, 1))


def halves(white, dtype):
    """A picture that is red in the west and blue in the east."""
    bands = np.zeros((3, 64, 128), dtype)
    bands[0, :, :64] = bands[2, :, 64:] = white
    return bands


@pytest.mark.parametrize(("white", "dtype"), [(255, "u1"), (2047, "u2"), (65535, "u2"), (1, "f4")])
def test_a_photo_lies_where_its_own_tags_say(build, white, dtype):
    photo = write_raster(build.folder / "p.tif", halves(white, dtype), size=2.5, photometric="RGB")
    for east, color in {500_000: RED, 500_160: BLUE}.items():
        path = write_raster(build.folder / "a.tif", RAMP, (east, 4_000_160))
        assert build(path, color_image=photo, depth=7).colors == {color}


def test_a_photo_in_another_system_and_one_that_covers_a_part(build):
    to_degrees = pytest.importorskip("pyproj").Transformer.from_crs(32610, 4326, always_xy=True)
    east, north = to_degrees.transform(500_050, 4_000_080)
    corner = east - 64e-5, north + 32e-5
    photo = write_raster(build.folder / "p.tif", halves(255, "u1"), corner, 1e-5, "EPSG:4326")
    voxels = build(write_raster(build.folder / "a.tif", RAMP), color_image=photo, depth=7)
    colors = [voxels.near((500_000 + x, 4_000_080, 100 + x / 10)) for x in (46, 54, 140)]
    assert colors == [RED, BLUE, GREY]
    elsewhere = write_raster(build.folder / "b.tif", RAMP, (600_000, 4_000_160))
    with warned("lies elsewhere on the map"):
        assert build(elsewhere, color_image=photo, depth=5).colors == {GREY}
