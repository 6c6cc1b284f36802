"""Solid fill, against scipy on the whole grid."""

import numpy as np
import pytest
import trimesh
from scipy import ndimage

import svo
from support.models import UNIT_CELLS, warned


def model_of(cells):
    depth = len(cells).bit_length() - 1
    return svo.voxelize(np.argwhere(cells) + 0.5, depth=depth, attributes=[], **UNIT_CELLS)


@pytest.mark.parametrize("height", [1, 3, 6])
@pytest.mark.parametrize("kind", ["foam", "caves", "shells"])
def test_against_scipy(monkeypatch, kind, height):
    monkeypatch.setattr("svo.arrays.solid.BLOCK_HEIGHT", height)
    side = 16 if height == 1 else 32 if height == 3 else 128 if kind == "shells" else 64
    noise = np.random.default_rng(height).random((side,) * 3)
    smooth = ndimage.gaussian_filter(noise, side / 16)
    radii = np.linalg.norm(np.indices(noise.shape).T - (0.45 * side, side / 2, side / 2), axis=3)
    cells = {
        "foam": noise < 0.68,
        "caves": (smooth > np.median(smooth)) ^ ndimage.binary_erosion(smooth > np.median(smooth)),
        "shells": (np.abs(radii - 0.44 * side) < 0.9) | (np.abs(radii - 0.1 * side) < 0.9),
    }[kind]
    model, filled = model_of(cells), ndimage.binary_fill_holes(cells)
    assert filled.sum() > cells.sum() and np.array_equal(model.dense(solid=True), filled)
    part = model.dense(region=(3, 5, 7.5, side - 3, 11, side + 9), solid=True)
    assert np.array_equal(part, filled[3:-3, 5:11, 7:])


def test_a_coarser_level(scene):
    assert np.array_equal(scene.dense(7, solid=True), ndimage.binary_fill_holes(scene.dense(7)))


def test_a_region_of_a_deep_model_depends_on_a_hole_far_away():
    pipe = trimesh.creation.box(bounds=[(0.5, 100.5, 100.5), (16000.5, 103.5, 103.5)])
    region, grid = (15000, 100, 100, 15002, 104, 104), {"depth": 14, "attributes": [], **UNIT_CELLS}
    assert svo.voxelize(pipe, **grid).dense(region=region, solid=True).all()
    pipe.update_faces(pipe.face_normals[:, 0] > -0.5)
    with warned("may be open; it is at every level"):
        cells = svo.voxelize(pipe, **grid).dense(region=region, solid=True)
    assert cells.sum() == 2 * 12


def test_an_open_surface_names_the_level_at_which_it_closes():
    cells = np.pad(np.zeros((30,) * 3, bool), 1, constant_values=True)
    cells[0, 8:10, 8:10] = False
    with warned("nothing is enclosed.*closed at level 3"):
        assert np.array_equal(model_of(cells).dense(solid=True), cells)
