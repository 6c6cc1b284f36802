"""Building from 20 million coloured points beside Open3D, and from a textured mesh."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import open3d as o3d
import trimesh
from common import folders, leaves_of, print_table, run_build, seconds_of

import svo

POINTS = 20_000_000
VOXEL_SIZE = 2 / 1024


def write_points(mesh_path: Path, path: Path) -> None:
    """On the bunny's surface, in random order, with a smooth colour and some noise."""
    mesh, random = trimesh.load(mesh_path), np.random.default_rng(0)
    row = np.dtype([("position", "<f4", 3), ("color", "u1", 3)])
    fields = [f"property float {n}" for n in "xyz"] + [
        f"property uchar {n}" for n in ("red", "green", "blue")
    ]
    with open(path, "wb") as file:
        file.write(
            "\n".join(
                [
                    "ply",
                    "format binary_little_endian 1.0",
                    f"element vertex {POINTS}",
                    *fields,
                    "end_header\n",
                ]
            ).encode()
        )
        for seed in range(20):
            rows = np.empty(POINTS // 20, row)
            rows["position"] = trimesh.sample.sample_surface(mesh, len(rows), seed=seed)[0]
            rows["color"] = 128 + 110 * rows["position"] + random.integers(-8, 9, (len(rows), 3))
            rows.tofile(file)


def open3d_voxels(path: Path) -> o3d.geometry.VoxelGrid:
    return o3d.geometry.VoxelGrid.create_from_point_cloud(
        o3d.io.read_point_cloud(str(path)), VOXEL_SIZE
    )


if __name__ == "__main__":
    with folders(__doc__) as where:
        points, output = where.work / "points.ply", where.work / "timed.svo"
        if not points.exists():
            write_points(where.data / "bunny.ply", points)
        flags = "--attributes", "color", "--voxel-size", VOXEL_SIZE
        run_build(points, output, *flags)  # warms the caches
        pairs = [
            (run_build(points, output, *flags).seconds, seconds_of(lambda: open3d_voxels(points)))
            for _ in range(3)
        ]
        ours, theirs = np.median(pairs, axis=0)

        rates = {}
        for name in ("bunny.ply", "spot/spot.obj"):
            svo.build(where.data / name, output, depth=6)
            seconds = np.median(
                [run_build(where.data / name, output, "--depth", 12).seconds for _ in range(3)]
            )
            rates[name] = leaves_of(output) / seconds
        share = rates["spot/spot.obj"] / rates["bunny.ply"]
        print_table(
            [
                (
                    "20 million coloured points, whole process",
                    "≥ 3 × as fast as Open3D",
                    f"{theirs / ours:.1f} × ({ours:.1f} against {theirs:.1f} s)",
                    theirs >= 3 * ours,
                ),
                (
                    "Spot with its texture, depth 12",
                    "≥ 0.5 × the bunny's leaves a second",
                    f"{share:.2f} ×",
                    share >= 0.5,
                ),
            ]
        )
