"""The point builder, and the binary formats of points."""

import struct

import numpy as np
import pytest
import trimesh

import svo
from support.files import XYZ, ply_header
from support.models import GREY, RED, UNIT_CELLS
from support.reference import degrees_between

LINE = np.array([(0, 0, 0), (1, 2, 3), (4, 4, 4.0)])


def sphere_points(count):
    points = np.random.default_rng(2).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("work", [100, 1 << 19])
def test_each_point_fills_its_cell(build, small_blocks, work):
    small_blocks(work)
    points = np.random.default_rng(0).uniform(0, 1, (3000, 3)) ** 6 * 4096  # dense in one corner
    assert build(points, depth=12, **UNIT_CELLS).cells == set(
        map(tuple, points.astype(int).tolist())
    )


def test_far_from_the_origin(build):
    points = np.array([(0, 5_000_000 + y, 0) for y in (0, 0.01, 0.02)])
    voxels = build(points, voxel_size=0.005)
    assert len(voxels.cells) == 3
    assert np.abs(voxels.centres - points).max() < 0.00251


def test_points_on_decimal_borders_keep_their_cells(build):
    points = np.outer(np.arange(64), (1, 0, 0)) / 10  # 0.3 / 0.1 is just below 3
    assert build(points, voxel_size=0.1, depth=6).cells == {(i, 0, 0) for i in range(64)}


def test_extreme_density(build):
    assert len(build(np.ones((100_000, 3))).cells) == 1
    assert len(build(np.vstack([np.ones((700_000, 3)), LINE]), depth=20).cells) == 4
    build(np.indices((128,) * 3).reshape(3, -1).T + 0.5, depth=7, attributes="color", **UNIT_CELLS)
    assert build.info["leaf_voxels"] == 2_097_152


@pytest.mark.parametrize("count", [2_000, 200_000])
def test_the_default_depth_closes_a_surface_without_wasting_it(build, count):
    points = np.random.default_rng(1).uniform(0, 1, (count, 3)) * (1, 1, 0)
    cells = len(build(points).cells)
    assert cells > 0.9 * 4 ** build.info["depth"]
    assert count / cells < 14


