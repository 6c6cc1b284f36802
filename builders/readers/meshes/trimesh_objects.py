"""trimesh objects and numpy arrays, and the file formats that are left to trimesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from svo.builders.readers.meshes.polygons import check_indices
from svo.builders.scratch.columns import Columns, take
from svo.builders.scratch.indexing import renumber
from svo.builders.sources.colors import tints_of, to_bytes
from svo.builders.sources.images import flip_v, store_image
from svo.builders.sources.instances import Instances, instanced_parts
from svo.builders.sources.materials import (
    GREY,
    WHITE,
    Cutoff,
    ImageFile,
    Material,
    Texture,
    emission_of,
    rgba_of,
)
from svo.builders.sources.primitives import PART_ROWS, Part, Points, Source, Triangles, shares
from svo.builders.sources.reading import Reading
from svo.builders.sources.vertices import mesh_columns
from svo.errors import SvoError, missing_extra
from svo.treelets.attributes import LINEAR_FROM_BYTE

_BYTES_PER_BYTE = 50  # of memory, for each byte of a file; most of these formats are zipped XML


def read(reading: Reading) -> Source:
    reading.load_whole(_BYTES_PER_BYTE * reading.size)
    import trimesh

    try:
        scene = trimesh.load(reading.path, force="scene", process=False)
    except ImportError as error:
        purpose = f"{reading.path}: this kind of file"
        package = str(error.name or error).removeprefix("No module named ").strip("'")
        if package == "cascadio":  # a whole CAD kernel, and so in none of the extras
            raise SvoError(
                f"{purpose} needs cascadio; install it with: pip install cascadio"
            ) from error
        raise missing_extra(package, "meshes", purpose) from error
    return Source(
        _Converter(reading).scene(scene),
        up_axis="z" if reading.path.suffix.lower() == ".3mf" else None,
    )


def read_object(source: object, reading: Reading) -> Source:
    import trimesh

    if isinstance(source, trimesh.Scene):
        return Source(_Converter(reading).scene(source))
    if isinstance(source, trimesh.Trimesh | trimesh.PointCloud):
        return Source(_Converter(reading).geometry(source))
    raise reading.error(
        "an input must be a path, a trimesh object, a numpy array or a treelet builder"
    )


class _Converter:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._materials: dict[int, Material] = {}
        self._images: dict[int, ImageFile] = {}

    def scene(self, scene: Any) -> list[Part]:
        transforms: dict[str, list[np.ndarray]] = {}
        for node in scene.graph.nodes_geometry:
            transform, name = scene.graph[node]
            transforms.setdefault(name, []).append(transform)
        return instanced_parts(
            Instances(part, min(len(scene.geometry[name].vertices), PART_ROWS), np.array(own))
            for name, own in transforms.items()
            for part in self.geometry(scene.geometry[name])
        )

    def geometry(self, geometry: Any) -> list[Part]:
        vertices = {"position": np.asarray(geometry.vertices)}
        if hasattr(geometry, "faces"):
            return self._mesh(geometry, vertices)
        if hasattr(geometry, "entities"):  # a path has no surface
            return []
        if np.shape(geometry.colors)[:1] == (len(geometry.vertices),):
            vertices["color"] = np.asarray(geometry.colors, np.uint8).reshape(-1, 4)[:, :3]
        return [
            partial(_points, vertices, rows) for rows in shares(len(geometry.vertices), PART_ROWS)
        ]

    def _mesh(self, mesh: Any, vertices: Columns) -> list[Part]:
        visual, materials, per_face = mesh.visual, [], {}
        if visual.kind == "vertex":
            vertices["tint"] = tints_of(np.asarray(visual.vertex_colors))
        elif visual.kind == "face":
            per_face["tint"] = np.broadcast_to(
                tints_of(np.asarray(visual.face_colors))[:, None], (len(mesh.faces), 3, 4)
            )
        elif visual.kind == "texture":
            materials = [
                self._material(m) for m in getattr(visual.material, "materials", [visual.material])
            ]
            if visual.face_materials is not None:
                per_face["material"] = np.asarray(visual.face_materials)
            if visual.uv is not None and len(visual.uv) == len(mesh.vertices):
                vertices["uv"] = flip_v(np.asarray(visual.uv))
            if "color" in visual.vertex_attributes:
                vertices["tint"] = tints_of(to_bytes(np.asarray(visual.vertex_attributes["color"])))
        faces = np.asarray(mesh.faces).reshape(-1, 3)
        check_indices(faces.ravel(), 3, len(mesh.vertices), 0, self.reading)
        read = partial(_triangles, vertices, faces, per_face, materials)
        return [partial(read, rows) for rows in shares(len(faces), PART_ROWS // 2)]

    def _material(self, theirs: Any) -> Material:
        if id(theirs) not in self._materials:
            if hasattr(theirs, "baseColorFactor"):
                ours = self._physical(theirs)
            else:
                plain = (
                    WHITE if theirs.image else Material(rgba_of(LINEAR_FROM_BYTE[theirs.diffuse]))
                )
                ours = self._textured(plain, theirs.image, theirs.name)
            self._materials[id(theirs)] = ours
        return self._materials[id(theirs)]

    def _physical(self, theirs: Any) -> Material:
        """Convert one of glTF's kind, whose colours are linear."""
        factor, image = theirs.baseColorFactor, theirs.baseColorTexture
        ours = (
            (WHITE if image else GREY)
            if factor is None
            else Material(tuple((factor / 255).tolist()))
        )
        masking = 0.5 if theirs.alphaCutoff is None else theirs.alphaCutoff
        cutoff = {"MASK": masking, "BLEND": Cutoff.HALF_OF_MOST}.get(theirs.alphaMode, 0.0)
        emission = None if theirs.emissiveFactor is None else emission_of(theirs.emissiveFactor)
        emission = emission and self._textured(emission, theirs.emissiveTexture, theirs.name)
        return replace(self._textured(ours, image, theirs.name), cutoff=cutoff, emission=emission)

    def _textured(self, material: Material, image: Any, name: object) -> Material:
        if not image:
            return material
        if id(image) not in self._images:
            self._images[id(image)] = store_image(image, str(name), self.reading)
        return replace(material, texture=Texture(self._images[id(image)]))


def _triangles(
    vertices: Columns, faces: np.ndarray, per_face: Columns, materials: list[Material], part: range
) -> Iterator[Triangles]:
    rows = slice(part.start, part.stop)
    used, places = renumber(faces[rows])
    columns = mesh_columns(take(vertices, used), places)
    yield Triangles(columns | {name: column[rows] for name, column in per_face.items()}, materials)


def _points(vertices: Columns, part: range) -> Iterator[Points]:
    yield Points({name: column[part.start : part.stop].copy() for name, column in vertices.items()})
