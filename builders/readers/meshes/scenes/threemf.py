"""3MF through lib3mf: the items of the build, with the colours and textures of their triangles."""

from __future__ import annotations

import importlib.util
import zipfile
from typing import Any

import numpy as np

from svo.builders.readers.meshes import trimesh_objects
from svo.builders.readers.meshes.scenes.scene import Scene, read_scene
from svo.builders.readers.meshes.scenes.threemf_properties import Properties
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
