"""Edges, blending and thin things, against the triangles."""

import numpy as np
import pytest
import trimesh

import svo
from support.models import BLUE, RED, UNIT_CELLS, fence, square, tilted
from support.reference import camera_rays, cast_triangles, degrees_between, parallel_rays

pytestmark = pytest.mark.kernels

ATTRIBUTES = "color,normal,contour"
SIZE = 240, 200


def painted(mesh, colors):
    """Gives each triangle its own vertices and colour."""
    faces = np.arange(3 * len(mesh.faces)).reshape(-1, 3)
    colors = np.repeat(np.array(colors, np.uint8), 3, axis=0)
    return trimesh.Trimesh(
        mesh.triangles.reshape(-1, 3), faces, vertex_colors=colors, process=False
    )


def by_side(mesh):
    return np.rint(127 + 120 * mesh.face_normals)


def normals_of(frame):
    return frame.color[..., :3] / 127.5 - 1


def test_a_rotated_cube_keeps_its_outline():
    """Release 0.2 has 3,373 pixels outside this one."""
    cube, camera, size = (
        tilted(trimesh.creation.box()),
        svo.Camera((1, 1.2, 2), (0, 0, 0)),
        (800, 800),
    )
    truth, _ = cast_triangles(cube, camera.eye, camera_rays(camera, size))
    with svo.Renderer(svo.voxelize(cube, depth=7, attributes=ATTRIBUTES), size) as renderer:
        depth = renderer.converge(camera).depth
    assert (depth <= truth + 1e-5).all()
    assert np.isfinite(depth[np.isinf(truth)]).sum() < 400


@pytest.mark.parametrize("way", ["perspective", "orthographic", "loose", "cast"])
@pytest.mark.parametrize("eye", [(1, 1.2, 2), (0.2, 0.1, 0.3)], ids=["convex", "concave"])
def test_edges_have_the_depth_the_normal_and_the_colour_of_their_faces(traversal, way, eye):
    cube = tilted(trimesh.creation.box())
    model = svo.voxelize(painted(cube, by_side(cube)), depth=4, attributes=ATTRIBUTES)
    height = 2 if eye[0] == 1 else 0.2
    target = (0, 0, 0) if eye[0] == 1 else cube.vertices[:2].mean(axis=0)
    camera = svo.Camera(eye, target, ortho=height if way == "orthographic" else None)
    rays = parallel_rays(camera, SIZE) if camera.ortho else (eye, camera_rays(camera, SIZE))
    truth, faces = cast_triangles(cube, *rays)
    hit = faces >= 0
    with svo.Renderer(model, SIZE, mode="normal", far=99 if way == "loose" else None) as renderer:
        normals, renderer.mode = normals_of(renderer.converge(camera)), "color"
        frame = renderer.converge(camera)
        depth = frame.depth
        if way == "cast":
            depth = renderer.cast(eye, rays[1].reshape(-1, 3))["distance"].reshape(hit.shape)
    early = (truth[hit] - depth[hit]) / model.grid.voxel_size
    assert len(np.unique(by_side(cube)[faces[hit]], axis=0)) > 1
    assert early.min() > -1e-3 and np.percentile(early, 97) < 0.2
    assert (degrees_between(normals[hit], cube.face_normals[faces[hit]]) < 2).mean() > 0.985
    assert (np.abs(frame.color[hit, :3] - by_side(cube)[faces[hit]]).max(axis=1) < 2).mean() > 0.985


def test_each_side_of_a_thin_board_has_its_own_looks(traversal):
    board = tilted(trimesh.creation.box((1, 1, 0.01)))
    up = tilted(trimesh.PointCloud([(0, 0, 1)])).vertices[0]
    colors = [RED if each > 0 else BLUE for each in board.face_normals @ up]
    model = svo.voxelize(painted(board, colors), depth=5, attributes=ATTRIBUTES)
    for side, color in ((1, RED), (-1, BLUE)):
        with svo.Renderer(model, (96, 96), mode="color") as renderer:
            camera = svo.Camera(side * up + (0.3, 0.1, 0), (0, 0, 0), fov=30)
            assert (renderer.converge(camera).color[..., :3] == color).all(axis=2).mean() > 0.998
            renderer.mode, renderer.shadows = "shaded", True
            assert np.percentile(renderer.converge(camera).color[..., :3].max(axis=2), 0.5) > 150


