"""How fast the picture follows the camera: still, approach, still, orbit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from PIL import Image

from svo.bench.flights import FPS
from svo.bench.setup import Plot, Result, Row, Setup, column, encoded_strip, means
from svo.errors import optional_import
from svo.render.camera import Camera
from svo.render.frame import Frame
from svo.render.instruments import Instruments
from svo.render.renderer import Renderer

WINDOW = 7  # pixels along one side of the neighbourhood that SSIM compares
FAR, NEAR = 3.0, 0.9
ERROR_LABEL = "error on the model's pixels (1 − SSIM)"
STRIP_FRAMES = 6, 10, 14, 18, 22, 40


def model_ssim(color: np.ndarray, exact: Frame) -> float:
    """Return the SSIM of the brightness, over the pixels that show the model.

    The empty background would flatter a picture.
    """
    metrics = optional_import("skimage.metrics", "bench", "svo bench")
    is_model = np.isfinite(exact.depth)
    if not is_model.any() or min(is_model.shape) < WINDOW:
        return float(np.array_equal(color, exact.color))
    box = tuple(
        slice(max(each.min() - WINDOW, 0), each.max() + WINDOW) for each in is_model.nonzero()
    )
    ours, theirs = (
        np.asarray(Image.fromarray(each[box]).convert("L"), np.float32)
        for each in (color, exact.color)
    )
    _, each = metrics.structural_similarity(
        ours, theirs, win_size=WINDOW, data_range=255, full=True
    )
    return float(each[is_model[box]].mean())


def fly_against_truth(
    renderer: Renderer, truth: Renderer, cameras: Sequence[Camera], **labels: object
) -> list[Row]:
    """Fly, and only then score each frame.

    Converging in between would give the loader extra time.
    """
    frames = [(frame.stats, frame.color.copy()) for frame in map(renderer.frame, cameras)]
    exact = lru_cache(maxsize=1)(truth.converge)
    return [
        labels | {"frame": number, **stats, "image_error": 1 - model_ssim(color, exact(camera))}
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
    phases["still at last"] = phases["orbit"][-1:] * still
    names = [name for name, cameras in phases.items() for _ in cameras]
    with setup.renderer() as truth, setup.renderer() as renderer:
        truth.converge(phases["still"][0])  # also compiles
        cycles = fly_against_truth(
            renderer, truth, [camera for cameras in phases.values() for camera in cameras]
        )
    cycles = [{"phase": name, **row} for name, row in zip(names, cycles, strict=True)]
    summary = []
    for name, cameras in phases.items():
        rows = [row for row in cycles if row["phase"] == name]
        start = names.index(name) + (len(cameras) if cameras[0] != cameras[-1] else 0)
        converged = np.flatnonzero(column(cycles[start : start + still], "converged"))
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
        "From a cold start: a still view, then a fast approach and an orbit at 1/3 Hz, each with a "
        "still view after it. The frames to converge count from the end of the motion. "
        "The image error is 1 − SSIM against the converged frame, over the pixels that show the "
        "model. The strip shows frames "
        f"{', '.join(map(str, STRIP_FRAMES))} of a cold start, shaded and in the error colours: "
        "green is final, red three or more levels too coarse."
    )
    plots = [
        Plot("Requests", ["requested"], "treelets (per frame)"),
        Plot("Image error", ["image_error"], ERROR_LABEL),
        Plot("Frame time", ["frame_ms"], "time (ms)"),
    ]
    cold, approached = (_settling(row["frames_to_converge"], still) for row in summary[:2])
    headline = f"The picture is {cold} of a cold start, and {approached} of a fast approach."
    return Result(
        "Responsiveness", headline, method, summary, cycles, plots, pictures=[_strip(setup)]
    )


def _settling(frames: int | str, waited: int) -> str:
    return (
        f"final within {frames} frames"
        if isinstance(frames, int)
        else f"not final within {waited} frames"
    )


def _strip(setup: Setup) -> str:
    camera, columns = setup.flights.around(0), []
    with setup.renderer() as renderer:
        for number in range(1, STRIP_FRAMES[-1] + 1):
            shaded = renderer.frame(camera).color
            if number in STRIP_FRAMES:
                columns.append((shaded, Instruments(renderer).snapshot(camera, "error").color))
    return encoded_strip(list(zip(*columns, strict=True)))
