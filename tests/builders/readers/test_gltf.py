"""glTF scenes and materials."""

import numpy as np
import pytest

import svo
from support.files import SQUARE_UV, Gltf
from support.models import BLUE, GREEN, RED, UNIT_CELLS

STRIPES = [[RED] * 8 + [BLUE] * 8] * 16


def stripe_of(voxels):
    """The colours along x, as letters."""
    return "".join({RED: "r", BLUE: "b"}.get(voxels.near((x + 0.5, 4, 0)), "?") for x in range(8))


@pytest.mark.parametrize("normals", [False, True])
def test_instances_and_mirrors(build, normals):
    nodes = [
        {"children": [1, 2], "translation": [10, 0, 0]},
        {"mesh": 0, "translation": [-2, 0, 0]},
        {"mesh": 0, "translation": [2, 0, 0], "scale": [-1, 1, 1]},
        {"mesh": 0},
    ]
    voxels = build.file(
        "a.gltf", Gltf().cube(normals).text(nodes=nodes, scenes=[{"nodes": [0]}]), depth=6
    )
    outward = voxels.centres - np.where(voxels.centres[:, :1] < 10, (8, 0, 0), (12, 0, 0))
    assert (voxels["origin"][0], voxels["voxel_size"]) == (7.5, 5 / 64)
    assert np.abs(outward).max() < 0.55 and ((voxels["normal"] * outward).sum(axis=1) > 0.4).all()


def test_rotations_matrices_and_gpu_instances(build):
    file = Gltf().mesh(extra={"mode": 0}, POSITION=[(1.5, 0.5, 0.5)])
    copies = {
        "EXT_mesh_gpu_instancing": {
            "attributes": {"TRANSLATION": file.accessor([(0, 0, 4), (0, 0, 5)])}
        }
    }
    nodes = [
        {"mesh": 0, "rotation": [0, 0, 0.5**0.5, 0.5**0.5], "translation": [4, 0, 0]},
        {"mesh": 0, "matrix": [3, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 6, 0, 1]},
        {"mesh": 0, "extensions": copies},
    ]
    assert build.file("a.gltf", file.text(nodes=nodes), depth=3, **UNIT_CELLS).cells == {
        (3, 1, 0),
        (4, 6, 0),
        (1, 0, 4),
        (1, 0, 5),
    }


@pytest.mark.parametrize(
    ("mode", "indices", "count"),
    [(5, [0, 1, 3, 2], 64), (6, [0, 1, 2, 3], 64), (2, [0, 1, 2, 3], 28), (1, [0, 1], 8)],
)
def test_primitive_modes(build, mode, indices, count):
    file = Gltf().mesh(
        indices, extra={"mode": mode}, POSITION=[(0, 0, 0), (8, 0, 0), (8, 8, 0), (0, 8, 0)]
    )
    assert len(build.file("a.gltf", file.text(), depth=3).cells) == count


def test_factors_and_vertex_colours_are_linear(build):
    file = Gltf().mesh(extra={"material": 0}, POSITION=np.eye(3), COLOR_0=[(1, 0.5, 1)] * 3)
    materials = [{"pbrMetallicRoughness": {"baseColorFactor": [0.5, 1, 0, 1]}}]
    assert build.file("a.gltf", file.text(materials=materials), depth=2).colors == {(188, 188, 0)}


@pytest.mark.parametrize(
    ("wrap", "expected"), [(10497, "rrbbrrbb"), (33071, "rrbbbbbb"), (33648, "rrbbbbrr")]
)
def test_wrapping(build, wrap, expected):
    file = Gltf().textured_square(STRIPES, sampler={"wrapS": wrap}, TEXCOORD_0=SQUARE_UV * 2)
    assert stripe_of(build.file("a.gltf", file.text(), depth=3)) == expected


def test_texture_transform_and_second_coordinates(build):
    moved = {"extensions": {"KHR_texture_transform": {"offset": [0.25, 0]}}}
    assert (
        stripe_of(build.file("a.gltf", Gltf().textured_square(STRIPES, moved).text(), depth=3))
        == "rrbbbbrr"
    )
    second = Gltf().textured_square(STRIPES, {"texCoord": 1}, TEXCOORD_1=1 - SQUARE_UV)
    assert stripe_of(build.file("a.gltf", second.text(), depth=3)) == "bbbbrrrr"
    turned = {"extensions": {"KHR_texture_transform": {"rotation": np.pi / 2}}}  # u becomes v
    voxels = build.file("a.gltf", Gltf().textured_square(STRIPES, turned).text(), depth=3)
    assert (voxels.near((4, 7, 0)), voxels.near((4, 1, 0))) == (RED, BLUE)


@pytest.mark.parametrize(("mode", "columns"), [("OPAQUE", 8), ("MASK", 4), ("BLEND", 4)])
def test_alpha_cut_outs(build, mode, columns):
    pixels = [[(*GREEN, 255)] * 8 + [(*RED, 0)] * 8] * 16
    voxels = build.file(
        "a.gltf", Gltf().textured_square(pixels, material={"alphaMode": mode}).text(), depth=3
    )
    assert {x for x, _, _ in voxels.cells} == set(range(columns))
    assert voxels.colors == ({GREEN, RED} if mode == "OPAQUE" else {GREEN})


def test_sparse_accessor(build):
    file = Gltf().mesh(extra={"mode": 0}, POSITION=[(0.5, 0.5, 0.5)] * 2)
    indices, values = file.accessor([1], "u1"), file.accessor([(5.5, 0.5, 0.5)])
    file.json["accessors"][0]["sparse"] = {
        "count": 1,
        "indices": {"bufferView": indices, "componentType": 5121},
        "values": {"bufferView": values},
    }
    assert build.file("a.gltf", file.text(), depth=3, **UNIT_CELLS).cells == {(0, 0, 0), (5, 0, 0)}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"nodes": [{"children": [0]}], "scenes": [{"nodes": [0]}]}, "its own ancestor"),
        ({"nodes": [{"mesh": 5}]}, r"meshes\[5\], which does not exist"),
        ({"buffers": [{"uri": "gone.bin"}]}, r"buffer gone\.bin was not found"),
        ({"extensionsRequired": ["ACME_new_geometry"]}, "ACME_new_geometry is not supported"),
        ({"asset": {"version": "1.0"}}, "only glTF 2"),
    ],
)
def test_faults(build, fields, message):
    with pytest.raises(svo.SvoError, match=message):
        build.file("a.gltf", Gltf().cube().text(**fields))