def ball(attributes=ATTRIBUTES, **options):
    mesh = trimesh.creation.icosphere(4)
    mesh.visual.vertex_colors = np.rint(140 + 100 * mesh.vertices).astype("u1")
    return svo.voxelize(mesh, attributes=attributes, **{"depth": 4} | options)


def test_near_leaves_blend_into_the_true_colours_and_normals(traversal):
    camera = svo.Camera((0.5, 0.4, 1.9), (0, 0, 0))
    with svo.Renderer(ball(), (203, 151), mode="color") as renderer:
        frame = renderer.converge(camera)
        stored, renderer.mode = frame.attributes(), "normal"
        normals = normals_of(renderer.converge(camera))
    hit = stored["occupied"]
    points = frame.points()[hit]
    ours, tiles = (
        np.abs(c[hit, :3] - (140 + 100 * points)).mean() for c in (frame.color, stored["color"])
    )
    assert ours < 0.4 * tiles
    ours, tiles = (
        degrees_between(each[hit], points).mean() for each in (normals, stored["normal"])
    )
    assert ours < 0.4 * tiles


def test_cubes_and_codes_stay_sharp(traversal, build):
    camera = svo.Camera((0.5, 0.4, 1.9), (0, 0, 0))
    with svo.Renderer(ball("color,normal"), SIZE, mode="color") as renderer:
        frame = renderer.converge(camera)
    hit = frame.attributes()["occupied"]
    assert np.array_equal(frame.color[hit, :3], frame.attributes()["color"][hit])

    fields = "".join(f"property float {name}\n" for name in ("x", "y", "z", "label", "heat"))
    rows = "0 0 .5 1 0\n8 0 .5 2 8\n0 8 .5 3 0\n3 0 1 2\n"
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    text = f"ply\nformat ascii 1.0\nelement vertex 3\n{fields}{faces}end_header\n{rows}"
    model = svo.voxelize(
        build.write("a.ply", text), depth=3, attributes="normal,contour,label,heat"
    )
    counts = {}
    for mode in ("label", "heat"):
        with svo.Renderer(model, SIZE, mode=mode) as renderer:
            frame = renderer.converge(svo.Camera((4, 4, 9), (4, 4, 0)))
        counts[mode] = len(np.unique(frame.color[np.isfinite(frame.depth)], axis=0))
    assert counts["label"] == 3 and counts["heat"] > 100


def test_a_surface_does_not_blend_with_the_one_behind_it(traversal):
    sheets = trimesh.Trimesh(
        **trimesh.triangles.to_kwargs(np.vstack([square(8, 0.6), square(3.9, 1.4)]))
    )
    mesh = painted(sheets, [RED, RED, BLUE, BLUE])
    model = svo.voxelize(mesh, depth=3, attributes=ATTRIBUTES, **UNIT_CELLS)
    with svo.Renderer(model, SIZE, mode="color") as renderer:
        color = renderer.converge(svo.Camera((4, 4, 7), (4, 4, 0))).color
    assert set(map(tuple, color[..., :3].reshape(-1, 3).tolist())) == {RED, BLUE}


def test_a_blended_picture_does_not_depend_on_what_was_seen_before(traversal):
    """Pixels at the border blend with leaves that no ray hits."""
    model, toward = ball(depth=7, treelet_size="2K"), np.array([0.3, 0.5, 0.81])
    cameras = [svo.Camera(1.1 * toward + (n / 70, 0, 0), (0, 0, 0)) for n in range(12)]
    with svo.Renderer(model, (700, 700), mode="normal") as renderer:
        renderer.converge(svo.Camera(2 * toward, (0, 0, 0)))
        renderer.size = 60, 60
        pictures = [renderer.converge(camera).color for camera in cameras]
    for camera, picture in zip(cameras, pictures, strict=True):
        with svo.Renderer(model, (60, 60), "200K", mode="normal") as renderer:
            assert np.array_equal(renderer.converge(camera).color, picture)


def test_contours_still_fit_the_smallest_treelets():
    model = ball("color,normal,contour,ao", treelet_size="1K")
    assert model.attributes == ball("color,normal,contour,ao").attributes
    with svo.Renderer(model, (9, 9)) as renderer:
        assert renderer.converge(svo.Camera((0, 0, 2), (0, 0, 0))).depth[4, 4] < 1.02


