"""Other inputs than the bunny, and the same work for us and for Open3D."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d
from common import (
    HOTEL_SIZE,
    HOTEL_VIEW,
    SIZE,
    Folders,
    Rows,
    bunny_grid,
    folders,
    hotel_model,
    leaves_of,
    make_parser,
    print_table,
    run_build,
    seconds_of,
    terrain_model,
)
from scans import scan

import svo
from svo.demo.island import build_island

VOXEL_SIZE = 2 / 1024
COLOURED = "spot/spot.obj", "autzen_trim.laz"


def open3d_points(path: Path) -> object:
    cloud = o3d.io.read_point_cloud(str(path))
    return o3d.geometry.VoxelGrid.create_from_point_cloud(cloud, VOXEL_SIZE)


def open3d_mesh(path: Path) -> object:
    mesh = o3d.io.read_triangle_mesh(str(path))
    return o3d.geometry.VoxelGrid.create_from_triangle_mesh(mesh, VOXEL_SIZE)


def against(peer_seconds: float, where: Folders, source: Path, *flags: object) -> str:
    """Compare our whole process with the peer's reading and voxelising, without its imports."""
    ours = run_build(source, where.work / "timed.svo", *flags).seconds
    ratio = peer_seconds / ours
    return f"{ratio:.1f} × as fast ({ours:.1f} against {peer_seconds:.1f} s)"


def against_open3d(where: Folders) -> Rows:
    """Run each once. Run this script before, so that nothing has to compile."""
    points, size = scan(where, "points.ply"), ("--voxel-size", VOXEL_SIZE)
    theirs = seconds_of(partial(open3d_points, points))
    plain = against(theirs, where, points, *size, "--attributes", "color")
    rows: Rows = [
        (("20 million points, colour alone"), (plain)),
        (("The same, with our normals"), (against(theirs, where, points, *size))),
    ]
    for source in (where.data / "bunny.ply", scan(where, "large.ply")):
        theirs = seconds_of(partial(open3d_mesh, source))
        measured = against(theirs, where, source, *bunny_grid(10))
        rows.append(((f"{source.name} at 1024³ for both"), (measured)))
    return rows


def texturing(where: Folders) -> Rows:
    output, rates = where.work / "timed.svo", []
    for name in ("spot/spot.obj", "bunny.ply"):
        run_build(where.data / name, output, "--depth", 6)
        seconds = run_build(where.data / name, output, "--depth", 12).seconds
        rates.append(leaves_of(output) / seconds)
    share = rates[0] / rates[1]
    return [(("Spot with its texture, depth 12"), (f"{share:.2f} × the bunny's leaves a second"))]


def hotel(where: Folders) -> Rows:
    """Open3D does not read this file, which meshopt has compressed."""
    run = run_build(where.data / "scenes/hotel.glb", where.work / "timed.svo", "--depth", 12)
    rate = leaves_of(where.work / "timed.svo") / run.seconds / 1e6
    measured = f"{run.seconds:.1f} s, {run.peak_mib:.0f} MiB; {rate:.1f} million leaves a second"
    return [(("Building the hotel at depth 12"), (measured))]


def sizes_and_frames(where: Folders) -> Rows:
    """Measure models with colours of their own: the hotel from inside, and the others whole."""
    paths = {"the terrain": terrain_model(where), "the demo": where.work / "island.svo"}
    paths["the hotel"] = hotel_model(where)
    if not paths["the demo"].exists():
        build_island(str(paths["the demo"]))
    for name in COLOURED:
        paths[name] = where.work / f"{Path(name).stem}-default.svo"
        run_build(where.data / name, paths[name])
    rows: Rows = []
    for name, path in paths.items():
        size, view = (HOTEL_SIZE, HOTEL_VIEW) if name == "the hotel" else (SIZE, None)
        with svo.open(path) as model, svo.Renderer(model, size) as renderer:
            info, camera = model.info(), view or svo.Camera.framing(model, size)
            covered = np.isfinite(renderer.converge(camera).depth).mean()
            frame_ms = np.median([renderer.frame(camera).stats.frame_ms for _ in range(20)])
        measured = (
            f"{info['leaf_voxels']:,} leaves of {info['file_bytes'] / info['leaf_voxels']:.2f} "
            f"bytes; {frame_ms:.0f} ms a frame, {100 * covered:.0f} % of it covered"
        )
        rows.append(((f"{name}, depth {info['depth']}"), (measured)))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        for measure in (sizes_and_frames, hotel, against_open3d, texturing):
            print_table(measure(where))
