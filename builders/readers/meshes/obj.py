"""Wavefront OBJ: faces, lines and points, with vertex colours and materials.

One pass parses ranges of the file on all cores. The parts then look up their faces' vertices.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.readers.meshes.mtl import Library, MappedMaterial
from svo.builders.readers.meshes.obj_ranges import (
    KINDS,
    MAX_MALFORMED,
    RELATIVE,
    Parsed,
    parse_range,
)
from svo.builders.readers.meshes.polygons import face_batches, triangles_of
from svo.builders.readers.text.lines import text_ranges
from svo.builders.scratch.columns import FACES, Columns, take
from svo.builders.scratch.store import Stored
from svo.builders.sources.colors import full_scale, tints_of, to_bytes
from svo.builders.sources.images import flip_v
from svo.builders.sources.materials import WHITE
from svo.builders.sources.primitives import PART_ROWS, Passes, Points, Source, Triangles, shares
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import VertexTable
from svo.errors import warn

_FREE_FORMS = "free-form surfaces or curves, which are not supported; export them as polygons"
_NONE = np.iinfo(np.int64).min  # the index of a corner without a texture coordinate or a normal


class _Faces(NamedTuple):
    """The faces of one range, with what only the ranges before it could tell."""

    stored: Stored
    first: int  # the number of its first face in the file
    defined: np.ndarray  # how many of each of KINDS come before the range
    materials: np.ndarray  # the file's number for each of its own

    def materials_of(self, faces: slice, counts: np.ndarray) -> np.ndarray:
        """Return the int32 material of each corner of some faces."""
        own, numbers = self.stored["material"], self.materials.astype(np.int32)
        if len(own) == 1:
            return np.broadcast_to(numbers.take(own[:]), int(counts.sum()))
        return numbers.take(own[faces]).repeat(counts)

    def indices(self, kind: int, rows: slice) -> np.ndarray:
        """Return the corners' indices from 0 into one of KINDS, with _NONE where they have none."""
        if KINDS[kind] not in self.stored:
            return np.full(rows.stop - rows.start, _NONE)
        written = self.stored[KINDS[kind]][rows]
        if written.min(initial=1) > 0:
            return written - 1
        written = written.astype(np.int64)
        absolute = np.where(written > 0, written - 1, _NONE)
        return np.where(written < 0, written - RELATIVE + self.defined[kind], absolute)


def read(reading: Reading) -> Passes[Source]:
    ranges, store = text_ranges(reading.path, reading.resources.scratch), reading.resources.store
    parsed: list[Parsed] = yield [partial(parse_range, text, store) for text in ranges]
    reading.temporaries += [stored for each in parsed for stored in (*each.tables, each.faces)]
    library, names, used = Library(reading), {"": 0}, set()
    faces, defined, first, current = [], np.zeros(3, np.int64), 0, 0
    malformed: dict[int, Exception] = {}
    for text, each in zip(ranges, parsed, strict=True):
        if each.reaches_back > defined[0]:
            parse_range(text, store, int(defined[0]))  # to raise the error that names the line
        for name in each.libraries:
            library.add(name)
        numbers = np.array([current, *(names.setdefault(n, len(names)) for n in each.materials)])
        used |= set(numbers[each.used_materials].tolist())
        malformed |= {int(defined[0]) + v: error for v, error in each.malformed.items()}
        if each.faces:
            faces.append(_Faces(each.faces, first, defined, numbers))
            first += len(each.faces["counts"])
        defined, current = defined + each.defined, numbers[-1]
    _check_malformed(malformed, faces)
    if any(each.has_free_forms for each in parsed):
        if not faces:
            raise reading.error(f"it has only {_FREE_FORMS}")
        reading.warn(f"its faces are built, but it also has {_FREE_FORMS}")

    if max(each.most_corners for each in parsed) <= 1:
        scene = _Scene(reading, parsed, [MappedMaterial()])
        everything = [] if faces else shares(len(scene.positions), PART_ROWS)
        selections: list[_Faces | range] = [*faces, *everything]
        return Source([partial(scene.points, each) for each in selections])
    mappings = [
        library.mapped(name) if n in used else MappedMaterial() for name, n in names.items()
    ]
    if all(mappings[n].material.is_invisible for n in used):
        reading.warn(
            "all of its materials have d 0, which would make them invisible; it is ignored"
        )
        mappings = [library.mapped(name, may_vanish=False) for name in names]
    scene = _Scene(reading, parsed, mappings)
    return Source([partial(scene.triangles, each) for each in faces])


