"""`target_ms` against each single method, which gets the same time for its refinement.

The machine's speed changes from second to second, so all ways draw each frame in turn, in random
order. A renderer is also a little faster or slower for its whole life, so each flight is flown
several times with new ones.
"""

from __future__ import annotations

import contextlib
from pathlib import Path

import numpy as np
from common import Rows, bunny_model, folders, hotel_model, print_table, run_build, terrain_model

import svo
from svo.bench.flights import FPS, Flights
from svo.bench.response import model_ssim
from svo.bench.reuse import LEAD, SIZE
from svo.render.instruments import Instruments, Method

SAME_TIME = 1.03  # a method that takes longer than this times the chooser's is no rival
RIVALS = Method.COARSE, Method.COARSER, Method.AMORTISED  # the cached one is as slow as full
REPEATS, FRAMES, SSIM_EVERY = 4, 4 * FPS, 3


def fly_once(model: svo.Model, share: float, seed: int) -> np.ndarray:
    """Return the SSIM and the time over full's, for the chooser and then for each rival."""
    flights, random = Flights(model), np.random.default_rng(seed)
    cameras = (flights.low_flight if flights.is_flat else flights.orbit)(LEAD + FRAMES, first=-LEAD)
    with contextlib.ExitStack() as stack:
        targets = None, None, *[20] * (1 + len(RIVALS))
        truth, *ways = (
            stack.enter_context(svo.Renderer(model, SIZE, target_ms=t)) for t in targets
        )
        for way, method in zip(ways[2:], RIVALS, strict=True):
            Instruments(way).use_only(method, 20, holds=True)
        for way in ways:
            way.converge(cameras[0])
        times, similarities = np.zeros((len(cameras), len(ways))), []
        for number, camera in enumerate(cameras):
            frames = {k: ways[k].frame(camera) for k in random.permutation(len(ways))}
            times[number] = [frames[k].stats.frame_ms for k in range(len(ways))]
            for way in ways[1:]:
                Instruments(way).set_target_ms(share * np.median(times[: number + 1, 0][-FPS:]))
            if number >= LEAD and number % SSIM_EVERY == 0:
                exact = truth.converge(camera)
                similarities.append([model_ssim(frames[k].color, exact) for k in sorted(frames)])
            del frames  # so that their memory serves the next
    means = times[LEAD:].mean(axis=0)
    return np.column_stack([np.mean(similarities, axis=0), means / means[0]])[1:]


def compare(name: str, path: Path, share: float) -> Rows:
    with svo.open(path) as model:
        runs = np.array([fly_once(model, share, seed) for seed in range(REPEATS)])
    ssim, time = runs.mean(axis=0).T
    most = max(SAME_TIME * time[0], time[1:].min())
    best = max((k for k in range(1, len(time)) if time[k] <= most), key=lambda k: ssim[k])
    error = np.std(runs[:, 0, 0] - runs[:, best, 0], ddof=1) / np.sqrt(REPEATS)
    row = (
        f"{share} of the full time, {name}",
        "the SSIM of the best method",
        f"{ssim[0]:.4f} at {time[0]:.3f} ×; {RIVALS[best - 1].name.lower()} {ssim[best]:.4f} at "
        f"{time[best]:.3f} ×; {ssim[0] - ssim[best]:+.4f} ± {error:.4f}",
        bool(ssim[0] >= ssim[best]),
    )
    print(*row, sep="; ", flush=True)
    return [row]


if __name__ == "__main__":
    with folders(__doc__) as where:
        table: Rows = []
        lidar, garden, spot = (where.work / f"{name}.svo" for name in ("autzen", "garden", "spot"))
        run_build(where.data / "spot/spot.obj", spot, "--depth", 11)
        run_build(where.data / "scenes/garden.glb", garden, "--depth", 11)
        run_build(where.data / "autzen_trim.laz", lidar)
        for name, path in {
            "bunny": bunny_model(where, 12),
            "terrain": terrain_model(where),
            "hotel": hotel_model(where),
            "lidar": lidar,
            "garden": garden,
            "spot": spot,
        }.items():
            table += compare(name, path, 0.5) + compare(name, path, 0.75)
        print_table(table)
