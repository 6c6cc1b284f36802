"""Gaussian splats in compressed PLY, `.splat` and `.spz`."""

from functools import partial

import numpy as np
import pytest

import svo
from support.models import warned
from support.splats import SPLATS, compressed_ply, splat_file, spz_file

FORMATS = [
    ("a.splat", splat_file),
    *(("a.spz", partial(spz_file, version=version)) for version in (2, 3, 4)),
    ("a.ply", compressed_ply),
    ("a.ply", partial(compressed_ply, has_color_ranges=False)),
]


@pytest.mark.parametrize(("name", "write"), FORMATS)
def test_splats_become_coloured_points_unless_they_are_nearly_clear(
    build, monkeypatch, name, write
):
    monkeypatch.setattr("svo.builders.readers.points.splats.PART_ROWS", 300)
    monkeypatch.setattr("svo.builders.readers.meshes.ply_elements.BATCH_BYTES", 4000)
    cells = np.indices((10, 9, 8)).reshape(3, -1).T
    colors = np.random.default_rng(0).integers(20, 236, (len(cells), 4))
    colors[::7, 3] = 10
    content, grid = (
        write(cells - 4.5, colors),
        {"origin": (-5, -5, -5), "voxel_size": 1, "depth": 4},
    )
    voxels = build.file(name, content, **grid)
    rows = np.ravel_multi_index(voxels["coords"].T, (10, 9, 8))
    assert sorted(rows) == [k for k in range(len(cells)) if k % 7]
    assert np.abs(voxels["color"] - colors[rows, :3]).max() <= 1
    with pytest.raises(svo.SvoError, match=f"{name}: .*(cut short|ended before)"):
        build.file(name, content[: len(content) // 2 + 1], **grid)


def test_what_is_not_read_of_spz_is_named(build):
    with pytest.raises(svo.SvoError, match="version 5 of SPZ"):
        build.file("a.spz", spz_file(*SPLATS, version=5))
    with warned("its extensions are ignored"):
        build.file("a.spz", spz_file(*SPLATS, flags=2))
    damaged = bytearray(spz_file(*SPLATS, version=3))
    damaged[-6] ^= 1
    with pytest.raises(svo.SvoError, match=r"a\.spz: cannot read: CRC"):
        build.file("a.spz", bytes(damaged))
