"""Writing a mesh that comes in parts: GLB, OBJ, PLY or STL."""

from __future__ import annotations

import json
import shutil
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from svo.arrays.selection import Selection
from svo.errors import OptionError, warn
from svo.export import ply
from svo.treelets.attributes import LINEAR_FROM_BYTE
from svo.treelets.description import crs_line


class Part(NamedTuple):
    """Some vertices of a mesh, and some faces that use those or earlier ones."""

    vertices: np.ndarray  # (n, 3) in the cells of the selection's grid
    colors: np.ndarray  # (n, 3) uint8
    faces: np.ndarray  # (m, 3) or (m, 4) numbers in the whole mesh, anticlockwise from outside
    corners: np.ndarray  # the places of those: (m, 3, 3) or (m, 4, 3)


def _triangles(faces: np.ndarray) -> np.ndarray:
    """Split quads, whether they are given by their vertices' numbers or places."""
    halves = faces if faces.shape[1] == 3 else faces[:, [0, 1, 2, 0, 2, 3]]
    return halves.reshape(-1, 3, *faces.shape[2:])


def has_colors(selection: Selection) -> bool:
    return "color" in (selection.file.layout.record.names or ())


def _spool(file: BinaryIO) -> BinaryIO:
    """Return a file for the faces, which come with the vertices but are stored after them."""
    return tempfile.TemporaryFile(dir=Path(file.name).parent)


def _append(spool: BinaryIO, file: BinaryIO) -> None:
    spool.seek(0)
    shutil.copyfileobj(spool, file, 1 << 20)


VERTEX = np.dtype([("position", "<f4", 3), ("color", "<u2", 4)])
MAX_BYTES = (1 << 32) - (1 << 24)
_JSON_BYTES = 2048  # left free for the text, which is known only at the end
_LINEAR = np.rint(65535 * LINEAR_FROM_BYTE).astype(np.uint16)
_ADVICE = "choose a lower --level or a --region"


def write_glb(selection: Selection, parts: Iterable[Part], file: BinaryIO) -> None:
    """Binary glTF. Vertices count in cells from the mesh's corner, so that float32 holds them."""
    room, corner = _JSON_BYTES + len(json.dumps(selection.crs)) // 4 * 4, selection.cell_bounds[0]
    file.seek(12 + 8 + room + 8)
    count, size, bounds = 0, 0, np.array([[np.inf] * 3, [-np.inf] * 3])
    with _spool(file) as indices:
        for part in parts:
            vertices = np.empty(len(part.vertices), VERTEX)
            vertices["position"], vertices["color"] = part.vertices - corner, 65535
            vertices["color"][:, :3] = _LINEAR[part.colors]
            size += file.write(vertices.tobytes())
            size += indices.write(_triangles(part.faces).astype("<u4").tobytes())
            bounds[0] = np.vstack([bounds[0], vertices["position"]]).min(axis=0)
            bounds[1] = np.vstack([bounds[1], vertices["position"]]).max(axis=0)
            count += len(vertices)
            if size > MAX_BYTES:
                raise OptionError(f"a GLB file holds under 4 GiB; {_ADVICE}")
        _append(indices, file)
    text = json.dumps(_document(selection, count, size, bounds), separators=(",", ":")).encode()
    binary = struct.pack("<I4s", size, b"BIN") if count else b""
    length = 12 + 8 + room + len(binary) + size
    file.seek(0)
    file.write(
        struct.pack("<4s3I4s", b"glTF", 2, length, room, b"JSON") + text.ljust(room) + binary
    )


