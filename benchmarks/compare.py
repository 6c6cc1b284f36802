"""Any two commits in turn, on builds and on frames.

    python benchmarks/compare.py 3fa5c23               # that commit against the working tree
    python benchmarks/compare.py OLD NEW --only frames

Each commit is installed into a folder of its own, and shares this environment's libraries. The two
take short turns, so that both meet the same machine, and a ratio is the median over those pairs.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import (
    HOTEL_SIZE,
    HOTEL_VIEW,
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    Run,
    bunny_model,
    compared,
    folders,
    garden_model,
    hotel_model,
    make_parser,
    print_table,
    run_build,
    run_python,
)
from scans import scan

import svo
from svo.bench.flights import FPS, Flights
from svo.bench.response import model_ssim

ROOT = Path(__file__).resolve().parents[1]
FLIGHT_SIZE, LEAD_IN, SCORED_EVERY, TURN = (1920, 1080), FPS // 2, 4, 15
KEEP_POINTS = "--keep-points"  # which release 0.2 lacks
BUILDS = {
    "The bunny, depth 8": ("bunny.ply", "--depth", 8),
    "The bunny, depth 12": ("bunny.ply", "--depth", 12),
    "The hotel, depth 12": ("scenes/hotel.glb", "--depth", 12),
    "The large mesh, depth 11": ("large.ply", "--depth", 11),
    "A LAZ survey of 20 million points": ("survey.laz",),
    "The same, where only the newer one keeps the points": ("survey.laz", KEEP_POINTS),
    "A fifth of it, with a leaf for each point": ("small-survey.laz", "--depth", 14),
    "The same without normals": ("small-survey.laz", "--depth", 14, "--attributes", "color"),
}
# Each line that it reads is a list of cameras to draw. The viewer's frames overlap since 0.3.
FLYER = """
import contextlib, json, sys, time, numpy, svo
path, size, options, start, folder = json.loads(sys.argv[1])
as_viewer = options.pop("as_viewer", False)
with svo.open(path) as model, svo.Renderer(model, size, **options) as renderer:
    with contextlib.suppress(ImportError):
        if as_viewer:
            from svo.render.interactive import Interactive
            Interactive(renderer)
    renderer.converge(svo.Camera(*start))
    for line in sys.stdin:
        rows, kept = [], {}
        for name, camera in json.loads(line):
            before = time.thread_time()
            frame = renderer.frame(svo.Camera(*camera))
            stats, own_ms = frame.stats, 1e3 * (time.thread_time() - before)
            rows.append([stats.frame_ms, own_ms, stats.load_ms, stats.inserted])
            if name:
                kept[name] = frame.color.copy()
            del frame
        for name, color in kept.items():
            numpy.save(f"{folder}/{name}", color)
        print(json.dumps(rows), flush=True)
