"""Generated inputs that stand in for real scans: dense meshes, photogrammetry and points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import trimesh
from common import Folders
from PIL import Image

Mesh = tuple[np.ndarray, np.ndarray]  # float32 vertices and int32 faces

POINTS = 20_000_000
TEXTURES, TEXTURE_SIDE = 16, 8192


def made(path: Path, write: Callable[[Path], object]) -> Path:
    """Write a file unless an earlier run has left it in the work folder."""
    if not path.exists():
        write(partial := path.with_name(f"partial-{path.name}"))
        partial.rename(path)
    return path


def subdivided(mesh: Mesh, rounds: int) -> Mesh:
    for _ in range(rounds):
        mesh = trimesh.remesh.subdivide(*mesh)
    return mesh[0].astype(np.float32), mesh[1].astype(np.int32)


@cache
def large_mesh(data: Path) -> Mesh:
    """The bunny after three rounds of midpoint subdivision: 4,458,624 triangles."""
    bunny = trimesh.load(data / "bunny.ply", process=False)
    return subdivided((bunny.vertices, bunny.faces), 3)


def shuffled_mesh(data: Path) -> Mesh:
    """Spot after five rounds, roughened, with its 6 million faces in random order."""
    spot, random = trimesh.load(data / "spot/spot.obj"), np.random.default_rng(0)
    spot.merge_vertices(merge_tex=True, merge_norm=True)
    vertices, faces = subdivided((spot.vertices, spot.faces), 5)
    vertices += random.normal(0, 5e-5, vertices.shape).astype(np.float32)
    return vertices, random.permutation(faces)


def ply_header(vertices: int, faces: int, colors: bool = False) -> bytes:
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {vertices}"]
    lines += [f"property float {axis}" for axis in "xyz"]
    lines += [f"property uchar {name}" for name in ("red", "green", "blue") if colors]
    lines += [f"element face {faces}", "property list uchar int vertex_indices"] if faces else []
    return "\n".join([*lines, "end_header\n"]).encode()


def write_ply(mesh: Mesh, path: Path, copies: int = 1) -> None:
    """Write the mesh, or several copies of it on a lattice of 2 units, three to a row."""
    (vertices, faces), row = mesh, np.dtype([("count", "u1"), ("indices", "<i4", 3)])
    with open(path, "wb") as file:
        file.write(ply_header(copies * len(vertices), copies * len(faces)))
        for copy in range(copies):
            (vertices + 2 * np.array(np.unravel_index(copy, (3, 3, 3)))).astype("<f4").tofile(file)
        for copy in range(copies):
            rows = np.full(len(faces), 3, row)
            rows["indices"] = faces + copy * len(vertices)
            rows.tofile(file)


def write_stl(mesh: Mesh, path: Path) -> None:
    rows = np.zeros(len(mesh[1]), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("_", "<u2")])
    rows["corners"] = mesh[0][mesh[1]]
    path.write_bytes(bytes(80) + len(rows).to_bytes(4, "little") + rows.tobytes())


def _lines(pattern: str, rows: np.ndarray) -> str:
    return (pattern * len(rows)) % tuple(rows.ravel().tolist())


def write_obj(mesh: Mesh, path: Path) -> None:
    with open(path, "w") as file:
        file.write(_lines("v %.8f %.8f %.8f\n", mesh[0]))
        file.write(_lines("f %d %d %d\n", mesh[1] + 1))


def write_photo(path: Path, seed: int) -> None:
    """Write a JPEG with detail at every scale, which takes about 1.9 bits a pixel."""
    random, image = np.random.default_rng(seed), Image.new("RGB", (4, 4), (128, 128, 128))
    while image.width < TEXTURE_SIDE:
        image = image.resize((2 * image.width,) * 2, Image.Resampling.BILINEAR)
        reach = 30 if image.width <= 32 else 7
        noise = random.integers(-reach, reach + 1, (*image.size, 3 if reach > 7 else 1), np.int8)
        image = Image.fromarray((np.asarray(image, np.int16) + noise).clip(0, 255).astype(np.uint8))
    image.save(path, "JPEG", quality=90)


def write_textured(data: Path, path: Path) -> None:
    """Write the bunny as an OBJ whose 16 slices are each mapped onto the whole of one texture."""
    bunny = trimesh.load(data / "bunny.ply", process=False)
    order = np.argsort(bunny.triangles_center[:, 1], kind="stable")
    text, library = ["mtllib textured.mtl\n", _lines("v %.8f %.8f %.8f\n", bunny.vertices)], []
    done = 0
    for number, faces in enumerate(np.array_split(bunny.faces[order], TEXTURES)):
        photo = made(path.with_name(f"photo-{number}.jpg"), lambda to, n=number: write_photo(to, n))
        library.append(f"newmtl m{number}\nmap_Kd {photo.name}\n")
        text += [f"usemtl m{number}\n", _lines("vt %.7f %.7f\n", _atlas(bunny.vertices[faces]))]
        corners = np.dstack([faces, done + np.arange(faces.size).reshape(-1, 3)]) + 1
        text.append(_lines("f %d/%d %d/%d %d/%d\n", corners))
        done += faces.size
    path.with_name("textured.mtl").write_text("".join(library))
    path.write_text("".join(text))


def _atlas(triangles: np.ndarray) -> np.ndarray:
    """Lay each triangle out as a chart of its own, all at one scale, in rows of falling height."""
    sides = np.roll(triangles, -1, axis=1) - triangles
    first = np.linalg.norm(sides, axis=2).argmax(axis=1)
    turned = (first[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(triangles, turned[..., None], 1).transpose(1, 0, 2)
    width = np.linalg.norm(b - a, axis=1)
    along = ((c - a) * (b - a)).sum(axis=1) / width
    height = np.linalg.norm(np.cross(b - a, c - a), axis=1) / width
    side, places = np.sqrt((width * height).sum()), np.empty((len(a), 2))
    x = y = row_height = 0.0
    for i in np.argsort(-height):
        if x + width[i] > side:
            x, y, row_height = 0.0, y + row_height, 0.0
        places[i], x, row_height = (x, y), x + width[i], max(row_height, height[i])
    flat = np.stack(
        [np.stack([0 * width, width, along], 1), np.stack([0 * width, 0 * width, height], 1)], 2
    )
    uvs = np.empty_like(flat)
    np.put_along_axis(
        uvs, turned[..., None], (flat + places[:, None]) / max(side, y + row_height), 1
    )
    return uvs.reshape(-1, 2)


def write_points(data: Path, path: Path) -> None:
    """Write points on the bunny's surface in random order, with a smooth colour and some noise."""
    mesh, random = trimesh.load(data / "bunny.ply"), np.random.default_rng(0)
    with open(path, "wb") as file:
        file.write(ply_header(POINTS, 0, colors=True))
        for seed in range(20):
            rows = np.empty(POINTS // 20, [("position", "<f4", 3), ("color", "u1", 3)])
            rows["position"] = trimesh.sample.sample_surface(mesh, len(rows), seed=seed)[0]
            rows["color"] = 128 + 110 * rows["position"] + random.integers(-8, 9, (len(rows), 3))
            rows.tofile(file)


def write_survey(data: Path, path: Path, tiles: int = 182) -> None:
    """Write copies of the 110,000 real points of `autzen_trim.laz` side by side, as LAS 1.4."""
    import laspy

    tile = laspy.convert(laspy.read(data / "autzen_trim.laz"), point_format_id=7)
    x, y, columns = tile.X.copy(), tile.Y.copy(), int(tiles**0.5)
    with laspy.open(path, "w", header=tile.header) as file:
        for row, column in (divmod(number, columns) for number in range(tiles)):
            tile.X, tile.Y = x + column * np.ptp(x), y + row * np.ptp(y)
            file.write_points(tile.points)


def write_scan(path: Path) -> None:
    """Write a CT scan of a ball, of 1 GiB: as a folder of DICOM files, or else as one file."""
    import SimpleITK

    z, y, x = np.ogrid[-512:512, -362:362, -362:362]
    layers = [np.where(x * x + y * y + k * k < 300**2, 700, -1000)[0].astype("i2") for k in z]
    if path.suffix:
        image = SimpleITK.GetImageFromArray(np.array(layers))
        SimpleITK.WriteImage(image, path, useCompression=path.suffix == ".gz", compressionLevel=1)
        return
    path.mkdir()
    writer = SimpleITK.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    for k, layer in enumerate(layers):
        image = SimpleITK.GetImageFromArray(layer)
        for tag, text in {"0008|0060": "CT", "0020|000e": "1.2", "0020|0032": rf"0\0\{k}"}.items():
            image.SetMetaData(tag, text)
        writer.SetFileName(str(path / f"{k}.dcm"))
        writer.Execute(image)


_WRITERS: dict[str, Callable[[Path, Path], object]] = {
    "large.ply": lambda data, path: write_ply(large_mesh(data), path),
    "large.stl": lambda data, path: write_stl(large_mesh(data), path),
    "large.obj": lambda data, path: write_obj(large_mesh(data), path),
    "ten-large.ply": lambda data, path: write_ply(large_mesh(data), path, copies=10),
    "shuffled.ply": lambda data, path: write_ply(shuffled_mesh(data), path),
    "textured.obj": write_textured,
    "points.ply": write_points,
    "survey.laz": write_survey,
    "small-survey.laz": lambda data, path: write_survey(data, path, tiles=36),
    **dict.fromkeys(("dicom", "ct.mha", "ct.nii.gz"), lambda _, path: write_scan(path)),
}


def scan(where: Folders, name: str) -> Path:
    """Return the path of one of the inputs, which is written on first use."""
    return made(where.work / name, lambda path: _WRITERS[name](where.data, path))
