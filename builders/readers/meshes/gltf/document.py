"""The glTF container: its JSON, and the places in files that the JSON points to.

No buffer is loaded. An accessor stands for rows of a file, which tasks read through a mapping. A
view that meshopt has compressed is decoded into scratch space first.
"""

from __future__ import annotations

import base64
import json
import re
import struct
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from svo.builders.scratch.files import FileRows, Rows, new_scratch_file, writing
from svo.builders.sources.images import Extent, in_scratch, read_extent, whole_file
from svo.builders.sources.reading import LFS_CAUSE, Reading, is_lfs_pointer

MESHOPT = "KHR_meshopt_compression", "EXT_meshopt_compression"
IMAGE_SOURCES = "EXT_texture_webp", "EXT_texture_avif", "MSFT_texture_dds"

_APPLIED = {
    *MESHOPT,
    *IMAGE_SOURCES,
    "EXT_mesh_gpu_instancing",
    "KHR_draco_mesh_compression",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_transmission",  # glass is solid
    "KHR_materials_unlit",
    "KHR_materials_variants",  # the default one is built
    "KHR_mesh_quantization",
    "KHR_node_visibility",
    "KHR_texture_basisu",  # through its fallback; a texture without one warns
    "KHR_texture_transform",
    "MSFT_lod",  # the finest is in the scene
}
# Lights, motion, sound, metadata, and what changes only highlights.
_HARMLESS = re.compile(
    r"\w+_(lights|audio|physics|xmp|animation|interactivity|packing)\w*"
    r"|KHR_materials_(anisotropy|clearcoat|dispersion|ior|specular)"
    r"|KHR_(node_(hoverability|selectability)|implicit_shapes)"
    r"|EXT_(mesh_manifold|mesh_features|instance_features|structural_metadata)"
    r"|AGI_\w+|GRIFFEL_bim_data|FB_geometry_metadata"
)
# These are known to change a colour and nothing else, so a file that requires one still builds.
_TINTING = re.compile(r"KHR_materials_(sheen|iridescence|volume|diffuse_transmission)")


def check_extensions(json: dict[str, Any], reading: Reading) -> None:
    required, used = (
        [name for name in map(str, json.get(key, ())) if not _is_handled(name)]
        for key in ("extensionsRequired", "extensionsUsed")
    )
    if refused := [name for name in required if not _TINTING.fullmatch(name)]:
        raise reading.error(f"the extension {refused[0][:80]} is not supported; export it without")
    if ignored := list(dict.fromkeys(required + used)):
        reading.warn(f"it may look different, for {', '.join(ignored)[:400]} cannot be applied")


def _is_handled(name: str) -> bool:
    return name in _APPLIED or bool(_HARMLESS.fullmatch(name))


_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_BYTES_PER_BYTE = 4  # of memory, for each byte of JSON
_DECODING_BYTES = 12  # of memory, for each byte of a filtered view while it is decoded

Json = dict[str, Any]


class Accessor(NamedTuple):
    rows: Rows  # (count, width)
    is_normalised: bool = False  # whether its integers stand for numbers up to 1

    def take(self, ascending: np.ndarray) -> np.ndarray:
        values = self.rows.take(ascending, axis=0)
        return normalised(values) if self.is_normalised else values

    def whole(self) -> np.ndarray:
        return self.take(np.arange(len(self.rows)))


