"""Frames beside Embree's packets and streams, and builds beside OpenVDB and PDAL.

Needs Debian's g++, libembree-dev (version 3), libopenvdb-dev and libboost-dev, and `pdal` on the
path, which conda-forge has as libpdal-core.
"""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np
import trimesh
from common import (
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    bunny_grid,
    bunny_model,
    compared,
    folders,
    make_parser,
    print_table,
    run_build,
    run_program,
    seconds_of,
)
from scans import Mesh, large_mesh, made, scan

import svo

WAYS = "single rays", "packets", "a stream of rays", "a stream of packets"
TURNS, FRAMES = 10, 5


def driver(where: Folders, name: str, *libraries: str) -> Path:
    source = Path(__file__).with_name("drivers") / f"{name}.cpp"
    flags = "-std=c++17", "-O3", "-march=native", source, *(f"-l{each}" for each in libraries)
    return made(where.work / name, lambda to: subprocess.run(["g++", *flags, "-o", to], check=True))


def mesh_file(where: Folders, name: str, mesh: Mesh) -> Path:
    arrays = np.array([*map(len, mesh)], "<u4"), mesh[0].astype("<f4"), mesh[1].astype("<u4")
    return made(where.work / name, lambda to: to.write_bytes(b"".join(map(bytes, arrays))))


def against_embree(where: Folders, name: str, mesh: Path) -> Rows:
    """Both meshes have the bunny's surface, so one model serves for both."""
    command, pipe = [driver(where, "embree", "embree3", "tbb"), mesh], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1) as embree,
        svo.open(bunny_model(where, 12)) as model,
        svo.Renderer(model, SIZE) as renderer,
    ):
        covered = np.isfinite(renderer.converge(STANDARD_VIEW).depth).sum()

        def frame_ms(way: str | None) -> float:
            if way is None:
                return 1e3 * seconds_of(lambda: renderer.frame(STANDARD_VIEW))
            print(way, file=embree.stdin)
            time, hits = map(float, embree.stdout.readline().split())
            assert abs(hits / covered - 1) < 0.02, "the two do not show the same"
            return time

        turns = [
            [[frame_ms(way) for _ in range(FRAMES)] for way in (None, *WAYS)] for _ in range(TURNS)
        ]
    ours, *theirs = np.median(turns, axis=2).T
    return [
        (
            f"The standard view's frame rate over Embree's with {way}, {name}",
            f"{np.median(times / ours):.2f} × ({np.median(ours):.0f} against "
            f"{np.median(times):.0f} ms)",
        )
        for way, times in zip(WAYS, theirs, strict=True)
    ]


def against_openvdb(where: Folders, name: str, source: Path, mesh: Path, depth: int) -> Rows:
    command = driver(where, "openvdb", "openvdb", "tbb"), mesh, 2 / 2**depth, where.work / "a.vdb"
    ours = source, where.work / "timed.svo", *bunny_grid(depth)
    run_build(*ours)  # so that nothing compiles later
    turns = [[run_program(*command), run_build(*ours)] for _ in range(2)]
    return [(f"Building {name} at {2**depth}³, beside OpenVDB", compared(turns))]


def against_pdal(where: Folders) -> Rows:
    source, output = scan(where, "small-survey.laz"), where.work / "timed.svo"
    theirs, rows = run_program("pdal", "translate", source, where.work / "a.copc.laz"), []
    for title, flags in {"by default": (), "with a leaf for each point": ("--depth", 14)}.items():
        run_build(where.data / "autzen_trim.laz", output, *flags)
        turns = [[theirs, run_build(source, output, *flags)]]
        rows.append((f"4 million lidar points {title}, beside PDAL's COPC writer", compared(turns)))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        bunny = trimesh.load(where.data / "bunny.ply", process=False)
        small = mesh_file(where, "bunny.mesh", (bunny.vertices, bunny.faces))
        large = mesh_file(where, "large.mesh", large_mesh(where.data))
        table = against_embree(where, "the bunny", small)
        table += against_embree(where, "the large mesh", large)
        for depth in 8, 11:
            table += against_openvdb(where, "the bunny", where.data / "bunny.ply", small, depth)
        table += against_openvdb(where, "the large mesh", scan(where, "large.ply"), large, 10)
        print_table(table + against_pdal(where))
