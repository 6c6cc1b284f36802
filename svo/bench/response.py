"""How fast the picture follows the camera: still, approach, still, orbit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from svo.bench.flights import FPS
from svo.bench.setup import Plot, Result, Row, Setup, column, encoded_strip, means
from svo.render.camera import Camera
from svo.render.renderer import Renderer, engine_of
from svo.render.reuse.ssim import ssim

FAR, NEAR = 3.0, 0.9
STRIP_FRAMES = 6, 10, 14, 18, 22, 40


def fly_against_truth(
    renderer: Renderer, truth: Renderer, cameras: Sequence[Camera], **labels: object
) -> list[Row]:
    """The whole flight first: converging in between would give the loader extra time."""
    frames = [(frame.stats, frame.color.copy()) for frame in map(renderer.frame, cameras)]
    exact = lru_cache(maxsize=1)(lambda camera: truth.converge(camera).color)
    return [
        labels | {"frame": number, **stats, "image_error": 1 - ssim(color, exact(camera))}
        for number, (camera, (stats, color)) in enumerate(zip(cameras, frames, strict=True))
    ]


def run(setup: Setup) -> Result:
    flights, still = setup.flights, FPS + 10 if setup.quick else 2 * FPS
    phases = {
        "still": [flights.around(0, FAR)] * still,
        "approach": flights.approach(FPS // 2, FAR, NEAR),
        "still again": [flights.around(0, NEAR)] * still,
        "orbit": flights.orbit(setup.frames(2 * FPS), NEAR),
    }
    names = [name for name, cameras in phases.items() for _ in cameras]
    with setup.renderer() as truth, setup.renderer() as renderer:
        truth.converge(phases["still"][0])  # also compiles
        cycles = fly_against_truth(
            renderer, truth, [camera for cameras in phases.values() for camera in cameras]
        )
    cycles = [{"phase": name, **row} for name, row in zip(names, cycles, strict=True)]
    summary = []
    for name in phases:
        rows = [row for row in cycles if row["phase"] == name]
        converged = np.flatnonzero(column(rows, "converged"))
        first = int(converged[0]) + 1 if len(converged) else "never"
        summary.append(
            {
                "phase": name,
                "frames": len(rows),
                "frames_to_converge": first,
                **means(rows, ["frame_ms", "requested", "image_error"]),
            }
        )
    method = (
        "From a cold start: a still view, a fast approach, a still view and an orbit at 1/3 Hz. "
        "The image error is 1 − SSIM against the converged frame. The strip shows frames "
        f"{', '.join(map(str, STRIP_FRAMES))} of a cold start, shaded and in the error colours: "
        "green is final, red three or more levels too coarse."
    )
    plots = [
        Plot("Requests", ["requested"]),
        Plot("Image error", ["image_error"]),
        Plot("Frame time (ms)", ["frame_ms"]),
    ]
    return Result("Responsiveness", method, summary, cycles, plots, pictures=[_strip(setup)])


def _strip(setup: Setup) -> str:
    camera, columns = setup.flights.around(0), []
    with setup.renderer() as renderer:
        for number in range(1, STRIP_FRAMES[-1] + 1):
            shaded = renderer.frame(camera).color
            if number in STRIP_FRAMES:
                columns.append((shaded, _errors_now(renderer, camera)))
    return encoded_strip(list(zip(*columns, strict=True)))


def _errors_now(renderer: Renderer, camera: Camera) -> np.ndarray:
    settings = engine_of(renderer).settings
    settings.frozen, settings.mode = True, "error"
    color = renderer.frame(camera).color
    settings.frozen, settings.mode = False, "shaded"
    return color
