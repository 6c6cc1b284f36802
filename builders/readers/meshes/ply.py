"""PLY meshes and point clouds. The vertices of a mesh are read first, and wait in the store."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from svo.builders.readers import splats
from svo.builders.readers.fields import find_fields, gather_fields, offer_fields
from svo.builders.readers.meshes.ply_elements import Batch, Span, batches, locate_rows, long_lists
from svo.builders.readers.meshes.ply_header import Element, Header
from svo.builders.readers.meshes.polygons import (
    check_indices,
    face_batches,
    strip_corners,
    triangles_of,
)
from svo.builders.scratch.columns import Columns, concatenate
from svo.builders.scratch.store import Stored, load
from svo.builders.sources.colors import full_scale, greatest, tints_of, to_bytes
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.images import find_image, flip_v
from svo.builders.sources.materials import GREY, WHITE, Material, Texture
from svo.builders.sources.primitives import Part, Passes, Points, Source, Triangles
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import VertexTable, mesh_columns

_SURFACES = ("face", "tristrips")
_ENDS = "vertex1", "vertex2"  # of an edge


def read(reading: Reading) -> Passes[Source]:
    header = Header(reading)
    elements = list(zip(header.elements, (yield from locate_rows(header)), strict=True))
    vertex_spans = [(e, span) for e, spans in elements if e.name == "vertex" for span in spans]
    if vertex_spans and splats.is_compressed(_scalar_names(vertex_spans[0][0])):
        return _compressed_splats(header, elements)
    faces = sum(e.rows for e in header.elements if e.name in _SURFACES)
    for element, _ in vertex_spans[:1]:
        offer_fields(_scalar_names(element), reading)
    crs = "".join(c.split(None, 2)[2] for c in header.comments if re.match(r"comment crs +\S", c))
    georeference = Georeference(crs or None)
    edges = [(e, span) for e, spans in elements if _is_edges(e) for span in spans]
    points: list[Part] = [partial(_points, header, *each) for each in vertex_spans]
    if not (faces or edges) or reading.options.builder == "points":
        return Source(
            points,
            scratch=12 * sum(span.rows for _, span in vertex_spans),
            georeference=georeference,
        )
    if not vertex_spans:
        raise reading.error("it has faces but no vertices")

    materials = _materials(header) if "color" in reading.samples else []
    wanted = reading.samples | ({"uv"} if materials else set())
    found = yield [partial(_store_vertices, header, *each, wanted) for each in vertex_spans]
    reading.temporaries += (pieces := [stored for stored, _ in found])
    scale = full_scale(max(most for _, most in found))
    mesh = _Mesh(header, VertexTable(pieces), scale, materials)
    parts: list[Part] = [] if faces or reading.options.builder == "triangles" else points
    for element, spans in elements:
        if element.name == "face":
            parts += [partial(mesh.faces, element, span) for span in spans]
        elif element.name == "tristrips":  # a strip's winding depends on all before it
            parts.append(partial(mesh.strips, element, spans))
    parts += [partial(mesh.edges, *each) for each in edges]
    return Source(parts, scratch=16 * faces, georeference=georeference)


def _compressed_splats(header: Header, elements: list[tuple[Element, list[Span]]]) -> Source:
    by_name = {element.name: (element, spans) for element, spans in elements}
    (vertices, spans), chunks = by_name["vertex"], by_name.get("chunk")
    if not chunks or chunks[0].rows * splats.CHUNK_SPLATS < vertices.rows:
        raise header.reading.error("its compressed splats lack the chunks that hold their ranges")
    ranges = concatenate([rows for span in chunks[1] for rows in _named(header, chunks[0], span)])
    stored = header.reading.resources.store.put(ranges)
    header.reading.temporaries.append(stored)
    return Source([partial(_unpacked_splats, header, vertices, span, stored) for span in spans])


def _unpacked_splats(
    header: Header, element: Element, span: Span, ranges: Stored
) -> Iterator[Points]:
    first, chunks = span.first, load(ranges)
    for fields in _named(header, element, span):
        yield splats.unpacked_points(fields, chunks, first)
        first += len(fields["packed_color"])


def _named(header: Header, element: Element, span: Span) -> Iterator[Columns]:
    for batch in batches(header, element, span):
        named = zip(_scalar_names(element), batch, strict=True)
        yield {name: values.items for name, values in named if name}


def _is_edges(element: Element) -> bool:
    return element.name == "edge" and element.rows > 0 and set(_ENDS) <= set(_scalar_names(element))


def _materials(header: Header) -> list[Material]:
    materials = []
    for words in (comment.split(None, 2) for comment in header.comments):
        if len(words) == 3 and words[1].lower() == "texturefile":
            image = find_image(header.reading.find(words[2]), words[2], header.reading)
            materials.append(
                Material(texture=Texture(image), plain_color=GREY.color) if image else GREY
            )
    return materials


def _fields(element: Element, wanted: frozenset[str]) -> dict[str, list[int]]:
    return find_fields(_scalar_names(element), wanted)


def _scalar_names(element: Element) -> list[str]:
    return ["" if p.count_dtype else p.name for p in element.properties]


def _vertices(
    header: Header, element: Element, span: Span, wanted: frozenset[str], are_points: bool = False
) -> Iterator[Columns]:
    fields = _fields(element, wanted)
    if "position" not in fields:
        raise header.reading.error("its vertices have no x, y and z")
    for batch in batches(header, element, span):
        values = [each.items for each in batch]
        columns = gather_fields(fields, values.__getitem__)
        if are_points and splats.is_splat(names := _scalar_names(element)):
            columns = splats.as_points(columns, dict(zip(names, values, strict=True)))
        yield columns


def _points(header: Header, element: Element, span: Span) -> Iterator[Points]:
    return map(Points, _vertices(header, element, span, header.reading.wanted, are_points=True))


def _store_vertices(
    header: Header, element: Element, span: Span, wanted: frozenset[str]
) -> tuple[Stored, float]:
    """Store a span's vertices, and return them with their greatest colour."""
    columns = concatenate(list(_vertices(header, element, span, wanted)))
    most = greatest(columns.get("color", np.zeros(0)))
    return header.reading.resources.store.put(columns), most


