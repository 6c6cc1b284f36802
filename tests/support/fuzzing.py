"""Feeding bytes to each family of parsers. The first byte chooses the format within a family."""

import contextlib
import gzip
import io
import itertools
import json
import shutil
import struct
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image

import svo
from support.files import (
    INDICES,
    TETRAHEDRON,
    TEXT_MESHES,
    XYZ,
    Gltf,
    ply_header,
    png,
    rows,
    zipped,
)
from support.plain_format import PlainModel
from support.scenes import meshopt_encoded
from support.splats import SPLATS, compressed_ply, splat_file, spz_file
from support.surveys import PTX, write_las
from svo.builders.ingest.expansion import Expansion
from svo.builders.ingest.inputs import Inputs
from svo.builders.options import Options
from svo.builders.readers.meshes.gltf.meshopt import FILTERS, decode
from svo.builders.workers.executor import open_resources
from svo.builders.workers.limits import Destination
from svo.errors import InputError, ModelError
from svo.render.camera_path import CameraPath

FROZEN = Path(__file__).parents[1] / "data/version-1.svo"
SUFFIXES = {
    "mesh": ["ply", "obj", "stl", "off", "gltf", "mtl"],
    "points": ["xyz", "pts", "ply", "ptx", "pcd"],
    "surveys": ["las", "asc", "tfw", "prj", "nrrd", "zip", "tar", "xyz.gz"],
    "splats": ["splat", "spz", "ply"],
    "voxels": ["vox", "binvox"],
}
EDGE = "int vertex1", "int vertex2"
MESHOPT_MODES = "ATTRIBUTES", "TRIANGLES", "INDICES"
TEXTURED = (
    "mtllib a.mtl\nv 0 0 0 1 0 0\nv 1 0 0\nv 1 1 0\nv .5 .2 0\nv 0 1 0\nvt 0 1\nvn 0 0 1\nusemtl "
    "m\nf 1/1/1 2/1 3//1 4 -1\nl 1 2\np 3\n"
)


def feed(target, data, folder):
    if not data:
        return
    if target == "model":
        _feed_model(data, folder / "a.svo")
    elif target == "meshopt":
        _feed_meshopt(*data[:4].ljust(4, b"\0"), data[4:])
    elif target == "path":
        (folder / "a.json").write_bytes(data)
        with contextlib.suppress(InputError):
            path = CameraPath.load(folder / "a.json")
            assert path.at(path.duration / 3) and path.frame_count(30) >= 1
    else:
        _feed_reader(SUFFIXES[target][data[0] % len(SUFFIXES[target])], data[1:], folder)


def _feed_reader(suffix, content, folder):
    path, scratch = folder / f"a.{suffix}", folder / "scratch"
    path.write_bytes(content)
    if not (folder / "t.png").exists():
        (folder / "t.png").write_bytes(png([[0, 255]]))
    if suffix == "mtl":
        (path := folder / "a.obj").write_text(TEXTURED)
    elif suffix in ("tfw", "prj"):
        Image.new("F", (2, 2)).save(path := folder / "a.tif")
    scratch.mkdir()
    try:
        with open_resources(Destination(path), scratch, 1, 600 << 20) as resources:
            inputs = Inputs(Options(), frozenset(["color", "normal", "intensity"]), resources)
            inputs.read(Expansion(Options(), resources, {}).expand([path]))
    except svo.SvoError as error:
        # Readers may leave a wrong type or a missing key to the catch-all, but no compiled function
        # may run past an array, or meet a type that it was not written for.
        cause = error.__cause__
        if type(cause).__module__.startswith("numba") or str(cause) == "index is out of bounds":
            raise
    finally:
        shutil.rmtree(scratch)
        (folder / f"a.{suffix}").unlink()


def _feed_meshopt(mode, count, stride, filter_number, data):
    with contextlib.suppress(ValueError):
        filter_name = list(FILTERS)[filter_number % len(FILTERS)]
        elements = decode(data, MESHOPT_MODES[mode % 3], 3 * count, stride, filter_name)
        assert elements.nbytes == 3 * count * stride


