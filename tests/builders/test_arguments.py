"""The ways in which people hand their inputs to `svo.build`."""

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS
from svo.builders.scratch.store import Store
from svo.builders.workers.limits import Destination, Limits

POINTS = np.array([(0.5, 0.5, 0.5), (7.5, 0.5, 0.5), (0.5, 7.5, 0.5)])


@pytest.mark.parametrize("dtype", ["i8", "u4", "u1"])
def test_vertices_and_faces_are_a_mesh(build, dtype):
    box = trimesh.creation.box()
    voxels = build((np.array(box.vertices, "f4"), np.array(box.faces, dtype)), depth=3)
    assert voxels.same_as(build(box, depth=3))


def test_points_and_bytes_are_a_coloured_cloud(build):
    colors = np.array([(0, 1, 2), (2, 1, 0), (1, 1, 1)], np.uint8)
    assert build((POINTS, colors), depth=3, **UNIT_CELLS)["color"].tolist() == colors.tolist()


@pytest.mark.parametrize(
    "inputs",
    [[POINTS, np.array([(0, 1, 2)])], (POINTS, np.array([(0, 1, 3)])), (POINTS, POINTS[:1] + 2)],
)
def test_other_pairs_stay_two_inputs(build, inputs):
    assert len(build(inputs, depth=3, **UNIT_CELLS).cells) == 4


def test_paths_from_a_generator_and_under_the_home_folder(build, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(build.folder))
    paths = [build.write(f"{n}.xyz", f"{n} 0 0\n{n} 1 1\n") for n in range(4)]
    expected = build(paths, depth=3)
    assert build(build.folder.glob("*.xyz"), depth=3).same_as(expected)
    svo.build([f"~/{n}.xyz" for n in range(4)], "~/home.svo", depth=3, scratch="~/scratch")
    with svo.open("~/home.svo") as model:
        assert svo.export_voxels(model, "~/home.npz") == len(expected.cells)
    assert (build.folder / "home.svo").read_bytes() == build.path.read_bytes()
    assert (build.folder / "home.npz").exists()
    with pytest.raises(svo.SvoError, match="no input"):
        build(build.folder.glob("*.las"))


@pytest.mark.parametrize(
    ("mebibytes", "threads", "helpers"), [(512, 2, 0), (700, 4, 0), (8192, 16, 3)]
)
def test_memory_limits_the_threads_and_the_compilers(
    tmp_path, monkeypatch, mebibytes, threads, helpers
):
    """The docs allow 300 MiB for each process, and 96 MiB for each thread."""
    monkeypatch.setattr("svo.builders.workers.limits.available_cores", lambda: 4)
    limits = Limits(Destination(tmp_path / "a.svo"), Store(tmp_path), 16, mebibytes << 20, False)
    assert (limits.threads(), limits.spare_cores) == (threads, helpers)