class Document:
    def __init__(self, reading: Reading) -> None:
        self.reading, self._loaded = reading, 0
        text, self._embedded = whole_file(reading.path), (reading.path, 0, 0)
        if read_extent(reading.path, 0, 4) == b"glTF":
            text, self._embedded = self._split()
        self.load_whole(_BYTES_PER_BYTE * text[2])
        encoded = read_extent(*text)
        decoded = encoded.decode(json.detect_encoding(encoded), "replace")
        self.json: Json = json.loads(decoded, parse_float=_number)
        if not str(self.json["asset"]["version"]).startswith("2"):
            raise reading.error("only glTF 2 is supported")
        check_extensions(self.json, reading)
        self._buffer, self.view = cache(self._find_buffer), cache(self._find_view)

    def load_whole(self, size: int) -> None:
        """Announce more memory, which stays in use until the file has been read."""
        self._loaded += size
        self.reading.load_whole(self._loaded)

    def item(self, kind: str, index: object) -> Json:
        items = self.json.get(kind, [])
        if type(index) is not int or not 0 <= index < len(items):
            raise self.reading.error(
                f"it refers to {kind}[{str(index)[:20]}], which does not exist"
            )
        return items[index]

    def locate(self, uri: str) -> Extent | None:
        """Find a file beside the model, or decode data in the text. Nothing is ever fetched."""
        if uri.startswith("data:"):
            return in_scratch(base64.b64decode(uri.partition(",")[2]), self.reading)
        path = self.reading.find(unquote(uri)) or self.reading.find(uri)
        return whole_file(path) if path else None

    def accessor(self, index: object, widths: tuple[int, ...]) -> Accessor:
        """Return an accessor whose rows must have one of these widths."""
        accessor = self.item("accessors", index)
        dtype = np.dtype(_COMPONENTS[accessor["componentType"]])
        shape = accessor["count"], _WIDTHS[accessor["type"]]
        if shape[1] not in widths or type(shape[0]) is not int or shape[0] < 0:
            raise self.reading.error(f"accessor {index} has the wrong type or count")
        rows: Rows | None = self._rows(accessor, shape, dtype) if "bufferView" in accessor else None
        sparse = accessor.get("sparse")
        if rows is None or sparse:
            self.load_whole(64 * shape[0])
            rows = values = np.zeros(shape, dtype) if rows is None else rows[:]
        if sparse:
            places, count = sparse["indices"], sparse["count"]
            changed = self._rows(places, (count, 1), np.dtype(_COMPONENTS[places["componentType"]]))
            values[changed[:][:, 0]] = self._rows(sparse["values"], (count, shape[1]), dtype)[:]
        return Accessor(rows, bool(accessor.get("normalized")))

    def _rows(self, where: Json, shape: tuple[int, int], dtype: np.dtype) -> FileRows:
        (path, start, length), offset = self.view(where["bufferView"]), where.get("byteOffset", 0)
        row = shape[1] * dtype.itemsize
        stride = self.item("bufferViews", where["bufferView"]).get("byteStride") or row
        if stride < row or offset < 0 or offset + (shape[0] - 1) * stride + row > length:
            raise self.reading.error(
                f"it is cut short: an accessor reaches past buffer view {where['bufferView']}"
            )
        return FileRows(path, start + offset, shape, dtype, stride if stride > row else 0)

    def _split(self) -> tuple[Extent, Extent]:
        """Find the JSON and the binary chunk of a GLB file."""
        path, size, start = self.reading.path, self.reading.size, 12
        chunks: list[Extent] = []
        while start + 8 <= size and len(chunks) < 2:
            (length,) = struct.unpack("<I", read_extent(path, start, 4))
            chunks.append((path, start + 8, length))
            start += 8 + length
        if start > size or not chunks:
            raise self.reading.error("it is cut short")
        return chunks[0], chunks[-1]

    def _find_view(self, index: int) -> Extent:
        view = self.item("bufferViews", index)
        packed = next(filter(None, map(view.get("extensions", {}).get, MESHOPT)), None)
        where = packed or view
        path, offset, size = self._buffer(where["buffer"])
        start, length = where.get("byteOffset", 0), where["byteLength"]
        if not (type(start) is type(length) is int and 0 <= start <= start + length <= size):
            raise self.reading.error(
                f"it is cut short: buffer view {index} lies outside its buffer"
            )
        extent = path, offset + start, length
        try:
            return self._decoded(extent, packed) if packed else extent
        except ValueError as error:
            raise self.reading.error(f"cannot decompress buffer view {index}: {error}") from error

    def _decoded(self, extent: Extent, packed: Json) -> Extent:
        from svo.builders.readers.meshes.gltf.meshopt import decode

        count, stride = packed["count"], packed["byteStride"]
        if not (type(count) is type(stride) is int and count >= 0):
            raise ValueError("its count is no whole number")
        filter_name = packed.get("filter", "NONE")
        factor = 3 if filter_name == "NONE" else _DECODING_BYTES
        self.reading.load_whole(self._loaded + extent[2] + factor * count * stride)
        elements = decode(read_extent(*extent), packed["mode"], count, stride, filter_name)
        with writing(path := new_scratch_file(self.reading.resources.scratch)) as file:
            file.write(elements.tobytes())
        return path, 0, elements.nbytes

    def _find_buffer(self, index: int) -> Extent:
        uri = self.item("buffers", index).get("uri")
        extent = self._embedded if uri is None else self.locate(uri)
        if extent is None:
            raise self.reading.error(f"its buffer {uri} was not found")
        if is_lfs_pointer(extent[0]):
            raise self.reading.error(f"its buffer {uri} {LFS_CAUSE}")
        return extent


def _number(text: str) -> float:
    """Take `1.0` for the whole number that it is, as JSON does."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def normalised(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        return values
    return np.maximum(values / np.iinfo(values.dtype).max, -1).astype(np.float32)
