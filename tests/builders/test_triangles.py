"""Which cells the triangle builder fills, and on which grid."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import svo
from support.files import FACES, TETRAHEDRON
from support.models import UNIT_CELLS, soup, square, voxels_of
from support.reference import touched_cells
from svo.builders.tree.leaves import sort_keys
from svo.builders.tree.packing import _cut


def test_faces_on_cell_borders(build):
    cube = build(trimesh.creation.box(), depth=3)
    assert cube.cells == {cell for cell in np.ndindex(8, 8, 8) if {0, 7} & set(cell)}
    assert build.info["leaf_voxels"] == 296


def test_overlap(build):
    triangle = soup([(0.25, 0.25, 0.5), (7.5, 0.25, 0.5), (0.25, 7.5, 0.5)])
    assert build(triangle, depth=3, **UNIT_CELLS).cells == {
        (i, j, 0) for i in range(8) for j in range(8 - i)
    }


def test_flat_and_degenerate_geometry(build):
    assert build(square(z=3), depth=3).cells == {(i, j, 0) for i in range(8) for j in range(8)}
    line = soup([(0.5, 0.5, 0.5), (3.5, 3.5, 3.5), (7.5, 7.5, 7.5)])
    assert build(line, depth=3, **UNIT_CELLS).cells == {(i, i, i) for i in range(8)}
    assert build(soup([(1, 2, 3)] * 3)).cells == {(0, 0, 0)}


def triangles_of(coordinates):
    return st.lists(st.tuples(*[st.tuples(*[coordinates] * 3)] * 3), min_size=1, max_size=3)


@pytest.mark.filterwarnings("ignore:.*outside the grid")
@settings(max_examples=120)
@given(
    triangles_of(st.integers(0, 8))  # through corners and along borders
    | triangles_of(st.integers(-8, 40).map(lambda n: n / 4))
    | triangles_of(st.integers(0, 8 * 997).map(lambda n: round(n / 997 * 2**20) / 2**20))
)
def test_against_exact_clipping(build, small_blocks, triangles):
    small_blocks(60)
    triangles = soup(*triangles, [(4, 4, 4)] * 3)
    assert build(triangles, depth=3, **UNIT_CELLS).cells == touched_cells(triangles, 8)


def test_a_triangle_that_is_a_sliver_from_one_side(build):
    triangle = soup(
        [
            (197.935414134812, 16.26931903945, 115.726121535797),
            (171.869723361363, 25.791893700575, 122.998232004136),
            (171.869734101662, 25.791891015501, 115.726115830013),
        ]
    )
    assert build(triangle, depth=8, **UNIT_CELLS).cells == touched_cells(triangle, 256)


@pytest.mark.parametrize("depth", [16, 21])
def test_tiny_triangles_in_opposite_corners(build, depth):
    tiny, last = soup([(0.2, 0.2, 0.5), (1.7, 0.2, 0.5), (0.2, 1.7, 0.5)]), 2**depth - 1
    expected = {(0, 0, 0), (1, 0, 0), (0, 1, 0)}
    expected |= {(last - x, last - y, last) for x, y, _ in expected}
    assert build(np.vstack([tiny, last + 1 - tiny]), depth=depth, **UNIT_CELLS).cells == expected


def test_a_nearly_flat_face_has_no_hole_where_it_crosses_a_border(build):
    tilted = square(256, z=3)
    tilted[..., 2] += (tilted[..., 0] - 100.3) * 1e-9
    assert len({cell[:2] for cell in build(tilted, depth=8, **UNIT_CELLS).cells}) == 256**2


@pytest.mark.parametrize("work", [12, 200, 3000])
@pytest.mark.parametrize("shape", ["tetrahedron", "ellipsoid"])
def test_partitions_leave_no_seam(build, small_blocks, shape, work):
    mesh = (
        trimesh.Trimesh(TETRAHEDRON, FACES)
        if shape == "tetrahedron"
        else trimesh.creation.icosphere(1).apply_scale((1, 0.8, 0.7))
    )
    mesh.visual.vertex_colors = np.random.default_rng(1).integers(
        0, 256, (len(mesh.vertices), 3), np.uint8
    )
    options = {
        "depth": 4 if work < 100 else 6,
        "treelet_size": "1K",
        "attributes": "color,normal,ao",
    }
    whole, coarse = build(mesh, **options), voxels_of(build.path, level=2)
    small_blocks(work)
    assert build(mesh, **options).same_as(whole)
    assert voxels_of(build.path, level=2).same_as(coarse)


def test_the_same_bytes_on_any_thread_count_and_memory(build, small_blocks):
    small_blocks(2000)
    files = set()
    for options in ({"threads": 1}, {"threads": 2}, {"threads": 7}, {"memory": "512M"}):
        svo.build(trimesh.creation.torus(1, 0.3), build.path, depth=7, **options)
        files.add(build.path.read_bytes())
    assert len(files) == 1


def test_world_coordinates_are_kept(build):
    box = trimesh.creation.box(bounds=[(10, 20, 30), (14, 21, 31)])
    voxels = build(box, depth=5)
    assert voxels["voxel_size"] == 4 / 32
    assert (
        np.abs([voxels.centres.min(axis=0), voxels.centres.max(axis=0)] - box.bounds).max()
        <= 4 / 32
    )


@pytest.mark.parametrize(("size", "depth"), [(1, 3), (0.999, 4), (0.5, 4), (100, 1)])
def test_voxel_size_picks_the_least_depth(build, size, depth):
    build(square(), voxel_size=size)
    assert (build.info["depth"], build.info["voxel_size"]) == (depth, size)


def test_meshes_default_to_depth_10(build):
    build(soup([(0, 0, 0), (1, 0, 0), (1, 0.01, 0)]))
    assert build.info["depth"] == 10


def test_geometry_outside_a_fixed_grid_is_counted(build):
    triangles = np.vstack([square(4), square(4) + 100, square(16, z=2.5)[:1]])
    with pytest.warns(svo.SvoWarning) as caught:
        voxels = build(triangles, depth=3, **UNIT_CELLS)
    assert [
        "dropped 2 of 5" in str(caught[0].message),
        "cut off 1 of 5" in str(caught[1].message),
    ] == [True, True]
    assert voxels.cells == touched_cells(triangles, 8)


@pytest.mark.filterwarnings("ignore:.*outside the grid")
def test_nothing_to_build(build):
    with pytest.raises(svo.SvoError, match="no geometry lies inside the grid"):
        build(square() + 100, depth=3, **UNIT_CELLS)
    with pytest.raises(svo.SvoError, match="no geometry"):
        build(trimesh.Trimesh())
    assert list(build.folder.iterdir()) == []


def test_bad_values(build):
    bad = np.vstack(
        [square(), soup([(0, 0, np.nan), (99, 0, 0), (0, 99, 0)], [(0, 0, np.inf)] * 3)]
    )
    with pytest.warns(svo.SvoWarning, match="dropped 2 of 4"):
        assert build(bad, depth=3).same_as(build(square(), depth=3))
    with pytest.raises(svo.SvoError, match="face 1 refers to vertex 9"):
        build(trimesh.Trimesh(TETRAHEDRON, [(0, 1, 2), (0, 1, 9)], process=False))


def test_inputs_of_different_kinds_share_a_grid(build, small_blocks):
    small_blocks(40)
    points = np.array([(0.5, 0.5, 7.5, 255, 0, 0), (7.5, 7.5, 7.5, 0, 255, 0)])
    voxels = build([square(), points, square(2, z=3.5)], depth=3, **UNIT_CELLS)
    assert voxels.cells == touched_cells([*square(), *square(2, z=3.5)], 8) | {(0, 0, 7), (7, 7, 7)}
    assert [voxels.near(point) for point in ((0, 0, 8), (4, 4, 0))] == [
        (255, 0, 0),
        (200, 200, 200),
    ]


def test_slots_are_well_filled(build):
    build(trimesh.creation.icosphere(3), depth=9)
    assert build.info["fill"] > 0.8


@pytest.mark.parametrize(("least", "spread"), [(0, 1), (1 << 60, 1 << 9), (0, 1 << 62)])
@pytest.mark.parametrize("count", [0, 1, 1024, 5000])
def test_keys_are_sorted_stably(least, spread, count):
    keys = least + np.random.default_rng(0).integers(0, spread, count)
    ordered, order = sort_keys(keys)
    assert order.tolist() == sorted(range(count), key=keys.__getitem__)
    assert np.array_equal(ordered, keys[order])


def test_children_are_shared_out_evenly():
    """Five sibling groups of 64 children, where a treelet holds four such groups."""
    _, roots, starts = _cut(np.arange(40), np.full(40, 255, np.uint8), np.array([0, 40]), 256)
    assert (roots.tolist(), starts.tolist()) == ([24, 16], [0, 192, 320])
