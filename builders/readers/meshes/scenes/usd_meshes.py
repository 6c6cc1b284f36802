"""The geometry of one USD prim: a mesh, points or a plain solid, with its primvars and subsets.

Its materials are read as far as UsdPreviewSurface describes them, or else as the base colour of
MaterialX's standard surface or of OpenPBR.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import Scene, opaque_tints
from svo.builders.scratch.columns import Columns
from svo.builders.sources.images import flip_v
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

_SIDES = 96  # of the polygons that stand for circles


class _Polygons(NamedTuple):
    positions: np.ndarray
    counts: np.ndarray
    indices: np.ndarray

    def at_corners(self, values: Any, interpolation: str) -> np.ndarray | None:
        """Spread a primvar to the corners, or return None if it has too few values."""
        values, faces = np.array(values if values is not None else [], np.float32), len(self.counts)
        rows = {
            "constant": np.zeros(len(self.indices), np.intp),
            "uniform": np.arange(faces).repeat(self.counts),
            "faceVarying": np.arange(len(self.indices)),
        }.get(interpolation, self.indices)
        return values[rows] if values.ndim == 2 and len(values) > rows.max(initial=0) else None


def add_geometry(scene: Scene, prim: Any, transforms: np.ndarray, time: Any) -> None:
    from pxr import UsdGeom, UsdShade

    subsets = UsdShade.MaterialBindingAPI(prim).GetMaterialBindSubsets()
    bound = [bound_material(each) for each in (prim, *(subset.GetPrim() for subset in subsets))]
    color = UsdGeom.PrimvarsAPI(prim).FindPrimvarWithInheritance("displayColor")
    # Instances share a mesh, unless they differ in what they inherit from outside their prototype.
    key = tuple(map(_shared_path, [prim, *bound, color.GetAttr().GetPrim() if color else None]))
    if not scene.place(key, transforms) or (polygons := _polygons(prim, time, scene)) is None:
        return

    def primvar(name: str) -> np.ndarray | None:
        found = UsdGeom.PrimvarsAPI(prim).FindPrimvarWithInheritance(name)
        if not found:
            return None
        return polygons.at_corners(found.ComputeFlattened(time), found.GetInterpolation())

    numbers = np.zeros(len(polygons.counts), np.int32)
    for number, subset in enumerate(subsets, 1):
        numbers[np.array(subset.GetIndicesAttr().Get(time) or [], np.intp)] = number
    mapped = [mapped_material(each, scene, time) if each else Mapped() for each in bound]
    corners = {"material": numbers.repeat(polygons.counts)}
    materials = [each.material for each in mapped]
    for number, each in enumerate(mapped):
        rows = corners["material"] == number
        if each.material.is_textured and (uvs := _first(map(primvar, each.uv_names))) is not None:
            moved = uvs[rows, :2] @ each.uv_transform[:, :2].T + each.uv_transform[:, 2]
            corners.setdefault("uv", np.zeros((len(rows), 2), np.float32))[rows] = flip_v(moved)
        if each.color_name and (colors := primvar(each.color_name)) is not None:
            tints = corners.setdefault("tint", np.full((len(rows), 4), 255, np.uint8))
            tints[rows] = opaque_tints(colors[rows], is_linear=True)
            materials[number] = replace(each.material, color=WHITE.color)
    if (normals := primvar("normals")) is None and (mesh := UsdGeom.Mesh(prim)):
        normals = polygons.at_corners(
            mesh.GetNormalsAttr().Get(time), mesh.GetNormalsInterpolation()
        )
    corners |= {} if normals is None else {"normal": normals}
    drawn, corners = _as_drawn(prim, time, polygons, corners)
    scene.add(key, *drawn, corners, materials)


def _first(values: Iterable[np.ndarray | None]) -> np.ndarray | None:
    return next((each for each in values if each is not None), None)


def _shared_path(prim: Any) -> str:
    return (
        str((prim.GetPrimInPrototype() if prim.IsInstanceProxy() else prim).GetPath())
        if prim
        else ""
    )


def _as_drawn(
    prim: Any, time: Any, polygons: _Polygons, corners: Columns
) -> tuple[_Polygons, Columns]:
    """Leave out the faces that are holes, and wind a left-handed mesh the usual way."""
    counts, is_kept = polygons.counts, np.ones(len(polygons.counts), bool)
    is_kept[np.array(_value(prim, "holeIndices", time) or [], np.intp)] = False
    rows = np.arange(len(polygons.indices))
    if _value(prim, "orientation", time) == "leftHanded":
        rows = (2 * np.cumsum(counts) - counts - 1).repeat(counts) - rows
    rows = rows[is_kept.repeat(counts)]
    kept = _Polygons(polygons.positions, counts[is_kept], polygons.indices[rows])
    return kept, {name: column[rows] for name, column in corners.items()}


def _value(prim: Any, name: str, time: Any) -> Any:
    return attribute.Get(time) if (attribute := prim.GetAttribute(name)) else None


def _polygons(prim: Any, time: Any, scene: Scene) -> _Polygons | None:
    kind = prim.GetTypeName()
    if kind in ("Mesh", "Points"):
        positions = np.array(_value(prim, "points", time) or [], np.float32).reshape(-1, 3)
        if kind == "Points":
            return _Polygons(
                positions, np.ones(len(positions), np.int64), np.arange(len(positions))
            )
        scheme = prim.GetAttribute("subdivisionScheme")
        if scheme.HasAuthoredValue() and scheme.Get() in ("catmullClark", "loop"):
            scene.reading.warn("its subdivision surfaces are built from their control meshes")
        counts, indices = (
            np.array(_value(prim, name, time) or [], np.int64)
            for name in ("faceVertexCounts", "faceVertexIndices")
        )
        if counts.min(initial=0) < 0 or counts.sum() != len(indices):
            raise scene.reading.error(f"the faces of {prim.GetPath()} do not match their indices")
        return _Polygons(positions, counts, indices)
    if (solid := _solid(kind.removesuffix("_1"), partial(_value, prim, time=time))) is None:
        scene.reading.warn(f"its prims of type {kind} are left out; export them as meshes")
        return None
    turns = {"X": 1, "Y": 2}.get(_value(prim, "axis", time), 0)
    return _Polygons(
        np.roll(solid.vertices, turns, axis=1), np.full(len(solid.faces), 3), solid.faces.ravel()
    )


def _solid(kind: str, value: Callable[[str], Any]) -> Any:
    """Return a trimesh of a plain solid along z, or None for another kind."""
    from trimesh import creation

    if kind == "Cube":
        return creation.box([value("size")] * 3)
    if kind == "Plane":
        sides = value("width"), value("length"), 0
        return creation.box(sides if value("axis") == "Z" else np.take(sides, [1, 0, 2]))
    if kind not in ("Sphere", "Cylinder", "Cone", "Capsule"):
        return None
    half = (value("height") or 0) / 2
    bottom, top = (
        value(name) if value("radius") is None else value("radius")
        for name in ("radiusBottom", "radiusTop")
    )
    if kind in ("Cylinder", "Cone"):
        outline = [(0, -half), (bottom, -half), (0, half)]
        if kind == "Cylinder":
            outline.insert(2, (top, half))
        return creation.revolve(outline, sections=_SIDES)
    angles = np.linspace(0, np.pi / 2, _SIDES // 4 + 1)
    arc = np.column_stack([np.sin(angles), np.cos(angles)])
    lower, upper = bottom * arc * (1, -1) - (0, half), top * arc[::-1] + (0, half)
    return creation.revolve(np.vstack([lower, upper[0 if half else 1 :]]), sections=_SIDES)


_WRAPS = {"clamp": Wrap.CLAMP, "black": Wrap.CLAMP, "mirror": Wrap.MIRROR}
_USUAL_UV_NAMES = "st", "st0", "UVMap", "uv"
_DEFAULT_DIFFUSE, _DEFAULT_BASE = (0.18, 0.18, 0.18), (0.8, 0.8, 0.8)
_BASE_WEIGHTS = {"ND_standard_surface": "base", "ND_open_pbr_surface": "base_weight"}


class Mapped(NamedTuple):
    material: Material = GREY
    color_name: str | None = "displayColor"  # the primvar that holds its colour, if one does
    uv_names: tuple[str, ...] = _USUAL_UV_NAMES
    uv_transform: np.ndarray = np.eye(2, 3)


class _Node:
    """A shader, whose inputs lead to values or to other shaders."""

    def __init__(self, shader: Any, time: Any) -> None:
        self._shader, self._time = shader, time
        # MaterialX has the nodes of the preview surface too, under such names.
        self.kind = re.sub("^ND_(?=Usd)", "", str(shader.GetIdAttr().Get()))

    def _producer(self, name: str) -> Any:
        given = self._shader.GetInput(name)
        return next(iter(given.GetValueProducingAttributes()), None) if given else None

    def value(self, name: str, default: Any) -> Any:
        value = attribute.Get(self._time) if (attribute := self._producer(name)) else None
        return default if value is None else value

    def source(self, name: str, kind: str | tuple[str, ...]) -> _Node | None:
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
        names = ("uaddressmode", "vaddressmode") if "image" in self.kind else ("wrapS", "wrapT")
        wrap_u, wrap_v = (_WRAPS.get(self.value(name, ""), Wrap.REPEAT) for name in names)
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

    shaders = (UsdShade.Material(prim).ComputeSurfaceSource(each)[0] for each in ("", "mtlx"))
    nodes = [_Node(shader, time) for shader in shaders if shader]
    if not (surface := next((n for n in nodes if n.kind.startswith("UsdPreviewSurface")), None)):
        for node, (kind, weight) in itertools.product(nodes, _BASE_WEIGHTS.items()):
            if node.kind.startswith(kind):
                return _base_material(node, float(node.value(weight, 1)), scene)
        scene.reading.warn(
            "a material with no UsdPreviewSurface, standard surface or OpenPBR is replaced by the "
            "display colour"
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


def _base_material(surface: _Node, weight: float, scene: Scene) -> Mapped:
    node, name = surface, "base_color"
    if converted := surface.source(name, "ND_convert"):
        node, name = converted, "in"
    image = node.source(name, ("ND_image", "ND_tiledimage", "UsdUVTexture"))
    if (other := node.source(name, "")) and not image:
        scene.reading.warn(f"a base colour from the MaterialX node {other.kind} is left grey")
    color = (
        GREY.color
        if other
        else rgba_of(np.multiply(surface.value("base_color", _DEFAULT_BASE), weight))
    )
    mapped = Mapped(scene.looks.material(Look(color, _map(image), rgba_of([weight] * 3))), None)
    if not image:
        return mapped
    if coordinates := image.source("texcoord", ""):
        if name := coordinates.value("geomprop", None) or coordinates.value("varname", None):
            mapped = mapped._replace(uv_names=(str(name), *_USUAL_UV_NAMES))
        elif not coordinates.kind.startswith("ND_texcoord"):
            scene.reading.warn(f"the MaterialX node {coordinates.kind} does not move its texture")
    tiling, offset = image.value("uvtiling", (1, 1)), image.value("uvoffset", (0, 0))
    transform = np.column_stack([np.diag(np.array(tiling)), -np.array(offset)])
    return _with_mapping(mapped._replace(uv_transform=transform), image)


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
