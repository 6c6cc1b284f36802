"""Codes, wide values, no-data, and how each kind of field is drawn."""

import numpy as np
import pytest

import svo
from support.models import GREY, RED, UNIT_CELLS, voxels_of
from support.surveys import sheet, write_e57, write_las

FLAT = sheet(16, (0.5, 0.5, 0.5), (1, 1, 0))


def picture(path, mode="color", up=(0, 1, 0), eye=(8, 8, 500)):
    """One pixel for each of 16 × 16 unit cells."""
    camera = svo.Camera(eye, (8, 8, 8), up, fov=np.degrees(2 * np.arctan(8 / 496)))
    with svo.open(path) as model, svo.Renderer(model, (16, 16), "16M", mode=mode) as renderer:
        renderer.detail = 4
        return renderer.converge(camera).color[..., :3].astype(int)


def shades(pixels):
    return len(np.unique(pixels.reshape(-1, 3), axis=0))


def test_codes_take_the_majority_at_every_level(build, small_blocks):
    small_blocks()
    classes = np.random.default_rng(1).choice([2, 6, 9], (3, len(FLAT)), p=(0.5, 0.3, 0.2))
    path = write_las(build.folder / "a.las", np.tile(FLAT, (3, 1)), classification=classes.ravel())
    build(path, attributes="classification", depth=4, **UNIT_CELLS)
    children = classes.T.reshape(16, 16, 3)
    for level in range(4, -1, -1):
        expected = np.array([[np.bincount(votes).argmax() for votes in row] for row in children])
        voxels = voxels_of(build.path, level=level)
        assert np.array_equal(voxels["classification"], expected[tuple(voxels["coords"].T[:2])])
        if side := len(expected) // 2:
            children = expected.reshape(side, 2, side, 2).swapaxes(1, 2).reshape(side, side, 4)


def test_times_keep_their_precision_and_only_they_need_version_2(build):
    times = 3.2e8 + np.arange(400) / 40
    path = write_las(build.folder / "a.las", sheet(), gps_time=times, intensity=7)
    voxels = build(path, attributes="gps_time,intensity", depth=6)
    assert np.array_equal(np.sort(voxels["gps_time"]), times)
    assert voxels["intensity"].dtype == np.float32 and build.info["format_version"] == 2
    assert voxels_of(build.path, level=0)["gps_time"][0] == pytest.approx(times.mean(), abs=1)
    build(path, attributes="intensity")
    assert build.info["format_version"] == 1


def test_wide_identifiers_in_a_table_stay_apart(build):
    text = "x,y,z,tree_id\n" + "".join(f"{k},0,0,{2**40 + k}\n" for k in range(9))
    voxels = build.file("a.csv", text, attributes="tree_id", depth=4)
    assert sorted(voxels["tree_id"].tolist()) == [2**40 + k for k in range(9)]


def test_no_data_is_not_a_value(build):
    laspy = pytest.importorskip("laspy")
    extra = laspy.ExtraBytesParams("hag", "f4", no_data=[-9999])
    heights = np.repeat([5, -9999], len(FLAT))
    heights[0] = -9999
    path = write_las(
        build.folder / "a.las",
        np.tile(FLAT, (2, 1)),
        prepare=lambda h: h.add_extra_dim(extra),
        hag=heights,
    )
    values = build(path, attributes="hag", depth=4, **UNIT_CELLS)["hag"]
    assert np.isnan(values[0]) and (values[1:] == 5).all()
    assert voxels_of(build.path, level=0)["hag"] == [5]


def test_a_missing_field_lists_those_of_the_file(build):
    with pytest.raises(
        svo.SvoError, match=r"a.las: .*no field named 'class'.*intensity, .*classification"
    ):
        build(write_las(build.folder / "a.las", FLAT), attributes="class")


def e57_scan(color=None, white=None, **more):
    fields = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), FLAT.T, strict=True)) | more
    colors = zip(("colorRed", "colorGreen", "colorBlue"), color, strict=True) if color else ()
    return fields | dict(colors), white


@pytest.mark.parametrize(
    ("scans", "color"),
    [
        ([e57_scan((4095, 2048, 0), 4095)], (255, 128, 0)),
        ([e57_scan((1, 1, 1), 255)], (1, 1, 1)),
        ([e57_scan(RED, 255), e57_scan((0, 0, 0), 255, isColorInvalid=1)], RED),
        ([e57_scan(), e57_scan(RED, 255)], RED),
    ],
    ids=["12 bits", "dark", "invalid", "mixed"],
)
def test_e57_colours(build, scans, color):
    assert build(write_e57(build.folder / "a.e57", *scans), depth=4).colors == {color}


@pytest.mark.kernels
def test_classes_get_the_usual_colours_and_other_codes_distinct_ones(build, traversal):
    classes = np.array([2, 5, 6, 9])[FLAT[:, 0].astype(int) // 4]
    numbers = FLAT[:, 1].astype(int) + 300
    path = write_las(
        build.folder / "a.las",
        FLAT + np.array([0, 0, 4]),
        classification=classes,
        point_source_id=numbers,
    )
    build(path, attributes="classification,point_source_id", depth=4, **UNIT_CELLS)
    ground, trees, roofs, water = picture(build.path, "classification")[8, 2::4]
    assert ground[0] > ground[1] > ground[2] and (
        trees.argmax(),
        roofs.argmax(),
        water.argmax(),
    ) == (1, 0, 2)
    column = picture(build.path, "point_source_id")[:, 8]
    assert shades(column) == 16 and np.abs(np.diff(column, axis=0)).sum(axis=1).min() > 60


@pytest.mark.kernels
def test_a_cloud_without_colour_is_drawn_by_intensity_between_percentiles(build, traversal):
    intensity = 2000 + FLAT[:, 0].astype(int)
    intensity[0] = 65535
    path = write_las(build.folder / "a.las", FLAT + np.array([0, 0, 4]), intensity=intensity)
    voxels = build(path, attributes="color,normal,intensity", depth=4, **UNIT_CELLS)
    assert voxels.colors == {GREY} and voxels["intensity"].max() == 65535
    assert np.array_equal(picture(build.path), picture(build.path, "intensity"))
    assert shades(picture(build.path)[8]) == shades(picture(build.path, "shaded")[8]) == 16


@pytest.mark.kernels
def test_or_else_by_height(build, traversal):
    wall = FLAT[:, [0, 2, 1]] + (0, 11, 0)
    build(write_las(build.folder / "a.las", wall), depth=4, **UNIT_CELLS)
    pixels = picture(build.path, up=(0, 0, 1), eye=(8, 508, 8))
    assert np.ptp(pixels, axis=1).max() <= 3 and (np.diff(pixels[:, 8, 1]) < 0).all()
    build(write_las(build.folder / "a.las", wall, point_format=7, red=65535), depth=4, **UNIT_CELLS)
    assert (picture(build.path, up=(0, 0, 1), eye=(8, 508, 8)) == RED).all()


@pytest.mark.kernels
def test_times_are_drawn_apart(build, traversal):
    path = write_las(
        build.folder / "a.las", FLAT + np.array([0, 0, 4]), gps_time=3.2e8 + FLAT[:, 0] / 100
    )
    build(path, attributes="gps_time", depth=4, **UNIT_CELLS)
    assert (np.diff(picture(build.path, "gps_time")[8, :, 1]) > 0).all()
