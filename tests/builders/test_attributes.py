"""Colours, normals, occlusion and scalars, at the leaves and above."""

import numpy as np
import pytest
import trimesh
from PIL import Image

import svo
from support.models import BLUE, GREY, RED, UNIT_CELLS, soup, square, voxels_of
from support.reference import degrees_between, linear, srgb


def mesh_of(triangles, **visual):
    return trimesh.Trimesh(
        triangles.reshape(-1, 3),
        np.arange(3 * len(triangles)).reshape(-1, 3),
        process=False,
        **visual,
    )


def textured_square(pixels):
    visual = trimesh.visual.TextureVisuals(
        square().reshape(-1, 3)[:, :2] / 8, image=Image.fromarray(pixels)
    )
    return mesh_of(square(), visual=visual)


def test_an_uncoloured_input_is_light_grey(build):
    assert build(square(), depth=3).colors == {GREY}


def test_colour_is_that_of_the_closest_point(build):
    triangle, colors = (
        soup([(0.3, 1.2, 0.4), (15.1, 3.3, 6.8), (4.4, 14.6, 11.2)]),
        np.eye(3, dtype=np.uint8) * 255,
    )
    voxels = build(mesh_of(triangle, vertex_colors=colors), depth=4, **UNIT_CELLS)
    copies = triangle.repeat(len(voxels.centres), axis=0)
    weights = trimesh.triangles.points_to_barycentric(
        copies, trimesh.triangles.closest_point(copies, voxels.centres)
    )
    assert np.abs(voxels["color"] - srgb(weights.clip(0, 1))).max() <= 1


def test_the_nearest_triangle_gives_the_colour(build):
    layers = np.vstack([square(z=0.1), square(z=0.6)])
    assert build(
        mesh_of(layers, face_colors=[RED, RED, BLUE, BLUE]), depth=3, **UNIT_CELLS
    ).colors == {BLUE}


def test_every_byte_of_a_texture_survives(build):
    pixels = np.arange(768).reshape(16, 16, 3).astype(np.uint8)
    voxels = build(textured_square(pixels), depth=4)
    x, y, _ = voxels["coords"].T
    assert np.array_equal(voxels["color"], pixels[15 - y, x])


def test_textures_are_filtered_to_the_voxel_in_linear_light(build):
    checks = (np.indices((256, 256)).sum(axis=0) % 2 * 255).astype(np.uint8)
    assert build(textured_square(checks), depth=3).colors == {(188, 188, 188)}


def test_inner_voxels_average_their_children(scene_path):
    children, parents = voxels_of(scene_path, level=5), voxels_of(scene_path, level=4)
    assert parents.cells == {(x // 2, y // 2, z // 2) for x, y, z in children.cells}
    for cell, color, normal in zip(
        parents["coords"], parents["color"], parents["normal"], strict=True
    ):
        own = (children["coords"] // 2 == cell).all(axis=1)
        assert np.abs(color - srgb(linear(children["color"][own]).mean(axis=0))).max() <= 0.75
        mean = children["normal"][own].mean(axis=0)
        assert degrees_between(normal, mean) < 1 or np.linalg.norm(mean) < 0.5  # two sides: below


def test_normals_are_smooth_on_a_sphere_and_hard_on_a_cube(build):
    sphere = build(trimesh.creation.icosphere(2), depth=7)  # its faces are up to 10° off
    assert degrees_between(sphere["normal"], sphere.centres).max() < 2
    cube = build(trimesh.creation.box(), depth=4)
    assert (np.abs(cube["normal"]).max(axis=1) == 1).all()
    assert ((cube["normal"] * cube.centres).sum(axis=1) > 0.45).all()


def test_stored_normals_are_within_a_degree(build):
    points = np.array(list(np.ndindex(32, 32, 32))) + 0.5
    normals = np.random.default_rng(0).normal(size=points.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    voxels = build(np.hstack([points, normals]), depth=5, **UNIT_CELLS)
    assert degrees_between(voxels["normal"], normals[voxels["coords"] @ (1024, 32, 1)]).max() < 1


def test_thin_parts_keep_a_normal_at_every_level(build):
    sheet = np.vstack([square(z=0.5)[:, ::-1], square(z=1.5)])[..., [2, 0, 1]]
    build(sheet, depth=3, **UNIT_CELLS)
    for level in range(4):
        assert (np.abs(voxels_of(build.path, level=level)["normal"][:, 0]) == 1).all()


@pytest.mark.parametrize("inside_out", [False, True])
def test_occlusion_is_low_in_a_corner_and_high_in_the_open(build, inside_out):
    slab, wall = (
        trimesh.creation.box(bounds=b) for b in ([(0, 0, 0), (64, 64, 6)], [(0, 0, 6), (6, 64, 60)])
    )
    triangles = (slab + wall).triangles
    voxels = build(triangles[:, ::-1] if inside_out else triangles, depth=6, attributes="ao")
    ao = {
        name: voxels["ao"][np.linalg.norm(voxels.centres - point, axis=1) < 1.2].mean()
        for name, point in {"corner": (8.5, 32, 6.5), "open": (50, 32, 6.5)}.items()
    }
    assert ao["corner"] < 200 and ao["open"] > 250


@pytest.mark.parametrize("names", [[], ["normal"], ["ao", "color"]])
def test_a_model_stores_only_the_attributes_asked_for(build, names):
    voxels = build(square(), depth=3, attributes=names)
    assert build.info["attributes"] == names
    assert set(voxels) == {"coords", "origin", "voxel_size", *names}


def test_scalars_are_averaged_and_unknown_names_refused(build):
    table = "x,y,z,Intensity\n0.2,0.2,0.2,10\n0.7,0.7,0.7,30\n1.5,0.5,0.5,100\n"
    assert build.file("a.csv", table, depth=1, attributes="intensity", **UNIT_CELLS)[
        "intensity"
    ].tolist() == [20, 100]
    assert voxels_of(build.path, level=0)["intensity"].tolist() == [60]
    with pytest.raises(svo.SvoError, match=r"a\.csv.*'colour'"):
        build.file("a.csv", table, attributes="colour")


def test_occlusion_of_a_model_finer_than_its_survey(build, monkeypatch):
    """Each leaf must take its value from the survey's cells around it, evenly on all sides."""
    walls = [square(128, z=0.5), square(128, z=0.5)[..., [2, 0, 1]]]
    walls.append(walls[1][:, ::-1] * (-1, 1, 1) + (128, 0, 0))

    def floor_profile(depth):
        voxels = build(
            np.vstack(walls),
            depth=depth,
            origin=(0, 0, 0),
            voxel_size=128 / 2**depth,
            attributes="ao",
        )
        x, y, z = voxels["coords"].T
        floor = (z == 0) & (np.abs(y + 0.5 - 2**depth / 2) < 2**depth / 4)
        return np.bincount(x[floor], voxels["ao"][floor]) / np.bincount(x[floor])

    coarse = floor_profile(5)
    monkeypatch.setattr("svo.builders.attributes.occlusion.MAX_CELLS", 40**3)
    fine = floor_profile(7)
    expected = np.interp((np.arange(128) + 0.5) / 4 - 0.5, np.arange(32), coarse)
    assert np.ptp(coarse[2:-2]) > 30
    assert np.abs(fine - expected)[8:-8].max() < 2


def test_a_convex_surface_does_not_shade_itself(build):
    box = trimesh.creation.box().apply_transform(
        trimesh.transformations.rotation_matrix(0.7, (1, 2, 0.5))
    )
    assert np.percentile(build(box, depth=6, attributes="normal,ao")["ao"], 1) > 252
