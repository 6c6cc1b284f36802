"""Small input files, written byte by byte."""

import base64
import io
import json
import zipfile

import numpy as np
import trimesh
from PIL import Image

TETRAHEDRON = np.array([(0.25, 0.5, 0), (7.5, 1.25, 0.5), (2.25, 6.5, 1.5), (3.5, 2.75, -5.25)])
FACES = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]


def rows(table, before="", between=" "):
    return "".join(before + between.join(f"{value:g}" for value in row) + "\n" for row in table)


def ply_header(form, *elements):
    lines = ["ply", f"format {form} 1.0"]
    for name, count, properties in elements:
        lines += [f"element {name} {count}", *(f"property {p}" for p in properties)]
    return "\n".join([*lines, "end_header\n"])


XYZ = ["float x", "float y", "float z"]
INDICES = ["list uchar int vertex_indices"]

TEXT_MESHES = {
    "obj": "# tetrahedron\n" + rows(TETRAHEDRON, "v ") + rows(np.add(FACES, 1), "f "),
    "off": "OFF\n# tetrahedron\n4 4 0\n" + rows(TETRAHEDRON) + rows(FACES, "3 "),
    "ply": ply_header("ascii", ("vertex", 4, XYZ), ("face", 4, INDICES)).replace(
        "1.0\n", "1.0\ncomment tetrahedron\n"
    )
    + rows(TETRAHEDRON)
    + rows(FACES, "3 "),
    "stl": "solid tetrahedron\n"
    + "".join(
        f"facet normal 0 0 0\n outer loop\n{rows(TETRAHEDRON[list(f)], '  vertex ')} endloop\n"
        "endfacet\n"
        for f in FACES
    )
    + "endsolid tetrahedron\n",
}


def png(pixels):
    data = io.BytesIO()
    Image.fromarray(np.asarray(pixels, getattr(pixels, "dtype", np.uint8))).save(data, "PNG")
    return data.getvalue()


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def data_uri(data):
    return "data:application/octet-stream;base64," + base64.b64encode(data).decode()


class Gltf:
    def __init__(self):
        self.json = {
            "asset": {"version": "2.0"},
            "meshes": [],
            "accessors": [],
            "bufferViews": [],
            "buffers": [],
        }

    def accessor(self, values, dtype="f4"):
        values, count = np.asarray(values, dtype), len(self.json["buffers"])
        self.json["buffers"].append(
            {"uri": data_uri(values.tobytes()), "byteLength": values.nbytes}
        )
        self.json["bufferViews"].append({"buffer": count, "byteLength": values.nbytes})
        kind = {(): "SCALAR", (16,): "MAT4"}.get(values.shape[1:]) or f"VEC{values.shape[1]}"
        component = {"f4": 5126, "u4": 5125, "u2": 5123, "u1": 5121}[dtype]
        self.json["accessors"].append(
            {"bufferView": count, "componentType": component, "count": len(values), "type": kind}
        )
        return count

    def mesh(self, indices=None, *, extra=None, **attributes):
        primitive = {
            "attributes": {name: self.accessor(values) for name, values in attributes.items()},
            **(extra or {}),
        }
        if indices is not None:
            primitive["indices"] = self.accessor(np.ravel(indices), "u4")
        self.json["meshes"].append({"primitives": [primitive]})
        return self

    def cube(self, normals=False):
        box = trimesh.creation.box()
        extra = {"NORMAL": box.face_normals.repeat(3, axis=0)} if normals else {}
        return self.mesh(POSITION=box.triangles.reshape(-1, 3), **extra)

    def textured_square(self, pixels, reference=None, sampler=None, material=None, **uv_sets):
        """8 × 8, with v = 0 along y = 8."""
        self.json |= {
            "images": [{"uri": data_uri(png(pixels))}],
            "textures": [{"source": 0, "sampler": 0}],
            "samplers": [sampler or {}],
        }
        self.json["materials"] = [
            {
                "pbrMetallicRoughness": {"baseColorTexture": {"index": 0, **(reference or {})}},
                **(material or {}),
            }
        ]
        corners = [(0, 0, 0), (8, 0, 0), (8, 8, 0), (0, 8, 0)]
        return self.mesh(
            [0, 1, 2, 0, 2, 3],
            extra={"material": 0},
            POSITION=corners,
            **({"TEXCOORD_0": SQUARE_UV} | uv_sets),
        )

    def text(self, **fields):
        return json.dumps(self.json | fields)


SQUARE_UV = np.array([(0, 1), (1, 1), (1, 0), (0, 0)])
