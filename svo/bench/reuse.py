"""Reusing work between frames: each method alone, both budgets, and prefetching."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image

from svo.bench.flights import FPS
from svo.bench.response import ERROR_LABEL, fly_against_truth, model_ssim
from svo.bench.setup import Plot, Result, Row, Setup, column, fly
from svo.render.camera import Camera
from svo.render.instruments import CHOICES, SAMPLINGS, Instruments
from svo.render.renderer import Renderer

SIZE = 1920, 1080
TARGET_SHARE = 0.5
TOLERANCE = 1.25
LEAD = 15  # frames before the measurement
# Frames that one way runs before the next has its turn. After each pause a budget's times are
# old and the caches cold, so short turns would measure mostly that.
TURN = FPS
SSIM_EVERY = 5
MAX_SETTLING = 200
SCALES = 0.5, 0.6, 0.7, 0.8  # of a side; half the time lies between two of these


def run(setup: Setup) -> Result:
    size = setup.size_or(SIZE)
    setup = replace(setup, size=size)
    name, cameras = _flight(setup)
    with contextlib.ExitStack() as stack:
        truth = stack.enter_context(setup.renderer())
        target = TARGET_SHARE * _median_ms(setup, cameras[: LEAD + TURN])
        ways = {  # those that are compared with full run next to it
            "quarter": setup.renderer(sampling="quarter"),
            "full": setup.renderer(),
            "target": setup.renderer(target_ms=target),
            "regions": setup.renderer(target_ms=target, budget="regions"),
        }
        for scale in SCALES:
            width, height = (math.ceil(scale * side) for side in size)
            ways[f"scaled {scale}"] = setup.renderer(size=(width, height))
        if not setup.quick:
            for sampling in sorted(set(SAMPLINGS) - ways.keys()):
                ways[sampling] = setup.renderer(sampling=sampling)
            for method in CHOICES[1:]:
                renderer = setup.renderer(target_ms=target, budget="regions")
                Instruments(renderer).use_only(method)
                ways[f"only {method.name.lower()}"] = renderer
        for renderer in ways.values():
            stack.enter_context(renderer)
        cycles = _race(ways, truth, cameras, target)
        settling = {
            way: _frames_to_exact(ways[way], truth, cameras[-1]) for way in ("target", "quarter")
        }
    summary = [summarise(way, cycles) for way in ways]
    prefetch, chosen = _prefetch(setup), summary[list(ways).index("target")]
    same_time = scaled_ssim_at(chosen["time_over_full"], summary)
    findings = [
        f"The target's mean SSIM is {chosen['ssim']:.4f}. Resolution scaling reaches "
        f"{same_time:.4f} in the same time.",
        _compare_budgets(chosen, summary[list(ways).index("regions")]),
        _shares([row for row in cycles if row["run"] == "regions"]),
        *(
            f"After the camera stops, {way} shows the exact image {n} frames after streaming has "
            "settled."
            for way, n in settling.items()
        ),
        "During a fast turn the image error is {:.4f} with prefetching and {:.4f} without.".format(
            *prefetch
        ),
    ]
    chosen |= {
        "scaled_ssim": same_time,
        "frames_to_exact": settling["target"],
        "error_with_prefetch": prefetch[0],
        "error_without": prefetch[1],
    }
    method_text = (
        f"{name} at {size[0]} × {size[1]}. The ways take turns of {TURN} frames, so that all meet "
        "the same machine, and the target follows at half the recent median of full. "
        "Scaled images are upsampled bilinearly at no charge, and their SSIM is interpolated to "
        "the mean time that the target took. "
        f"SSIM is against the converged frame, on every {SSIM_EVERY}th frame, and counts only "
        "the pixels that show the model."
    )
    plots = [
        Plot(
            "Each way's time against its error",
            ["image_error"],
            ERROR_LABEL,
            "scatter",
            "mean_ms",
            "mean frame time (ms)",
            True,
        ),
        Plot("Frame time", ["frame_ms"], "time (ms)"),
    ]
    headline = (
        "With a target of half the time of a full frame, {within_target:.0%} of the frames are on "
        "time, at an SSIM of {ssim:.4f}. A smaller image reaches {scaled_ssim:.4f}."
    ).format(**chosen)
    return Result("Reuse between frames", headline, method_text, summary, cycles, plots, findings)


def _flight(setup: Setup) -> tuple[str, list[Camera]]:
    flights, count = setup.flights, LEAD + setup.frames(4 * FPS)
    if setup.path:
        return "The recorded path", [
            setup.path.at((n - LEAD) / FPS) for n in range(LEAD + setup.path.frame_count(FPS))
        ]
    if flights.is_flat:
        return "A low flight", flights.low_flight(count, -LEAD)
    return "An orbit at 1/3 Hz", flights.orbit(count, first=-LEAD)


def _median_ms(setup: Setup, cameras: Sequence[Camera]) -> float:
    with setup.renderer() as renderer:
        renderer.converge(cameras[0])
        return float(np.median(column(fly(renderer, cameras)[LEAD // 2 :], "frame_ms")))


def _race(
    ways: dict[str, Renderer], truth: Renderer, cameras: Sequence[Camera], target_ms: float
) -> list[Row]:
    """Fly all ways in turns. Both budgets aim at a share of the time of the way "full"."""
    cycles: list[Row] = []
    for renderer in ways.values():
        renderer.converge(cameras[0])
        fly(renderer, cameras[:LEAD])
    for first in range(0, len(cameras) - LEAD, TURN):
        turn = list(enumerate(cameras[LEAD + first :][:TURN], first))
        exact = {
            n: truth.converge(camera)
            for n, camera in turn
            if n % SSIM_EVERY == SSIM_EVERY - 1 or len(turn) < SSIM_EVERY
        }
        for way, renderer in ways.items():
            rows: list[Row] = []
            colors: dict[int, np.ndarray] = {}
            for number, camera in turn:
                frame, drawn_by = renderer.frame(camera), Instruments(renderer).method_shares()
                shares = {f"{m.name.lower()}_share": part for m, part in drawn_by.items()}
                rows.append({"run": way, "frame": number, **frame.stats, **shares, "ssim": None})
                if number in exact:
                    colors[number] = frame.color.copy()
            if way == "full":
                target_ms = TARGET_SHARE * float(np.median(column(rows, "frame_ms")))
                for budget in ("target", "regions"):
                    Instruments(ways[budget]).set_target_ms(target_ms)
            for row in rows:
                row["target_ms"] = target_ms
                if row["frame"] in exact:
                    upsampled = Image.fromarray(colors[row["frame"]]).resize(
                        truth.size, Image.Resampling.BILINEAR
                    )
                    row["ssim"] = model_ssim(np.array(upsampled), exact[row["frame"]])
            cycles += rows
    return cycles


def summarise(way: str, cycles: list[Row]) -> Row:
    rows = [row for row in cycles if row["run"] == way]
    times = column(rows, "frame_ms")
    full = column([row for row in cycles if row["run"] == "full"], "frame_ms")
    similarity = float(np.nanmean(column(rows, "ssim")))
    return {
        "way": way,
        "median_ms": float(np.median(times)),
        "mean_ms": float(times.mean()),
        "rate_over_full": float(np.median(full / times)),
        "time_over_full": float(times.mean() / full.mean()),
        "within_target": float(np.mean(times <= TOLERANCE * column(rows, "target_ms"))),
        "ssim": similarity,
        "image_error": 1 - similarity,
    }


def scaled_ssim_at(time: float, summary: list[Row]) -> float:
    """Interpolate the SSIM of resolution scaling at a frame time.

    Full counts as its largest scale.
    """
    rows = [row for row in summary if row["way"].startswith("scaled") or row["way"] == "full"]
    rows.sort(key=lambda row: row["time_over_full"])
    return float(np.interp(time, column(rows, "time_over_full"), column(rows, "ssim")))


def _compare_budgets(frame: Row, regions: Row) -> str:
    return (
        f"With a method for each region, the SSIM is {regions['ssim']:.4f} in "
        f"{regions['time_over_full'] / frame['time_over_full']:.2f} × the time of the default. "
        f"{regions['within_target']:.0%} of its frames are within {TOLERANCE} × the target, "
        f"against {frame['within_target']:.0%}."
    )


def _shares(rows: list[Row]) -> str:
    names = [method.name.lower() for method in CHOICES]
    shares = (f"{column(rows, f'{name}_share').mean():.0%} {name}" for name in names)
    return f"Its patches were {', '.join(shares)}."


def _frames_to_exact(renderer: Renderer, truth: Renderer, camera: Camera) -> int | str:
    exact, since_upload = truth.converge(camera).color, 0
    for _ in range(MAX_SETTLING):
        frame = renderer.frame(camera)
        since_upload = 0 if frame.stats.uploaded_slots else since_upload + 1
        if frame.stats.converged and np.array_equal(frame.color, exact):
            return since_upload
    return f"no sooner than {MAX_SETTLING}"


def _prefetch(setup: Setup) -> list[float]:
    """Return the mean image error of a fast turn, with prefetching and without it."""
    cameras, errors = setup.flights.fast_turn(FPS // 2 if setup.quick else FPS), []
    with setup.renderer() as truth:
        for prefetches in (True, False):
            with setup.renderer() as renderer:
                Instruments(renderer).set_prefetching(prefetches)
                renderer.converge(cameras[0])
                errors.append(
                    float(column(fly_against_truth(renderer, truth, cameras), "image_error").mean())
                )
    return errors
