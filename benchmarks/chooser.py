"""`target_ms` against each single method, which gets the same time for its refinement.

The machine's speed changes from second to second, so all ways draw each frame in turn, in random
order. A renderer is also a little faster or slower for its whole life, so each flight is flown
several times with new ones.

Ways with one target still take different times, and a hundredth of the time is worth more than most
differences between them. So the rivals get a slightly lower and a slightly higher target in turn,
and their SSIM is interpolated to the time that the chooser took.
"""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Rows, bunny_model, folders, hotel_model, print_table, run_build, terrain_model

import svo
from svo.bench.flights import FPS, Flights
from svo.bench.reuse import LEAD, SIZE
from svo.render.instruments import Instruments, Method
from svo.render.ssim import WINDOW, ssim

SAME_TIME = 1.03  # a method that cannot get below this times the chooser's time is no rival
RIVALS = Method.COARSE, Method.COARSER, Method.AMORTISED  # the cached one is as slow as full
ALLOWANCES = 0.97, 1.03  # the rivals' target over the chooser's, in a pair of flights
PAIRS, FRAMES, SSIM_EVERY = 4, 4 * FPS, 3


class Truth(NamedTuple):
    """The part of a converged frame that shows the model."""

    part: tuple[slice, slice]
    color: np.ndarray
    is_model: np.ndarray


def truth_of(frame: svo.Frame) -> Truth:
    is_model = np.isfinite(frame.depth)
    rows, columns = (
        slice(max(each.min() - WINDOW, 0), each.max() + WINDOW + 1) for each in is_model.nonzero()
    )
    return Truth((rows, columns), frame.color[rows, columns].copy(), is_model[rows, columns].copy())


def fly_once(
    model: svo.Model,
    cameras: list[svo.Camera],
    truths: dict[int, Truth],
    share: float,
    allowance: float,
) -> np.ndarray:
    """Return the SSIM and the time over full's, for the chooser and then for each rival."""
    random = np.random.default_rng()
    with contextlib.ExitStack() as stack:
        targets = None, *[20] * (1 + len(RIVALS))
        ways = [stack.enter_context(svo.Renderer(model, SIZE, target_ms=t)) for t in targets]
        for way, method in zip(ways[2:], RIVALS, strict=True):
            Instruments(way).use_only(method, 20, holds=True)
        for way in ways:
            way.converge(cameras[0])
        times, similarities = np.zeros((len(cameras), len(ways))), []
        for number, camera in enumerate(cameras):
            frames = {k: ways[k].frame(camera) for k in random.permutation(len(ways))}
            times[number] = [frames[k].stats.frame_ms for k in range(len(ways))]
            target = share * np.median(times[: number + 1, 0][-FPS:])
            for way in ways[1:]:
                Instruments(way).set_target_ms(target * (1 if way is ways[1] else allowance))
            if number in truths:
                part, *exact = truths[number]
                similarities.append(
                    [ssim(frames[k].color[part], *exact) for k in sorted(frames)[1:]]
                )
            del frames  # so that their memory serves the next
    means = times[LEAD:].mean(axis=0)
    return np.column_stack([np.mean(similarities, axis=0), means[1:] / means[0]])


def fly_pairs(path: Path, share: float) -> np.ndarray:
    with svo.open(path) as model:
        flights = Flights(model)
        flight = flights.low_flight if flights.is_flat else flights.orbit
        cameras, scored = flight(LEAD + FRAMES, first=-LEAD), range(LEAD, LEAD + FRAMES, SSIM_EVERY)
        with svo.Renderer(model, SIZE) as renderer:
            truths = {number: truth_of(renderer.converge(cameras[number])) for number in scored}
        runs = [fly_once(model, cameras, truths, share, each) for each in ALLOWANCES * PAIRS]
    return np.reshape(runs, (PAIRS, len(ALLOWANCES), -1, 2))


def lead_over(rival: int, pairs: np.ndarray) -> float:
    """Return the chooser's SSIM less a rival's in the same time, or the nearest that it reached."""
    gain, time = (pairs[:, :, rival] - pairs[:, :, 0]).mean(axis=0).T
    return -float(np.interp(0, np.sort(time), gain[np.argsort(time)]))


def compare(name: str, path: Path, share: float) -> Rows:
    pairs = fly_pairs(path, share)
    similarity, time = pairs[:, :, 0].mean(axis=(0, 1))
    least = (pairs[..., 1] / pairs[:, :, :1, 1]).mean(axis=0).min(axis=0)  # over the chooser's
    rivals = [k for k in range(1, len(least)) if least[k] <= max(SAME_TIME, least[1:].min())]
    lead, best = min((lead_over(k, pairs), k) for k in rivals)
    others = [lead_over(best, np.delete(pairs, n, axis=0)) for n in range(PAIRS)]
    error = np.std(others) * np.sqrt(PAIRS - 1)  # by the jackknife
    lower, higher = (pairs[:, :, best, 1] / pairs[:, :, 0, 1]).mean(axis=0)
    row = (
        f"{share} of the full time, {name}",
        "the SSIM of the best method",
        f"{similarity:.4f} at {time:.3f} ×; {lead:+.5f} ± {error:.5f} over "
        f"{RIVALS[best - 1].name.lower()}, which took {lower:.3f} and {higher:.3f} × as long",
        lead >= 0,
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
