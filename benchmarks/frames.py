"""Frames against release 0.1: both traversals, the host's share, and the cold start."""

from __future__ import annotations

import contextlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import (
    HOTEL_SIZE,
    HOTEL_VIEW,
    SIZE,
    STANDARD_VIEW,
    Folders,
    Rows,
    bunny_model,
    folders,
    hotel_model,
    print_table,
    release_0_1,
    run_build,
)

import svo
from svo.render.device import program  # internal, for there is no other way to count steps

# Draws a few frames for each line that it reads, so that two releases can take short turns.
DRAW = """
import json, math, sys, time, svo
path, size, (eye, target, up, fov), turn, count = json.loads(sys.argv[1])
with svo.open(path) as model, svo.Renderer(model, size, "64M" if turn else "256M") as renderer:
    renderer.converge(svo.Camera(eye, target, up, fov))
    for line in sys.stdin:
        rows = []
        for _ in range(count):
            cos, sin = math.cos(turn), math.sin(turn)
            eye = eye[0] * cos + eye[2] * sin, eye[1], eye[2] * cos - eye[0] * sin
            camera, start = svo.Camera(eye, target, up, fov), time.thread_time()
            stats = renderer.frame(camera).stats
            host_ms = 1e3 * (time.thread_time() - start)
            rows.append([stats.frame_ms, stats.raycast_ms, host_ms, stats.evicted])
        print(json.dumps(rows), flush=True)
"""
FRAME, RAYCAST, HOST, EVICTED = range(4)
HOST_RACES, ORBIT_STEP = 5, 0.07  # radians a frame
RAY = {"SVO_TRAVERSAL": "ray"}
AVX2 = {"POCL_LLVM_CPU_NAME": "haswell", "POCL_KERNELLIB_NAME": "avx2"}


class View(NamedTuple):
    path: Path
    size: tuple[int, int]
    camera: svo.Camera


def views(where: Folders) -> dict[str, View]:
    lidar = where.work / "lone-star.svo"
    if not lidar.exists():
        run_build(where.data / "surveys/lone-star.copc.laz", lidar)
    with svo.open(lidar) as model:
        whole = svo.Camera.framing(model, SIZE)
    return {
        "standard view": View(bunny_model(where, 12), SIZE, STANDARD_VIEW),
        "hotel view": View(hotel_model(where), HOTEL_SIZE, HOTEL_VIEW),
        "lidar": View(lidar, SIZE, whole),
    }


@contextlib.contextmanager
def drawer(view: View, env: dict[str, str], turn: float, count: int) -> Iterator[subprocess.Popen]:
    camera = view.camera
    job = [
        str(view.path),
        view.size,
        [camera.eye, camera.target, camera.up, camera.fov],
        turn,
        count,
    ]
    command, pipe = [sys.executable, "-P", "-c", DRAW, json.dumps(job)], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=os.environ | env
    ) as each:
        yield each


def take_turns(
    where: Folders, view: View, env: dict[str, str], turns: int, turn: float = 0
) -> np.ndarray:
    """Return the median figures of each turn as (turns, 2, figures), ours before the release's."""
    count, figures = 2 if env == RAY else 4, []
    with (
        drawer(view, env, turn, count) as ours,
        drawer(view, env | release_0_1(where), turn, count) as theirs,
    ):
        for each in [ours, theirs] * (turns + 1):
            print(file=each.stdin, flush=True)
            figures.append(np.median(json.loads(each.stdout.readline()), axis=0))
    return np.reshape(figures[2:], (turns, 2, -1))


def race(
    where: Folders, view: View, column: int, env: dict[str, str], turns: int
) -> tuple[float, str]:
    """Return how many times as fast we are, as the median over pairs of turns."""
    new, old = take_turns(where, view, env, turns)[..., column].T
    ratio = float(np.median(old / new))
    return ratio, f"{ratio:.2f} × as fast ({np.median(new):.1f} against {np.median(old):.1f} ms)"


