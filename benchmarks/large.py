"""Jobs larger than memory: 71 million triangles, 1 GiB of CT and depth 14; and a cluster.

Needs about 12 GB of disk, and ten minutes on two cores.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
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
)
from scans import large_mesh, scan

import svo
from support.server import free_port

FLIGHT = """
import json, math, sys, time, svo
start = time.perf_counter()
model = svo.open(sys.argv[1])
opened = time.perf_counter() - start
with svo.Renderer(model, (1024, 1024), "256M") as renderer:
    for n in range(180):
        angle = n * math.tau / 180
        renderer.frame(svo.Camera((3 * math.sin(angle), 0, 3 * math.cos(angle)), (0, 0, 0)))
    surface = 3 - float(renderer.converge(svo.Camera((0, 0, 3), (0, 0, 0))).depth[512, 512])
    for n in range(300):
        frame = renderer.frame(svo.Camera((0, 0, surface + (3 - surface) * 0.98**n), (0, 0, 0)))
print(json.dumps({"opened": opened, "resident": frame.stats.resident / frame.stats.slots}))
"""


def write_subdivided(mesh: trimesh.Trimesh, parts: int, path: Path) -> int:
    """Cut each edge into so many parts. Faces share no vertices; the builder welds them."""
    i, j = np.nonzero(np.add.outer(np.arange(parts + 1), np.arange(parts + 1)) <= parts)
    number = np.zeros((parts + 2, parts + 2), np.int32)
    number[i, j] = np.arange(len(i))
    up = np.column_stack([number[i, j], number[i + 1, j], number[i, j + 1]])[i + j < parts]
    down = np.column_stack([number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]])[
        i + j < parts - 1
    ]
    faces, weights = np.vstack([up, down]), np.column_stack([parts - i - j, i, j])
    count, batches = len(mesh.faces), np.array_split(np.arange(len(mesh.faces)), 64)
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {count * len(i)}",
        *(f"property float {n}" for n in "xyz"),
    ]
    lines += [
        f"element face {count * len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    with open(path, "wb") as file:
        file.write("\n".join(lines).encode())
        for batch in batches:
            (weights @ mesh.triangles[batch] / parts).astype("<f4").tofile(file)
        for batch in batches:
            rows = np.full(len(batch) * len(faces), 3, [("count", "u1"), ("indices", "<i4", 3)])
            rows["indices"] = (faces + batch[:, None, None] * len(i)).reshape(-1, 3)
            rows.tofile(file)
    return count * len(faces)


def building(where: Folders) -> Rows:
    bunny = trimesh.load(where.data / "bunny.ply", process=False)
    source = where.work / "subdivided.ply"
    output = where.work / "timed.svo"
    bunny_model(where, 10)  # warms the caches

    def build(parts: int, depth: int, side: float, memory: str) -> tuple[float, float, float]:
        triangles = write_subdivided(bunny, parts, source)
        run = run_build(
            source, output, *bunny_grid(depth)[:-1], side / 2**depth, "--memory", memory
        )
        return run.seconds, run.peak_mib, run.seconds / (triangles + leaves_of(output))

    # A tenth of the triangles, and voxels √10 times as wide for a tenth of the leaves.
    _, tight, small = build(10, 12, 10**0.5, "512M")
    seconds, peak, large = build(32, 13, 2, "1G")
    source.unlink()
    return [
        (("71 million triangles, depth 13, `--memory 1G`"), (f"{peak:.0f} MiB ({seconds:.0f} s)")),
        (
            ("Its time for each triangle and leaf"),
            (f"{large / small:.2f} × ({1e9 * large:.0f} ns)"),
        ),
        (("That tenth, with `--memory 512M`"), (f"{tight:.0f} MiB")),
    ]


def frame_ratio(a: svo.Renderer, b: svo.Renderer, camera: svo.Camera) -> float:
    assert a.converge(camera).stats.converged and b.converge(camera).stats.converged
    ratios = [a.frame(camera).stats.frame_ms / b.frame(camera).stats.frame_ms for _ in range(60)]
    return float(np.median(ratios))


def viewing(where: Folders) -> Rows:
    path = where.work / "bunny-14.svo"
    built = run_build(where.data / "bunny.ply", path, *bunny_grid(14))
    with (
        svo.open(path) as deep,
        svo.open(bunny_model(where, 12)) as shallow,
        svo.Renderer(deep, SIZE) as a,
        svo.Renderer(shallow, SIZE) as b,
    ):
        ratio = frame_ratio(a, b, STANDARD_VIEW)
        # From here a pixel is narrower than a leaf of depth 14 in the middle of the picture.
        surface = 3 - float(a.converge(STANDARD_VIEW).depth[512, 512])
        close = frame_ratio(a, b, svo.Camera((0, 0, surface + 0.14), (0, 0, 0)))
        info = deep.info()
    flight = run_python("-c", FLIGHT, path)
    opened = json.loads(flight.output)["opened"]
    size = (
        f"{info['leaf_voxels'] / 1e6:.0f} million leaves in {built.seconds:.0f} s and "
        f"{built.peak_mib:.0f} MiB, {info['file_bytes'] / info['leaf_voxels']:.2f} bytes each"
    )
    return [
        (("Building the bunny at depth 14"), (size)),
        (
            ("Orbit and dive in it, `--incore 256M`"),
            (f"{flight.peak_mib:.0f} MiB, the device's buffer included"),
        ),
        (("Opening it, imports included"), (f"{opened:.2f} s")),
        (("Its frame time, standard view"), (f"{ratio:.2f} ×")),
        (("The same in a view that reaches the leaves of both"), (f"{close:.2f} ×")),
    ]


def exporting(where: Folders) -> Rows:
    model, mesh = where.work / "timed.svo", where.work / "smooth.ply"
    run_build(where.data / "bunny.ply", model, "--depth", 11, "--attributes", "normal,contour")
    run = run_python("-m", "svo", "export", model, "-o", mesh, "--smooth")
    measured = (
        f"{mesh.stat().st_size / 2**20:.0f} MiB in {run.seconds:.0f} s and {run.peak_mib:.0f} MiB"
    )
    mesh.unlink()
    return [("A smooth mesh of the bunny at depth 11, as PLY", measured)]


def scaling(where: Folders) -> Rows:
    """Ten copies of the large mesh at the same voxel size have ten times as much of everything."""
    output, runs, costs = where.work / "timed.svo", [], []
    for copies, name in ((1, "large.ply"), (10, "ten-large.ply")):
        runs.append(
            run_build(scan(where, name), output, "--voxel-size", 2 / 1024, "--memory", "512M")
        )
        items = copies * len(large_mesh(where.data)[1]) + leaves_of(output)
        costs.append(runs[-1].seconds / items)
    ratio, peaks = costs[1] / costs[0], [round(run.peak_mib) for run in runs]
    return [
        (
            ("Ten times the triangles and leaves, `--memory 512M`"),
            (f"{ratio:.2f} × ({1e9 * costs[1]:.0f} ns each, {runs[1].seconds:.0f} s; {peaks} MiB)"),
        )
    ]


@contextlib.contextmanager
def cluster(work: Path) -> Iterator[tuple[str, list[psutil.Popen]]]:
    """Start a scheduler and two workers of one thread, and yield the address and the processes."""
    port = free_port()
    address, own = f"tcp://127.0.0.1:{port}", ["--no-nanny", "--nthreads", "1"]
    common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    roles = [("scheduler", "--port", str(port)), *[("worker", address, *own)] * 2]
    processes = [
        psutil.Popen(
            [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *words, *common],
            stderr=subprocess.DEVNULL,
            cwd=work,
        )
        for role, *words in roles
    ]
    try:
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def on_a_cluster(where: Folders) -> Rows:
    rows: Rows = []
    output = where.work / "timed.svo"
    jobs = {
        "the large mesh on Dask, depth 10": ("large.ply", "--depth", 10),
        "the same at depth 12": ("large.ply", "--depth", 12),
        "ten copies, with the voxels of depth 10": ("ten-large.ply", "--voxel-size", 2 / 1024),
    }
    with cluster(where.work) as (address, processes):
        run_build(where.data / "bunny.ply", output, "--scheduler", address)  # loads the package

        def cpu_seconds(name: str, *words: object) -> tuple[float, float]:
            """Return the time of `svo build` itself, and that of all processes."""
            before = sum(sum(process.cpu_times()[:2]) for process in processes)
            own = run_build(scan(where, name), output, *words, "--scheduler", address).cpu_seconds
            return own, own + sum(sum(process.cpu_times()[:2]) for process in processes) - before

        for title, job in jobs.items():
            own, total = np.median([cpu_seconds(*job) for _ in range(5)], axis=0)
            rows.append(
                (
                    (f"CPU time in `svo build` itself for {title}"),
                    (f"{own / total:.1%} ({own:.2f} of {total:.2f} s)"),
                )
            )
    return rows


def medical_scans(where: Folders) -> Rows:
    rows: Rows = []
    for name in ("dicom", "ct.mha", "ct.nii.gz"):
        flags = "--iso", 0, "--depth", 9, "--memory", "512M"
        run = run_build(scan(where, name), where.work / "timed.svo", *flags)
        measured = f"{run.peak_mib:.0f} MiB in the largest process; {run.seconds:.0f} s"
        rows.append(((f"1 GiB of CT as {name}"), (measured)))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        print_table(
            [
                *building(where),
                *scaling(where),
                *medical_scans(where),
                *viewing(where),
                *exporting(where),
                *on_a_cluster(where),
            ]
        )
