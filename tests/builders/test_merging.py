"""Models as inputs, against one build from all sources."""

from functools import partial

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS, Voxels, run_svo, voxels_of, warned
from support.surveys import write_las
from svo.builders.stored.builder import StoredBuilder

RANDOM = np.random.default_rng(0)


def tile(x, y, count=3000, side=32):
    places = RANDOM.uniform(0.01, side - 0.01, (count, 3)) * (1, 1, 0.2) + (x, y, 0)
    return np.hstack([places, RANDOM.integers(0, 256, (count, 3))])


def on_grid_of(info):
    return {name: info[name] for name in ("origin", "voxel_size", "depth")}


@pytest.fixture
def old(build):
    def make(source, name="old.svo", **options):
        svo.build(source, build.folder / name, **options)
        return build.folder / name

    return make


@pytest.mark.parametrize(("x", "y", "depth"), [(32, 0, 6), (-40, 10, 7), (0, 200, 8)])
def test_a_tile_is_added_and_the_rest_is_copied(build, old, small_blocks, monkeypatch, x, y, depth):
    small_blocks()
    first, second = tile(0, 0), tile(x, y, 300)
    path = old(first, depth=5, attributes="color", treelet_size="1K", **UNIT_CELLS)
    before, rebuilt, voxelize = path.read_bytes(), [], StoredBuilder.voxelize
    monkeypatch.setattr(StoredBuilder, "voxelize", lambda *a: rebuilt.append(a[1]) or voxelize(*a))
    merged, info = build([path, second]), build.info
    upper = voxels_of(build.path, level=depth - 2)
    assert (info["depth"], info["voxel_size"], info["treelet_size"]) == (depth, 1, 1024)
    assert merged.same_as(build([first, second], attributes="color", **on_grid_of(info)))
    assert upper.same_as(voxels_of(build.path, level=depth - 2))
    assert not rebuilt and path.read_bytes() == before


def test_models_and_meshes_that_overlap(build, old, small_blocks):
    small_blocks()
    ball, first, second = trimesh.creation.icosphere(1, 9), tile(0, 0), tile(11, 7)
    paths = [
        old(first, depth=5, **UNIT_CELLS),
        old(second, "finer.svo", origin=(10.5, 7, 0), voxel_size=0.5),
    ]
    merged = build([ball, *paths])
    assert merged.cells == build([ball, first, second], **on_grid_of(build.info)).cells


def test_a_model_on_another_lattice_is_built_as_points(build, old):
    first = old(tile(0, 0), depth=5, **UNIT_CELLS)
    other = svo.voxelize(tile(40, 0), voxel_size=0.7)
    with warned("centres are built as points"):
        merged = build([first, other])
    centres = np.vstack([voxels_of(first).centres, Voxels(other.voxels()).centres])
    assert merged.cells == set(
        map(tuple, np.floor(centres - merged["origin"]).astype(int).tolist())
    )


def test_repacking_thinning_and_cropping(build, scene, scene_path, small_blocks):
    small_blocks(20_000)
    assert build(scene_path, treelet_size="16K").same_as(scene.voxels())
    assert build.info["treelet_size"] == 16 << 10
    assert build(scene_path, depth=5).same_as(scene.voxels(5))
    region = 0.1, -0.3, -2, 0.9, 0.2, 0.5
    cropped, expected = build(scene, region=region, attributes="color"), scene.voxels(region=region)
    assert np.array_equal(cropped["coords"], expected["coords"]) and "normal" not in cropped
    assert np.array_equal(cropped["color"], expected["color"])


class Quadrant:
    attribute, samples = svo.Attribute("quadrant", "int16", 2), ()

    def leaves(self, grid, leaves):
        return leaves.cells[:, :2] - 9

    def average(self, values, starts):
        return values[starts[:-1]]


