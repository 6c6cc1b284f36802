"""glTF 2 and GLB: the default scene in its default pose, cut into parts of even size."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from svo.builders.readers.meshes.gltf.document import Document, Json
from svo.builders.readers.meshes.gltf.materials import Materials
from svo.builders.readers.meshes.gltf.primitive import Primitive
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.instances import (
    INSTANCE_BYTES,
    MAX_NESTING,
    Instances,
    instanced_parts,
    rotation_of,
)
from svo.builders.sources.primitives import Source
from svo.builders.sources.reading import Reading


def read(reading: Reading) -> Source:
    return Source(
        instanced_parts(_instances(Document(reading))), "y", georeference=Georeference(unit=1.0)
    )


def _instances(document: Document) -> Iterator[Instances]:
    materials, nodes = Materials(document), Nodes(document)
    for (mesh, weights, skin), transforms in nodes.instances().items():
        joints = None if skin is None else nodes.joint_matrices(skin)
        for fields in document.item("meshes", mesh)["primitives"]:
            if "POSITION" in fields["attributes"]:
                primitive = Primitive(document, fields, materials, weights, joints)
                for indices in primitive.ranges():
                    yield Instances(
                        partial(primitive.chunks, indices), len(indices) // 3, transforms
                    )


_PARTS = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_UNMOVED = np.eye(4)[None]


class Posed(NamedTuple):
    mesh: int
    weights: tuple[float, ...]  # of its morph targets
    skin: int | None


class Nodes:
    def __init__(self, document: Document) -> None:
        self._document, self._nodes = document, document.json.get("nodes", [])
        self._parents = {c: k for k, n in enumerate(self._nodes) for c in n.get("children", ())}

    def instances(self) -> dict[Posed, np.ndarray]:
        """Return the (n, 4, 4) transforms of each visible mesh."""
        document, json = self._document, self._document.json
        if not self._nodes:
            return {self._posed({"mesh": k}): _UNMOVED for k in range(len(json.get("meshes", ())))}
        if json.get("scenes"):
            roots = document.item("scenes", json.get("scene", 0)).get("nodes", [])
        else:
            roots = [node for node in range(len(self._nodes)) if node not in self._parents]
        shown = self._shown(roots)
        nodes, places = [self._nodes[index] for index in shown], np.array([*shown.values()], int)
        found: dict[Posed, list[np.ndarray]] = {}
        for node, transform in zip(nodes, _in_world(nodes, *places.reshape(-1, 2).T), strict=True):
            if "mesh" in node:
                posed, own = self._posed(node), transform[None]
                if (copies := self._copies(node)) is not _UNMOVED:
                    own = transform @ copies
                # The joints of a skin alone say where it is.
                found.setdefault(posed, []).append(own if posed.skin is None else _UNMOVED)
        return {posed: np.concatenate(transforms) for posed, transforms in found.items()}

    def _shown(self, roots: list[int]) -> dict[int, tuple[int, int]]:
        """Return the visible nodes, each with its parent's place among them and its nesting."""
        shown: dict[int, tuple[int, int]] = {}
        stack = [(root, -1, 0) for root in reversed(roots)]
        while stack:
            index, parent, nesting = stack.pop()
            node = self._document.item("nodes", index)
            if index in shown:
                cause = f"node {index} is its own ancestor or has two parents"
                raise self._document.reading.error(cause)
            self._check_nesting(nesting)
            if node.get("extensions", {}).get("KHR_node_visibility", {}).get("visible") is False:
                continue
            stack += [(k, len(shown), nesting + 1) for k in reversed(node.get("children", []))]
            shown[index] = parent, nesting
        return shown

    def joint_matrices(self, index: int) -> np.ndarray:
        """Return (n, 4, 4): for each joint of a skin, the way from the bind pose to the scene."""
        skin = self._document.item("skins", index)
        matrices = np.array([self._in_scene(joint) for joint in skin["joints"]])
        if "inverseBindMatrices" not in skin:
            return matrices
        inverses = self._document.accessor(skin["inverseBindMatrices"], (16,)).rows[: len(matrices)]
        if len(inverses) < len(matrices):
            raise self._document.reading.error(f"skin {index} has fewer matrices than joints")
        return matrices @ inverses.reshape(-1, 4, 4).swapaxes(1, 2)

    def _posed(self, node: Json) -> Posed:
        mesh = self._document.item("meshes", node["mesh"])
        is_skinned = any("JOINTS_0" in fields["attributes"] for fields in mesh["primitives"])
        weights = tuple(map(float, node.get("weights") or mesh.get("weights") or ()))
        return Posed(node["mesh"], weights, node.get("skin") if is_skinned else None)

    def _in_scene(self, index: int | None) -> np.ndarray:
        transform, nesting = np.eye(4), 0
        while index is not None:
            self._check_nesting(nesting := nesting + 1)
            transform = _local(self._document.item("nodes", index)) @ transform
            index = self._parents.get(index)
        return transform

    def _check_nesting(self, nesting: int) -> None:
        if nesting > MAX_NESTING:
            raise self._document.reading.error(f"its scene is nested over {MAX_NESTING} deep")

    def _copies(self, node: Json) -> np.ndarray:
        given = node.get("extensions", {}).get("EXT_mesh_gpu_instancing", {}).get("attributes", {})
        accessors = {
            name: self._document.accessor(given[name.upper()], (len(default),))
            for name, default in _PARTS.items()
            if name.upper() in given
        }
        if not accessors:
            return _UNMOVED
        self._document.load_whole(INSTANCE_BYTES * max(len(a.rows) for a in accessors.values()))
        return _local({name: accessor.whole() for name, accessor in accessors.items()})


def _in_world(nodes: list[Json], parents: np.ndarray, nestings: np.ndarray) -> np.ndarray:
    """Return the (n, 4, 4) transforms of nodes. numpy would be slow with one at a time."""
    parts = {
        name: np.reshape([node.get(name, default) for node in nodes], (len(nodes), len(default)))
        for name, default in _PARTS.items()
    }
    transforms = _local(parts)
    for row, node in enumerate(nodes):
        if "matrix" in node:
            transforms[row] = _local(node)
    for nesting in range(1, nestings.max(initial=0) + 1):
        rows = np.flatnonzero(nestings == nesting)
        transforms[rows] = transforms[parents[rows]] @ transforms[rows]
    return transforms


def _local(node: Json) -> np.ndarray:
    """Return a node's (4, 4) transform, or (n, 4, 4) if its parts are rows of n."""
    if "matrix" in node:
        return np.array(node["matrix"], np.float64).reshape(4, 4).T
    translation, rotation, scale = (
        np.array(node.get(name, default), np.float64) for name, default in _PARTS.items()
    )
    linear = rotation_of(*rotation.T) * scale[..., None, :]
    transform = np.zeros((*np.broadcast_shapes(linear.shape[:-2], translation.shape[:-1]), 4, 4))
    transform[..., :3, :3], transform[..., :3, 3], transform[..., 3, 3] = linear, translation, 1
    return transform
