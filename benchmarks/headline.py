"""The bunny at depth 12: correctness, build, frame, streaming and size, beside Open3D."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np
import open3d as o3d
import trimesh
from common import (
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    bunny_grid,
    bunny_model,
    folders,
    leaves_of,
    make_parser,
    print_table,
    run_build,
    run_python,
    seconds_of,
)

import svo

KNOWN_LEAVES = {6: 14_175, 8: 228_412, 10: 3_655_934, 11: 14_628_033, 12: 58_518_214}
FOOTPRINT = 2 * math.tan(math.radians(45 / 2)) / SIZE[1]


def building(where: Folders, mesh: o3d.geometry.TriangleMesh) -> Rows:
    counts = {
        depth: leaves_of(bunny_model(where, depth)) for depth in KNOWN_LEAVES
    }  # warms the caches
    off = max(abs(counts[depth] - known) for depth, known in KNOWN_LEAVES.items())
    ours, theirs, grids = [], [], []
    for _ in range(3):
        ours.append(run_build(where.data / "bunny.ply", where.work / "timed.svo", *bunny_grid(12)))
        grids.clear()
        theirs.append(
            seconds_of(
                lambda: grids.append(
                    o3d.geometry.VoxelGrid.create_from_triangle_mesh(mesh, 2 / 1024)
                )
            )
        )
    seconds, peak = np.median([run.seconds for run in ours]), max(run.peak_mib for run in ours)
    rate, peer = counts[12] / seconds, len(grids[0].get_voxels()) / np.median(theirs)
    with svo.open(bunny_model(where, 12)) as model:
        info = model.info()
    size, angle = info["file_bytes"] / counts[12], normal_error(where.work)
    return [
        (("Leaf counts, depths 6 to 12"), (f"off by {off} at most")),
        (
            ("Whole `svo build` process"),
            (
                f"{rate / peer:.1f} × ({seconds:.1f} s; {rate / 1e6:.2f} against {peer / 1e6:.2f} "
                "million a second)"
            ),
        ),
        (("Its peak memory"), (f"{peak:.0f} MiB")),
        (("Slot fill"), (f"{100 * info['fill']:.0f} %")),
        (("File size"), (f"{size:.2f} bytes, {angle:.2f}°")),
    ]


def normal_error(work: Path) -> float:
    """The worst angle between a normal that goes in and the one that comes out."""
    points = np.indices((64,) * 3).reshape(3, -1).T
    normals = np.random.default_rng(0).normal(size=(64**3, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    svo.build(np.hstack([points, normals]), work / "normals.svo", voxel_size=1, depth=6)
    with svo.open(work / "normals.svo") as model:
        svo.export_voxels(model, work / "normals.npz")
    stored = np.load(work / "normals.npz")
    return math.degrees(
        math.acos((stored["normal"] * normals[stored["coords"] @ (4096, 64, 1)]).sum(axis=1).min())
    )


class Embree:
    def __init__(self, path: Path) -> None:
        mesh = trimesh.load(path, process=False)
        self.scene = o3d.t.geometry.RaycastingScene()
        self.scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))

    def rays(self, camera: svo.Camera) -> o3d.core.Tensor:
        """Open3D's rows run along `up`, and its directions are not of unit length."""
        rays = (
            self.scene.create_rays_pinhole(
                camera.fov, camera.target, camera.eye, np.negative(camera.up), *SIZE
            )
            .numpy()
            .copy()
        )
        rays[..., 3:] /= np.linalg.norm(rays[..., 3:], axis=2, keepdims=True)
        return o3d.core.Tensor(rays)

    def race(self, renderer: svo.Renderer, camera: svo.Camera) -> str:
        """The two take turns, so that both meet the same machine."""
        rays = self.rays(camera)
        renderer.converge(camera)
        times = np.array(
            [
                (
                    seconds_of(lambda: renderer.frame(camera)),
                    seconds_of(lambda: self.scene.cast_rays(rays)),
                )
                for _ in range(40)
            ]
        )
        ratio = float(np.median(times[:, 0] / times[:, 1]))
        ours, theirs = 1e3 * np.median(times, axis=0)
        return f"{ratio:.2f} × ({ours:.0f} against {theirs:.0f} ms)"


def rendering(where: Folders) -> Rows:
    embree = Embree(where.data / "bunny.ply")
    with svo.open(bunny_model(where, 12)) as model, svo.Renderer(model, SIZE, "64M") as renderer:
        final = renderer.converge(STANDARD_VIEW)
        truth = embree.scene.cast_rays(embree.rays(STANDARD_VIEW))["t_hit"].numpy()
        ours, theirs = np.isfinite(final.depth), np.isfinite(truth)
        both = ours & theirs
        iou = both.sum() / (ours | theirs).sum()
        error = np.median(np.abs(final.depth[both] / truth[both] - 1)) / FOOTPRINT
        race = embree.race(renderer, STANDARD_VIEW)
        others = {
            "close up": svo.Camera((0.2, 0, 1.1), (0, 0, 0)),
            "from inside": svo.Camera((0.1, -0.3, 0.2), (-1, 0.2, 0)),
        }
        renderer.close()
        with svo.Renderer(model, SIZE) as ample:
            rows = [
                ((f"The same, {name}"), (embree.race(ample, camera)))
                for name, camera in others.items()
            ]
        same = after_a_flight(model, final)
        used = final.stats.resident * model.info()["treelet_size"] / 2**20
    svo.build(where.data / "spot/spot.obj", where.work / "spot.svo", depth=12)
    with svo.open(where.work / "spot.svo") as model, svo.Renderer(model, SIZE) as renderer:
        rows.append(
            (
                ("The same, spot"),
                (
                    Embree(where.data / "spot/spot.obj").race(
                        renderer, svo.Camera((2.2, 0.6, -1.2), (0, 0.1, 0.2))
                    )
                ),
            )
        )
    return [
        (("Depth image against Embree"), (f"{iou:.3f}, {error:.2f}")),
        (("`Renderer.frame`, standard view"), (race)),
        *rows,
        (("Buffer for the standard view"), (f"{used:.0f} MiB in use")),
        (("Image after a flight with evictions"), ("identical" if same else "different")),
    ]


def after_a_flight(model: svo.Model, final: svo.Frame) -> bool:
    random, evicted = np.random.default_rng(0), 0
    with svo.Renderer(model, SIZE, "64M") as renderer:
        for eye in random.normal(size=(12, 3)):
            evicted += sum(
                renderer.frame(svo.Camera(eye, (0, 0, 0))).stats.evicted for _ in range(15)
            )
        again = renderer.converge(STANDARD_VIEW)
    return (
        evicted > 0
        and np.array_equal(again.color, final.color)
        and np.array_equal(again.depth, final.depth)
    )


def streaming(where: Folders) -> Rows:
    run_python(
        "-m",
        "svo",
        "bench",
        bunny_model(where, 12),
        "--experiment",
        "stages",
        "-o",
        where.work / "stages",
    )
    (orbit,) = json.loads((where.work / "stages/results.json").read_text())["experiments"][
        "stages"
    ]["summary"]
    share, spread = orbit["streaming_share"], orbit["p99_frame_ms"] / orbit["median_frame_ms"]
    return [
        (("Streaming on the render thread, orbit"), (f"{100 * share:.0f} %")),
        (("99th percentile frame, orbit"), (f"{spread:.2f} ×")),
    ]


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        bunny = o3d.io.read_triangle_mesh(str(where.data / "bunny.ply"))
        print_table([*building(where, bunny), *rendering(where), *streaming(where)])
