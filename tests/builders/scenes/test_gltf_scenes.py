"""The poses, extensions and pictures of glTF."""

import io

import numpy as np
import pytest
from PIL import Image

from support.files import SQUARE_UV, Gltf, data_uri
from support.models import BLUE, GREEN, RED, warned
from support.reference import linear
from support.scenes import BRICK, SQUARE

QUAD = [0, 1, 2, 0, 2, 3]
BLACK_BASE = {"pbrMetallicRoughness": {"baseColorFactor": [0, 0, 0, 1]}}


def test_a_skin_is_posed_by_its_joints_and_not_by_its_node(build):
    file = Gltf().mesh(QUAD, POSITION=SQUARE, WEIGHTS_0=[(1, 0, 0, 0)] * 2 + [(0.5, 0.5, 0, 0)] * 2)
    joints = file.accessor([(0, 1, 0, 0)] * 4, "u1")
    file.json["meshes"][0]["primitives"][0]["attributes"]["JOINTS_0"] = joints
    inverses = file.accessor([np.diag([100, 100, 100, 1]).ravel()] * 2)
    nodes = [
        {"scale": [0.01] * 3, "children": [1, 2, 3]},
        {"mesh": 0, "skin": 0},
        {},
        {"translation": [0, 200, 0]},
    ]
    text = file.text(nodes=nodes, skins=[{"joints": [2, 3], "inverseBindMatrices": inverses}])
    assert build.file("a.gltf", text, depth=5).spans((0, 0, 0), (1, 2, 0))


@pytest.mark.parametrize(("node", "reach"), [({}, 2), ({"weights": [0.5]}, 1.5)])
def test_morph_targets_have_their_default_weights(build, node, reach):
    file = Gltf().mesh(QUAD, POSITION=SQUARE)
    mesh = file.json["meshes"][0]
    mesh["primitives"][0]["targets"] = [{"POSITION": file.accessor(SQUARE * (1, 0, 0))}]
    mesh["weights"] = [1]
    voxels = build.file("a.gltf", file.text(nodes=[{"mesh": 0} | node]), depth=5)
    assert voxels.spans((0, 0, 0), (reach, 1, 0))


def painted(build, material):
    text = Gltf().mesh(QUAD, extra={"material": 0}, POSITION=SQUARE).text(materials=[material])
    return build.file("a.gltf", text, depth=3).colors


def test_emission_is_added_unless_the_material_is_unlit(build):
    light = linear(BRICK)
    assert painted(build, BLACK_BASE | {"emissiveFactor": light.tolist()}) == {BRICK}
    stronger = {"KHR_materials_emissive_strength": {"emissiveStrength": 4}}
    material = BLACK_BASE | {"emissiveFactor": (light / 4).tolist(), "extensions": stronger}
    assert painted(build, material) == {BRICK}
    assert painted(build, material | {"extensions": {"KHR_materials_unlit": {}}}) == {(0, 0, 0)}


def test_an_emissive_texture_has_its_own_coordinates(build):
    glow = {"emissiveFactor": [1, 1, 1], "emissiveTexture": {"index": 0, "texCoord": 1}}
    file = Gltf().textured_square(
        [[RED, (0, 0, 0), BLUE]], None, {"magFilter": 9728}, glow, TEXCOORD_1=1 - SQUARE_UV
    )
    assert build.file("a.gltf", file.text(), depth=4).colors == {(255, 0, 255), (0, 0, 0)}


@pytest.mark.parametrize(
    ("diffuse", "expected"), [((0, 0, 0, 1), (255, 226, 157)), ((0, 1, 0, 1), GREEN)]
)
def test_a_metal_shows_its_specular_colour(build, diffuse, expected):
    glossy = {"diffuseFactor": diffuse, "specularFactor": linear((255, 226, 157)).tolist()}
    material = {"extensions": {"KHR_materials_pbrSpecularGlossiness": glossy}}
    assert painted(build, material) == {expected}


def blended(alpha):
    return {"alphaMode": "BLEND", "pbrMetallicRoughness": {"baseColorFactor": [1, 1, 1, alpha]}}


