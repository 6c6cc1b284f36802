"""Height fields from PNG, TIFF and arrays."""

import numpy as np
import pytest

import svo
from support.files import png
from support.models import BLUE, RED

HILLS = (np.add.outer(np.arange(40) % 7, np.arange(50) % 5) * 100 + 300).astype(np.uint16)


def test_sixteen_bit_heights_stay_apart(build):
    heights = np.array([0, 1, 256, 257], np.uint16).repeat(4)[None].repeat(2, axis=0)
    voxels = build.file("a.png", png(heights), voxel_size=1)
    assert [{z for x, _, z in voxels.cells if x == column} for column in (1, 5, 9, 13)] == [
        {0},
        {1},
        {256},
        {257},
    ]


def test_a_cliff_has_no_holes(build):
    voxels = build(np.array([[0] * 4 + [100] * 4] * 8), voxel_size=1)
    assert {(y, z) for _, y, z in voxels.cells} == set(np.ndindex(8, 101))


def test_cells_without_data_are_holes_and_no_sample_is_lost(build):
    heights = np.zeros((16, 16))
    heights[4:11, 4:11] = np.nan
    heights[7, 7] = 0
    expected = {(x, 15 - y, 0) for y, x in np.argwhere(np.isfinite(heights)).tolist()}
    expected.add((10, 11, 0))  # half of this corner's square has data at all its own corners
    assert build(heights, voxel_size=1, depth=5).cells == expected
    transparent = np.dstack([np.zeros((16, 16)), 255 * np.isfinite(heights)]).astype(np.uint8)
    assert build.file("a.png", png(transparent), voxel_size=1, depth=5).cells == expected


def test_scales_axes_and_the_colour_image(build):
    ramp, image = (
        np.array([[4.0] * 5, [2] * 5, [0] * 5]),
        build.write("c.png", png([[RED] * 8] * 4 + [[BLUE] * 8] * 4)),
    )
    voxels = build(ramp, cell_size=10, height_scale=2, color_image=image, depth=5)
    assert (
        np.allclose(build.info["bounds"], [(0, 0, 0), (40, 20, 8)], atol=1.3)
        and build.info["up_axis"] == "z"
    )
    assert (voxels.near((20, 20, 8)), voxels.near((20, 0, 0))) == (RED, BLUE)
    assert np.allclose(voxels["normal"], np.array([0, -0.4, 1]) / 1.16**0.5, atol=0.02)
    upright = build(ramp, cell_size=10, height_scale=2, up_axis="y", depth=5)
    assert np.allclose(upright["normal"], np.array([0, 1, 0.4]) / 1.16**0.5, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"compression": "zlib", "rowsperstrip": 7},
        {"compression": "lzw", "tile": (16, 32), "predictor": True},
    ],
)
def test_tiff_layouts_read_in_bands(build, tmp_path, monkeypatch, options):
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", HILLS, **options)
    expected = build(HILLS, height_scale=0.01, depth=6)
    monkeypatch.setattr("svo.builders.sources.rasters.BAND_SAMPLES", 150)
    assert build(tmp_path / "a.tif", height_scale=0.01, depth=6).same_as(expected)


def write_geotiff(path, heights, corner, step, geographic=False):
    keys = (1, 1, 0, 1, 1024, 0, 1, 2 if geographic else 1)
    tags = [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, *corner, 0)),
        (34735, "H", 8, keys),
        (42113, "s", 0, "-9999"),
    ]
    pytest.importorskip("tifffile").imwrite(path, heights.astype(np.float32), extratags=tags)
    return path


def test_geotiff_tiles_are_placed_by_their_tags(build, tmp_path):
    heights = np.full((5, 5), 100)
    heights[2, 2] = -9999
    tiles = [
        write_geotiff(tmp_path / f"{x}.tif", heights, (x, 5_000_050), 10)
        for x in (600_000, 600_040)
    ]
    voxels = build(tiles, voxel_size=1)
    assert np.allclose(
        build.info["bounds"],
        [(600_005, 5_000_005, 100), (600_086, 5_000_046, 101)],
        rtol=0,
        atol=1e-6,
    )
    assert not {(20, 20, 0), (60, 20, 0)} & voxels.cells and (40, 20, 0) in voxels.cells


def test_degrees_become_metres(build, tmp_path):
    with pytest.warns(svo.SvoWarning, match="converted to metres"):
        build(
            write_geotiff(tmp_path / "a.tif", np.zeros((11, 11)), (10, 60), 0.001, geographic=True),
            depth=7,
        )
    assert np.allclose(np.ptp(build.info["bounds"], axis=0)[:2], (556, 1112), atol=10)


def test_a_photograph_is_no_height_field(build):
    with pytest.raises(svo.SvoError, match="must be grey"):
        build.file("a.png", png([[RED, BLUE]] * 2))


def test_an_option_that_does_not_apply_is_named(build):
    with pytest.warns(svo.SvoWarning, match="--iso does not apply"):
        build(HILLS, iso=3, cell_size=30, depth=3)