def _feed_model(data, path):
    """Checksums would stop nearly every change, so most inputs get valid ones put over them."""
    plain, (kind, *_), rest = PlainModel(FROZEN.read_bytes()), data, data[1:]
    number = kind % (len(plain.payloads) + 2)
    if number < len(plain.payloads):
        plain.payloads[number] = rest
    elif number == len(plain.payloads):
        with contextlib.suppress(ValueError, RecursionError):
            plain.description = json.loads(rest)
    path.write_bytes(plain.to_bytes() if number <= len(plain.payloads) else rest)
    with contextlib.suppress(ModelError), svo.open(path) as model:
        model.info()
        model.verify()


def _numbered(*parts):
    return [
        bytes([number]) + (part.encode() if isinstance(part, str) else bytes(part))
        for number, part in parts
    ]


def _model_seeds():
    plain = PlainModel(FROZEN.read_bytes())
    return _numbered(
        *enumerate([*plain.payloads, json.dumps(plain.description), FROZEN.read_bytes()])
    )


def _posed_gltf():
    file = Gltf().mesh(POSITION=np.eye(3), WEIGHTS_0=np.eye(3, 4))
    primitive = file.json["meshes"][0]["primitives"][0]
    primitive["attributes"]["JOINTS_0"] = file.accessor(np.zeros((3, 4)), "u1")
    primitive["targets"] = [{"POSITION": 0}]
    copies = {"EXT_mesh_gpu_instancing": {"attributes": {"SCALE": 0, "ROTATION": 1}}}
    nodes = [{"mesh": 0, "skin": 0, "weights": [0.5]}, {"mesh": 0, "extensions": copies}]
    return file.text(nodes=nodes, skins=[{"joints": [1]}])


def _mesh_seeds():
    box = trimesh.creation.box()
    strips = ply_header(
        "binary_big_endian", ("vertex", 4, XYZ), ("tristrips", 1, [INDICES[0]])
    ).encode()
    strips += TETRAHEDRON.astype(">f4").tobytes() + struct.pack(">B5i", 5, 0, 1, 2, 3, -1)
    gltf = (
        Gltf()
        .textured_square([[0, 255]], material={"alphaMode": "MASK"})
        .text(nodes=[{"mesh": 0, "scale": [1, -2, 1]}])
    )
    return _numbered(
        *((SUFFIXES["mesh"].index(suffix), text) for suffix, text in TEXT_MESHES.items()),
        *zip(
            (0, 2, 4), (box.export(file_type=kind) for kind in ("ply", "stl", "glb")), strict=True
        ),
        (0, strips),
        (1, TEXTURED),
        (4, gltf),
        (4, _posed_gltf()),
        (5, "newmtl m\nKe 1 1 0\nd 0.5\nmap_Ke t.png\nmap_Kd t<UDIM>.png\n"),
        (0, ply_header("ascii", ("vertex", 2, XYZ), ("edge", 1, EDGE)) + "0 0 0\n1 1 1\n0 1\n"),
        (5, ("newmtl m\nKd 1 0.5 0\nmap_Kd -s 2 2 -clamp on t.png\nmap_d t.png\n")),
    )


def _point_seeds():
    table = np.hstack([TETRAHEDRON, np.full((4, 4), 9)])
    cloud = trimesh.PointCloud(TETRAHEDRON, [(1, 2, 3, 4)] * 4)
    texts = (
        rows(TETRAHEDRON),
        'title\n"x";y;z (m);intensity\n1,5;2;3;NA\n',
        rows(table, between=",").encode("utf-16"),
    )
    plys = (cloud.export(file_type="ply", encoding=encoding) for encoding in ("ascii", "binary"))
    pcd = "FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F U\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 1\nDATA "
    pcds = (
        "ascii\n1 2 3 9\n",
        "binary\n" + 16 * "A",
        "binary_compressed\n\21\0\0\0\20\0\0\0\17" + 16 * "A",
    )
    return _numbered(
        *zip(itertools.repeat(0), texts),
        (1, "4\n" + rows(table) + "4\n" + rows(TETRAHEDRON)),
        *zip(itertools.repeat(2), plys),
        (3, PTX),
        *((4, pcd + data) for data in pcds),
    )


