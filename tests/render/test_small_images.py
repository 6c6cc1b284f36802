"""Every kernel on images so small that an emulator can draw them, against known answers.

`.ci/drivers` repeats this file on each OpenCL implementation.
"""

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS
from support.reference import assert_shows, camera_rays, first_hits, linear, parallel_rays, srgb
from svo.render.device import pocl, program
from svo.render.renderer import engine_of

pytestmark = pytest.mark.kernels

SIZE, EYE, CENTRE = (37, 30), (15.3, 12.1, 19.7), (4.1, 3.9, 4)
CAMERA = svo.Camera(EYE, CENTRE, fov=35)


@pytest.fixture(scope="module")
def dust():
    random = np.random.default_rng(0)
    points = np.hstack([random.uniform(0, 8, (150, 3)), random.integers(0, 256, (150, 3))])
    return svo.voxelize(points, depth=3, treelet_size="1K", **UNIT_CELLS)


@pytest.mark.parametrize("is_staged", [False, True])
def test_cameras_clipping_and_uploads(dust, traversal, monkeypatch, is_staged):
    ortho, box = svo.Camera(EYE, CENTRE, ortho=11), (1, 0, 2, 6, 7, 8)
    with svo.Renderer(dust, SIZE, "64K", mode="color") as renderer:
        server = engine_of(renderer).context.server
        if not is_staged:
            monkeypatch.setattr(server, "upload", lambda dirty, _: server.upload_ranges(dirty, 0.6))
        assert_shows(renderer.converge(CAMERA), dust.voxels(), EYE, camera_rays(CAMERA, SIZE))
        renderer.clip = box
        assert_shows(renderer.converge(ortho), dust.voxels(region=box), *parallel_rays(ortho, SIZE))


def test_discs_and_their_shadows(traversal):
    ground, roof = (np.indices((side, side, 1)).reshape(3, -1).T for side in (12, 6))
    points = np.vstack([2 * ground + (0.5, 0.5, 2.5), roof + np.array([9.5, 9.5, 8.5])])
    model = svo.voxelize(points, keep_points=True, depth=5, **UNIT_CELLS)
    camera = svo.Camera((12, 12, 40), (12, 12, 0), ortho=18)
    with svo.Renderer(model, (9, 9), "64K", sun=(1, 0, 1), far=38) as renderer:
        renderer.detail = 2  # so that the rays reach the leaves
        lit = renderer.converge(camera)
        renderer.shadows = True
        darker = (renderer.converge(camera).color < lit.color).any(axis=-1)
        found = renderer.cast([(12, 12, 40), (4, 4, 40)], (0, 0, -1))["distance"]
    assert np.isfinite(lit.depth).all() and darker[4, 1] and not darker[4, 8]
    assert [lit.depth[4, 4], lit.depth[8, 0], *found] == pytest.approx([31.5, 37.5] * 2, abs=0.3)


