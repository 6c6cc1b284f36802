"""One primitive of a glTF mesh, read by ranges of its indices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from svo.builders.readers.meshes.gltf.document import Accessor, Document, Json, normalised
from svo.builders.readers.meshes.gltf.materials import Materials
from svo.builders.readers.meshes.polygons import check_indices, strip_corners
from svo.builders.scratch.columns import SECOND_UV, Columns, take
from svo.builders.scratch.files import Rows
from svo.builders.scratch.indexing import renumber
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.images import read_extent
from svo.builders.sources.instances import blended_joints, posed_normals, posed_positions
from svo.builders.sources.primitives import CHUNK_ROWS, Points, Triangles, shares
from svo.builders.sources.vertices import mesh_columns
from svo.treelets.attributes import srgb_from_linear

_POINTS, _LINES, _LINE_LOOP, _LINE_STRIP, _TRIANGLES, _STRIP, _FAN = range(7)
_WIDTHS = {"POSITION": (3,), "NORMAL": (3,), "COLOR_0": (3, 4)}
_SKIN = "JOINTS_", "WEIGHTS_"
_DRACO_BYTES_PER_BYTE = 100  # of memory, for each byte of a compressed mesh


class Primitive:
    """It keeps no JSON, so that it is small enough to send to a cluster's workers."""

    def __init__(
        self,
        document: Document,
        fields: Json,
        materials: Materials,
        weights: Sequence[float],
        joint_matrices: np.ndarray | None,
    ) -> None:
        self._reading, self._mode = document.reading, fields.get("mode", _TRIANGLES)
        if self._mode not in range(7):
            raise ValueError(f"there is no primitive mode {self._mode}")
        self._mapped = mapped = (
            materials.mapped(fields["material"]) if "material" in fields else None
        )
        self._mappings = mapped.mappings if mapped else ()
        self._widths = _WIDTHS | {each.name: (2,) for each in self._mappings}
        self._joint_matrices = joint_matrices
        if joint_matrices is not None:
            self._widths |= {n: (4,) for n in fields["attributes"] if n.startswith(_SKIN)}
        named = {
            name: index for name, index in fields["attributes"].items() if name in self._widths
        }
        draco = fields.get("extensions", {}).get("KHR_draco_mesh_compression")
        self._draco = document.view(draco["bufferView"]) if draco else None
        # For each compressed attribute: its number in the Draco data, and whether it is normalised.
        self._compressed = {
            name: (draco["attributes"][name], document.item("accessors", index).get("normalized"))
            for name, index in named.items()
            if draco and name in draco["attributes"]
        }
        self._accessors = {
            name: document.accessor(index, self._widths[name])
            for name, index in named.items()
            if name not in self._compressed
        }
        self._targets = [
            (name, weight, document.accessor(index, self._widths[name]))
            for target, weight in zip(fields.get("targets", ()), weights, strict=False)
            for name, index in target.items()
            if weight and name in named
        ]
        self._indices: Rows | None = None
        if self._draco:
            self._reading.module("DracoPy", "draco")
            self._reading.load_whole(_DRACO_BYTES_PER_BYTE * self._draco[2])
        elif "indices" in fields:
            self._indices = document.accessor(fields["indices"], (1,)).rows

    def ranges(self) -> list[range]:
        """Cut the indices into ranges that `chunks` can read alone. Draco data cannot be cut."""
        if self._draco:
            return [range(max(self._draco[2], 1))]
        return self._cut(self._indices, self._accessors)

    def chunks(self, part: range) -> Iterator[Points | Triangles]:
        if self._draco:
            indices, accessors = self._decompress()
            yield from (
                self._chunk(indices, accessors, each) for each in self._cut(indices, accessors)
            )
        else:
            yield self._chunk(self._indices, self._accessors, part)

    def _cut(self, indices: Rows | None, accessors: dict[str, Accessor]) -> list[range]:
        count = len(accessors["POSITION"].rows)
        every = *accessors.values(), *(target for _, _, target in self._targets)
        if any(len(accessor.rows) != count for accessor in every):
            raise self._reading.error("the attributes of a mesh differ in length")
        # Whole lines and triangles fit into each range, and a strip's winding is even at its start.
        step = 2 * CHUNK_ROWS * (3 if self._mode == _TRIANGLES else 1)
        return shares(count if indices is None else len(indices), step)

    def _decompress(self) -> tuple[Rows | None, dict[str, Accessor]]:
        assert self._draco
        mesh = self._reading.module("DracoPy", "draco").decode(read_extent(*self._draco))
        accessors = {}
        for name, (number, is_normalised) in self._compressed.items():
            values = mesh.get_attribute_by_unique_id(number)["data"]
            if values.ndim != 2 or values.shape[1] not in self._widths[name]:
                raise self._reading.error(f"the compressed {name} has the wrong type")
            accessors[name] = Accessor(values, bool(is_normalised))
        indices = np.asarray(mesh.faces).reshape(-1, 1) if hasattr(mesh, "faces") else None
        return indices, self._accessors | accessors

    def _chunk(
        self, indices: Rows | None, accessors: dict[str, Accessor], part: range
    ) -> Points | Triangles:
        count = len(accessors["POSITION"].rows)
        corners = _corners(indices, count, part, self._mode)
        first = part.start // 3 if self._mode == _TRIANGLES else part.start
        used, places = renumber(
            check_indices(corners.ravel(), corners.shape[1], count, first, self._reading)
        )
        arrays = {name: each.take(used) for name, each in accessors.items()}
        vertices = self._vertices(self._posed(arrays, used))
        if self._mode != _POINTS:
            materials = [self._mapped.material] if self._mapped else []
            return Triangles(mesh_columns(vertices, places.reshape(-1, 3)), materials)
        columns = take(vertices, places)
        return Points(
            columns | ({"color": columns.pop("tint")[:, :3]} if "tint" in columns else {})
        )

    def _posed(self, arrays: Columns, used: np.ndarray) -> Columns:
        """Apply the morph targets, and then the skin."""
        for name, weight, target in self._targets:
            arrays[name], steps = arrays[name].astype(np.float64), target.take(used)
            arrays[name][:, : steps.shape[1]] += weight * steps
        if self._joint_matrices is not None and "JOINTS_0" in arrays:
            sets = [name.removeprefix(_SKIN[0]) for name in arrays if name.startswith(_SKIN[0])]
            joints, weights = (np.hstack([arrays[kind + k] for k in sets]) for kind in _SKIN)
            transforms = blended_joints(self._joint_matrices, joints, weights)
            arrays["POSITION"] = posed_positions(arrays["POSITION"], transforms)
            if "NORMAL" in arrays:
                arrays["NORMAL"] = posed_normals(arrays["NORMAL"], transforms)
        return arrays

    def _vertices(self, arrays: Columns) -> Columns:
        mapped, vertices = self._mapped, {"position": arrays["POSITION"]}
        if "NORMAL" in arrays:
            vertices["normal"] = arrays["NORMAL"].astype(np.float32)
        for name, mapping in zip(("uv", SECOND_UV), self._mappings, strict=False):
            if mapping.name in arrays:
                vertices[name] = mapping.apply(arrays[mapping.name])
        base = mapped.material.color if mapped and self._mode == _POINTS else None
        if "COLOR_0" in arrays or base:  # these are in linear light, unlike a texture
            linear = np.ones((len(arrays["POSITION"]), 4), np.float32)
            given = normalised(arrays.get("COLOR_0", linear))
            linear[:, : given.shape[1]] = given
            linear *= base or 1
            linear[:, :3] = srgb_from_linear(linear[:, :3])
            vertices["tint"] = to_bytes(linear, 1)
        return vertices


def _corners(indices: Rows | None, vertices: int, part: range, mode: int) -> np.ndarray:
    """Return (n, 1) vertices for points, and else (n, 3). A line is a flat triangle.

    These are the primitives whose last index lies in `part`.
    """

    def read(start: int, stop: int) -> np.ndarray:
        start = max(start, 0)
        return (
            np.arange(start, stop)
            if indices is None
            else indices[start:stop][:, 0].astype(np.int64)
        )

    if mode == _POINTS:
        return read(part.start, part.stop)[:, None]
    if mode == _TRIANGLES:
        return read(part.start, part.stop - len(part) % 3).reshape(-1, 3)
    if mode == _STRIP:
        return strip_corners(read(part.start - 2, part.stop))[0]
    if mode == _FAN:
        rim = read(max(part.start - 1, 1), part.stop)
        return np.column_stack([read(0, 1).repeat(len(rim[1:])), rim[:-1], rim[1:]])
    line, step = read(part.start - (mode != _LINES), part.stop), 2 if mode == _LINES else 1
    if mode == _LINE_LOOP and part.stop == (vertices if indices is None else len(indices)):
        line = np.append(line, read(0, 1))
    return np.column_stack([line[:-1:step], line[1::step], line[1::step]])