@pytest.mark.parametrize("attributes", [ATTRIBUTES, "normal,contour"])
def test_edges_stay_sharp_in_a_model_that_is_built_from_another(attributes):
    cube, camera = tilted(trimesh.creation.box()), svo.Camera((1, 1.2, 2), (0, 0, 0))
    model = svo.voxelize(cube, depth=5, attributes=ATTRIBUTES)
    depths = []
    for each in (model, svo.voxelize(model, attributes=attributes)):
        assert set(each.voxels()) == {"coords", "origin", "voxel_size", *each.attributes}
        with svo.Renderer(each, SIZE) as renderer:
            depths.append(renderer.converge(camera).depth)
    assert np.array_equal(*depths)


class Plane:
    """A plug-in with contours."""

    has_contours = True
    NORMAL = np.array([0.3, 0.2, 1]) / np.linalg.norm([0.3, 0.2, 1])

    def bounds(self):
        return (0, 0, 0), (4, 4, 4)

    def estimate(self, block):
        return 1

    def voxelize(self, block, samples):
        cells = block.corner + np.argwhere(np.ones((block.size,) * 3))
        heights = 3 - block.grid.world_from_grid(cells + 0.5) @ self.NORMAL
        near = np.abs(heights) <= block.grid.voxel_size * np.abs(self.NORMAL).sum() / 2
        found = {"normal": np.tile(5 * self.NORMAL, (near.sum(), 1))}
        return svo.Leaves(cells[near], found | {"contour": np.tile(heights[near], (2, 1)).T})


def test_a_plug_in_supplies_contours():
    model = svo.voxelize(Plane(), depth=4, attributes="normal,contour")
    with svo.Renderer(model, (64, 64)) as renderer:
        points = renderer.converge(svo.Camera((2, 2, 5), (2, 2, 0))).points()
    heights = (points @ Plane.NORMAL - 3) / model.grid.voxel_size
    assert heights.min() > 0 and heights.max() < 0.06

    class Lacking(Plane):
        def voxelize(self, block, samples):
            return svo.Leaves(np.zeros((1, 3), int), {})

    with pytest.raises(svo.SvoError, match=r"contour samples of \(1, 2\)"):
        svo.voxelize(Lacking(), depth=2, attributes="normal,contour")


@pytest.mark.parametrize("target_ms", [None, 33])
def test_a_far_fence_stays_thin(target_ms):
    model, camera = svo.voxelize(fence(), depth=11), svo.Camera((0, 0, 10), (0, 0, 0))
    pixel = 10 * 2 * np.tan(np.radians(22.5)) / 360
    # The front of each bar, and the side that the eye sees.
    truth = sum(0.01 * (1 + abs(x) / 100) for x in range(-20, 21)) / pixel**2
    options = {"sampling": "supersample", "background": "none", "target_ms": target_ms}
    with svo.Renderer(model, (360, 360), **options) as renderer:
        frame = renderer.converge(camera)
    assert frame.stats.converged and 1 <= frame.color[..., 3].sum() / 255 / truth <= 2


def test_the_back_of_a_wall_does_not_show_through():
    wall = trimesh.creation.box((2, 2, 0.012))
    colors = [RED if z > 0 else BLUE for z in wall.face_normals[:, 2]]
    model = svo.voxelize(painted(wall, colors), depth=9)
    blues = []
    for sampling in ("full", "supersample"):
        with svo.Renderer(model, (64, 64), mode="color", sampling=sampling) as renderer:
            blues.append(renderer.converge(svo.Camera((0, 0, 3), (0, 0, 0))).color[20:44, 20:44, 2])
    assert blues[0].min() > 100 and blues[1].max() == 0


def test_fine_samples_take_what_the_buffer_allows(scene):
    camera, size = svo.Camera((0, 0, 3), (0, 0, 0)), (48, 48)
    with svo.Renderer(scene, size) as renderer:
        plain = renderer.converge(camera)
    with svo.Renderer(scene, size, 2048 * plain.stats.resident, sampling="supersample") as renderer:
        frame = renderer.converge(camera)
    assert frame.stats.converged and frame.stats.resident > 0.9 * frame.stats.slots
    assert np.array_equal(frame.depth, plain.depth)
