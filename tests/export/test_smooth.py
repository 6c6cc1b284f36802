"""Smooth meshes, against the triangles that the models were built from."""

import numpy as np
import pytest
import trimesh
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

import svo
from support.models import UNIT_CELLS, flange, square, tilted, warned
from support.reference import distances_to
from svo.cli.main import main

ATTRIBUTES = "color,normal,contour"


@pytest.fixture
def smooth(tmp_path):
    def export(model, suffix="ply", **options):
        svo.export_voxels(model, tmp_path / f"a.{suffix}", smooth=True, **options)
        return trimesh.load_scene(tmp_path / f"a.{suffix}", process=suffix == "stl").to_mesh()

    return export


def assert_manifold(mesh):
    """Each edge is used once in each direction, and each vertex has one fan of faces."""
    starts, ends = mesh.edges.T.astype(np.int64)
    keys, opposites = starts << 32 | ends, ends << 32 | starts
    order = np.argsort(keys)
    assert np.diff(keys[order]).all() and np.array_equal(keys[order], np.sort(opposites))
    twins = order[np.searchsorted(keys[order], opposites)]
    following = twins - twins % 3 + (twins + 1) % 3  # the next edge that leaves the same vertex
    fans = coo_array((np.ones(len(keys)), (np.arange(len(keys)), following)))
    assert csgraph.connected_components(fans)[0] == len(mesh.vertices)


def errors(mesh, truth, voxel_size):
    points = mesh.vertices[np.random.default_rng(0).choice(len(mesh.vertices), 1000)]
    return distances_to(truth, points) / voxel_size


def assert_true_to(mesh, truth, voxel_size):
    assert_manifold(mesh)
    assert (mesh.body_count, mesh.euler_number) == (1, truth.euler_number)
    assert mesh.volume == pytest.approx(truth.volume, rel=0.01)
    assert np.median(errors(mesh, truth, voxel_size)) < 0.1


@pytest.mark.parametrize("shape", ["bunny", "flange", "tilted flange"])
def test_a_closed_model_gives_one_true_shell(smooth, data, shape):
    truth = trimesh.load(data / "bunny.ply") if shape == "bunny" else flange()
    truth = tilted(truth) if "tilted" in shape else truth
    model = svo.voxelize(truth, depth=8, attributes=ATTRIBUTES)
    assert_true_to(smooth(model), truth, model.grid.voxel_size)


def test_edges_stay_sharp(smooth):
    truth = tilted(flange())
    model = svo.voxelize(truth, depth=6, attributes=ATTRIBUTES)
    mesh = smooth(model)
    assert (
        np.percentile(distances_to(truth, mesh.triangles_center[::7]), 99)
        < 0.1 * model.grid.voxel_size
    )


@pytest.mark.parametrize(("depth", "attributes"), [(7, "normal"), (8, "normal"), (9, ATTRIBUTES)])
def test_normals_and_finer_levels_stand_in_for_contours(smooth, depth, attributes):
    truth = tilted(trimesh.creation.torus(1, 0.4, 96, 48))
    model = svo.voxelize(truth, depth=depth, attributes=attributes)
    assert_true_to(smooth(model, level=7), truth, model.grid.at_level(7).voxel_size)


@pytest.mark.parametrize("suffix", ["glb", "obj", "ply", "stl"])
def test_each_format_holds_the_shell_with_its_colours(smooth, suffix):
    ball = trimesh.creation.icosphere(4)
    ball.visual.vertex_colors = np.rint(140 + 100 * ball.vertices).astype("u1")
    mesh = smooth(
        svo.voxelize(ball.apply_translation((3, -2, 1)), depth=7, attributes=ATTRIBUTES), suffix
    )
    assert_true_to(mesh, ball, 2 / 128)
    if suffix in ("obj", "ply"):
        expected = 140 + 100 * (mesh.vertices - (3, -2, 1))
        assert np.abs(mesh.visual.vertex_colors[:, :3] - expected).max() < 3


def test_a_glb_is_read_back_with_its_colours(smooth, build):
    ball = trimesh.creation.icosphere(3)
    ball.visual.vertex_colors = 200, 90, 30
    smooth(svo.voxelize(ball, depth=5, attributes=ATTRIBUTES), "glb")
    assert build(build.folder / "a.glb", depth=4).colors == {(200, 90, 30)}