def _document(selection: Selection, count: int, size: int, bounds: np.ndarray) -> dict[str, Any]:
    asset: dict[str, Any] = {"version": "2.0", "generator": "svo-streamer"}
    document = {"asset": asset | ({"extras": {"crs": selection.crs}} if selection.crs else {})}
    if not count:
        return document
    grid, vertex_bytes = selection.grid, count * VERTEX.itemsize
    corner, index_bytes = (
        grid.world_from_grid(selection.cell_bounds[0]).tolist(),
        size - vertex_bytes,
    )
    of_vertices, (low, high) = {"bufferView": 0, "count": count}, bounds.tolist()
    primitive = {"attributes": {"POSITION": 0, "COLOR_0": 1}, "indices": 2, "material": 0}
    return document | {
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0, "translation": corner, "scale": [grid.voxel_size] * 3}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0}}],
        "buffers": [{"byteLength": size}],
        "bufferViews": [
            {
                "buffer": 0,
                "byteLength": vertex_bytes,
                "byteStride": VERTEX.itemsize,
                "target": 34962,
            },
            {"buffer": 0, "byteOffset": vertex_bytes, "byteLength": index_bytes, "target": 34963},
        ],
        "accessors": [
            of_vertices | {"componentType": 5126, "type": "VEC3", "min": low, "max": high},
            of_vertices
            | {"componentType": 5123, "type": "VEC4", "normalized": True, "byteOffset": 12},
            {"bufferView": 1, "count": index_bytes // 4, "componentType": 5125, "type": "SCALAR"},
        ],
    }


def write_obj(selection: Selection, parts: Iterable[Part], file: BinaryIO) -> None:
    """Colours follow each vertex, as most readers take them."""
    line = "v %.15g %.15g %.15g" + (" %.4g %.4g %.4g\n" if has_colors(selection) else "\n")
    file.write(f"# crs {crs_line(selection.crs)}\n".encode() if selection.crs else b"")
    for part in parts:
        vertices, face = (
            selection.grid.world_from_grid(part.vertices),
            "f" + " %d" * part.faces.shape[1] + "\n",
        )
        if has_colors(selection):
            vertices = np.hstack([vertices, part.colors / 255])
        file.write((line * len(vertices) % tuple(vertices.ravel().tolist())).encode())
        file.write((face * len(part.faces) % tuple((part.faces.ravel() + 1).tolist())).encode())


_PLY_FACE = np.dtype([("count", "u1"), ("indices", "<i4", 3)])


def write_ply(selection: Selection, parts: Iterable[Part], file: BinaryIO) -> None:
    """Binary PLY, with doubles for the places."""
    channels = ("red", "green", "blue") if has_colors(selection) else ()
    row = np.dtype([*((name, "<f8") for name in "xyz"), *((name, "u1") for name in channels)])
    file.write(ply.header(selection, row, 0, 0))
    vertex_count = face_count = 0
    with _spool(file) as spool:
        for part in parts:
            places = selection.grid.world_from_grid(part.vertices)
            columns = [*places.T, *part.colors.T[: len(channels)]]
            file.write(np.rec.fromarrays(columns, row).tobytes())
            faces = np.full(len(triangles := _triangles(part.faces)), 3, _PLY_FACE)
            faces["indices"] = triangles
            spool.write(faces.tobytes())
            vertex_count, face_count = vertex_count + len(places), face_count + len(faces)
            if vertex_count >= 1 << 31:
                raise OptionError(f"PLY holds under 2**31 vertices; {_ADVICE}")
        _append(spool, file)
    file.seek(0)
    file.write(ply.header(selection, row, vertex_count, face_count))


FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])


def write_stl(selection: Selection, parts: Iterable[Part], file: BinaryIO, rounding: float) -> None:
    """Binary STL. It has no colours, and float32 may round its places by so much of a cell."""
    grid, count, shift = selection.grid, 0, np.zeros(3)
    bounds = grid.world_from_grid(selection.cell_bounds)
    largest = np.abs(bounds).max()
    if (
        np.spacing(largest.astype(np.float32)) > rounding * grid.voxel_size
        and largest > 2 * np.ptp(bounds, axis=0).max()
    ):
        shift = bounds[0]
        warn(
            f"{selection.file.name}: STL cannot hold coordinates so far from zero, so the mesh is "
            f"moved; add {' '.join(map(repr, shift.tolist()))} to get them back"
        )
    file.write(b"Voxels from svo-streamer".ljust(84))
    for part in parts:
        cells = _triangles(part.corners)
        normals = np.cross(cells[:, 1] - cells[:, 0], cells[:, 2] - cells[:, 0])
        facets = np.zeros(len(cells), FACET)
        facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
        facets["corners"] = grid.world_from_grid(cells) - shift
        file.write(facets.data)
        if (count := count + len(facets)) >= 1 << 32:
            raise OptionError(f"STL holds under 2**32 triangles; {_ADVICE}")
    file.seek(80)
    file.write(struct.pack("<I", count))