def _check_malformed(malformed: dict[int, Exception], faces: list[_Faces]) -> None:
    """Raise the error of a vertex that cannot be read, unless there are few and none is used."""
    if not malformed:
        return
    first = next(iter(malformed.values()))
    if not faces or len(malformed) > MAX_MALFORMED:
        raise first
    for each in faces:
        vertices = each.indices(0, slice(0, len(each.stored["v"])))
        if len(used := vertices[np.isin(vertices, list(malformed))]):
            raise malformed[int(used.min())]
    warn(f"{first}; ignored {len(malformed)} such unused vertices")


class _Scene:
    """All vertices and materials of a file."""

    def __init__(
        self, reading: Reading, parsed: list[Parsed], mappings: list[MappedMaterial]
    ) -> None:
        self.reading = reading
        self.positions, self.uvs, self.normals = (
            VertexTable([each.tables[k] for each in parsed]) for k in range(3)
        )
        self._color_scale = full_scale(max(each.greatest_color or 0 for each in parsed))
        self._materials = [mapped.material for mapped in mappings]
        self._is_textured = np.array([material.is_textured for material in self._materials])
        self._scales = np.array([mapped.scale for mapped in mappings])
        self._offsets = np.array([mapped.offset for mapped in mappings])

    def points(self, which: _Faces | range) -> Iterator[Points]:
        """Yield the vertices that `p` statements name, or those in a range."""
        if isinstance(which, range):
            indices = np.arange(which.start, which.stop)
        else:
            indices = self._vertices(which, slice(None), slice(0, len(which.stored["v"])))
        columns, places = self.positions.used_by(indices)
        if "rgb" in columns:
            columns["color"] = to_bytes(columns.pop("rgb"), self._color_scale)
        if len(self.normals) == len(self.positions):
            columns |= self.normals.used_by(indices)[0]
        yield Points(take(columns, places))

    def triangles(self, faces: _Faces) -> Iterator[Triangles]:
        all_counts = faces.stored["counts"][:]
        for batch, rows in face_batches(all_counts):
            counts = all_counts[batch]
            vertices, places = self.positions.used_by(self._vertices(faces, batch, rows))
            material = faces.materials_of(batch, counts)
            columns = {"position": vertices["position"], FACES: places, "material": material}
            if self._is_textured.any():
                uvs = self._optional(self.uvs, faces.indices(1, rows), "uv", 0)
                columns["uv"] = flip_v(
                    uvs * self._scales.take(material, 0) + self._offsets.take(material, 0)
                )
            if len(self.normals) and "normal" in self.reading.samples:
                columns["normal"] = self._optional(
                    self.normals, faces.indices(2, rows), "normal", np.nan
                )
            if "rgb" in vertices:
                self._add_tints(columns, vertices["rgb"], counts)
            yield triangles_of(counts, columns, self.reading, [*self._materials, WHITE])

    def _vertices(self, faces: _Faces, batch: slice, rows: slice) -> np.ndarray:
        indices, defined = faces.indices(0, rows), len(self.positions)
        if indices.max(initial=-1) >= defined:
            corner = int((indices >= defined).argmax())
            ends = np.cumsum(faces.stored["counts"][batch])
            face = (
                faces.first + (batch.start or 0) + np.searchsorted(ends, corner, side="right") + 1
            )
            raise self.reading.error(
                f"face {face} refers to vertex {indices[corner] + 1}, but there are only "
                f"{defined} vertices"
            )
        return indices

    def _add_tints(self, columns: Columns, colors: np.ndarray, counts: np.ndarray) -> None:
        """Let a face with a coloured corner show those colours in place of a plain material."""
        places, face = columns[FACES], np.repeat(np.arange(len(counts)), counts)
        is_colored = np.isfinite(colors).all(axis=1).take(places)
        is_tinted = (np.bincount(face, is_colored) > 0)[face] & ~self._is_textured[
            columns["material"]
        ]
        columns["tint"] = tints_of(to_bytes(colors, self._color_scale)).take(places, axis=0)
        columns["tint"][~is_tinted] = 255
        columns["material"] = np.where(is_tinted, len(self._materials), columns["material"])

    def _optional(
        self, table: VertexTable, indices: np.ndarray, name: str, default: float
    ) -> np.ndarray:
        """Look up the corners' `uv` or `normal`.

        A wrong normal is no error, for it can be made anew.
        """
        is_known = (indices >= 0) & (indices < len(table))
        if name == "uv" and len(table) and (wrong := indices[~is_known & (indices != _NONE)]).size:
            raise self.reading.error(
                f"a face refers to texture coordinate {wrong[0] + 1} of {len(table)}"
            )
        if not is_known.any():
            return np.full((len(indices), 2 if name == "uv" else 3), default, np.float32)
        columns, places = table.used_by(np.where(is_known, indices, indices[is_known.argmax()]))
        values = columns[name].take(places, axis=0)
        values[~is_known] = default
        return values
