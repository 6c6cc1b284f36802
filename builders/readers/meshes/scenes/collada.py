"""COLLADA through pycollada, with its skins and morphs in the pose that the file has."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import (
    Scene,
    color_from_srgb,
    opaque_tints,
    read_scene,
    with_tints,
)
from svo.builders.readers.text.lines import decode_name, wide_encoding
from svo.builders.scratch.columns import Columns
from svo.builders.sources.images import flip_v
from svo.builders.sources.instances import blended_joints, posed_normals, posed_positions
from svo.builders.sources.materials import BLACK, FAINTEST_GLASS, GREY, WHITE, Material, Wrap
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading

_BYTES_PER_BYTE = 8  # of memory, for each byte of a file
_UP = {"X_UP": (1, 0, 0), "Z_UP": (0, 0, 1)}
_DECLARATION = re.compile(r"^[\s\ufeff]*(<\?xml[^>]*>)?")
_NUMBERS = re.compile(
    r"(<(?:float_array|color|float|matrix|translate|rotate|scale)\b[^>]*>)([^<]*,[^<]*)"
)
# pycollada fails on these, and none of them changes a shape or a colour.
_UNUSED = re.compile(r"(?s)<(library_animations|extra)\b[^>]*(?<!/)>.*?</\1>")


class _Pose(NamedTuple):
    geometry: Any
    positions: np.ndarray | None = None  # in place of the geometry's own
    transforms: np.ndarray | None = None  # (vertices, 3, 4) of a skin


def read(reading: Reading) -> Source:
    reading.require("collada", "meshes")
    return read_scene(reading, "pycollada", _fill, _BYTES_PER_BYTE * reading.size)


def _fill(scene: Scene) -> None:
    file = _load(scene.reading)
    scene.unit = file.assetInfo.unitmeter
    scene.up = np.array(_UP.get(file.assetInfo.upaxis, scene.up))
    nodes = list(_walk((file.scene or next(iter(file.scenes), None)), scene))
    for number, (node, transform) in enumerate(nodes):
        if hasattr(node, "geometry"):
            pose, name = _Pose(node.geometry), node.geometry.id
        elif hasattr(node, "controller"):
            pose, name = _controlled(node, nodes, scene), number
        else:
            continue
        bound = {each.symbol: each for each in node.materials}
        key = name, *((symbol, each.target.id) for symbol, each in bound.items())
        if scene.place(key, transform if pose.transforms is None else np.eye(4)):
            for primitive in pose.geometry.primitives:
                only = next(iter(bound.values())) if len(bound) == 1 else None
                _add_primitive(scene, key, primitive, pose, bound.get(primitive.material, only))


def _load(reading: Reading) -> Any:
    import collada

    data = reading.path.read_bytes()
    text = data.decode(encoding) if (encoding := wide_encoding(data)) else decode_name(data)
    text = _UNUSED.sub("", _DECLARATION.sub("", text, 1).rstrip("\0\x1a"))
    text = _NUMBERS.sub(lambda found: found[1] + found[2].replace(",", "."), text)  # decimal commas
    try:
        file = collada.Collada(io.BytesIO(text.encode()), ignore=[collada.DaeError])
    except collada.DaeError as error:
        raise reading.error(f"it is no valid COLLADA file: {error.msg}") from error
    causes = [error.msg for error in file.errors if not re.search("(?i)light|camera", error.msg)]
    if causes and not any(geometry.primitives for geometry in file.geometries):
        raise reading.error(f"it is no valid COLLADA file: {causes[0]}")
    if causes or "<ph>" in text:
        reading.warn(f"a part of it is left out: {(causes or ['polygons with holes'])[0]}")
    return file


def _walk(visual: Any, scene: Scene) -> Iterator[tuple[Any, np.ndarray]]:
    if not visual:
        return
    stack = [(node, np.eye(4), 0) for node in reversed(visual.nodes)]
    while stack:
        node, transform, nesting = stack.pop()
        scene.visit(nesting)
        node = getattr(node, "node", node)  # an instance of a node
        transform = transform @ getattr(node, "matrix", np.eye(4))
        stack += [
            (each, transform, nesting + 1) for each in reversed(getattr(node, "children", []))
        ]
        yield node, transform


def _positions_of(geometry: Any) -> np.ndarray:
    return next(each.vertex for each in geometry.primitives if each.vertex is not None)


def _controlled(node: Any, nodes: list[tuple[Any, np.ndarray]], scene: Scene) -> _Pose:
    control = node.controller
    if hasattr(control, "target_list"):
        base = _positions_of(control.source_geometry).astype(np.float64)
        is_relative = control.xmlnode.find("{*}morph").get("method") == "RELATIVE"
        steps = [
            weight * (_positions_of(to) - (0 if is_relative else base))
            for to, weight in control.target_list
        ]
        return _Pose(control.source_geometry, base + sum(steps))
    roots = {
        each.text.strip().lstrip("#") for each in node.xmlnode.findall("{*}skeleton") if each.text
    }
    # A joint's name need be unique only within its skeleton, so those come first.
    first = next((k for k, (each, _) in enumerate(nodes) if getattr(each, "id", None) in roots), 0)
    places: dict[str, np.ndarray] = {}
    for attribute in ("sid", "id", "name"):
        for each, transform in nodes[first:] + nodes[:first]:
            if hasattr(each, "children"):
                places.setdefault(each.xmlnode.get(attribute), transform)
    names = [str(name) for name in control.weight_joints.data.ravel()]
    if missing := [name for name in names if name not in places]:
        scene.reading.warn(f"its joint {missing[0]} was not found, so its skin is not posed")
    poses = [np.eye(4) if missing else places[n] @ control.joint_matrices[n] for n in names]
    matrices = np.array([*poses, np.eye(4)]) @ control.bind_shape_matrix  # the last is joint -1
    is_given = np.arange(control.vcounts.max(initial=1)) < control.vcounts[:, None]
    joints, weights = np.zeros(is_given.shape, np.int64), np.zeros(is_given.shape)
    joints[is_given] = np.concatenate(control.joint_index) % len(matrices)
    weights[is_given] = control.weights.data.ravel()[np.concatenate(control.weight_index)]
    joints[~is_given[:, 0], 0], weights[~is_given[:, 0], 0] = len(names), 1
    return _Pose(control.geometry, None, blended_joints(matrices, joints, weights))


def _add_primitive(scene: Scene, key: tuple, primitive: Any, pose: _Pose, bound: Any) -> None:
    if not len(primitive.index):
        return
    rows = primitive.index.reshape(-1, primitive.nindices)
    counts = getattr(primitive, "vcounts", None)
    counts = np.full(len(primitive.index), primitive.index.shape[1]) if counts is None else counts

    def at_corners(semantic: str, chosen: object = None) -> np.ndarray | None:
        inputs = sorted(primitive.sources.get(semantic, ()), key=lambda each: each[3] != chosen)
        return inputs[0][4].data[rows[:, inputs[0][0]]] if inputs else None

    material, texcoord = material_of(bound.target.effect, scene) if bound else (GREY, None)
    uv_set = (
        next((each[2] for each in bound.inputs if each[0] == texcoord), None) if bound else None
    )
    indices, materials = rows[:, primitive.sources["VERTEX"][0][0]], [material]
    positions = primitive.vertex if pose.positions is None else pose.positions
    corners: Columns = {}
    if pose.positions is None and (normals := at_corners("NORMAL")) is not None:
        corners["normal"] = (
            normals if pose.transforms is None else posed_normals(normals, pose.transforms[indices])
        )
    if material.is_textured and (uvs := at_corners("TEXCOORD", uv_set)) is not None:
        corners["uv"] = flip_v(uvs)
    if (colors := at_corners("COLOR")) is not None and colors.shape[1] >= 3:
        with_tints(corners, opaque_tints(colors), materials)
    if pose.transforms is not None:
        positions = posed_positions(positions, pose.transforms)
    scene.add(key, positions, np.asarray(counts), indices, corners, materials)


_WRAPS = {"CLAMP": Wrap.CLAMP, "BORDER": Wrap.CLAMP, "MIRROR": Wrap.MIRROR}


def material_of(effect: Any, scene: Scene) -> tuple[Material, str | None]:
    """Also return the name by which its texture asks for a set of coordinates."""
    color, opacity, emitted = map(_map, (effect.diffuse, effect.transparent, effect.emission))
    plain = BLACK.color if effect.shadingtype == "constant" else GREY.color
    emission = color_from_srgb(effect.emission) if _is_color(effect.emission) else BLACK.color
    look = Look(
        color_from_srgb(effect.diffuse) if _is_color(effect.diffuse) else plain,
        color,
        opacity_map=opacity if effect.opaque_mode == "A_ONE" else None,
        is_invisible=_alpha(effect) < FAINTEST_GLASS,
        emission=WHITE.color if emitted else emission,
        emission_map=emitted,
    )
    values = effect.diffuse, effect.transparent, effect.emission
    texcoord = next((value.texcoord for value in values if hasattr(value, "sampler")), None)
    return scene.looks.material(look), texcoord


def _is_color(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) >= 3


def _alpha(effect: Any) -> float:
    """Many exporters write a transparency of 0 for opaque, so that alone hides nothing."""
    if not _is_color(effect.transparent):
        return 1.0
    factor = effect.transparency if isinstance(effect.transparency, float) else 1.0
    if effect.opaque_mode == "RGB_ZERO":
        return float(1 - factor * np.mean(effect.transparent[:3]))
    is_stated = effect.xmlnode.find(".//{*}transparent").get("opaque") == "A_ONE"
    return float([*effect.transparent, 1.0][3] * (factor or 1.0)) if is_stated else 1.0


def _map(value: Any) -> Map | None:
    sampler = getattr(value, "sampler", None)
    if sampler is None or not (path := (sampler.surface.image.path or "").strip()):
        return None
    wrap_u, wrap_v = (
        _WRAPS.get((sampler.xmlnode.findtext(f".//{{*}}wrap_{axis}") or "").strip(), Wrap.REPEAT)
        for axis in "st"
    )
    name = unquote(re.sub(r"^file:(//)?", "", path))
    return Map(name, wrap=(wrap_u, wrap_v), is_nearest=sampler.magfilter == "NEAREST")