@pytest.mark.parametrize(("count", "depth"), [(100_000, 6), (5_000, 9)])
def test_normals_are_estimated_at_any_density_and_without_seams(build, small_blocks, count, depth):
    whole = build(sphere_points(count), depth=depth)
    assert np.percentile(degrees_between(whole["normal"], whole.centres), 95) < 6
    small_blocks(count // 30)
    assert build(sphere_points(count), depth=depth).same_as(whole)


def test_colours_in_a_cell_are_averaged_in_linear_light(build):
    assert build(np.array([(0, 0, 0, 0, 0, 0), (0, 0, 0, 255, 255, 255)])).colors == {
        (188, 188, 188)
    }


def test_arrays_and_objects(build, tmp_path):
    expected = build(np.hstack([LINE, [RED] * 3]), depth=3)
    named = np.rec.fromarrays(
        [*LINE.T, *np.array([RED] * 3, np.uint8).T], names="x,y,z,red,green,blue"
    )
    np.save(tmp_path / "named.npy", named)
    np.save(
        tmp_path / "columns.npy",
        np.asfortranarray(np.hstack([LINE, [(1, 0, 0)] * 3])).astype(">f4"),
    )
    assert expected.colors == {RED}
    for source in (
        named,
        tmp_path / "named.npy",
        tmp_path / "columns.npy",
        trimesh.PointCloud(LINE, [(*RED, 255)] * 3),
    ):
        assert build(source, depth=3).same_as(expected)


@pytest.mark.parametrize(
    ("kind", "code", "red"),
    [("uchar", "B", 255), ("float", "f", 1), ("float", "f", 255), ("ushort", "H", 65535)],
)
@pytest.mark.parametrize(
    ("form", "order"), [("binary_little_endian", "<"), ("binary_big_endian", ">")]
)
def test_ply_colour_ranges(build, kind, code, red, form, order):
    header = ply_header(
        form, ("vertex", 3, [*XYZ, *(f"{kind} {c}" for c in ("red", "green", "blue"))])
    )
    body = b"".join(struct.pack(f"{order}3f3{code}", *point, red, 0, 0) for point in LINE)
    voxels = build.file("points.ply", header.encode() + body, depth=2)
    assert (voxels.cells, voxels.colors) == ({(0, 0, 0), (1, 2, 3), (3, 3, 3)}, {RED})


def write_las(path, points, point_format=2, **fields):
    laspy = pytest.importorskip("laspy")
    las = laspy.create(point_format=point_format)
    las.header.scales, las.header.offsets = [0.001] * 3, points[0]
    las.x, las.y, las.z = points.T
    for name, values in fields.items():
        las[name] = np.broadcast_to(values, len(points))
    if str(path).lower().endswith(".laz"):
        pytest.importorskip("lazrs", exc_type=ImportError)
    las.write(path)
    return path


@pytest.mark.parametrize("name", ["a.las", "a.LAZ"])
@pytest.mark.parametrize(
    ("fields", "color"), [({"red": 255}, RED), ({"red": 65535}, RED), ({"intensity": 900}, GREY)]
)
def test_las_colour_ranges(build, tmp_path, name, fields, color):
    assert build(write_las(tmp_path / name, LINE, **fields), depth=2).colors == {color}


def test_the_last_point_decides_the_colour_range_of_all(build, tmp_path):
    points, red = np.zeros((300_000, 3)), np.full(300_000, 255)
    points[-1], red[-1] = 1, 65535
    assert build(write_las(tmp_path / "a.las", points, red=red), depth=1).colors == {(1, 0, 0), RED}


@pytest.mark.parametrize("bounds", [(0,) * 6, (103.999, 100, 103.999, 100, 103.999, 100)])
def test_las_bounds_are_not_trusted(build, tmp_path, bounds):
    data = bytearray(write_las(tmp_path / "a.las", LINE + 100, intensity=[1, 2, 3]).read_bytes())
    struct.pack_into("<6d", data, 179, *bounds)
    voxels = build.file("a.las", data, depth=2, attributes="intensity")
    assert (voxels["intensity"].tolist(), voxels["origin"].tolist(), voxels["voxel_size"]) == (
        [1, 2, 3],
        [100] * 3,
        1,
    )
    assert build.info["up_axis"] == "z"
    with pytest.raises(svo.SvoError, match="cut short"):
        build.file("a.las", data[:-5])


def test_e57_scans_are_moved_by_their_poses(build, tmp_path):
    pye57 = pytest.importorskip("pye57")
    scan = dict(
        zip(
            ("cartesianX", "cartesianY", "cartesianZ"),
            np.array([(1.5, 0.5, 0.5), (2.5, 0.5, 0.5), (9, 9, 9)]).T.copy(),
            strict=True,
        )
    )
    scan |= {
        f"color{c}": np.full(3, v, np.uint8)
        for c, v in zip(("Red", "Green", "Blue"), RED, strict=True)
    }
    scan["cartesianInvalidState"] = np.array([0, 0, 2], np.int8)
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(scan)
        file.write_scan_raw(
            scan, rotation=np.array([0.5**0.5, 0, 0, 0.5**0.5]), translation=np.array([4.0, 0, 2])
        )
    voxels = build(tmp_path / "a.e57", depth=3, **UNIT_CELLS)
    assert (voxels.cells, voxels.colors) == ({(1, 0, 0), (2, 0, 0), (3, 1, 2), (3, 2, 2)}, {RED})


def test_a_mesh_as_points(build):
    assert len(build(trimesh.creation.box(), builder="points", depth=4).cells) == 8


def test_all_parts_of_a_crowded_cell_count(build, small_blocks):
    small_blocks(2000)
    points = np.zeros(20_000, [(name, "f4") for name in ("x", "y", "z", "class", "intensity")])
    points["class"], points["intensity"] = 6, 110
    points["class"][:4000], points["intensity"][:4000] = 2, 10
    voxels = build(points, depth=2, attributes="classification,intensity")
    assert voxels["classification"].tolist() == [6]
    assert voxels["intensity"] == pytest.approx([90], abs=0.1)
