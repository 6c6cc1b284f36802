"""Whether the work follows the job: each kind of input beside ten times as much of it.

The times are CPU seconds of whole processes with `--memory 512M`.
"""

from __future__ import annotations

import base64
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import trimesh
from common import Folders, Rows, folders, make_parser, print_table, run_build

import svo
from support.surveys import write_raster

Arguments = list[object]  # an input, and its flags


def mesh_and_cloud(folder: Path, count: int) -> Arguments:
    """A wavy sheet of triangles, and half as many points without normals above it."""
    side = round((count / 2) ** 0.5)
    rows, columns = np.indices((side + 1, side + 1)).reshape(2, -1) / side
    vertices = np.column_stack([columns, np.sin(9 * rows) / 20, rows])
    corners = np.arange(side * (side + 1)).reshape(side, -1)[:, :-1].reshape(-1, 1)
    faces = (corners + np.array([0, side + 1, 1, 1, side + 1, side + 2])).reshape(-1, 3)
    trimesh.Trimesh(vertices, faces, process=False).export(folder / "mesh.ply")
    x, z = np.random.default_rng(0).random((2, count // 2))
    trimesh.PointCloud(np.column_stack([x, 0.1 + np.sin(9 * x) / 20, z])).export(
        folder / "dots.ply"
    )
    return [folder, "--depth", 10]


def raster_tiles(folder: Path, count: int) -> Arguments:
    side = round(count**0.5)
    for row, column in (divmod(k, side) for k in range(count)):
        y, x = np.mgrid[16 * row : 16 * row + 16, 16 * column : 16 * column + 16]
        corner = 500_000 + 160 * column, 4_000_000 - 160 * row
        write_raster(folder / f"{row}-{column}.tif", 20 * np.sin(x / 9) * np.cos(y / 7), corner)
    return [folder, "--voxel-size", 10]


def small_models(folder: Path, count: int) -> Arguments:
    ball, side = trimesh.creation.icosphere(1, 7), round(count**0.5)
    for k in range(count):
        corner = 16 * np.array([*divmod(k, side), 0])
        grid = {"origin": corner, "voxel_size": 1, "depth": 4}
        svo.build(ball.triangles + corner + 8, folder / f"{k}.svo", **grid)
    return [folder]


def gltf(folder: Path, nodes: int, meshes: int) -> Arguments:
    """Cubes in rows, where each mesh has a material of its own."""
    cube, side = trimesh.creation.box(), round(nodes**0.5)
    data = cube.vertices.astype("<f4").tobytes() + cube.faces.astype("<u2").tobytes()
    uri = "data:application/octet-stream;base64," + base64.b64encode(data).decode()
    primitive = {"attributes": {"POSITION": 0}, "indices": 1}
    colors = ([k / meshes, 0.5, 0.5, 1] for k in range(meshes))
    document = {
        "asset": {"version": "2.0"},
        "buffers": [{"uri": uri, "byteLength": len(data)}],
        "bufferViews": [
            {"buffer": 0, "byteLength": 96},
            {"buffer": 0, "byteOffset": 96, "byteLength": 72},
        ],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 8, "type": "VEC3"},
            {"bufferView": 1, "componentType": 5123, "count": 36, "type": "SCALAR"},
        ],
        "materials": [{"pbrMetallicRoughness": {"baseColorFactor": each}} for each in colors],
        "meshes": [{"primitives": [primitive | {"material": k}]} for k in range(meshes)],
        "nodes": [
            {"mesh": k % meshes, "translation": [2 * (k % side), 0, 2 * (k // side)]}
            for k in range(nodes)
        ],
    }
    (folder / "cubes.gltf").write_text(json.dumps(document))
    return [folder / "cubes.gltf", "--voxel-size", 0.5]


def solid_binvox(folder: Path, cells: int) -> Arguments:
    """A ball in a grid of so many cells."""
    radius = cells ** (1 / 3) / 2
    with svo.voxelize(trimesh.creation.icosphere(4, radius - 1), voxel_size=1) as model:
        svo.export_voxels(model, folder / "ball.binvox", solid=True)
    return [folder / "ball.binvox"]


def fan(folder: Path, count: int) -> Arguments:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    rim = np.column_stack([np.cos(angles), 0.3 * np.cos(angles), np.sin(angles)])
    faces = np.column_stack([np.full(count, count), np.arange(count), np.roll(np.arange(count), 1)])
    trimesh.Trimesh([*rim, (0, 0, 0)], faces, process=False).export(folder / "fan.ply")
    return [folder / "fan.ply", "--depth", 10]


JOBS: dict[str, tuple[Callable[[Path, int], Arguments], int]] = {
    "triangles beside half as many points": (mesh_and_cloud, 318_000),
    "GeoTIFF tiles of 16 × 16": (raster_tiles, 100),
    "small models": (small_models, 300),
    "glTF nodes of one mesh": (lambda folder, count: gltf(folder, count, 1), 10_000),
    "glTF meshes with materials": (lambda folder, count: gltf(folder, count, count), 1000),
    "cells of a solid binvox": (solid_binvox, 512**3 // 10),
    "slivers in a fan": (fan, 10_000),
}


def scaling(where: Folders) -> Rows:
    rows = []
    for number, (name, (make, count)) in enumerate(JOBS.items()):
        runs = []
        for size in (count, 10 * count):
            (folder := where.work / f"job-{number}-{size}").mkdir(exist_ok=True)
            source, *flags = make(folder, size)
            arguments = source, where.work / "scaled.svo", *flags, "--memory", "512M"
            if not runs:
                run_build(*arguments)  # so that nothing compiles later
            runs.append(run_build(*arguments))
        small, large = (run.cpu_seconds for run in runs)
        text = f"{large / small:.1f} × ({small:.1f} and {large:.1f} s; {runs[1].peak_mib:.0f} MiB)"
        rows.append((f"{count:,} {name}, and ten times that", text))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        print_table(scaling(where))
