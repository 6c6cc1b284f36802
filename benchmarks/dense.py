"""Building dense scans, photogrammetry and point clouds, in turn with release 0.1.

Times are of the whole process, with colour and normals. It needs about 6 GB of disk, 12 GB of
memory for release 0.1's textures, and half an hour on two cores.
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from common import (
    Folders,
    Rows,
    Run,
    folders,
    leaves_of,
    print_table,
    release_0_1,
    run_build,
    run_python,
)
from scans import large_mesh, scan

from support.server import free_port


class Case(NamedTuple):
    title: str
    name: str
    depth: int
    speedup: float  # the target
    memory_mib: int | None = None  # today's limit; release 0.1 would refuse it, and gets none
    turns: int = 5


CASES = [
    Case("The large mesh as binary PLY", "large.ply", 10, 3),
    Case("The same", "large.ply", 11, 3),
    Case("The same as binary STL", "large.stl", 10, 2.5),
    Case("The same as OBJ", "large.obj", 10, 4, 512),
    Case("The shuffled mesh", "shuffled.ply", 10, 2.5),
    Case("The bunny", "bunny.ply", 12, 1.6),
    Case("16 JPEG textures of 8192²", "textured.obj", 12, 5, 1024, turns=3),
    Case("20 million points, normals estimated", "points.ply", 10, 1, turns=3),
]
# The least that any client of Dask can do.
BARE_CLIENT = """
import gc, os, sys
gc.disable()
from distributed import Client
Client(sys.argv[1]).submit(abs, -1).result()
os._exit(0)
"""


def race(where: Folders, case: Case, release: dict[str, str]) -> Rows:
    source = where.data / case.name if case.name == "bunny.ply" else scan(where, case.name)
    ours, theirs = where.work / "timed.svo", where.work / "timed-0.1.svo"
    limit = ["--memory", f"{case.memory_mib}M"] if case.memory_mib else []
    turns = [
        (
            run_build(source, ours, "--depth", case.depth, *limit),
            run_build(source, theirs, "--depth", case.depth, env=release),
        )
        for _ in range(case.turns)
    ]
    assert leaves_of(ours) == leaves_of(theirs)
    ratio = float(np.median([old.seconds / new.seconds for new, old in turns]))
    new, old = (
        Run(*np.median([run[:3] for run in runs], axis=0), "") for runs in zip(*turns, strict=True)
    )
    row = (
        f"{case.title}, depth {case.depth}",
        f"≥ {case.speedup} × as fast" + f", within {case.memory_mib} MiB" * bool(limit),
        f"{ratio:.2f} × ({new.seconds:.1f} s and {new.peak_mib:.0f} MiB, "
        f"against {old.seconds:.1f} s and {old.peak_mib:.0f} MiB)",
        ratio >= case.speedup and new.peak_mib <= (case.memory_mib or np.inf),
    )
    print(*row, sep="; ", flush=True)
    return [row]


def warm_up(where: Folders, release: dict[str, str]) -> None:
    """Build a small file of each kind, so that no timed run compiles."""
    names = "bunny.ply", "spot/spot.obj", "formats/STL/Spider_binary.stl", "autzen_trim.laz"
    for env in (None, release):
        for name in names:
            run_build(where.data / name, where.work / "timed.svo", "--depth", 10, env=env)
        run_build(scan(where, "points.ply"), where.work / "timed.svo", "--depth", 6, env=env)


def first_run(where: Folders, env: dict[str, str]) -> tuple[float, float]:
    """Return the seconds of a build and of its picture, with all caches empty."""
    model = where.work / "timed.svo"
    with tempfile.TemporaryDirectory() as home:
        env = env | dict.fromkeys(("XDG_CACHE_HOME", "SVO_CACHE_DIR", "POCL_CACHE_DIR"), home)
        build = run_build(where.data / "bunny.ply", model, "--depth", 8, env=env)
        render = run_python("-m", "svo", "render", model, "-o", f"{home}/a.png", env=env)
    return build.seconds, render.seconds


def first_runs(where: Folders, release: dict[str, str]) -> Rows:
    turns = np.array([[first_run(where, env) for env in ({}, release)] for _ in range(5)])
    ratios, seconds = np.median(turns[:, 0] / turns[:, 1], axis=0), np.median(turns, axis=0)
    return [
        (
            f"A first {what}, all caches empty",
            "≤ 0.5 × the time",
            f"{ratio:.2f} × ({new:.1f} against {old:.1f} s)",
            ratio <= 0.5,
        )
        for what, ratio, new, old in zip(("build", "render"), ratios, *seconds, strict=True)
    ]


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
            "Ten times the triangles and leaves, `--memory 512M`",
            "≤ 1.2 × the time for each",
            f"{ratio:.2f} × ({1e9 * costs[1]:.0f} ns each, {runs[1].seconds:.0f} s; {peaks} MiB)",
            ratio <= 1.2 and max(peaks) <= 512,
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
            bare = np.median([run_python("-c", BARE_CLIENT, address).cpu_seconds for _ in range(5)])
            rows.append(
                (
                    f"CPU time in `svo build` itself for {title}",
                    "≤ 10 %",
                    f"{own / total:.1%} ({own:.2f} of {total:.2f} s; a bare client: {bare:.2f} s)",
                    own <= total / 10,
                )
            )
    return rows


if __name__ == "__main__":
    with folders(__doc__) as where:
        release = release_0_1(where)
        warm_up(where, release)
        rows = [row for case in CASES for row in race(where, case, release)]
        print_table([*rows, *on_a_cluster(where), *first_runs(where, release), *scaling(where)])