def _splat_seeds():
    files = [write(*SPLATS) for write in (splat_file, spz_file, compressed_ply)]
    return _numbered(*enumerate(files), (1, spz_file(*SPLATS, version=2)))


def _survey_seeds():
    with tempfile.TemporaryDirectory() as folder:
        las = [
            write_las(Path(folder, "a.las"), TETRAHEDRON, 32610, point_format=kind).read_bytes()
            for kind in (1, 6)
        ]
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w") as file:
        (member := tarfile.TarInfo("a/b.xyz")).size = 6
        file.addfile(member, io.BytesIO(b"1 2 3\n"))
    nrrd = "NRRD0004\ntype: uchar\ndimension: 4\nsizes: 2 2 2 2\nencoding: raw\n"
    fields = (
        "space: LPS\nspace directions: none (1,0,0) (0,1,0) (0,0,2)\nspace origin: (1,2,3)\n",
        "kinds: list space space space\naxis mins: 0 0 0 0\naxis maxs: 1 1 1 3\n"
        "Segment0_LabelValue:=1\nSegment0_Color:=1 0 0\n",
        "data file: t%d.png 0 1 1\n",
    )
    return _numbered(
        *zip(itertools.repeat(0), las),
        (
            1,
            "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 5\ncellsize 2\nNODATA_value -1\n1 2\n-1 4\n",
        ),
        (2, "10\n0\n0\n-10\n500005\n4000155\n"),
        (3, "EPSG:32610"),
        *((4, nrrd + each + "\n" + "\0\1\2\1" * 4) for each in fields),
        (5, zipped({"a/b.xyz": "1 2 3\n", "c.zip": zipped({"d.off": TEXT_MESHES["off"]})})),
        (6, tar.getvalue()[:2048]),
        (7, gzip.compress(b"1 2 3\n")),
    )


def _voxel_seeds():
    def chunk(name, *numbers, tail=b""):
        return (
            name
            + struct.pack(f"<{len(numbers) + 2}i", 4 * len(numbers) + len(tail), 0, *numbers)
            + tail
        )

    chunks = (
        chunk(b"SIZE", 3, 3, 3)
        + chunk(b"XYZI", 1, tail=b"\1\2\0\7")
        + chunk(b"nGRP", 1, 0, 1, 2)
        + chunk(b"nSHP", 2, 0, 1, 0, 0)
    )
    chunks += chunk(
        b"nTRN", 0, 0, 1, -1, 0, 1, 2, tail=b"\2\0\0\0_t\5\0\0\0001 2 3\2\0\0\0_r\2\0\0\00017"
    ) + chunk(b"LAYR", 0, 0, -1)
    vox = b"VOX \x96\0\0\0MAIN" + struct.pack("<ii", 0, len(chunks)) + chunks
    return _numbered(
        (0, vox), (1, b"#binvox 1\ndim 2 2 2\ntranslate 0 1 2\nscale 1.5\ndata\n\0\3\1\5")
    )


def _meshopt_seeds():
    indices = trimesh.creation.icosphere(1).faces.astype("u4").ravel()
    rows = np.column_stack([indices, np.sqrt(indices).astype("f4").view("u4")])
    streams = [(0, rows, 0), (0, rows, 1), (0, rows[:3], 1), (1, indices, 0), (2, indices, 0)]
    return [
        bytes([mode, len(values) // 3, values[0].nbytes, 0])
        + meshopt_encoded(values, MESHOPT_MODES[mode], version)
        for mode, values, version in streams
    ]


def _path_seeds():
    key = {"time": 0, "eye": [0, 0, 3], "target": [0, 0, 0], "up": [0, 1, 0], "fov": 45}
    return [json.dumps({"keys": [key, key | {"time": 1e0, "eye": [1e2, 0, -3.5]}]}).encode()]


SEEDS = {
    "model": _model_seeds,
    "mesh": _mesh_seeds,
    "meshopt": _meshopt_seeds,
    "points": _point_seeds,
    "surveys": _survey_seeds,
    "splats": _splat_seeds,
    "voxels": _voxel_seeds,
    "path": _path_seeds,
}
