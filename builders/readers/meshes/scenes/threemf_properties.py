"""The properties of 3MF's materials extension, as tints, texture coordinates and materials."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import Scene
from svo.builders.scratch.columns import Columns
from svo.builders.sources.materials import GREY, WHITE, Material, Wrap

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
