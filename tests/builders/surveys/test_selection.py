"""Which points are built: withheld ones, classes, regions and strays."""

import re

import numpy as np
import pytest

import svo
from support.models import UNIT_CELLS, square, voxels_of, warned
from support.surveys import sheet, write_las, write_raster
from svo.builders.readers.points import las_parts

SITE = sheet(40, (500_000, 4_000_000, 100))


def test_withheld_points_are_dropped_and_counted(build):
    points = np.vstack([sheet(), [(5, 5, 3000)] * 3])
    path = write_las(build.folder / "a.las", points, withheld=points[:, 2] > 100)
    with warned("a.las: dropped 3 of its points, which are marked as withheld"):
        assert build(path).spans((0, 0, 0), (19, 19, 19))


def test_classes_are_filtered_before_the_grid_is_chosen(build):
    points = sheet()
    path = write_las(build.folder / "a.las", points, classification=points[:, 0].astype(int))
    for classes in ("2,6", [6, 2]):
        assert build(path, classes=classes).spans((2, 0, 2), (6, 19, 6))
    with pytest.raises(svo.SvoError, match="nothing is left by --classes"):
        build(path, classes=30)
    with pytest.raises(svo.SvoError, match="classes must be whole numbers"):
        build(path, classes="ground")
    with warned("no field named classification"):
        build(points, classes=2)


def test_a_stray_is_named_with_the_region_that_leaves_it_out(build):
    path = write_las(build.folder / "a.las", np.vstack([SITE, [(0, 0, 0)]]), scales=[0.01] * 3)
    with warned("a.las: a stray point at 0 0 0 .*--region") as texts:
        build(path)
    region = [float(word) for word in re.search("--region (.*)", texts[0])[1].split()]
    voxels = build(path, region=region)
    assert voxels.spans(SITE.min(axis=0), SITE.max(axis=0)) and voxels["voxel_size"] < 4


def test_two_sites_far_apart_are_no_strays(build):
    assert len(build(np.vstack([SITE, SITE + 1e5]), depth=4).cells) == 2


def test_a_region_crops_triangles_to_the_cells_of_a_whole_build(build):
    mesh, region = square(16)[:, :, [0, 1, 0]] * (1, 1, 0.6), (2.5, 3.5, 0, 9.5, 7.5, 16)
    build(mesh, depth=4, **UNIT_CELLS)
    expected = voxels_of(build.path, region=region)
    assert build(mesh, depth=4, region=region, **UNIT_CELLS).same_as(expected)
    assert build(mesh, depth=6, region=region).spans((2.5, 3.5, 1.5), (9.5, 7.5, 5.7))
    assert build.info["voxel_size"] <= 9.6 / 64
    with pytest.raises(svo.SvoError, match="nothing is left by --region"):
        build(mesh, region=(50, 50, 50, 60, 60, 60))


def test_files_outside_a_region_are_not_decoded(build, monkeypatch):
    paths = [write_las(build.folder / f"{k}.laz", sheet(origin=(20 * k, 0, 0))) for k in range(3)]
    decoded, read = [], las_parts._read_chunks
    monkeypatch.setattr(
        las_parts, "_read_chunks", lambda r, at: decoded.append(r.reading.path) or read(r, at)
    )
    assert build(paths, region=(22, 0, 0, 30, 5, 99)).spans((22, 0, 2), (30, 5, 10))
    assert decoded == [paths[1]]
    # Bounds that a writer left at zero skip nothing.
    data = bytearray(paths[1].read_bytes())
    data[179:227] = bytes(48)
    assert build.file("b.laz", bytes(data), region=(22, 0, 0, 30, 5, 99)).spans(
        (22, 0, 2), (30, 5, 10)
    )


def test_copc_nodes_outside_a_region_are_not_decoded(data, build, monkeypatch):
    path = data / "surveys/lone-star.copc.laz"
    points = pytest.importorskip("laspy").read(path).xyz
    low, high = points.min(axis=0), np.quantile(points, 0.2, axis=0) + np.array([0, 0, 99])
    decoded, read = [], las_parts._read_chunks
    monkeypatch.setattr(las_parts, "_read_chunks", lambda r, at: decoded.extend(at) or read(r, at))
    voxels = build(path, region=[*low, *high], attributes="none", depth=7)
    inside = points[(points <= high).all(axis=1)]
    assert voxels.cells == build(inside, attributes="none", depth=7).cells
    assert sum(chunk.points for chunk in decoded) < 0.7 * len(points)


def test_a_region_reads_only_its_windows_of_a_raster(build):
    heights = np.random.default_rng(0).uniform(0, 5, (1024, 1024)).astype("f4")
    path = write_raster(
        build.folder / "a.tif", heights, (0, 1024), 1, tiled=True, compress="deflate"
    )
    data = path.read_bytes()
    path.write_bytes(data[:-600_000] + bytes(500_000) + data[-100_000:])  # damage in the south
    assert build(path, region=(10, 1000, 0, 20, 1010, 5), depth=5).spans(
        (10, 1000, 0.2), (20, 1010, 4.8)
    )
    with pytest.raises(svo.SvoError, match=r"a.tif: cannot read"):
        build(path, depth=5)
