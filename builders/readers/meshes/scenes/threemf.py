"""3MF through lib3mf: the items of the build, with the colours and textures of their triangles."""

from __future__ import annotations

import importlib.util
import zipfile
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.meshes import trimesh_objects
from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import Scene, read_scene
from svo.builders.scratch.columns import Columns
from svo.builders.sources.materials import GREY, WHITE, Material, Wrap
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading

_BYTES_PER_BYTE = 5  # of memory, for each unpacked byte
_UNITS = 1e-6, 1e-3, 1e-2, 0.0254, 0.3048, 1.0  # by lib3mf's number


def read(reading: Reading) -> Source:
    if not zipfile.is_zipfile(reading.path):
        raise reading.error("it is no valid 3MF file, which is a zip archive; it may be cut short")
    if not importlib.util.find_spec("lib3mf") and importlib.util.find_spec("lxml"):
        reading.warn("its colours and its unit are ignored without the package lib3mf")
        return trimesh_objects.read(reading)
    reading.require("lib3mf", "meshes")
    with zipfile.ZipFile(reading.path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    return read_scene(reading, "lib3mf", _fill, _BYTES_PER_BYTE * size)


def _fill(scene: Scene) -> None:
    import lib3mf

    model = lib3mf.get_wrapper().CreateModel()
    try:
        model.QueryReader("3mf").ReadFromFile(str(scene.reading.path))
    except lib3mf.ELib3MFException as error:
        raise scene.reading.error(
            f"it is no valid 3MF file: {error.get_error_message()}"
        ) from error
    scene.unit, scene.up = _UNITS[int(model.GetUnit())], np.array([0, 0, 1])
    properties, items = Properties(model, scene), model.GetBuildItems()
    stack: list[tuple[Any, np.ndarray, int]] = []
    while items.MoveNext():
        item = items.GetCurrent()
        stack.insert(0, (item.GetObjectResource(), _matrix(item.GetObjectTransform()), 0))
    while stack:
        thing, transform, nesting = stack.pop()
        scene.visit(nesting)
        number = thing.GetUniqueResourceID()
        if thing.IsComponentsObject():
            group = model.GetComponentsObjectByID(number)
            for part in map(group.GetComponent, reversed(range(group.GetComponentCount()))):
                own = transform @ _matrix(part.GetTransform())
                stack.append((part.GetObjectResource(), own, nesting + 1))
        elif not thing.IsMeshObject():
            scene.reading.warn("its implicit surfaces are left out; export them as meshes")
        elif scene.place(number, transform):
            _add_mesh(scene, number, model.GetMeshObjectByID(number), properties)


def _matrix(theirs: Any) -> np.ndarray:
    return np.vstack([np.frombuffer(theirs, np.float32).reshape(4, 3).T, (0, 0, 0, 1)])


def _table(structures: list[Any], dtype: str, width: int) -> np.ndarray:
    return np.frombuffer(b"".join(map(bytes, structures)), dtype).reshape(-1, width)


def _add_mesh(scene: Scene, key: int, mesh: Any, properties: Properties) -> None:
    positions = _table(mesh.GetVertices(), "f4", 3)
    faces = _table(mesh.GetTriangleIndices(), "u4", 3)
    if mesh.BeamLattice().GetBeamCount():
        scene.reading.warn("its beam lattices are left out; export them as meshes")
    if len(faces):
        # Each triangle has a group of properties, and one of them for each corner.
        chosen = _table(mesh.GetAllTriangleProperties(), "u4", 4).copy()
        group, default, is_given = mesh.GetObjectLevelProperty()
        if is_given:
            chosen[chosen[:, 0] == 0] = group, default, default, default
        corners, materials = properties.at_corners(chosen[:, 0].repeat(3), chosen[:, 1:].ravel())
        scene.add(key, positions, np.full(len(faces), 3), faces.ravel(), corners, materials)


_BASE_MATERIALS, _TEXTURE, _COLORS, _COMPOSITE, _LAYERS = range(1, 6)  # lib3mf's kinds of group
_WRAPS = Wrap.REPEAT, Wrap.MIRROR, Wrap.CLAMP, Wrap.CLAMP  # by its tile styles
_NEAREST, _MULTIPLY = 2, 2


class _Value(NamedTuple):
    color: np.ndarray  # sRGB and alpha, to 255
    uv: tuple[float, float] = (0.0, 0.0)
    material: Material = WHITE


class Properties:
    def __init__(self, model: Any, scene: Scene) -> None:
        self._model, self._scene = model, scene
        self._textured = cache(self._find_textured)

    def at_corners(self, groups: np.ndarray, numbers: np.ndarray) -> tuple[Columns, list[Material]]:
        """Return the columns of corners with these properties. Group 0 is none."""
        if not groups.any():
            return {}, [GREY]
        keys, places = np.unique(groups.astype(np.int64) << 32 | numbers, return_inverse=True)
        values = [self._value(key >> 32, key & 0xFFFFFFFF) for key in keys.tolist()]
        materials: dict[Material, int] = {}
        own = [materials.setdefault(value.material, len(materials)) for value in values]
        tints = np.rint([(*value.color[:3], 255) for value in values]).astype(np.uint8)
        columns: Columns = {"tint": tints[places], "material": np.array(own, np.int32)[places]}
        if any(material.texture for material in materials):
            columns["uv"] = np.array([value.uv for value in values], np.float32)[places]
        return columns, list(materials)

    def _value(self, group: int, number: int) -> _Value:
        model, white = self._model, np.full(4, 255.0)
        kind = int(model.GetPropertyTypeByID(group)) if group else 0
        if kind == _BASE_MATERIALS:
            return _Value(_color(model.GetBaseMaterialGroupByID(group).GetDisplayColor(number)))
        if kind == _COLORS:
            return _Value(_color(model.GetColorGroupByID(group).GetColor(number)))
        if kind == _TEXTURE:
            place = model.GetTexture2DGroupByID(group).GetTex2Coord(number)
            return _Value(white, (place.U, 1 - place.V), self._textured(group))
        if kind == _COMPOSITE:
            mixtures = model.GetCompositeMaterialsByID(group)
            bases, parts = mixtures.GetBaseMaterialGroup(), mixtures.GetComposite(number)
            colors = [_color(bases.GetDisplayColor(part.PropertyID)) for part in parts]
            return _Value(np.average(colors, 0, [part.MixingRatio + 1e-9 for part in parts]))
        if kind == _LAYERS:
            return self._layered(model.GetMultiPropertyGroupByID(group), number)
        return _Value(white, material=GREY)

    def _layered(self, group: Any, number: int) -> _Value:
        """Blend layers from the bottom up. A texture hides those under it, or multiplies them."""
        blended = None
        for k, own in enumerate(group.GetMultiProperty(number)):
            layer = group.GetLayer(k)
            value = self._value(layer.ResourceID, own)
            if blended is None:
                blended = value
            elif layer.TheBlendMethod == _MULTIPLY:
                top = value if value.material.texture else blended
                blended = top._replace(color=blended.color * value.color / 255)
            elif value.material.texture:
                if value.material.texture.has_alpha:
                    self._scene.reading.warn("the layers under its textures do not show through")
                blended = value
            else:
                share = value.color[3] / 255
                blended = (
                    value
                    if share == 1
                    else blended._replace(
                        color=blended.color + share * (value.color - blended.color)
                    )
                )
        return blended or self._value(0, 0)

    def _find_textured(self, group: int) -> Material:
        texture = self._model.GetTexture2DGroupByID(group).GetTexture2D()
        attachment, (wrap_u, wrap_v) = texture.GetAttachment(), texture.GetTileStyleUV()
        data = bytes(attachment.WriteToBuffer())
        wrap, is_nearest = (_WRAPS[wrap_u], _WRAPS[wrap_v]), texture.GetFilter() == _NEAREST
        picture = Map(attachment.GetPath(), None, wrap, is_nearest, lambda _: data)
        return self._scene.looks.material(Look(color_map=picture, cutoff=0.0))  # a print is solid


def _color(theirs: Any) -> np.ndarray:
    return np.frombuffer(theirs, np.uint8).astype(np.float64)