def test_all_kinds_of_attribute_are_kept(build, old):
    ball = trimesh.creation.icosphere(2) + trimesh.creation.box((2, 0.2, 2))
    path = old(ball, depth=5, attributes=["normal", "contour", "ao", Quadrant()])
    before, cropped = (
        voxels_of(path, region=(-9, -9, -9, 0.3, 9, 9)),
        build(path, region=(-9, -9, -9, 0.3, 9, 9)),
    )
    assert cropped.same_as(before) and before["contour"].any()
    roof = trimesh.creation.box(bounds=[(-1, 1.2, -1), (0.99, 1.21, 0.99)])
    merged = build([path, roof])
    assert merged.near((0, 1, 0), "quadrant") == before.near((0, 1, 0), "quadrant")
    assert merged["ao"][np.abs(merged.centres - (0, 0.95, 0)).max(axis=1) < 0.1].mean() < 200


def test_a_survey_keeps_its_system_and_its_times(build, old):
    def survey(name, x, time):
        points = np.array([(x, 4e6, 0), (x + 7, 4e6 + 7, 1)])
        return write_las(
            build.folder / name, points, 32610, point_format=6, gps_time=[time, time + 1e-4]
        )

    path = old(survey("a.las", 5e5, 3e8), voxel_size=1, attributes="gps_time")
    merged = build([path, survey("b.las", 5e5 + 20, 4e8)])
    assert merged["gps_time"].tolist() == [3e8, 3e8 + 1e-4, 4e8, 4e8 + 1e-4]
    assert "UTM zone 10N" in build.info["crs"] and build.info["up_axis"] == "z"


def test_what_cannot_be_merged(build, old):
    path = old(tile(0, 0, 10), depth=5, **UNIT_CELLS)
    with pytest.raises(svo.SvoError, match="overwrite an input"):
        svo.build([path, tile(0, 0, 10)], path)
    with warned("apart"), pytest.raises(svo.SvoError, match=r"more than 2\*\*21"):
        build([path, tile(1e7, 0, 10)])
    with pytest.raises(svo.SvoError, match="no field named 'heat'"):
        build(path, attributes="heat")
    with pytest.raises(svo.SvoError, match=r"cut\.svo.*cut short"):
        build.file("cut.svo", path.read_bytes()[:-9])


def test_a_stored_class_stays_on_a_tie_and_yields_to_a_majority(build, old):
    def points(name, count, code):
        return write_las(build.folder / name, np.full((count, 3), 0.5), classification=code)

    options = {"attributes": "classification", "depth": 2, **UNIT_CELLS}
    six, two = (old(points("a.las", 1, code), f"{code}.svo", **options) for code in (6, 2))
    assert build([six, two])["classification"].tolist() == [6]
    assert build([two, six])["classification"].tolist() == [2]
    assert build([points("b.las", 1, 2), six], **options)["classification"].tolist() == [6]
    assert build([six, points("b.las", 2, 2)])["classification"].tolist() == [2]


@pytest.mark.parametrize("grid", [{}, {"depth": 3}])
def test_classes_are_chosen_from_a_model(build, old, grid):
    points = tile(0, 0)[:, :3]
    path = write_las(
        build.folder / "a.las", points, classification=np.where(points[:, 0] < 13, 2, 6)
    )
    options = {"attributes": "classification", "depth": 5, **UNIT_CELLS}
    expected = build(old(path, classes=6, **options), **grid)
    assert build(old(path, **options), classes=6, **grid).same_as(expected)


def test_a_folder_of_more_models_than_files_may_be_open(build, old):
    resource, folder = pytest.importorskip("resource"), build.folder / "tiles"
    folder.mkdir()
    for k in range(300):
        old(np.array([[k + 0.5, 0.5, 0.5]]), f"tiles/{k}.svo", attributes=[], depth=9, **UNIT_CELLS)
    limit = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (200, 200))
    for _ in range(2):  # the second time, the output lies among them
        result = run_svo("build", folder, "-o", folder / "all.svo", preexec_fn=limit)
        assert result.returncode == 0 and not result.stderr, result.stderr
    assert voxels_of(folder / "all.svo").cells == {(k, 0, 0) for k in range(300)}
