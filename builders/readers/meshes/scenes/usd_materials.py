"""USD's materials, as far as UsdPreviewSurface describes them."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import Scene
from svo.builders.sources.materials import (
    BLACK,
    FAINTEST_GLASS,
    GREY,
    WHITE,
    Cutoff,
    Material,
    Wrap,
    rgba_of,
)

_WRAPS = {"clamp": Wrap.CLAMP, "black": Wrap.CLAMP, "mirror": Wrap.MIRROR}
_USUAL_UV_NAMES = "st", "st0", "UVMap", "uv"
_DEFAULT_DIFFUSE = 0.18, 0.18, 0.18


class Mapped(NamedTuple):
    material: Material = GREY
    color_name: str | None = "displayColor"  # the primvar that holds its colour, if one does
    uv_names: tuple[str, ...] = _USUAL_UV_NAMES
    uv_transform: np.ndarray = np.eye(2, 3)


class _Node:
    """A shader, whose inputs lead to values or to other shaders."""

    def __init__(self, shader: Any, time: Any) -> None:
        self._shader, self._time = shader, time
        self.kind = str(shader.GetIdAttr().Get())

    def _producer(self, name: str) -> Any:
        given = self._shader.GetInput(name)
        return next(iter(given.GetValueProducingAttributes()), None) if given else None

    def value(self, name: str, default: Any) -> Any:
        value = attribute.Get(self._time) if (attribute := self._producer(name)) else None
        return default if value is None else value

    def source(self, name: str, kind: str) -> _Node | None:
        """Return the shader that feeds an input, if its kind begins like this."""
        from pxr import UsdShade

        if (attribute := self._producer(name)) and attribute.GetName().startswith("outputs:"):
            node = _Node(UsdShade.Shader(attribute.GetPrim()), self._time)
            return node if node.kind.startswith(kind) else None
        return None

    def as_map(self) -> Map | None:
        if not (file := self.value("file", None)) or not file.path:
            return None
        layer = self._producer("file").GetPropertyStack(self._time)[0].layer
        wrap_u, wrap_v = (_WRAPS.get(self.value(f"wrap{axis}", ""), Wrap.REPEAT) for axis in "ST")
        return Map(file.path, wrap=(wrap_u, wrap_v), embedded=partial(_asset, layer))


def _map(texture: _Node | None) -> Map | None:
    return texture.as_map() if texture else None


def _asset(layer: Any, name: str) -> bytes | None:
    """Find a picture as USD does, beside the layer that names it or within its package."""
    from pxr import Ar, Sdf

    resolver = Ar.GetResolver()
    found = resolver.Resolve(Sdf.ComputeAssetPathRelativeToLayer(layer, name))
    asset = resolver.OpenAsset(found) if found else None
    return bytes(asset.GetBuffer()) if asset else None


def bound_material(prim: Any) -> Any:
    """Return the prim of the material that is bound to a prim, or None."""
    from pxr import UsdShade

    material, _ = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial(UsdShade.Tokens.preview)
    return material.GetPrim() if material else None


def mapped_material(prim: Any, scene: Scene, time: Any) -> Mapped:
    from pxr import UsdShade

    shader = UsdShade.Material(prim).ComputeSurfaceSource()[0]
    if not shader or (surface := _Node(shader, time)).kind != "UsdPreviewSurface":
        scene.reading.warn(
            "a material without a UsdPreviewSurface is replaced by the display colour"
        )
        return Mapped()
    color, opacity, emitted = (
        surface.source(name, "UsdUVTexture")
        for name in ("diffuseColor", "opacity", "emissiveColor")
    )
    threshold = float(surface.value("opacityThreshold", 0))
    emission = (
        emitted.value("scale", WHITE.color)
        if emitted
        else surface.value("emissiveColor", BLACK.color)
    )
    look = Look(
        GREY.color if color else rgba_of(surface.value("diffuseColor", _DEFAULT_DIFFUSE)),
        _map(color),
        rgba_of(color.value("scale", WHITE.color)) if color else WHITE.color,
        _map(opacity),
        (threshold or Cutoff.HALF_OF_MOST) if opacity else 0.0,
        not opacity and surface.value("opacity", 1) < (threshold or FAINTEST_GLASS),
        rgba_of(emission),
        _map(emitted),
    )
    reader = surface.source("diffuseColor", "UsdPrimvarReader")
    color_name = str(reader.value("varname", "")) if reader else None
    mapped = Mapped(scene.looks.material(look), color_name)
    return _with_mapping(mapped, texture) if (texture := color or opacity or emitted) else mapped


def _with_mapping(mapped: Mapped, texture: _Node) -> Mapped:
    reader = texture.source("st", "UsdPrimvarReader")
    if moved := texture.source("st", "UsdTransform2d"):
        angle = math.radians(moved.value("rotation", 0))
        reader = moved.source("in", "UsdPrimvarReader")
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        parts = (
            turn * np.array(moved.value("scale", (1, 1))),
            np.array(moved.value("translation", (0, 0))),
        )
        mapped = mapped._replace(uv_transform=np.column_stack(parts))
    name = str(reader.value("varname", "")) if reader else ""
    return mapped._replace(uv_names=(name, *_USUAL_UV_NAMES)) if name else mapped
