"""The outer faces of the voxels as a mesh: GLB, OBJ or STL."""

from __future__ import annotations

import json
import struct
from typing import Any, BinaryIO

import numpy as np

from svo.arrays.selection import Selection
from svo.errors import OptionError, warn
from svo.export.faces import TRIANGLES, outer_faces
from svo.treelets.attributes import LINEAR_FROM_BYTE
from svo.treelets.description import crs_line

VERTEX = np.dtype([("position", "<f4", 3), ("color", "<u2", 4)])
MAX_BYTES = (1 << 32) - (1 << 24)
_RECTANGLE_BYTES = 4 * VERTEX.itemsize + 4 * len(TRIANGLES)
_JSON_BYTES = 2048  # left free for the text, which is known only at the end
_AT_ONCE = 1 << 18
_LINEAR = np.rint(65535 * LINEAR_FROM_BYTE).astype(np.uint16)


def write_glb(selection: Selection, file: BinaryIO) -> None:
    """Binary glTF. Vertices count in cells, so that float32 holds them exactly."""
    room = _JSON_BYTES + len(json.dumps(selection.crs)) // 4 * 4
    file.seek(12 + 8 + room + 8)
    count, bounds = 0, np.array([[np.inf] * 3, [-np.inf] * 3])
    for corners, colors in outer_faces(selection, with_colors=True):
        vertices = np.empty((len(corners), 4), VERTEX)
        vertices["position"], vertices["color"] = corners, 65535
        vertices["color"][..., :3] = _LINEAR[colors][:, None]
        file.write(vertices.data)
        both = (
            np.vstack([bounds[:1], corners.reshape(-1, 3)]),
            np.vstack([bounds[1:], corners.reshape(-1, 3)]),
        )
        count, bounds = count + len(corners), np.array([both[0].min(axis=0), both[1].max(axis=0)])
        if count * _RECTANGLE_BYTES > MAX_BYTES:
            raise OptionError("a GLB file holds under 4 GiB; choose a lower --level or a --region")
    for first in range(0, count, _AT_ONCE):
        numbers = np.arange(first, min(first + _AT_ONCE, count))
        file.write((4 * numbers[:, None] + TRIANGLES).astype("<u4").data)
    text = json.dumps(_document(selection, count, bounds), separators=(",", ":")).encode()
    binary = struct.pack("<I4s", count * _RECTANGLE_BYTES, b"BIN") if count else b""
    length = 12 + 8 + room + len(binary) + count * _RECTANGLE_BYTES
    file.seek(0)
    file.write(
        struct.pack("<4s3I4s", b"glTF", 2, length, room, b"JSON") + text.ljust(room) + binary
    )


def _document(selection: Selection, count: int, bounds: np.ndarray) -> dict[str, Any]:
    asset: dict[str, Any] = {"version": "2.0", "generator": "svo-streamer"}
    document = {"asset": asset | ({"extras": {"crs": selection.crs}} if selection.crs else {})}
    if not count:
        return document
    grid, vertex_bytes = selection.grid, 4 * count * VERTEX.itemsize
    of_vertices, (low, high) = {"bufferView": 0, "count": 4 * count}, bounds.tolist()
    primitive = {"attributes": {"POSITION": 0, "COLOR_0": 1}, "indices": 2, "material": 0}
    return document | {
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0, "translation": grid.origin, "scale": [grid.voxel_size] * 3}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0}}],
        "buffers": [{"byteLength": count * _RECTANGLE_BYTES}],
        "bufferViews": [
            {
                "buffer": 0,
                "byteLength": vertex_bytes,
                "byteStride": VERTEX.itemsize,
                "target": 34962,
            },
            {"buffer": 0, "byteOffset": vertex_bytes, "byteLength": 24 * count, "target": 34963},
        ],
        "accessors": [
            of_vertices | {"componentType": 5126, "type": "VEC3", "min": low, "max": high},
            of_vertices
            | {"componentType": 5123, "type": "VEC4", "normalized": True, "byteOffset": 12},
            {"bufferView": 1, "count": 6 * count, "componentType": 5125, "type": "SCALAR"},
        ],
    }


def write_obj(selection: Selection, file: BinaryIO) -> None:
    """OBJ with quads. Colours follow each vertex, as most readers take them."""
    has_colors, written = "color" in selection.empty_batch().attributes, 0
    line = "v %.15g %.15g %.15g" + (" %.4g %.4g %.4g\n" if has_colors else "\n")
    file.write(f"# crs {crs_line(selection.crs)}\n".encode() if selection.crs else b"")
    for corners, colors in outer_faces(selection, has_colors):
        vertices = selection.grid.world_from_grid(corners.reshape(-1, 3))
        if has_colors:
            vertices = np.hstack([vertices, colors.repeat(4, axis=0) / 255])
        numbers = range(written + 1, written + len(vertices) + 1)
        file.write((line * len(vertices) % tuple(vertices.ravel().tolist())).encode())
        file.write(("f %d %d %d %d\n" * len(corners) % tuple(numbers)).encode())
        written += len(vertices)


FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
COARSEST_ROUNDING = 1 / 16  # of a cell


def write_stl(selection: Selection, file: BinaryIO) -> None:
    """Binary STL. It has no colours, and its numbers are float32."""
    grid, count, shift = selection.grid, 0, np.zeros(3)
    bounds = grid.world_from_grid(selection.cell_bounds)
    if np.spacing(np.abs(bounds).max().astype(np.float32)) > COARSEST_ROUNDING * grid.voxel_size:
        shift = bounds[0]
        warn(
            f"{selection.file.name}: STL cannot hold coordinates so far from zero, so the mesh is "
            f"moved; add {' '.join(map(repr, shift.tolist()))} to get them back"
        )
    file.write(b"Voxels from svo-streamer".ljust(84))
    for rectangles in outer_faces(selection, with_colors=False):
        cells = rectangles.corners[:, TRIANGLES].reshape(-1, 3, 3)
        facets = np.zeros(len(cells), FACET)
        facets["normal"] = np.sign(np.cross(cells[:, 1] - cells[:, 0], cells[:, 2] - cells[:, 0]))
        facets["corners"] = grid.world_from_grid(cells) - shift
        file.write(facets.data)
        if (count := count + len(facets)) >= 1 << 32:
            raise OptionError(
                "STL holds under 2**32 triangles; choose a lower --level or a --region"
            )
    file.seek(80)
    file.write(struct.pack("<I", count))
