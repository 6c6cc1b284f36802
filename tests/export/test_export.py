"""Each export, read by a reader that is not ours."""

import numpy as np
import plyfile
import pytest
import trimesh
from pyvox.parser import VoxParser

import svo
from support.models import UNIT_CELLS, voxels_of
from svo.treelets.reader import TreeletFile

REGION = 0.3, -0.2, 0.0, 0.8, 0.1, 0.5


def test_ply(scene, scene_path, tmp_path):
    voxels = voxels_of(scene_path, level=6)
    assert svo.export_voxels(scene, tmp_path / "a.PLY", level=6) == len(voxels.cells)
    vertex = plyfile.PlyData.read(tmp_path / "a.PLY")["vertex"]
    for names, expected in (
        ("x y z", voxels.centres),
        ("red green blue", voxels["color"]),
        ("nx ny nz", voxels["normal"]),
    ):
        assert np.array_equal(np.column_stack([vertex[name] for name in names.split()]), expected)


@pytest.mark.parametrize("selection", [{"level": 0}, {"level": 6}, {"level": 7, "region": REGION}])
def test_binvox(scene, scene_path, build, selection):
    path, voxels = build.folder / "a.binvox", voxels_of(scene_path, **selection)
    svo.export_voxels(scene, path, **selection)
    with open(path, "rb") as file:
        theirs = trimesh.exchange.binvox.parse_binvox(file)
    dense = (
        theirs.rle_data[::2].repeat(theirs.rle_data[1::2]).reshape(theirs.shape).transpose(0, 2, 1)
    )
    centres = theirs.translate + (np.argwhere(dense) + 0.5) * theirs.scale / theirs.shape[0]
    assert np.allclose(centres, np.unique(voxels.centres, axis=0))
    assert np.allclose(np.unique(build(path).centres, axis=0), centres)


@pytest.mark.parametrize("level", [2, 6])
def test_vox(scene, scene_path, tmp_path, level):
    svo.export_voxels(scene, tmp_path / "a.vox", level=level)
    theirs, voxels = VoxParser(tmp_path / "a.vox").parse(), voxels_of(scene_path, level=level)
    (model,) = theirs.models
    assert [[v.x, v.y, v.z] for v in model.voxels] == voxels["coords"].tolist()
    error = np.abs(np.array([theirs.palette[v.c - 1][:3] for v in model.voxels]) - voxels["color"])
    fixed_palette = np.abs(np.rint(voxels["color"] / 51) * 51 - voxels["color"])
    assert error.max() == 0 if level == 2 else error.mean() < fixed_palette.mean() / 2


def test_a_large_vox_is_a_scene_of_tiles(build):
    random = np.random.default_rng(0)
    points = np.hstack([random.integers(0, 700, (200, 3)) + 0.5, random.integers(0, 256, (200, 3))])
    voxels = build(points, depth=10, attributes="color", **UNIT_CELLS)
    with svo.open(build.path) as model:
        svo.export_voxels(model, build.folder / "a.vox")
    again = build(build.folder / "a.vox", attributes="color")
    moved = {tuple(row) for row in np.c_[again["coords"] - again["coords"].min(0), again["color"]]}
    assert moved == {
        tuple(r) for r in np.c_[voxels["coords"] - voxels["coords"].min(0), voxels["color"]]
    }
    assert np.abs(again.centres.min(axis=0) + again.centres.max(axis=0)).max() <= 1  # centred


def test_a_vox_beyond_the_world_of_magicavoxel_warns(tmp_path):
    model = svo.voxelize(np.array([(0.5, 0.5, 0.5), (2000.5, 0.5, 0.5)]), depth=11, **UNIT_CELLS)
    with pytest.warns(svo.SvoWarning, match="2,001 cells long.*±1000"):
        svo.export_voxels(model, tmp_path / "a.vox")


def test_a_region_reads_only_its_treelets(scene, scene_path, monkeypatch):
    whole, counts, read = voxels_of(scene_path), [], TreeletFile.read
    monkeypatch.setattr(
        TreeletFile, "read", lambda self, *given: counts.append(len(given[0])) or read(self, *given)
    )
    part, half = voxels_of(scene_path, region=REGION), whole["voxel_size"] / 2
    inside = ((whole.centres + half > REGION[:3]) & (whole.centres - half < REGION[3:])).all(axis=1)
    assert np.array_equal(part["coords"], whole["coords"][inside]) and np.array_equal(
        part["color"], whole["color"][inside]
    )
    assert inside.any() and sum(counts) < scene.info()["treelets"] / 10


@pytest.mark.parametrize("suffix", ["npz", "ply", "vox", "binvox", "glb", "obj", "stl", "laz"])
def test_an_empty_region_warns(scene, tmp_path, suffix):
    if suffix == "laz":
        pytest.importorskip("lazrs", exc_type=ImportError)
    with pytest.warns(svo.SvoWarning, match="holds no voxel"):
        assert svo.export_voxels(scene, tmp_path / f"a.{suffix}", region=(5, 5, 5, 6, 6, 6)) == 0


@pytest.mark.parametrize(
    ("name", "selection"),
    [
        ("a.step", {}),
        ("a.npz", {"level": 9}),
        ("a.npz", {"region": (1, 0, 0, 0, 1, 1)}),
        ("no/a.npz", {}),
    ],
)
def test_bad_requests_leave_nothing(scene, tmp_path, name, selection):
    with pytest.raises(svo.SvoError):
        svo.export_voxels(scene, tmp_path / name, **selection)
    assert list(tmp_path.iterdir()) == []


def test_an_upright_vox_has_a_box_that_fits(build):
    build(np.array([(0.5, 0.5, 0.5), (60.5, 2.5, 4.5)]), depth=6, **UNIT_CELLS)
    with svo.open(build.path) as model:
        svo.export_voxels(model, build.folder / "a.vox", upright=True)
    data = (build.folder / "a.vox").read_bytes()
    assert np.frombuffer(data, "<i4", 3, data.index(b"SIZE") + 12).tolist() == [61, 5, 3]
    assert build(build.folder / "a.vox").cells == {(0, 4, 0), (60, 0, 2)}