def test_queries(dust, traversal):
    random = np.random.default_rng(1)
    origins, rays = random.uniform(-2, 10, (300, 3)), random.normal(size=(300, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    with svo.Renderer(dust, SIZE, "64K") as renderer:
        found = renderer.cast(origins, rays)["distance"]
    assert found == pytest.approx(first_hits(dust.voxels(), origins, rays)[0], abs=1e-3)


@pytest.mark.parametrize("options", [{"sampling": "quarter"}, {"target_ms": 0.01}])
def test_reuse_ends_in_the_exact_picture(dust, traversal, options):
    with svo.Renderer(dust, SIZE, "64K", mode="color", **options) as renderer:
        for step in (0.4, 0.2):
            renderer.frame(svo.Camera(np.add(EYE, step), CENTRE, fov=35))
        assert_shows(renderer.converge(CAMERA), dust.voxels(), EYE, camera_rays(CAMERA, SIZE))


@pytest.mark.parametrize("sampling", ["corners", "supersample"])
def test_anti_aliasing_keeps_a_flat_colour(traversal, sampling):
    wall = trimesh.creation.box((2, 2, 2))
    wall.visual.face_colors = 200, 90, 30, 255
    camera = svo.Camera((0.1, 0.2, 2), (0, 0, 0))
    model = svo.voxelize(wall, depth=2)
    with svo.Renderer(model, (9, 7), "64K", mode="color", sampling=sampling) as renderer:
        assert np.abs(renderer.converge(camera).color - np.array([200, 90, 30, 255])).max() <= 1


def test_contours_shadows_and_edges(traversal):
    """A slope, and over its half of negative x a roof that the camera looks under."""
    corners = [(x, 0.2 * z, z) for x, z in [(-2, -2), (-2, 2), (2, 2), (2, -2)]]
    corners += [(x, 1.7, z) for x, z in [(-2, -2), (-2, 2), (0, 2), (0, -2)]]
    mesh = trimesh.Trimesh(corners, [(0, 1, 2), (0, 2, 3), (4, 5, 6), (4, 6, 7)])
    model = svo.voxelize(mesh, depth=4, attributes="color,normal,contour")
    camera = svo.Camera((0, 1.2, 0), (0, 0, 0), (0, 0, 1), ortho=2.5)
    with svo.Renderer(model, SIZE, "64K", sun=(0, 1, 0)) as renderer:
        plain = renderer.converge(camera)
        renderer.shadows = renderer.edges = True
        dark = renderer.converge(camera).color[..., 0] < 0.8 * plain.color[..., 0]
    x, y, z = np.moveaxis(plain.points(), -1, 0)
    assert np.abs(y - 0.2 * z).max() < 0.1 * model.grid.voxel_size
    assert dark[x < -0.3].all() and not dark[x > 0.5].any()


@pytest.mark.parametrize("ortho", [None, 1.5])
def test_a_crease_and_blending(traversal, ortho):
    """The ridge of the roof y = 1 - |x| runs through leaves, and its colour rises along z.

    A column of the orthographic rays lies in a plane between two bricks.
    """
    corners = np.array([(x, 1 - abs(x), z) for z in (-2, 2) for x in (-1.9, 0, 2)])
    colors = np.outer(130 + 50 * corners[:, 2], (1, 1, 1)).astype("u1")
    faces = (0, 3, 4), (0, 4, 1), (1, 4, 5), (1, 5, 2)
    model = svo.voxelize(
        trimesh.Trimesh(corners, faces, vertex_colors=colors),
        depth=3,
        attributes="color,normal,contour",
    )
    with svo.Renderer(model, SIZE, "64K", mode="color") as renderer:
        frame = renderer.converge(svo.Camera((0, 2.5, 0), (0, 0, 0), (0, 0, 1), 30, ortho))
    x, y, z = np.moveaxis(frame.points(), -1, 0)
    assert np.abs(1 - np.abs(x) - y).max() < 0.1 * model.grid.voxel_size
    truth = srgb(np.interp(z, (-2, 2), linear([30, 230])))
    assert np.abs(frame.color[..., 0] - truth).max() < 3
    assert np.abs(frame.attributes()["color"][..., 0] - truth).max() > 6


def test_leaves_of_up_to_two_pixels_are_cubes(traversal):
    """The plane y = 0.5 lies in the middle of its cells, whose tops are at y = 1."""
    floor = trimesh.Trimesh(
        [(0, 0.5, 0), (0, 0.5, 16), (16, 0.5, 16), (16, 0.5, 0)], [(0, 1, 2), (0, 2, 3)]
    )
    model = svo.voxelize(floor, depth=4, attributes="color,normal,contour", **UNIT_CELLS)
    with svo.Renderer(model, SIZE, "64K") as renderer:
        frame = renderer.converge(svo.Camera((8.2, 8, -2), (8, 0, 6), fov=60))
    pixels, heights = SIZE[1] / (2 * np.tan(np.pi / 6) * frame.depth), frame.points()[..., 1]
    near, far = heights[pixels > 2.05], heights[(pixels > 1) & (pixels < 1.8)]
    assert len(far) > 20 and np.median(near) == pytest.approx(0.5, abs=0.02)
    assert np.median(far) == pytest.approx(1) and far.min() > 0.52


def test_programs_from_the_cache_draw_the_same_even_if_it_is_damaged(dust, tmp_path, monkeypatch):
    monkeypatch.setattr(program, "code_folder", lambda: tmp_path)
    monkeypatch.setenv("SVO_TRAVERSAL", "ray")
    pictures = []
    for is_damaged in (False, False, True):
        for path in tmp_path.iterdir():
            path.write_bytes(path.read_bytes()[: -1 if is_damaged else None])
        program._compiled.cache_clear()
        with svo.Renderer(dust, SIZE, "64K") as renderer:
            pictures.append(renderer.converge(CAMERA).color)
            has_own_cache = pocl.is_pocl(engine_of(renderer).context.program.device)
        assert any(tmp_path.iterdir()) != has_own_cache
    assert np.array_equal(*pictures[:2]) and np.array_equal(*pictures[1:])