@pytest.mark.parametrize("attributes", ["normal", ATTRIBUTES])
def test_blocks_leave_no_trace(smooth, attributes):
    """The same part lies within one block, around the corner of eight, and in the grid's last."""
    part, meshes = tilted(flange()).apply_scale(12), []
    part.apply_translation(-part.bounds[0] + 0.25)
    for shift in (20, 50, 128 - int(part.bounds.max()) - 1):
        model = svo.voxelize(
            part, depth=7, origin=(-shift,) * 3, voxel_size=1, attributes=attributes
        )
        meshes.append(smooth(model))
        assert_manifold(meshes[-1])
    for mesh in meshes[1:]:
        assert len(mesh.faces) == len(meshes[0].faces)
        assert np.percentile(KDTree(meshes[0].vertices).query(mesh.vertices)[0], 99.5) < 1e-4


@pytest.mark.filterwarnings("ignore:.*within a closed surface")
@pytest.mark.parametrize("share", [0.1, 0.35, 0.6])
def test_any_cells_give_a_manifold(smooth, share):
    cells = 54 + np.argwhere(np.random.default_rng(0).random((20, 20, 20)) < share)
    assert_manifold(smooth(svo.voxelize(cells + 0.5, depth=7, **UNIT_CELLS)))


def test_an_open_sheet_gets_two_sides(smooth):
    model = svo.voxelize(square(16, 3.3), depth=4, attributes=ATTRIBUTES, **UNIT_CELLS)
    mesh = smooth(model, "stl")
    assert_manifold(mesh)
    assert np.abs(mesh.vertices[:, 2] - 3.3).max() < 0.04
    assert mesh.area == pytest.approx(2 * 15.5**2, rel=0.01)  # a border shrinks by a quarter cell
    with warned("nothing is enclosed"):
        smooth(model, solid=True)


def test_a_region_is_capped_and_a_model_stands_up(smooth, tmp_path):
    model = svo.voxelize(trimesh.creation.icosphere(4), depth=7, attributes=ATTRIBUTES, up_axis="z")
    mesh = smooth(model, region=(-2, -2, 0, 2, 2, 2), upright=True)
    assert_manifold(mesh)
    assert mesh.volume == pytest.approx(2 / 3 * np.pi, rel=0.01)
    assert np.allclose(mesh.bounds, [(-1, 0, -1), (1, 1, 1)], atol=0.01)
    for level in (0, 1, 2):
        assert_manifold(smooth(model, level=level))
    with warned("holds no voxel"):
        assert (
            svo.export_voxels(model, tmp_path / "b.glb", smooth=True, region=(5, 5, 5, 6, 6, 6))
            == 0
        )


def test_what_is_left_out_inside_is_named(smooth):
    balls = [trimesh.creation.icosphere(3, radius) for radius in (1, 0.7)]
    with warned(r"3\d% of its voxels lie within a closed surface"):
        mesh = smooth(svo.voxelize(balls, depth=6, attributes=ATTRIBUTES))
    assert mesh.body_count == 1


def test_a_cloud_is_told_the_level_at_which_it_closes(smooth):
    points = np.random.default_rng(0).normal(size=(30_000, 3))
    model = svo.voxelize(
        points / np.linalg.norm(points, axis=1, keepdims=True), depth=8, keep_points=True
    )
    with warned("too far apart to form a surface; choose level 5"):
        smooth(model, level=7)
    assert smooth(model, level=5).volume == pytest.approx(4 / 3 * np.pi, rel=0.02)


def test_the_command_and_what_it_refuses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, attributes in (("a", ATTRIBUTES), ("b", "color")):
        svo.build(flange(), f"{name}.svo", depth=5, attributes=attributes)
    assert main(["export", "a.svo", "-o", "a.stl", "--smooth"]) == 0
    assert trimesh.load("a.stl").is_watertight
    assert main(["export", "a.svo", "-o", "a.npz", "--smooth"]) == 2
    assert main(["export", "b.svo", "-o", "b.stl", "--smooth"]) == 2
    messages = capsys.readouterr().err
    assert "must be one of .glb, .obj, .ply, .stl" in messages and "b.svo: a smooth" in messages
