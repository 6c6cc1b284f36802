"""What differs between Linux, Windows and macOS. Each of these runs on all of them."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import svo
from support.models import UNIT_CELLS, voxels_of
from svo.cli.main import main
from svo.cli.models import shell_line
from svo.errors import optional_import

GRID = "--origin 0 0 0 --voxel-size 1 --depth 3"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (path := tmp_path / "Müller & Söhne [1]").mkdir()
    monkeypatch.chdir(path)
    return path


def test_build_resume_merge_export_and_render_in_a_folder_with_accents(
    folder, small_blocks, build_until
):
    small_blocks()
    cells = np.indices((8, 8, 8)).reshape(3, -1).T
    for number, part in enumerate(np.split(cells, 4)):
        np.save(folder / f"größe {number % 3}-{number}.npy", part + 0.5)
    assert main(["build", str(folder / "gr* [0].npy"), "-o", "a.svo"]) == 1
    assert main(["build", str(folder / "gr* 0-?.npy"), "-o", "ä.svo", *GRID.split()]) == 0
    rest = [folder / "größe 1-1.npy", folder / "größe 2-2.npy"]
    build_until(2, rest, folder / "b b.svo", depth=3, **UNIT_CELLS)
    svo.build(rest, folder / "b b.svo", depth=3, resume=True, **UNIT_CELLS)
    assert main(["build", "*.svo", "-o", str(folder / "ö.svo")]) == 0
    assert main(["export", "ö.svo", "-o", str(folder / "ö.npz")]) == 0
    assert sorted(np.load("ö.npz")["coords"].tolist()) == cells.tolist()
    view = "--eye 4 4 9 --target 4 4 0 --ortho 4 --size 4x4 --mode color --depth-out ö.npy"
    assert main(["render", str(folder / "ö.svo"), "-o", "ö.png", *view.split()]) == 0
    assert np.allclose(np.load("ö.npy"), 1) and Image.open("ö.png").size == (4, 4)


def test_a_model_that_is_open_can_be_built_again(folder):
    svo.build(np.full((1, 3), 0.5), "a.svo", depth=3, **UNIT_CELLS)
    with svo.open("a.svo") as old:
        svo.build(np.full((1, 3), 2.5), "a.svo", depth=3, **UNIT_CELLS)
        assert old.voxels()["coords"].tolist() == [[0, 0, 0]]
    assert voxels_of("a.svo").cells == {(2, 2, 2)}
    assert [path.name for path in folder.iterdir()] == ["a.svo"]


def test_a_model_that_cannot_be_replaced_costs_no_work(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "it is in use")

    monkeypatch.setattr("svo.builders.pipeline.workspace.replace", refuse)
    with pytest.raises(
        svo.SvoError, match=r"a\.svo: cannot replace.* the new model is .*a-1\.svo$"
    ):
        svo.build(np.full((1, 3), 2.5), "a.svo", depth=3, **UNIT_CELLS)
    assert voxels_of("a-1.svo").cells == {(2, 2, 2)}


@pytest.mark.parametrize("suffix", ["mha", "mhd"])
def test_metaimage_in_a_folder_with_accents(folder, suffix):
    pytest.importorskip("SimpleITK")
    samples, path = np.pad(np.ones((2, 3, 4), np.uint8), 1).tobytes(), folder / f"ü.{suffix}"
    head = "NDims = 3\nDimSize = 6 5 4\nElementType = MET_UCHAR\nElementDataFile = "
    (folder / "ü.raw").write_bytes(samples)
    path.write_bytes(
        f"{head}LOCAL\n".encode() + samples if suffix == "mha" else f"{head}ü.raw\n".encode()
    )
    bounds = svo.voxelize(path, iso=0.5, voxel_size=0.125).bounds
    assert np.allclose(bounds, [(0.5, 0.5, 0.5), (4.5, 3.5, 2.5)], atol=0.13)


def test_a_printed_command_can_be_pasted_into_the_shell(folder):
    words = [str(folder / "it's (a) ^ b;.svo"), "a b\\", "3,4", "-1e-05", "a&b"]
    Path("echo.py").write_text("import sys; print(ascii(sys.argv[1:]))")
    line = shell_line(sys.executable, "echo.py", *words)
    assert subprocess.check_output(line, shell=True, text=True).strip() == ascii(words)


def test_a_package_that_does_not_load_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "fragile.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(svo.SvoError, match="fragile, which is installed but does not load: DLL"):
        optional_import("fragile", "las", "this")


def test_a_package_without_a_wheel_for_this_system_says_so(monkeypatch):
    requirements = ["usd-core>=24; python_version < '3' and extra == 'usd'"]
    monkeypatch.setattr(importlib.metadata, "requires", lambda _: requirements)
    monkeypatch.setitem(sys.modules, "pxr", None)
    with pytest.raises(svo.SvoError, match=r'no wheel for this system.*"usd-core>=24"'):
        optional_import("pxr", "usd", "this")
