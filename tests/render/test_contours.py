"""Contours, against the exact surfaces that they were made from."""

import numpy as np
import pytest
import trimesh

import svo
from support.models import UNIT_CELLS, square, warned
from support.reference import camera_rays

pytestmark = pytest.mark.kernels

ATTRIBUTES = "color,normal,contour"
SIZE = 160, 120  # so that every leaf is over two pixels wide


def convex_depths(mesh, origins, rays):
    """Where rays enter a convex mesh, by its planes."""
    heights = (mesh.face_normals * mesh.triangles[:, 0]).sum(axis=1) - origins @ mesh.face_normals.T
    rates = rays @ mesh.face_normals.T
    enter = np.where(rates < 0, heights / rates, -np.inf).max(axis=-1)
    return np.where(
        enter <= np.where(rates > 0, heights / rates, np.inf).min(axis=-1), enter, np.inf
    )


@pytest.mark.parametrize("shape", ["ball", "box"])
def test_the_depth_is_that_of_the_triangles_and_there_is_no_hole(traversal, shape):
    mesh = trimesh.creation.icosphere(2) if shape == "ball" else trimesh.creation.box((1.3, 1, 1.1))
    mesh.apply_transform(trimesh.transformations.rotation_matrix(0.7, (1, 2, 0.5)))
    model, camera = (
        svo.voxelize(mesh, depth=5, attributes=ATTRIBUTES),
        svo.Camera((1, 1.2, 2.6), (0, 0, 0)),
    )
    rays = camera_rays(camera, SIZE)
    truth = convex_depths(mesh, np.array(camera.eye), rays)
    with svo.Renderer(model, SIZE) as renderer:
        frame, cast = renderer.converge(camera), renderer.cast(camera.eye, rays.reshape(-1, 3))
        flat = renderer.converge(svo.Camera(camera.eye, camera.target, ortho=2.2))
    hit = np.isfinite(truth)
    early = (truth[hit] - frame.depth[hit]) / model.grid.voxel_size
    assert early.min() > -1e-3 and np.median(early) < 0.1
    with svo.Renderer(svo.voxelize(mesh, depth=5), SIZE) as renderer:
        excess = [
            np.isfinite(each.depth[~hit]).sum() for each in (frame, renderer.converge(camera))
        ]
    assert excess[0] < 0.2 * excess[1]
    assert np.isclose(cast["distance"], frame.depth.ravel(), rtol=1e-4).mean() > 0.998
    points = flat.points()[np.isfinite(flat.depth)]
    above = (points @ mesh.face_normals.T - (mesh.face_normals * mesh.triangles[:, 0]).sum(1)).max(
        1
    )
    assert above.min() > -1e-4 and np.median(above) < 0.1 * model.grid.voxel_size


def test_a_contour_holds_all_that_is_in_its_cell():
    """Two sheets cross the same cells, and a line lies beside them."""
    line = [[(0.5, 0.5, 3.5), (7.5, 0.5, 3.5), (7.5, 0.5, 3.5)]]
    sheets = np.vstack([square(z=0.25), square(z=0.75), line])
    voxels = svo.voxelize(sheets, depth=3, attributes=ATTRIBUTES, **UNIT_CELLS).voxels()
    below, outside = voxels["contour"][voxels["coords"][:, 2] == 0].T
    assert set(below) == {15} and set(64 - outside) == {34}
    assert not voxels["contour"][voxels["coords"][:, 2] == 3].any()


def test_a_field_named_contour_stays_a_field(build):
    voxels = build.file(
        "a.csv", "x,y,z,contour\n0,0,0,5\n1,1,1,10\n", depth=1, attributes="contour"
    )
    assert voxels["contour"].tolist() == [5, 10]


def test_contours_need_normals_and_a_surface():
    with pytest.raises(svo.SvoError, match="across the normal"):
        svo.voxelize(square(), depth=2, attributes="contour")
    with warned("whole cubes"):
        assert not svo.voxelize(np.eye(3), depth=2, attributes=ATTRIBUTES).voxels()["contour"].any()
