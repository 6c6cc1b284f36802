"""Models in memory, and their voxels as arrays."""

import html
import pickle
import sys
import tempfile

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS, Voxels, voxels_of, warned
from svo.treelets.reader import TreeletFile

REGION = 0.1, -0.3, -2, 0.9, 0.2, 0.5


def test_a_model_in_memory_is_the_one_on_disk_and_leaves_no_file(
    build, tmp_path_factory, monkeypatch
):
    mesh, folder = trimesh.creation.icosphere(2), tmp_path_factory.mktemp("empty")
    expected = build(mesh, depth=6)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.chdir(folder)
    model = pickle.loads(pickle.dumps(svo.voxelize(mesh, depth=6)))
    assert Voxels(model.voxels()).same_as(expected) and model.info() == build.info
    assert not list(folder.iterdir())
    with pytest.raises(svo.SvoError, match=r"would take about .* lower the depth by \d"):
        svo.voxelize(mesh, depth=16, memory="512M")


@pytest.mark.parametrize(("level", "region"), [(None, None), (0, None), (5, REGION), (8, REGION)])
def test_sparse_and_dense(scene, scene_path, level, region):
    voxels, cells = scene.voxels(level, region), scene.dense(level, region)
    assert Voxels(voxels).same_as(voxels_of(scene_path, level=level, region=region))
    corners = (np.reshape(region or [-9] * 3 + [9] * 3, (2, 3)) - voxels["origin"]) / voxels[
        "voxel_size"
    ]
    low, high = np.clip(
        [np.floor(corners[0]), np.ceil(corners[1])], 0, 2 ** (8 if level is None else level)
    )
    assert cells.dtype == bool and cells.shape == tuple(high - low)
    assert np.array_equal(np.argwhere(cells) + low, np.unique(voxels["coords"], axis=0))


@pytest.mark.parametrize("level", [0, 4, 8])
def test_lookup(scene, level, monkeypatch):
    monkeypatch.setattr("svo.arrays.lookup.BATCH_BYTES", 7 * 1024)
    monkeypatch.setattr("svo.arrays.lookup.MOST_POINTS", 777)
    voxels, random = Voxels(scene.voxels(level)), np.random.default_rng(0)
    points = (
        random.choice(voxels.centres, 5000) + random.normal(size=(5000, 3)) * voxels["voxel_size"]
    )
    rows = {cell: row for row, cell in enumerate(map(tuple, voxels["coords"].tolist()))}
    cells = np.floor((points - voxels["origin"]) / voxels["voxel_size"])
    expected = np.array([rows.get(tuple(cell), -1) for cell in cells.tolist()])
    found, hit = scene.lookup(points, level), expected >= 0
    assert np.array_equal(found["occupied"], hit) and 0 < hit.mean() < 1
    for name in ("color", "normal"):
        assert np.array_equal(found[name][hit], voxels[name][expected[hit]])
    assert not found["color"][~hit].any() and np.isnan(found["normal"][~hit]).all()


@pytest.mark.parametrize("depth", [6, 21])
def test_every_point_of_a_cloud_is_found_in_its_model(depth):
    points = np.random.default_rng(0).integers(0, 65, (500, 3)) * 0.1 + 1000
    model = svo.voxelize(points, depth=depth, attributes=[])
    assert model.lookup(points)["occupied"].all()
    assert not model.lookup([(np.nan, 1000, 1000), (1000, np.inf, 1000), (0, 0, 0)])[
        "occupied"
    ].any()
    assert model.lookup(np.empty((0, 3)))["occupied"].shape == (0,)


def test_a_lookup_reads_only_the_way_to_its_points(scene, monkeypatch):
    point, counts, read = Voxels(scene.voxels()).centres[99], [], TreeletFile.read
    monkeypatch.setattr(TreeletFile, "read", lambda s, *a: counts.append(len(a[0])) or read(s, *a))
    assert scene.lookup(point)["occupied"].all() and counts == [1] * 9


def test_what_cannot_fit_is_refused_with_what_would(scene, monkeypatch):
    deep = svo.voxelize(np.eye(3), depth=21, **UNIT_CELLS)
    with pytest.raises(
        svo.SvoError, match=r"level 21 the result takes .* choose level 1\d, or a region"
    ):
        deep.dense()
    monkeypatch.setattr("svo.arrays.gathering.free_memory", lambda: 1 << 20)
    for region in (None, (-1, -1, -1, 1, 1, 0.5)):
        with pytest.raises(svo.SvoError, match="choose level 6"):
            scene.voxels(region=region)
    assert len(scene.voxels(6)["coords"]) and len(
        scene.voxels(region=(0, 0, 0, 0.3, 0.3, 1))["coords"]
    )


def test_empty_selections_and_impossible_arguments(scene):
    with warned("holds no voxel"):
        assert scene.voxels(region=(5, 5, 5, 6, 6, 6))["color"].shape == (0, 3)
    for call, cause in [
        (lambda: scene.dense(region=(5, 5, 5, 6, 6, 6)), "outside"),
        (lambda: scene.voxels(region=(0, 0, 0, np.nan, 1, 1)), "six numbers"),
        (lambda: scene.lookup(np.ones((4, 2))), r"\(n, 3\)"),
        (lambda: scene.lookup("here"), "numbers"),
        (lambda: scene.lookup((0, 0, 0), level=9), "from 0 to 8"),
    ]:
        with pytest.raises(svo.SvoError, match=cause):
            call()


def test_a_notebook_shows_a_model_as_a_table_of_plain_text(build):
    build(np.eye(3), depth=2)
    name = "&lt;b&gt;.svo" if sys.platform == "win32" else "<b>&.svo"  # which forbids brackets
    with svo.open(build.path.rename(build.folder / name)) as model:
        table = model._repr_html_()
    assert html.escape(name) in table and "<b>" not in table and "<td>3</td>" in table
