"""Ray queries, against brute force."""

import numpy as np
import pytest

import svo
from support.models import UNIT_CELLS
from support.plain_format import PlainModel
from support.reference import first_hits

pytestmark = pytest.mark.kernels


@pytest.fixture(scope="module")
def dust():
    random = np.random.default_rng(0)
    points = np.hstack([random.uniform(0, 32, (3000, 3)), random.integers(0, 256, (3000, 3))])
    return svo.voxelize(points, depth=5, treelet_size="1K", **UNIT_CELLS)


@pytest.mark.parametrize("slots", [1, 6, 9, 1000])
def test_any_rays_in_any_buffer(dust, traversal, slots):
    random = np.random.default_rng(1)
    origins, rays = random.uniform(-5, 37, (400, 3)), random.normal(size=(400, 3))
    rays[:20] = np.eye(3)[np.arange(20) % 3] * random.choice([-1, 1], (20, 1))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    origins[20:60] -= 1e9 * rays[20:60]
    voxels, camera = dust.voxels(), svo.Camera((50, 40, 60), (16, 16, 16))
    depth, rows = first_hits(voxels, origins, rays)
    with svo.Renderer(dust, (32, 32), slots * 1024) as renderer:
        renderer.converge(camera)
        found = renderer.cast(origins, rays * random.uniform(1e-9, 1e9, (400, 1)))
        stats = renderer.converge(camera).stats
    assert stats.converged or stats.buffer_limited
    hit = np.isfinite(depth)
    assert found["distance"] == pytest.approx(depth, abs=1e-3) and 100 < hit.sum() < 350
    assert np.array_equal(found["color"], voxels["color"][rows] * hit[:, None])
    assert np.isnan(found["normal"][~hit]).all()


def test_impossible_rays_miss_and_impossible_arrays_are_refused(dust):
    inside = dust.voxels()["coords"][0] + 0.5
    with svo.Renderer(dust) as renderer:
        rays = [(0, 0, 0), (np.nan, 1, 0), (np.inf, 0, 0), (1, 0, 0)]
        assert renderer.cast(inside, rays)["distance"].tolist() == [np.inf] * 3 + [0]
        origins = [(np.nan, 1, 1), (1, np.inf, 1), (-np.inf, 1, 1)]
        assert np.isinf(renderer.cast(origins, (1, 0, 0))["distance"]).all()
        assert renderer.cast(np.empty((0, 3)), (1, 0, 0))["color"].shape == (0, 3)
        with pytest.raises(svo.SvoError, match=r"\(n, 3\), not \(3, 2\)"):
            renderer.cast(np.ones((3, 2)), inside)
        with pytest.raises(svo.SvoError, match="2 origins but 4 directions"):
            renderer.cast(np.ones((2, 3)), rays)


def test_an_attribute_named_like_the_answer(build):
    table = "x,y,z,distance,occupied\n0.5,0.5,0.5,7,8\n"
    build.file("a.csv", table, depth=1, attributes="distance,occupied", **UNIT_CELLS)
    with svo.open(build.path) as model, svo.Renderer(model) as renderer:
        cast, looked = renderer.cast((0.5, 0.5, 3), (0, 0, -1)), model.lookup((0.5, 0.5, 0.5))
    assert 2 < cast.pop("distance")[0] < 2 + 1e-12  # the upper face is not the cell's own
    assert cast == {"distance_": [7], "occupied": [8]}
    assert looked == {"occupied": [True], "distance": [7], "occupied_": [8]}


def test_a_damaged_treelet_is_an_error(build):
    build(np.eye(3) + 0.5, depth=3, **UNIT_CELLS)
    data = bytearray(build.path.read_bytes())
    data[PlainModel(data).ranges[0][-1]] ^= 1
    with (
        svo.open(build.write("bad.svo", data)) as model,
        svo.Renderer(model) as renderer,
        pytest.warns(svo.SvoWarning),
        pytest.raises(svo.SvoError, match=r"bad\.svo.*damaged"),
    ):
        renderer.cast((0.5, 0.5, 5), (0, 0, -1))


def test_the_hits_of_rays_are_found_by_a_lookup(scene, traversal):
    origins = np.random.default_rng(0).normal(size=(4000, 3))
    origins *= 3 / np.linalg.norm(origins, axis=1, keepdims=True)
    ways = np.random.default_rng(1).uniform(-0.5, 0.5, origins.shape) - origins
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    with svo.Renderer(scene, (8, 8)) as renderer:
        hits = renderer.cast(origins, ways)
    is_hit = np.isfinite(hits["distance"])
    found = scene.lookup(origins[is_hit] + ways[is_hit] * hits["distance"][is_hit, None])
    assert is_hit.sum() > 2000 and found["occupied"].mean() > 0.999
    assert (found["color"] == hits["color"][is_hit]).all(axis=1).mean() > 0.999
