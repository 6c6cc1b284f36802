"""What the benchmarks share: inputs, whole-process measurements, and the table of results."""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

import svo

STANDARD_VIEW = svo.Camera(eye=(0, 0, 3), target=(0, 0, 0))
SIZE = 1024, 1024
HOTEL_VIEW = svo.Camera(eye=(10_000, 1300, -8500), target=(10_500, 800, -3000), fov=70)
HOTEL_SIZE = 1280, 720
COARSE_MESH = "formats/STL/Wuson.stl"  # a bison of 3,732 triangles

Rows = list[tuple[str, str]]  # what was measured, and the result

# The servers and screens that the tests set up serve here too.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


class Folders(NamedTuple):
    data: Path
    work: Path


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    data = os.environ.get("SVO_TEST_DATA")
    parser.add_argument(
        "--data",
        type=Path,
        default=data,
        required=not data,
        help="the folder with bunny.ply and the other real models; default: SVO_TEST_DATA",
    )
    parser.add_argument(
        "--work", type=Path, help="keep generated files here; default: a temporary folder"
    )
    return parser


@contextlib.contextmanager
def folders(parser: argparse.ArgumentParser) -> Iterator[Folders]:
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=".") as temporary:
        work = arguments.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        yield Folders(arguments.data.absolute(), work.absolute())


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output: str


# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def run_python(*words: object, env: Mapping[str, str] | None = None) -> Run:
    """`-P` keeps a checkout's `svo/` off the path."""
    return run_program(sys.executable, "-P", *words, env=env)


def run_program(*words: object, env: Mapping[str, str] | None = None) -> Run:
    """Run a process with these further variables."""
    command = [sys.executable, "-c", _MEASURE, *map(str, words)]
    *lines, last = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | dict(env or {})
    ).stdout.splitlines()
    seconds, cpu_seconds, peak = map(float, last.split())
    peak_mib = peak / 2 ** (20 if sys.platform == "darwin" else 10)
    return Run(seconds, cpu_seconds, peak_mib, "\n".join(lines))


def compared(turns: list[list[Run]]) -> str:
    """Describe pairs of runs, each with the peer's first and then ours."""
    figures = np.array([[run[:3] for run in turn] for turn in turns])
    (old, _, old_mib), (new, _, new_mib) = np.median(figures, axis=0)
    ratio = np.median(figures[:, 1, 0] / figures[:, 0, 0])
    return (
        f"{ratio:.2f} × the time ({new:.1f} s and {new_mib:.0f} MiB, against {old:.1f} s and "
        f"{old_mib:.0f} MiB)"
    )


def run_build(
    source: Path | list[Path], output: Path, *flags: object, env: Mapping[str, str] | None = None
) -> Run:
    sources = source if isinstance(source, list) else [source]
    return run_python("-m", "svo", "build", *sources, "-o", output, *flags, env=env)


def bunny_grid(depth: int) -> list[object]:
    return ["--depth", depth, "--origin", -1, -1, -1, "--voxel-size", 2 / 2**depth]


def bunny_model(folders: Folders, depth: int) -> Path:
    path = folders.work / f"bunny-{depth}.svo"
    if not path.exists():
        run_build(folders.data / "bunny.ply", path, *bunny_grid(depth))
    return path


def hotel_model(folders: Folders) -> Path:
    path = folders.work / "hotel-12.svo"
    if not path.exists():
        run_build(folders.data / "scenes/hotel.glb", path, "--depth", 12)
    return path


def garden_model(folders: Folders) -> Path:
    path = folders.work / "garden-11.svo"
    if not path.exists():
        run_build(folders.data / "scenes/garden.glb", path, "--depth", 11)
    return path


def terrain_model(folders: Folders) -> Path:
    path = folders.work / "terrain.svo"
    if not path.exists():
        flags = (
            "--cell-size",
            90,
            "--height-scale",
            3,
            "--depth",
            12,
            "--attributes",
            "height,normal",
        )
        run_build(folders.data / "jacksboro.png", path, *flags)
    return path


def leaves_of(path: Path) -> int:
    with svo.open(path) as model:
        return model.info()["leaf_voxels"]


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def print_table(rows: Rows) -> None:
    print(f"\n{svo.devices()[0]['name']}, {os.cpu_count()} cores\n\n| What | Measured |\n|---|---|")
    for what, measured in rows:
        print(f"| {what} | {measured} |", flush=True)
