"""Input beyond the stated limits is refused, without memory in proportion to what it claims."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest

import svo
from support.files import INDICES, TEXT_MESHES, XYZ, Gltf, ply_header, png

BILLIONS = 4_000_000_000


def png_claiming(width, height):
    data = bytearray(png([[0]]))
    struct.pack_into(">II", data, 16, width, height)
    struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    return bytes(data)


def npy_claiming(shape):
    text = str({"descr": "<f4", "fortran_order": False, "shape": shape}).ljust(117) + "\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text.encode()


def nested(levels):
    return Gltf().cube().text(nodes=[{"children": [i + 1]} for i in range(levels)] + [{"mesh": 0}])


def accessor_claiming(count, backed):
    file = Gltf().cube()
    file.json["accessors"][0]["count"] = count
    if not backed:
        del file.json["accessors"][0]["bufferView"]
    return file.text()


def shared_nodes():
    groups = b"".join(b"nGRP" + struct.pack("<7i", 20, 0, i, 0, 2, i + 1, i + 1) for i in range(60))
    chunks = groups + b"nGRP" + struct.pack("<5i", 12, 0, 60, 0, 0)
    return b"VOX \x96\0\0\0MAIN" + struct.pack("<ii", 0, len(chunks)) + chunks


BEYOND = {
    "vertices.ply": (
        lambda: ply_header("binary_little_endian", ("vertex", BILLIONS, XYZ)),
        "cut short",
    ),
    "ascii.ply": (lambda: ply_header("ascii", ("vertex", 10**30, XYZ)) + "0 0 0\n", "cut short"),
    "list.ply": (
        lambda: (
            ply_header(
                "binary_little_endian",
                ("vertex", 1, XYZ),
                ("face", 1, ["list uint int vertex_indices"]),
            ).encode()
            + bytes(12)
            + b"\xff" * 4
        ),
        "cut short",
    ),
    "header.ply": (lambda: "ply\n" + "comment\n" * 400_000, "no end_header"),
    "facets.stl": (lambda: bytes(80) + struct.pack("<I", BILLIONS) + bytes(50), "cut short"),
    "counts.off": (lambda: f"OFF\n{BILLIONS} {BILLIONS} 0\n0 0 0\n", "declares"),
    "line.xyz": (lambda: "1 " * (5 << 20), "line 1 is longer than 8 MiB"),
    "nesting.gltf": (lambda: nested(1100), "nested over 1024"),
    "json.gltf": (lambda: "[" * 100_000, "cannot read"),
    "accessor.gltf": (lambda: accessor_claiming(BILLIONS, True), "cut short"),
    "zeros.gltf": (lambda: accessor_claiming(BILLIONS, False), "loaded whole"),
    "pixels.png": (lambda: png_claiming(60_000, 60_000), "loaded whole"),
    "shape.npy": (lambda: npy_claiming((BILLIONS, 3)), "cannot read"),
    "cells.binvox": (
        lambda: b"#binvox 1\ndim 9999 9999 9999\ndata\n\x01\xff",
        "255 cells in place of",
    ),
    "records.las": (
        lambda: b"LASF".ljust(96, b"\0") + struct.pack("<II", 227, BILLIONS) + bytes(200),
        "header is damaged",
    ),
    "shared.vox": (shared_nodes, "over 65,536 parts"),
}


def refused(build, path, message):
    tracemalloc.start()
    try:
        with pytest.raises(svo.SvoError, match=f"{path.name}.*{message}"):
            svo.build(path, build.path, memory="512M")
        return tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", BEYOND)
def test_beyond_a_limit(build, name):
    content, message = BEYOND[name]
    assert refused(build, build.write(name, content()), message)


@pytest.mark.parametrize(
    ("size", "message"), [((70_000, 1), "over 65,536 pixels"), ((30_000, 30_000), "loaded whole")]
)
def test_a_texture_beyond_a_limit(build, size, message):
    build.write("t.png", png_claiming(*size))
    build.write("a.mtl", "newmtl m\nmap_Kd t.png\n")
    assert refused(
        build, build.write("a.obj", "mtllib a.mtl\nusemtl m\n" + TEXT_MESHES["obj"]), message
    )


def test_large_but_ordinary_input_is_within_the_limits(build):
    assert len(build.file("a.gltf", nested(1000), depth=3).cells) == 296
    angles = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    header = ply_header(
        "ascii", ("vertex", len(angles), XYZ), ("face", 1, [INDICES[0].replace("uchar", "int")])
    )
    disc = "".join(f"{np.cos(a)} {np.sin(a)} 0\n" for a in angles) + " ".join(
        map(str, [len(angles), *range(len(angles))])
    )
    assert len(build.file("a.ply", header + disc, depth=3).cells) == 60
