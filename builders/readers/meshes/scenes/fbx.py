"""FBX through ufbx, in the pose that its skins and blend shapes have in the file."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from svo.builders.readers.meshes.looks import Look, Map
from svo.builders.readers.meshes.scenes.scene import (
    Scene,
    color_from_srgb,
    opaque_tints,
    read_scene,
    with_tints,
)
from svo.builders.readers.text.lines import wide_encoding
from svo.builders.scratch.columns import Columns
from svo.builders.sources.images import flip_v
from svo.builders.sources.materials import FAINTEST_GLASS, GREY, Material, Wrap
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading

_BYTES_PER_BYTE = 20  # of memory, for each byte of a file; its arrays are compressed
_NO_INDEX = 0xFFFFFFFF
_LAST_OLD_VERSION = 5000
_AXES = np.kron(np.eye(3, dtype=int), [[1], [-1]])  # by ufbx's number for a direction

_kept: list[Any] = []


class _Mapped(NamedTuple):
    material: Material = GREY
    uv_set: str = ""
    uv_transform: np.ndarray = np.eye(4)


def read(reading: Reading) -> Source:
    reading.require("ufbx", "fbx")
    return read_scene(reading, "ufbx", _fill, _BYTES_PER_BYTE * reading.size)


def _held(element: Any) -> Any:
    """Make up for a reference that ufbx 0.0.5 does not count.

    It lacks one whenever it hands out an element, and whenever it lends a list to numpy.
    """
    _kept.append(element)
    return element


def _array(theirs: Any, dtype: type | None = None) -> np.ndarray:
    return np.array(_held(theirs), dtype)


def _fill(scene: Scene) -> None:
    import ufbx

    data = scene.reading.path.read_bytes()
    if not data.startswith(b"Kaydara"):  # it is text
        data = data.decode(wide_encoding(data) or "utf-8", "replace").lstrip("\ufeff").encode()
    try:
        settings = {"evaluate_skinning": True, "ignore_animation": True}
        file = _held(ufbx.load_memory(data, file_format=ufbx.FileFormat.FBX, **settings))
    except ufbx.UfbxError as error:
        raise scene.reading.error(f"it is no valid FBX file: {error}") from error
    scene.unit, up = file.settings.unit_meters, int(file.settings.axes.up)
    scene.up = _AXES[up] if up < len(_AXES) else scene.up
    if len(file.nurbs_surfaces):
        scene.reading.warn("its NURBS surfaces are left out; export them as polygons")
    if (version := file.metadata.version) <= _LAST_OLD_VERSION and not len(file.meshes):
        raise scene.reading.error(
            f"it has version {version} of FBX, whose geometry is not read; save it in a newer one"
        )
    materials: dict[int, _Mapped] = {}
    stack = [(_held(file.root_node), 0)]
    while stack:
        node, nesting = stack.pop()
        scene.visit(nesting)
        if not node.visible:
            continue
        children = [_held(child) for child in node.children]
        if node.attrib_type == ufbx.ElementType.LOD_GROUP:  # the finest is the first
            children = children[:1]
        stack += [(child, nesting + 1) for child in reversed(children)]
        if mesh := _held(node.mesh):
            own = [_held(material) for material in node.materials]
            for material in own:
                if material.element_id not in materials:
                    materials[material.element_id] = _material(material, scene)
            key = mesh.element_id, *(material.element_id for material in own)
            if scene.place(
                key, _matrix(node.geometry_to_world) if mesh.skinned_is_local else np.eye(4)
            ):
                _add_mesh(
                    scene, key, mesh, [materials[number] for number in key[1:]] or [_Mapped()]
                )


def _matrix(theirs: Any) -> np.ndarray:
    return np.vstack([np.transpose(theirs), (0, 0, 0, 1)])


def _at_corners(attribute: Any) -> np.ndarray:
    indices = _array(attribute.indices)
    return _array(attribute.values, np.float32)[np.where(indices == _NO_INDEX, 0, indices)]


def _add_mesh(scene: Scene, key: tuple[int, ...], mesh: Any, mapped: list[_Mapped]) -> None:
    if not mesh.num_indices:
        return
    if mesh.subdivision_display_mode.name.endswith("SMOOTH"):
        scene.reading.warn("its subdivision surfaces are built from their control meshes")
    counts = _array(mesh.faces)[:, 1].astype(np.int64)
    materials = [each.material for each in mapped]
    numbers = _array(mesh.face_material) if len(mesh.face_material) else np.zeros(len(counts))
    corners: Columns = {
        "material": np.minimum(numbers, len(mapped) - 1).astype(np.int32).repeat(counts)
    }
    if mesh.skinned_normal.exists:
        corners["normal"] = _at_corners(mesh.skinned_normal)
    if mesh.vertex_color.exists:
        with_tints(corners, opaque_tints(_at_corners(mesh.vertex_color)), materials)
    sets = {each.name: each.vertex_uv for each in mesh.uv_sets}
    for number, (material, name, transform) in enumerate(mapped):
        if material.is_textured and sets:
            rows = corners["material"] == number
            uvs = _at_corners(sets.get(name, mesh.vertex_uv))[rows] @ transform[:2, :2].T
            column = corners.setdefault("uv", np.zeros((len(rows), 2), np.float32))
            column[rows] = flip_v(uvs + transform[:2, 3])
    positions = _array(mesh.skinned_position.values)
    indices = _array(mesh.skinned_position.indices)
    scene.add(key, positions, counts, indices, corners, materials)


def _material(theirs: Any, scene: Scene) -> _Mapped:
    pbr, emission = theirs.pbr, theirs.pbr.emission_color
    color, emitted = _texture(pbr.base_color), _texture(emission)
    opacity = _texture(pbr.opacity, theirs.fbx.transparency_color, theirs.fbx.transparency_factor)
    strength = pbr.emission_factor.value_vec4.x if pbr.emission_factor.has_value else 1.0
    # Exporters agree on Opacity, but not on which end of TransparencyFactor is clear.
    stated = theirs.props.find_real("Opacity", 1.0)
    alpha = pbr.opacity.value_vec4.x if pbr.opacity.has_value else stated
    look = Look(
        color_from_srgb(pbr.base_color.value_vec4) if pbr.base_color.has_value else GREY.color,
        _map(color),
        opacity_map=_map(opacity),
        is_invisible=not opacity and alpha < FAINTEST_GLASS,
        emission=color_from_srgb(
            np.multiply((1, 1, 1) if emitted else emission.value_vec4, strength)
        ),
        emission_map=_map(emitted),
    )
    material, first = scene.looks.material(look), color or opacity or emitted
    return (
        _Mapped(material, first.uv_set, _matrix(first.uv_to_texture))
        if first
        else _Mapped(material)
    )


def _texture(*maps: Any) -> Any:
    """Return the first texture with a file, which may lie within layers or a shader."""
    textures = [_held(each.texture) for each in maps if each.texture_enabled]
    files = [_held(file) for texture in textures if texture for file in texture.file_textures]
    return next((file for file in files if file.relative_filename or file.filename), None)


def _map(texture: Any) -> Map | None:
    if texture is None:
        return None
    wrap_u, wrap_v = (
        Wrap.CLAMP if int(each) else Wrap.REPEAT for each in (texture.wrap_u, texture.wrap_v)
    )
    name, content = texture.relative_filename or texture.filename, bytes(texture.content)
    return Map(name, wrap=(wrap_u, wrap_v), embedded=lambda _: content)