def host_times(where: Folders, view: View) -> Rows:
    """The render thread's CPU time on an orbit. It differs between processes, so several race."""
    races = [take_turns(where, view, RAY, 20, ORBIT_STEP) for _ in range(HOST_RACES)]
    rows: Rows = []
    for name, evicts in ("while the buffer fills", False), ("once it is full", True):
        times = [each[((each[..., EVICTED] > 0) == evicts).all(axis=1), :, HOST] for each in races]
        ratios = [np.median(each[:, 0] / each[:, 1]) for each in times]
        ratio, (new, old) = float(np.median(ratios)), np.median(np.vstack(times), axis=0)
        text = (
            f"{ratio:.2f} ×, from {min(ratios):.2f} to {max(ratios):.2f} "
            f"({new:.1f} against {old:.1f} ms)"
        )
        rows.append((f"Host time of a streaming frame, {name}", "≤ 0.5 ×", text, ratio <= 0.5))
    return rows


def steps_a_ray(view: View, with_beams: bool) -> float:
    """Draw with a kernel that gives its count of steps in place of a depth."""
    compiled = program._compiled

    def counting(device: object, source: str) -> object:
        if found := re.search(r"(?s)INLINE Hit cast_ray\(.*?\n}", source):
            body = found[0].replace("{\n", "{\n float steps = 0;\n", 1)
            body = body.replace("ROOT;;) {", "ROOT;;) { steps++;")
            body = re.sub(r"\(Hit\)\{\w+,", "(Hit){steps,", body).replace("MISS}", "ROOT}")
            source = source.replace(found[0], body)
        if not with_beams:
            source = source.replace("= free_distance(tree, &view, &beam)", "= 0")
        return compiled(device, source)

    with (
        svo.open(view.path) as model,
        mock.patch.dict(os.environ, RAY),
        svo.Renderer(model, view.size) as renderer,
    ):
        renderer.converge(view.camera)
        svo.render.renderer.engine_of(renderer).context.program._kernels.clear()
        with mock.patch.object(program, "_compiled", counting):
            depth = renderer.frame(view.camera).depth
        return float(np.where(np.isinf(depth), 0, depth).mean() / model.grid.voxel_size)


def frames_to_final(view: View) -> int:
    """Counted among the pixels that show the model. Frames follow each other without a pause."""
    with svo.open(view.path) as model, svo.Renderer(model, view.size) as renderer:
        depths = [renderer.frame(view.camera).depth for _ in range(40)]
        final = renderer.converge(view.camera).depth
    shares = [(depth == final)[np.isfinite(final)].mean() for depth in depths]
    return next((n for n, share in enumerate(shares, 1) if share >= 0.99), len(shares))


def measure(where: Folders) -> Rows:
    rows: Rows = []
    seen = views(where)
    for (name, view), least in zip(seen.items(), (1.4, 1.3, 0), strict=True):
        ratio, text = race(where, view, FRAME, {}, 25)
        rows.append(
            (
                f"Frame, {name}",
                f"≥ {least} ×" if least else "",
                text,
                ratio >= least if least else None,
            )
        )
        rows.append(("The same with AVX2", "", race(where, view, FRAME, AVX2, 10)[1], None))
    for name, view in seen.items():
        ratio, text = race(where, view, RAYCAST, RAY, 4)
        steps = "{:.0f} steps a ray, and {:.0f} without beams".format(
            *(steps_a_ray(view, b) for b in (True, False))
        )
        rows.append((f"One-ray raycast, {name}", "≥ 2 ×", f"{text}; {steps}", ratio >= 2))
    rows += host_times(where, seen["standard view"]._replace(size=(1920, 1080)))
    for (name, view), most in zip(seen.items(), (12, 20), strict=False):
        count = int(np.median([frames_to_final(view) for _ in range(15)]))
        rows.append((f"Cold start, {name}", f"≤ {most} frames", f"{count} frames", count <= most))
    return rows


if __name__ == "__main__":
    with folders(__doc__) as where:
        print_table(measure(where))
