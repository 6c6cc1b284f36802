"""Inputs that change while they are read, and plug-ins that lack a field."""

import os

import numpy as np
import pytest
import trimesh

import svo
from support.files import png
from support.models import BLUE, RED, warned
from svo.builders.ingest import opening
from svo.builders.triangles.builder import TriangleBuilder


def save(path, radius):
    ball = trimesh.creation.icosphere(1, radius)
    np.save(path, ball.vertices) if path.suffix == ".npy" else ball.export(path)
    return path


def in_place(path, other):
    path.write_bytes(other.read_bytes())
    os.utime(path, (1, 1))  # the clock of a disk may be too coarse for a test


def by_a_rename(path, other):
    os.utime(other, ns=(0, path.stat().st_mtime_ns))
    other.replace(path)


def cut_short(path, _):
    os.truncate(path, path.stat().st_size - 100)


@pytest.mark.parametrize("change", [in_place, by_a_rename, cut_short])
@pytest.mark.parametrize("suffix", ["ply", "glb", "npy", "obj"])
def test_an_input_that_changes_is_refused(build, monkeypatch, suffix, change):
    path, other = (save(build.folder / f"{k}.{suffix}", k) for k in (1, 2))
    read_part = opening.read_part
    monkeypatch.setattr(opening, "read_part", lambda *a: change(path, other) or read_part(*a))
    with pytest.raises(svo.SvoError, match=f"1.{suffix}: the file has changed during the build"):
        build(path, depth=3)
    assert not list(build.folder.glob("model.*"))


def test_so_is_a_texture_that_changes_before_it_is_decoded(build, monkeypatch):
    build.write("a.mtl", "newmtl m\nmap_Kd a.png\n")
    path, other = build.write("a.png", png([[RED]])), build.write("b.png", png([[BLUE]]))
    prepare = TriangleBuilder.prepare
    monkeypatch.setattr(TriangleBuilder, "prepare", lambda *a: in_place(path, other) or prepare(*a))
    with pytest.raises(svo.SvoError, match=r"a\.png: the file has changed"):
        build.file(
            "a.obj", "mtllib a.mtl\nusemtl m\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n"
        )
    assert not list(build.folder.glob("model.*"))


class Dot:
    def bounds(self):
        return (0, 0, 0), (1, 1, 1)

    def estimate(self, block):
        return 1

    def voxelize(self, block, samples):
        return svo.Leaves(np.zeros((1, 3), np.int32), {"mass": np.ones(1, np.float32)})


def test_the_fields_that_a_plug_in_does_not_give_are_named(build):
    with pytest.raises(svo.SvoError, match="no value of a field named 'typo'"):
        build(Dot(), depth=2, attributes=["mass", "typo"])
    assert not list(build.folder.iterdir())
    with warned("it gives no contours"):
        assert build(Dot(), depth=2, attributes=["mass", "contour"])["mass"].tolist() == [1]
