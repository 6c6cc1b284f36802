"""`svo render` of files that are no models: their settings, and the cache that keeps them."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image

import svo
from support.surveys import sheet, write_las
from svo.cli.main import main

STRIP = (
    "mtllib a.mtl\nusemtl a\nv 0 0 0\nv 1 0 0\nv 0 0.01 0\nvt 0 0\nvt 1 0\nvt 0 1\nf 1/1 2/2 3/3\n"
)


@pytest.fixture
def render(tmp_path, own_models, monkeypatch, capsys):
    """Returns what the command has said."""
    monkeypatch.chdir(tmp_path)

    def run(*inputs, status=0, output="out.png"):
        assert main(["render", *map(str, inputs), "-o", output, "--size", "32x32"]) == status
        return capsys.readouterr().err

    return run


def textured_strip(side=2, color="red"):
    Path("a.obj").write_text(STRIP)
    Path("a.mtl").write_text("newmtl a\nKd 1 1 1\nmap_Kd a.png\n")
    Image.new("RGB", (side, side), color).save("a.png")
    return "a.obj"


def cloud():
    points = sheet(40, (500_000, 4_000_000, 50), (0.2, 0.2, 0.05))
    return write_las(Path("a.las"), points, classification=np.full(len(points), 2))


def labels():
    path, header = "a.seg.nrrd", {"Segment0_Name": "rod", "Segment0_LabelValue": "1"}
    pytest.importorskip("nrrd").write(path, np.pad(np.ones((99, 1, 1), np.uint8), 1), header)
    return path


def cubes():
    svo.export_voxels(svo.voxelize(np.eye(3), depth=3), "a.vox")
    return "a.vox"


@pytest.mark.parametrize(
    ("make", "added"),
    [
        (textured_strip, "contour"),
        (cloud, "radius intensity classification"),
        (labels, "contour label"),
        (cubes, ""),
    ],
)
def test_the_settings_suit_the_input_and_the_printed_command_repeats_them(
    render, own_models, make, added
):
    said = render(make())
    (kept,) = own_models.glob("*/*.svo")
    with svo.open(kept) as model:
        assert model.attributes == ("color", "normal", *added.split())
    assert str(kept) in said and "10 GiB" in said and "warning" not in said
    assert main(shlex.split(said.splitlines()[-1])[1:]) == 0
    assert Path(kept.name).read_bytes() == kept.read_bytes()


def test_the_depth_follows_the_texels_and_the_triangles(render, monkeypatch):
    """The strip has an area of 1/200, so at depth 13 it has 500,000 leaves."""
    assert "--depth 10 " in render(textured_strip(2))
    assert "--depth 13 " in render(textured_strip(1024))
    monkeypatch.setattr("svo.builders.pipeline.suited.MOST_TEXELS", 30_000)
    assert "--depth 11 " in render(textured_strip(1000))
    strip = trimesh.Trimesh([(0, 0, 0), (1, 0, 0), (0, 0.01, 0)], [(0, 1, 2)])
    for _ in range(7):
        strip = strip.subdivide()
    strip.export("fine.ply")
    assert "--depth 12 " in render("fine.ply")  # 8 leaves for each of 16,384 triangles


def test_a_model_is_used_again_until_anything_that_shaped_it_changes(render, own_models):
    name = textured_strip()
    assert "is kept in" in render(name) and "was taken from" in render(Path(name).absolute())
    Image.new("RGB", (2, 2), "blue").save("a.png")
    assert "is kept in" in render(name)
    Path("a.png").rename("b.png")
    assert "is kept in" in render(name)
    again = render(name)
    assert "was taken from" in again and "warning" in again and "a.png" in again
    Path("b.png").rename("a.png")
    assert "warning" not in render(name)
    (kept,) = own_models.glob("*/*.svo")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert "is kept in" in render(name)


def test_a_folder_is_built_again_when_it_gains_a_file_and_an_archive_is_not(render):
    Path("tiles").mkdir()
    np.save("tiles/a.npy", np.eye(3))
    assert "3 points" in render("tiles") and "was taken from" in render("tiles")
    np.save("tiles/b.npy", 2 * np.eye(3))
    assert "6 points" in render("tiles")
    archive = shutil.make_archive("both", "zip", "tiles")
    assert "6 points" in render(archive) and "was taken from" in render(archive)


def test_the_models_that_were_used_longest_ago_make_room(render, own_models, monkeypatch):
    for name in "abc":
        np.save(f"{name}.npy", np.eye(3))
    for name in "aba":
        render(f"{name}.npy")
    size = sum(path.stat().st_size for path in own_models.glob("*/*"))
    monkeypatch.setattr("svo.builders.cache.CACHE_BYTES", size + 99)
    render("c.npy")
    assert sorted(path.name for path in own_models.glob("*/*.svo")) == ["a.svo", "c.svo"]


def test_a_failed_build_leaves_nothing_and_no_texture_is_overwritten(render, own_models):
    Path("bad.ply").write_text("ply\nnonsense")
    assert "bad.ply" in render("bad.ply", status=1) and not list(own_models.glob("*/"))
    name = textured_strip()
    for _ in range(2):
        assert "would overwrite an input" in render(name, output="a.png", status=2)
    assert Image.open("a.png").size == (2, 2)


def test_a_cache_that_cannot_be_written_is_named(render, own_models):
    own_models.write_text("")
    said = render(textured_strip(), status=1)
    assert str(own_models) in said and "SVO_CACHE_DIR" in said
