"""Geomview's OFF, with the normals and colours of its NOFF and COFF forms."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from svo.builders.readers.meshes.polygons import check_indices, face_batches, triangles_of
from svo.builders.readers.text.lines import MAX_LINE_BYTES, Lines, read_lines
from svo.builders.readers.text.rows import RowSpan, count_text_rows
from svo.builders.readers.text.tokens import ranges, tokenize
from svo.builders.scratch.columns import concatenate
from svo.builders.scratch.store import Stored, load
from svo.builders.sources.colors import full_scale, greatest, tints_of, to_bytes
from svo.builders.sources.primitives import Passes, Points, Source, Triangles
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import VertexTable, mesh_columns

_KEYWORD = re.compile(rb"\A((?:[ \t]*(?:#.*)?\n)*+[ \t]*)((?:ST)?C?N?4?)OFF", re.IGNORECASE)


def read(reading: Reading) -> Passes[Source]:
    prefix, counts, start = _header(reading)
    text = yield from count_text_rows(reading)
    lines = sum(text.counts) - start
    if not ((counts >= 0) & (counts % 1 == 0)).all() or counts.sum() != lines:
        raise reading.error(
            f"it declares {counts[0]:.10g} vertices and {counts[1]:.10g} faces, but has {lines} "
            "such lines"
        )
    vertex_count, face_count = map(int, counts)
    vertex_spans = text.section(start, vertex_count)
    face_spans = text.section(start + vertex_count, face_count)
    found = yield [
        *(partial(_store_vertices, reading, span, b"N" in prefix) for span in vertex_spans),
        *(partial(_store_faces, reading, span, vertex_count) for span in face_spans),
    ]
    reading.temporaries += [stored for stored, _ in found]
    vertices, faces = found[: len(vertex_spans)], found[len(vertex_spans) :]
    has_colors = all("color" in stored for stored, _ in vertices)  # for all, or else for none
    pieces = [
        {n: c for n, c in stored.items() if has_colors or n != "color"} for stored, _ in vertices
    ]
    if not faces:
        return Source([partial(_points, piece) for piece in pieces])
    scales = (full_scale(max((most for _, most in each), default=0)) for each in (vertices, faces))
    mesh = _Mesh(reading, VertexTable(pieces), *scales)
    return Source([partial(mesh.triangles, stored) for stored, _ in faces])


def _header(reading: Reading) -> tuple[bytes, np.ndarray, int]:
    """Return the keyword's prefix, the counts of vertices and faces, and the header's rows."""
    data = b""
    for lines in read_lines(reading.path):
        data += lines.data
        rows = len(tokenize(reading.path, Lines(data, 1)).starts) - 1
        if rows >= 2 or len(data) > MAX_LINE_BYTES:
            break
    keyword = _KEYWORD.match(data)
    prefix = keyword[2].upper() if keyword else b""
    if b"4" in prefix:
        raise reading.error("four-dimensional OFF is not supported")
    # The counts may follow the keyword on its line, even without a space.
    tokens = tokenize(reading.path, Lines(_KEYWORD.sub(rb"\1", data, 1), 1))
    if len(tokens.starts) < 2:
        raise reading.error("it has no counts of vertices and faces")
    return prefix, tokens.table(np.array([0]), 0, 2)[0], 1 + rows - (len(tokens.starts) - 1)


def _store_vertices(reading: Reading, span: RowSpan, has_normals: bool) -> tuple[Stored, float]:
    """Store a span's vertices, and return them with their greatest colour."""
    parts, used = [], 6 if has_normals else 3
    for tokens, rows in span.batches():
        parts.append({"position": tokens.table(rows, 0, 3)})
        if has_normals:
            parts[-1]["normal"] = tokens.table(rows, 3, 3).astype(np.float32)
        if tokens.counts[rows].min() >= used + 3:
            parts[-1]["color"] = tokens.table(rows, used, 3).astype(np.float32)
    columns = concatenate(parts)
    if not all("color" in part for part in parts):
        columns.pop("color", None)
    return reading.resources.store.put(columns), greatest(columns.get("color", np.zeros(0)))


def _store_faces(reading: Reading, span: RowSpan, vertices: int) -> tuple[Stored, float]:
    """Store a span's faces, and return them with their greatest colour."""
    parts, first = [], span.first
    for tokens, rows in span.batches():
        sizes, spare = tokens.table(rows, 0, 1)[:, 0], tokens.counts[rows] - 1
        good = (sizes >= 0) & (sizes <= spare) & (sizes % 1 == 0)
        if not good.all():
            raise tokens.error(tokens.starts[rows[good.argmin()]], "the face has too few indices")
        counts, firsts = sizes.astype(np.int32), tokens.starts[rows] + 1
        indices = check_indices(
            tokens.numbers(ranges(firsts, counts)), counts, vertices, first, reading
        )
        colored, colors = spare - counts >= 3, np.full((len(rows), 3), np.nan, np.float32)
        colors[colored] = tokens.numbers((firsts + counts)[colored, None] + np.arange(3))
        parts.append((counts, indices.astype(np.min_scalar_type(vertices)), colored, colors))
        first += len(rows)
    counts, indices, colored, colors = map(np.concatenate, zip(*parts, strict=True))
    columns = {"counts": counts, "indices": indices}
    columns |= {"colored": colored, "rgb": colors} if colored.any() else {}
    return reading.resources.store.put(columns), greatest(colors)


def _points(stored: Stored) -> Iterator[Points]:
    yield Points(load(stored))


@dataclass
class _Mesh:
    reading: Reading
    vertices: VertexTable
    vertex_scale: float
    face_scale: float

    def triangles(self, stored: Stored) -> Iterator[Triangles]:
        own = load(stored)
        for faces, rows in face_batches(own["counts"]):
            counts = own["counts"][faces]
            vertices, places = self.vertices.used_by(own["indices"][rows])
            if len(places) == 0:
                continue
            if "color" in vertices:
                vertices["tint"] = tints_of(to_bytes(vertices.pop("color"), self.vertex_scale))
            corners = mesh_columns(vertices, places)
            if "rgb" in own:
                tints = np.repeat(
                    tints_of(to_bytes(own["rgb"][faces], self.face_scale)), counts, axis=0
                )
                has_own = np.repeat(own["colored"][faces], counts)[:, None]
                corners["tint"] = np.where(has_own, tints, corners.get("tint", tints))
            yield triangles_of(counts, corners, self.reading)