@pytest.mark.parametrize(
    ("material", "node", "leaves"),
    [
        (blended(0), {}, 1024),
        (blended(0.02), {}, 1024),
        ({}, {"extensions": {"KHR_node_visibility": {"visible": False}}}, 1024),
        (blended(0.3), {}, 2048),
        (blended(0) | {"alphaMode": "OPAQUE"}, {}, 2048),
        ({"extensions": {"KHR_materials_transmission": {"transmissionFactor": 1}}}, {}, 2048),
    ],
)
def test_an_invisible_sheet_is_left_out_and_glass_is_solid(build, material, node, leaves):
    file = Gltf().mesh(QUAD, POSITION=SQUARE).mesh(QUAD, extra={"material": 0}, POSITION=SQUARE)
    nodes = [{"mesh": 0}, {"children": [2]} | node, {"mesh": 1, "translation": [0, 0, 0.5]}]
    text = file.text(nodes=nodes, materials=[material])
    assert len(build.file("a.gltf", text, depth=5).cells) == leaves


@pytest.mark.parametrize("depth", [5, 6, 7, 8])
@pytest.mark.parametrize("mode", ["MASK", "BLEND"])
def test_a_fence_keeps_its_share_of_cells(build, depth, mode):
    is_wire = (np.indices((256, 256)) % 8 < 2).any(axis=0)
    pixels = np.where(is_wire[..., None], (*BRICK, 255), (0, 0, 0, 0)).astype("u1")
    text = Gltf().textured_square(pixels, material={"alphaMode": mode}).text()
    voxels = build.file("a.gltf", text, depth=depth)
    assert voxels.colors == {BRICK} and len(voxels.cells) >= is_wire.mean() * 4**depth
    assert depth < 7 or len(voxels.cells) < 0.6 * 4**depth


def test_a_nearest_sampler_blends_nothing(build):
    pixels = [[RED, GREEN], [BLUE, BRICK]]
    text = Gltf().textured_square(pixels, sampler={"magFilter": 9728}).text()
    assert build.file("a.gltf", text, depth=5).colors == {RED, GREEN, BLUE, BRICK}


def with_picture(extension, data, has_fallback):
    file = Gltf().textured_square([[BLUE]])
    file.json["images"].append({"uri": data_uri(data)})
    texture = {"extensions": {extension: {"source": 1}}} | ({"source": 0} if has_fallback else {})
    return file.text(textures=[texture], extensionsRequired=[extension] * (not has_fallback))


@pytest.mark.parametrize("kind", ["webp", "avif"])
def test_newer_kinds_of_picture(build, kind):
    Image.new("RGB", (8, 8), BRICK).save(data := io.BytesIO(), kind, quality=100)
    text = with_picture(f"EXT_texture_{kind}", data.getvalue(), has_fallback=False)
    assert np.abs(build.file("a.gltf", text, depth=3)["color"] - np.array(BRICK)).max() <= 2


def test_ktx2_gives_its_fallback_or_a_warning(build):
    picture = "KHR_texture_basisu", b"\xabKTX 20\xbb\r\n\x1a\n"
    assert build.file("a.gltf", with_picture(*picture, True), depth=3).colors == {BLUE}
    with warned(r"a\.gltf.*KTX2"):
        assert len(build.file("a.gltf", with_picture(*picture, False), depth=3).cells) == 64


def test_only_an_ignored_extension_that_changes_the_look_is_a_warning(build):
    text = Gltf().cube().text(extensionsUsed=["KHR_lights_punctual", "KHR_materials_sheen"])
    with warned("for KHR_materials_sheen cannot"):
        build.file("a.gltf", text, depth=2)


def test_whole_numbers_may_have_a_decimal_point(build):
    text = Gltf().cube().text(scene=0.0, scenes=[{"nodes": [0.0]}], nodes=[{"mesh": 0.0}])
    assert len(build.file("a.gltf", text, depth=3).cells) == 296


def test_many_instances_fit_in_little_memory(build):
    file, places = Gltf().cube(), 2 * np.argwhere(np.ones((40, 40, 40))) + 1
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": file.accessor(places)}}}
    text = file.text(nodes=[{"mesh": 0, "extensions": copies}])
    grid = {"origin": (0, 0, 0), "voxel_size": 2, "depth": 6}
    assert len(build.file("a.gltf", text, memory="512M", **grid).cells) == 40**3