"""

Environment = dict[str, str]
Fly = Callable[[Sequence[tuple[str, svo.Camera]]], np.ndarray]


class Pair(NamedTuple):
    """The variables that make a process run each commit."""

    old: Environment
    new: Environment


def installed(commit: str | None, work: Path) -> Environment:
    """Install a commit. Without one, the working tree serves as it is installed here."""
    if commit is None:
        return {}
    name = subprocess.check_output(["git", "-C", ROOT, "rev-parse", commit], text=True).strip()
    if not (site := work / f"commit-{name[:12]}").exists():
        install = "install", "--quiet", "--no-deps", "--target", site
        subprocess.run(
            [sys.executable, "-m", "pip", *install, f"git+{ROOT.as_uri()}@{name}"], check=True
        )
    return {"PYTHONPATH": str(site)}


def builds(where: Folders, pair: Pair) -> Rows:
    rows: Rows = []
    outputs = where.work / "old.svo", where.work / "new.svo"
    for title, (name, *flags) in BUILDS.items():
        source = where.data / name if (where.data / name).exists() else scan(where, name)
        older = [flag for flag in flags if flag != KEEP_POINTS]
        turns = [
            [
                run_build(source, output, *own, env=env)
                for output, own, env in zip(outputs, (older, flags), pair, strict=True)
            ]
            for _ in range(4)
        ][1:]  # the first compiles
        same = "the same" if outputs[0].read_bytes() == outputs[1].read_bytes() else "other"
        rows.append((title, f"{compared(turns)}; {same} bytes"))
    return rows


def first_runs(where: Folders, pair: Pair) -> Rows:
    def with_empty_caches(env: Environment, *commands: Sequence[object]) -> Run:
        with tempfile.TemporaryDirectory() as home:
            env = env | dict.fromkeys(("XDG_CACHE_HOME", "SVO_CACHE_DIR", "POCL_CACHE_DIR"), home)
            runs = [run_python("-m", "svo", *words, env=env) for words in commands]
        shutil.rmtree(where.work / "demo", ignore_errors=True)
        seconds, cpu_seconds, peaks, _ = zip(*runs, strict=True)
        return Run(sum(seconds), sum(cpu_seconds), max(peaks), "")

    model = where.work / "new.svo"
    jobs: dict[str, list[Sequence[object]]] = {
        "A first build of the bunny at depth 8, and its picture": [
            ("build", where.data / "bunny.ply", "-o", model, "--depth", 8),
            ("render", model, "-o", where.work / "first.png"),
        ],
        "A first `svo demo`": [("demo", "-o", where.work / "demo", "--no-view")],
    }
    return [
        (title, compared([[with_empty_caches(env, *job) for env in pair] for _ in range(3)]))
        for title, job in jobs.items()
    ]


@contextlib.contextmanager
def flyer(
    env: Environment, path: Path, size: tuple[int, int], start: svo.Camera, **options: Any
) -> Iterator[tuple[Fly, Path]]:
    """Yield a function that draws named cameras in another process, and the pictures' folder.

    The function returns each frame's time, the CPU time of its render thread, the loader's time
    and the treelets that were loaded.
    """

    def plain(camera: svo.Camera) -> list[object]:
        return [camera.eye, camera.target, camera.up, camera.fov]

    def fly(cameras: Sequence[tuple[str, svo.Camera]]) -> np.ndarray:
        assert process.stdin and process.stdout
        print(json.dumps([(name, plain(each)) for name, each in cameras]), file=process.stdin)
        return np.array(json.loads(process.stdout.readline()))

    with tempfile.TemporaryDirectory() as folder:
        job = json.dumps([str(path), size, options, plain(start), folder])
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        command = [sys.executable, "-P", "-c", FLYER, job]
        with subprocess.Popen(
            command, env=os.environ | env, text=True, bufsize=1, **pipes
        ) as process:
            fly([])
            yield fly, Path(folder)


def race(
    pair: Pair,
    path: Path | Sequence[Path],
    size: tuple[int, int],
    cameras: list[svo.Camera],
    **options: Any,
) -> np.ndarray:
    """Return (2, frames, 4): the figures of both commits' frames, drawn in turns of five.

    They draw one model, or each its own.
    """
    paths = [path, path] if isinstance(path, Path) else path
    with contextlib.ExitStack() as stack:
        flies = [
            stack.enter_context(flyer(env, own, size, cameras[0], **options))[0]
            for env, own in zip(pair, paths, strict=True)
        ]
        turns = [
            [fly([("", camera) for camera in cameras[first : first + 5]]) for fly in flies]
            for first in range(0, len(cameras), 5)
        ]
    return np.concatenate(turns, axis=1)


def _of_frames(old: np.ndarray, new: np.ndarray) -> str:
    ratio = np.median(new / old)
    return f"{ratio:.2f} × the time ({np.median(new):.1f} against {np.median(old):.1f} ms)"


def frames(where: Folders, pair: Pair) -> Rows:
    bunny, hotel = bunny_model(where, 12), hotel_model(where)
    with svo.open(bunny) as model:
        orbit = Flights(model).orbit(6 * FPS)
    views = {
        "The standard view": (bunny, SIZE, [STANDARD_VIEW] * 150),
        "The hotel view": (hotel, HOTEL_SIZE, [HOTEL_VIEW] * 150),
        "An orbit of the bunny, streaming": (bunny, SIZE, orbit),
    }
    rows: Rows = [(name, _of_frames(*race(pair, *view)[..., 0])) for name, view in views.items()]
    load_ms, loaded = race(pair, bunny, FLIGHT_SIZE, orbit)[..., 2:].sum(axis=1).T
    old, new = 1e3 * loaded / load_ms
    rows.append(("Treelets a second of a loader thread", f"{new:,.0f} against {old:,.0f}"))
    as_gpu = Pair(*(env | {"SVO_TRAVERSAL": "ray"} for env in pair))
    viewer = {"sampling": "supersample", "target_ms": 33, "incore_bytes": "64M", "as_viewer": True}
    host = race(as_gpu, bunny, FLIGHT_SIZE, orbit, **viewer)[:, FPS:, 1]
    return [*rows, ("The host's share of a frame on the one-ray path", _of_frames(*host))]


def contours(where: Folders, pair: Pair) -> Rows:
    """Each commit builds a model with contours, and circles it or turns within it."""
    angles = np.linspace(0, 1, 4 * FPS)
    orbit = [svo.Camera((3 * np.sin(a), 0, 3 * np.cos(a)), (0, 0, 0)) for a in 4 * angles]
    turn = [replace(HOTEL_VIEW, target=np.add(HOTEL_VIEW.target, (x, 0, 0))) for x in 6e3 * angles]
    jobs = [
        (f"The bunny, depth {depth}", "bunny.ply", depth, SIZE, orbit) for depth in (11, 9, 8, 6)
    ]
    jobs += [
        (f"The hotel, depth {depth}", "scenes/hotel.glb", depth, HOTEL_SIZE, turn)
        for depth in (11, 9)
    ]
    rows, paths = Rows(), [where.work / "old.svo", where.work / "new.svo"]
    for title, name, depth, size, cameras in jobs:
        flags = "--depth", depth, "--attributes", "color,normal,contour"
        runs = [
            [
                run_build(where.data / name, path, *flags, env=env)
                for path, env in zip(paths, pair, strict=True)
            ]
            for _ in range(2)
        ]
        old, new = (path.stat().st_size for path in paths)
        flown = _of_frames(*race(pair, paths, size, cameras)[..., 0])
        rows.append(
            (title, f"Frames {flown}; build {compared(runs[1:])}; {new / old:.2f} × the bytes")
        )
    return rows


def budgets(where: Folders, pair: Pair) -> Rows:
    models = {
        "bunny": bunny_model(where, 12),
        "hotel": hotel_model(where),
        "garden": garden_model(where),
    }
    return [
        (f"Half the full time, {name}", _at_half_time(pair, path)) for name, path in models.items()
    ]


def _at_half_time(pair: Pair, path: Path) -> str:
    """Fly an orbit several times with `target_ms`, and score it against converged pictures."""
    with svo.open(path) as model, svo.Renderer(model, FLIGHT_SIZE) as renderer:
        cameras = Flights(model).orbit(LEAD_IN + 4 * FPS, first=-LEAD_IN)
        scored = range(LEAD_IN, len(cameras), SCORED_EVERY)
        truths = {number: renderer.converge(cameras[number]) for number in scored}
    named = [(str(n) if n in truths else "", camera) for n, camera in enumerate(cameras)]
    flights = []
    for _ in range(3):
        with flyer(pair.old, path, FLIGHT_SIZE, cameras[0]) as (fly, _):
            target = float(np.median(fly([("", each) for each in cameras])[LEAD_IN:, 0])) / 2
        with contextlib.ExitStack() as stack:
            ways = [
                stack.enter_context(flyer(env, path, FLIGHT_SIZE, cameras[0], target_ms=target))
                for env in pair
            ]
            turns = [
                [fly(named[n : n + TURN]) for fly, _ in ways] for n in range(0, len(named), TURN)
            ]
            times = np.concatenate(turns, axis=1)[:, LEAD_IN:, 0] / target
            scores = [_score(folder, truths) for _, folder in ways]
        flights.append([scores, (times <= 1.25).mean(axis=1), times.mean(axis=1)])
    old, new = (
        f"SSIM {score:.4f}, {within:.0%} within 1.25 × the target, {time:.2f} × on average"
        for score, within, time in np.mean(flights, axis=0).T
    )
    return f"{new}; against {old}"


def _score(folder: Path, truths: dict[int, svo.Frame]) -> float:
    return float(np.mean([model_ssim(np.load(folder / f"{n}.npy"), truths[n]) for n in truths]))


PARTS = {
    "builds": builds,
    "first-runs": first_runs,
    "frames": frames,
    "contours": contours,
    "budgets": budgets,
}

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("old", help="a commit")
    parser.add_argument("new", nargs="?", help="another; default: the working tree")
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    arguments = parser.parse_args()
    with folders(parser) as where:
        pair = Pair(installed(arguments.old, where.work), installed(arguments.new, where.work))
        for part in arguments.only or PARTS:
            print_table(PARTS[part](where, pair))