@dataclass
class _Mesh:
    header: Header
    vertices: VertexTable
    color_scale: float
    materials: list[Material]

    def faces(self, element: Element, span: Span) -> Iterator[Triangles]:
        lists = [k for k, p in enumerate(element.properties) if p.count_dtype]
        places = [k for k in lists if element.names[k].startswith("vertex_ind")] or lists
        if not places:
            raise self.header.reading.error("its faces have no list of vertex indices")
        first = span.first
        for batch in batches(self.header, element, span):
            indices, counts = batch[places[0]]
            assert counts is not None
            yield from self._polygons(
                first, counts, indices, self._own_columns(element, batch, counts)
            )
            first += len(counts)

    def edges(self, element: Element, span: Span) -> Iterator[Triangles]:
        first = span.first
        for batch in batches(self.header, element, span):
            ends = np.column_stack([batch[element.names.index(name)].items for name in _ENDS])
            counts = np.full(len(ends), 2)
            own = self._own_columns(element, batch, counts)
            yield from self._polygons(first, counts, ends.ravel(), own)
            first += len(counts)

    def strips(self, element: Element, spans: list[Span]) -> Iterator[Triangles]:
        tail, run, first = np.empty(0, np.int64), 0, 0
        for piece in long_lists(self.header, element, spans):
            strip = np.concatenate([tail, piece])
            corners, run = strip_corners(strip, max(run - len(tail), 0))
            tail = strip[len(strip) - min(run, 2) :]
            yield from self._polygons(first, np.full(len(corners), 3), corners.ravel(), {})
            first += len(corners)

    def _polygons(
        self, first: int, counts: np.ndarray, indices: np.ndarray, own: Columns
    ) -> Iterator[Triangles]:
        reading = self.header.reading
        indices = check_indices(indices, counts, len(self.vertices), first, reading)
        for faces, rows in face_batches(counts):
            vertices, places = self.vertices.used_by(indices[rows])
            if "color" in vertices:
                colors = vertices.pop("color")
                vertices["tint"] = tints_of(
                    to_bytes(colors, None if colors.dtype == np.uint8 else self.color_scale)
                )
            if "uv" in vertices:
                vertices["uv"] = flip_v(vertices["uv"])
            corners = mesh_columns(vertices, places) | {name: c[rows] for name, c in own.items()}
            materials = self.materials if "uv" in corners else []
            if materials and "tint" in corners:
                # Scanners write both. The texture is the better, unless it is missing.
                is_found = np.array([material.texture is not None for material in materials])
                is_textured = is_found[corners.get("material", np.zeros(len(places), np.intp))]
                corners["tint"] = np.where(is_textured[:, None], np.uint8(255), corners["tint"])
                corners = {n: c for n, c in corners.items() if n != "tint" or not is_found.all()}
                materials = [material if material.texture else WHITE for material in materials]
            yield triangles_of(counts[faces], corners, reading, materials)

    def _own_columns(self, element: Element, batch: Batch, counts: np.ndarray) -> Columns:
        """Return the corners' columns that the faces hold themselves."""
        names, own = element.names, {}
        if colors := _fields(element, self.header.reading.samples & {"color"}).get("color"):
            color = to_bytes(np.column_stack([batch[place].items for place in colors]))
            own["tint"] = np.repeat(tints_of(color), counts, axis=0)
        if self.materials and "texcoord" in names:
            uvs, lengths = batch[names.index("texcoord")]
            if lengths is not None and ((lengths == 2 * counts) | (lengths == 0)).all():
                own["uv"] = np.zeros((counts.sum(), 2), np.float32)
                own["uv"][np.repeat(lengths > 0, counts)] = flip_v(uvs.reshape(-1, 2))
        if "uv" in own and "texnumber" in names:
            numbers, lengths = batch[names.index("texnumber")]
            if lengths is None:
                numbers = np.nan_to_num(numbers).clip(0, len(self.materials) - 1)
                own["material"] = np.repeat(numbers.astype(np.intp), counts)
        return own
