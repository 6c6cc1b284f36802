"""Our meshopt decoders against the encoders of the reference library."""

import ctypes

import numpy as np
import pytest
import trimesh

import svo
from support.files import Gltf, data_uri
from support.scenes import compress, meshopt_encoded
from svo.builders.readers.meshes.gltf.meshopt import decode

meshoptimizer = pytest.importorskip("meshoptimizer")

RANDOM = np.random.default_rng(0)
BALL = trimesh.creation.icosphere(3)


def decoded(values, filter_name="NONE", version=0):
    data = meshopt_encoded(values, version=version)
    return decode(data, "ATTRIBUTES", len(values), values[0].nbytes, filter_name)


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("count", [1, 16, 17, 1000])
def test_attributes(version, count):
    """Steps of each size, in each width, so that the encoder uses all its ways to store them."""
    for dtype, width in [("u1", 4), ("u2", 6), ("u4", 64), ("f4", 3)]:
        for step in (0, 1, 3, 15, 300, 70_000):
            walk = RANDOM.integers(-step, step + 1, (count, width)).cumsum(axis=0)
            for values in (walk.astype(dtype), (walk << 5).astype(dtype)):
                assert decoded(values, version=version).tobytes() == values.tobytes()


@pytest.mark.parametrize("order", ["as made", "optimised", "shuffled", "repeated"])
def test_triangles_and_indices(order):
    faces = BALL.faces.astype("u4")
    if order == "optimised":
        meshoptimizer.optimize_vertex_cache(faces.ravel(), faces.ravel().copy())
        _, firsts = np.unique(faces, return_index=True)
        faces = firsts.argsort().argsort()[faces].astype("u4")
    faces = RANDOM.permutation(faces) * 1000 if order == "shuffled" else faces
    faces = np.tile(np.arange(9, dtype="u4"), 5).reshape(-1, 3) if order == "repeated" else faces
    sequence, triangles = (
        decode(meshopt_encoded(faces.ravel(), mode), mode, faces.size, 4, "NONE").reshape(-1, 3)
        for mode in ("INDICES", "TRIANGLES")
    )
    assert np.array_equal(sequence, faces)
    assert np.any([(np.roll(triangles, k, 1) == faces).all(axis=1) for k in range(3)], 0).all()


def filtered(name, values, dtype, bits, *rest):
    codes, size = np.zeros(values.shape, dtype), ctypes.c_size_t
    target, source = (ctypes.c_void_p(each.ctypes.data) for each in (codes, values))
    library = ctypes.CDLL(meshoptimizer._loader.lib._name)
    library[name](target, size(len(codes)), size(codes[0].nbytes), bits, source, *rest)
    return codes


def test_filters():
    values = RANDOM.normal(size=(500, 4)).astype("f4")
    normals = values / np.linalg.norm(values[:, :3], axis=1, keepdims=True)
    for dtype, bits in [("i1", 8), ("i2", 12)]:
        found = decoded(filtered("meshopt_encodeFilterOct", normals, dtype, bits), "OCTAHEDRAL")
        assert np.abs(found / np.iinfo(dtype).max - normals)[:, :3].max() < 6 / 2**bits
    turns = values / np.linalg.norm(values, axis=1, keepdims=True)
    found = decoded(filtered("meshopt_encodeFilterQuat", turns, "i2", 14), "QUATERNION")
    assert np.abs((found / 32767 * turns).sum(axis=1)) == pytest.approx(1, abs=1e-4)
    found = decoded(filtered("meshopt_encodeFilterExp", values, "i4", 16, 0), "EXPONENTIAL")
    assert found == pytest.approx(values, rel=1e-4, abs=1e-4)


def test_the_colour_filter():
    """YCoCg of six bits, which the mark above alpha's five bits tells."""
    red, green, blue = RANDOM.integers(0, 16, (3, 100)) * 4
    codes = [(red + 2 * green + blue) // 4, (red - blue) // 2, (2 * green - red - blue) // 4]
    found = decoded(np.column_stack([*codes, np.full(100, 63)]).astype("u1"), "COLOR", 1)
    expected = np.column_stack([red, green, blue, np.full(100, 63)]) * 255 / 63
    assert found == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("mode", ["ATTRIBUTES", "TRIANGLES", "INDICES"])
def test_every_truncation_is_refused(mode):
    values = BALL.faces[:40].astype("u4").ravel()
    data = meshopt_encoded(values, mode)
    for length in range(len(data)):
        with pytest.raises(ValueError, match="damaged"):
            decode(data[:length], mode, len(values), 4, "NONE")


@pytest.mark.parametrize("extension", ["EXT_meshopt_compression", "KHR_meshopt_compression"])
def test_a_compressed_and_quantised_file(build, extension):
    codes = np.rint(1000 * (BALL.vertices + 1)).astype("u2")
    file, nodes = Gltf().mesh(BALL.faces, POSITION=codes), [{"mesh": 0, "scale": [0.001] * 3}]
    plain = build.file("a.gltf", file.text(nodes=nodes), depth=5)
    file.json["accessors"][0]["componentType"] = 5123
    compress(file, 0, np.pad(codes, ((0, 0), (0, 1))), "ATTRIBUTES", extension)
    compress(file, 1, BALL.faces.astype("u4").ravel(), "TRIANGLES", extension)
    voxels = build.file("a.gltf", file.text(nodes=nodes), depth=5)
    assert voxels.cells == plain.cells and voxels.spans((0, 0, 0), (2, 2, 2))
    last = file.json["buffers"][-1]
    last["uri"] = data_uri(bytes(last["byteLength"]))
    with pytest.raises(svo.SvoError, match=r"a\.gltf: cannot decompress buffer view 1"):
        build.file("a.gltf", file.text(nodes=nodes))
