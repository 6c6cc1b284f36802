"""glTF 2 and GLB: the default scene in its default pose, cut into parts of even size."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from svo.builders.readers.meshes.gltf.document import Document
from svo.builders.readers.meshes.gltf.materials import Materials
from svo.builders.readers.meshes.gltf.nodes import Nodes
from svo.builders.readers.meshes.gltf.primitive import Primitive
from svo.builders.sources.georeference import Georeference
from svo.builders.sources.instances import Instances, instanced_parts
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
