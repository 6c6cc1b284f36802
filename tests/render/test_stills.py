"""Exposure, fitted cameras, legends, and the attributes of a frame's pixels."""

import gc
import pickle

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS, tilted, warned
from support.reference import camera_rays, first_hits, linear
from svo.render.modes import color_map
from svo.treelets.attributes import ASPRS_CLASSES

HOME = svo.Camera((0.5, 0.8, 3), (0, 0, 0))


@pytest.mark.kernels
@pytest.mark.parametrize("mode", ["shaded", "color"])
@pytest.mark.parametrize("stops", [1, -2.5])
def test_each_stop_doubles_the_light(scene, traversal, mode, stops):
    with svo.Renderer(scene, (80, 60), mode=mode) as renderer:
        plain, renderer.exposure = renderer.converge(HOME), stops
        exposed = renderer.converge(HOME).color
        renderer.mode = "normal"
        normals, renderer.exposure = renderer.converge(HOME).color, 0
        assert np.array_equal(normals, renderer.converge(HOME).color)
    hit = np.isfinite(plain.depth)
    expected = (2**stops * linear(plain.color[hit, :3])).clip(0, 1)
    assert np.allclose(linear(exposed[hit, :3]), expected, rtol=0.04, atol=0.002)
    assert np.array_equal(exposed[~hit], plain.color[~hit])


@pytest.mark.parametrize("stops", [np.nan, 13, "1"])
def test_an_impossible_exposure(scene, stops):
    with pytest.raises(svo.SvoError, match="exposure must be"):
        svo.Renderer(scene, exposure=stops)


@pytest.mark.parametrize("size", [(200, 120), (90, 200)])
@pytest.mark.parametrize("ortho", [None, 50])
@pytest.mark.parametrize("clip", [None, (0, -9, -9, 9, 9, 9)])
def test_a_fitted_camera_fills_the_picture_from_the_same_direction(size, ortho, clip):
    model = svo.voxelize(tilted(trimesh.creation.cylinder(0.15, 3)), depth=8)
    camera = svo.Camera((41, 52, 99), (40, 50, 90), fov=60, ortho=ortho)
    with svo.Renderer(model, size, fit=True, clip=clip) as renderer:
        frame = renderer.converge(camera)
    rows, columns = np.isfinite(frame.depth).nonzero()
    starts, ends = np.array([(each.min(), each.max() + 1) for each in (columns, rows)]).T / size
    assert 0.9 < (ends - starts).max() < 0.99 and np.allclose(starts, 1 - ends, atol=0.03)
    way = np.subtract(frame.camera.target, frame.camera.eye)
    assert np.allclose(np.cross(way, (1, 2, 9)), 0) and way[2] < 0 and frame.camera.fov == 60


def colors_in(picture):
    return set(map(tuple, picture[..., :3].reshape(-1, 3).tolist()))


def test_a_legend_shows_the_colour_map_or_the_codes_that_are_drawn(build):
    rows = "".join(f"{x},0,0,{code},{x}\n" for x, code in enumerate([2, 5, 6]))
    table = build.write("a.csv", f"x,y,z,classification,heat\n{rows}")
    model = svo.voxelize(table, depth=2, attributes="classification,heat", **UNIT_CELLS)
    away = svo.Camera((0, 0, 9), (0, 0, 99))
    with svo.Renderer(model, (320, 240), mode="heat", legend=True, hide=5) as renderer:
        picture = renderer.converge(away).color
        ends = [
            (picture[..., :3] == c).all(axis=2).nonzero()[0].mean() for c in color_map()[[0, -1]]
        ]
        assert ends[0] > ends[1] + 80 and len(colors_in(picture[:, :160])) == 1
        renderer.range = 10, 20
        assert not np.array_equal(renderer.converge(away).color, picture)  # by its numbers
        renderer.mode = "classification"
        shown = colors_in(renderer.converge(away).color)
        assert [ASPRS_CLASSES[code][1] in shown for code in (2, 5, 6)] == [True, False, True]
        for renderer.mode, renderer.size in (("depth", (1, 1)), ("classification", (30, 30))):
            assert renderer.converge(away).color.shape[:2] == renderer.size
        renderer.mode = "normal"
        with warned("no legend"):
            assert len(colors_in(renderer.converge(away).color)) == 1


@pytest.mark.kernels
def test_a_frame_has_the_attributes_of_the_voxels_that_it_shows(traversal, build):
    random, size = np.random.default_rng(0), (61, 45)
    points = np.column_stack([random.uniform(-1, 1, (300, 6)), 3e8 + random.random(300)])
    rows = "".join(",".join(map(repr, row)) + "\n" for row in points.tolist())
    table = build.write("a.csv", f"x,y,z,nx,ny,nz,gps_time\n{rows}")
    model = svo.voxelize(table, depth=3, attributes="color,normal,gps_time")
    with svo.Renderer(model, size) as renderer:
        found = renderer.converge(HOME).attributes()
    voxels = model.voxels()
    depths, rows = first_hits(voxels, HOME.eye, camera_rays(HOME, size))
    hit = np.isfinite(depths)
    assert found.keys() == model.lookup([(0, 0, 0)]).keys() and np.array_equal(
        found["occupied"], hit
    )
    for name in model.attributes:
        assert found[name].dtype == voxels[name].dtype
        assert np.array_equal(found[name][hit], voxels[name][rows[hit]])
    assert np.isnan(found["normal"][~hit]).all() and not found["color"][~hit].any()


@pytest.mark.parametrize("options", [{}, {"sampling": "supersample"}, {"target_ms": 0.01}])
def test_attributes_hold_until_the_next_frame(scene, options):
    with svo.Renderer(scene, (40, 30), mode="color") as renderer:
        truth = renderer.converge(HOME)
    hit = np.isfinite(truth.depth)
    assert np.array_equal(truth.attributes()["color"][hit], truth.color[hit, :3])  # after closing

    with svo.Renderer(scene, (40, 30), "100K", **options) as renderer:
        first, frame = renderer.frame(HOME), renderer.converge(HOME)
        renderer.size, renderer.clip = (9, 9), (0, 0, 0, 1, 1, 1)
        renderer.cast((0, 0, -3), np.random.default_rng(0).normal((0, 0, 3), 1, (2000, 3)))
        assert np.array_equal(frame.attributes()["color"][hit], truth.color[hit, :3])
        for lost in (first, pickle.loads(pickle.dumps(frame))):
            with pytest.raises(svo.SvoError, match="until its renderer draws the next"):
                lost.attributes()


def test_a_frame_does_not_keep_a_dropped_renderer(scene):
    frame = svo.Renderer(scene, (8, 8)).converge(HOME)
    gc.collect()
    with pytest.raises(svo.SvoError, match="dropped"):
        frame.attributes()


def test_a_model_without_attributes_has_only_its_occupied_pixels():
    with svo.Renderer(
        svo.voxelize(trimesh.creation.box(), depth=3, attributes="none"), (20, 20)
    ) as renderer:
        frame = renderer.converge(HOME)
    assert np.array_equal(frame.attributes()["occupied"], np.isfinite(frame.depth))
