"""Twenty billion textured leaves: their build within 2 GiB, and a dive from the overview to them.

Needs about 15 GB of disk, and half an hour on two cores. With `--work`, the model is kept there and
is not built again.
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from common import SIZE, Rows, folders, make_parser, print_table, run_build, run_python

import svo
from svo.render.camera import pixel_size

VOXEL_SIZE = 2e-5  # for spot, which is 1.7 units long
DIVE_FRAMES = 600


def building(source: Path, path: Path) -> Rows:
    run = run_build(source, path, "--voxel-size", VOXEL_SIZE, "--memory", "2G")
    minutes = f"{run.seconds / 60:.1f} minutes, {run.cpu_seconds / 60:.1f} minutes of CPU time"
    return [("The build", f"{minutes}, {run.peak_mib:.0f} MiB")]


def dive(path: str) -> dict[str, object]:
    """Fly at an even zoom from the overview to where a leaf is four pixels wide."""
    start = time.perf_counter()
    with svo.open(path) as model, svo.Renderer(model, SIZE) as renderer:
        overview = svo.Camera.framing(model, SIZE)
        spot = renderer.converge(overview).points()[SIZE[1] // 2, SIZE[0] // 2]
        first = time.perf_counter() - start
        back = np.subtract(overview.eye, spot)
        nearest = model.grid.voxel_size / (4 * pixel_size(overview, SIZE[1]))
        way = back / np.linalg.norm(back)
        spot = overview.eye - way * renderer.cast(overview.eye, -way)["distance"][0]
        distances = np.geomspace(np.linalg.norm(back), nearest, DIVE_FRAMES)
        cameras = [svo.Camera(spot + way * each, spot) for each in distances]
        stats = [renderer.frame(camera).stats for camera in cameras]
        start = time.perf_counter()
        last = renderer.converge(cameras[-1])
        rest = time.perf_counter() - start
        error = abs(last.depth[SIZE[1] // 2, SIZE[0] // 2] - nearest) / model.grid.voxel_size
        assert last.stats.converged and error < 2
    times = np.percentile([each.frame_ms for each in stats], [50, 99])
    loaded = sum(each.inserted for each in stats)
    return {"first": first, "times": times.tolist(), "loaded": loaded, "rest": rest}


def flying(path: Path) -> Rows:
    code = "import billions, json, sys; print(json.dumps(billions.dive(sys.argv[1])))"
    run = run_python("-c", f"import sys; sys.path[:0] = {sys.path[:1]}; {code}", path)
    found = json.loads(run.output)
    with svo.open(path) as model:
        info = model.info()
    size = f"{info['file_bytes'] / 2**30:.1f} GiB in {info['treelets']:,} treelets"
    return [
        ("The model", f"{info['leaf_voxels']:,} leaves at depth {info['depth']}, {size}"),
        ("From opening it to the converged overview", f"{found['first']:.1f} s"),
        (
            "A frame of the dive: median, 99th percentile",
            "{:.0f} ms, {:.0f} ms".format(*found["times"]),
        ),
        ("Treelets that it loaded", f"{found['loaded']:,}"),
        ("From its end to the converged picture", f"{found['rest']:.2f} s"),
        ("Its peak memory", f"{run.peak_mib:.0f} MiB of {psutil.virtual_memory().total >> 30} GiB"),
    ]


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        path = where.work / "spot-17.svo"
        rows = [] if path.exists() else building(where.data / "spot/spot.obj", path)
        print(*rows, flush=True)
        print_table(rows + flying(path))
