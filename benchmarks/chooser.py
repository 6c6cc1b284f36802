"""`target_ms` against each single method, which gets the same time for its refinement."""

from __future__ import annotations

import contextlib
from pathlib import Path

from common import Rows, bunny_model, folders, hotel_model, print_table, run_build, terrain_model

import svo
from svo.bench.flights import FPS, Flights
from svo.bench.reuse import LEAD, SIZE, race, summarise
from svo.render.instruments import CHOICES, Instruments

SAME_TIME = 1.03  # a method that takes longer than this times the chooser's is no rival


def compare(name: str, path: Path, share: float) -> Rows:
    with svo.open(path) as model, contextlib.ExitStack() as stack:
        flights, count = Flights(model), LEAD + 8 * FPS
        flight = flights.low_flight if flights.is_flat else flights.orbit
        ways = {
            "full": svo.Renderer(model, SIZE),
            "target": svo.Renderer(model, SIZE, target_ms=20),
        }
        for method in CHOICES[1:]:
            ways[method.name.lower()] = renderer = svo.Renderer(model, SIZE, target_ms=20)
            Instruments(renderer).use_only(method, 20, holds=True)
        truth = stack.enter_context(svo.Renderer(model, SIZE))
        for renderer in ways.values():
            stack.enter_context(renderer)
        cycles = race(ways, truth, flight(count, first=-LEAD), 20, share, list(ways)[1:])
    ours, *alone = (summarise(way, cycles) for way in list(ways)[1:])
    most = max(SAME_TIME * ours["time_over_full"], min(row["time_over_full"] for row in alone))
    best = max((row for row in alone if row["time_over_full"] <= most), key=lambda r: r["ssim"])
    text = "; ".join("{way} {ssim:.5f} at {time_over_full:.3f} ×".format(**r) for r in (ours, best))
    what = f"{share} of the full time, {name}"
    return [(what, "the SSIM of the best method", text, ours["ssim"] >= best["ssim"])]


if __name__ == "__main__":
    with folders(__doc__) as where:
        table: Rows = []
        lidar, garden = where.work / "autzen.svo", where.work / "garden.svo"
        run_build(where.data / "scenes/garden.glb", garden, "--depth", 11)
        run_build(where.data / "autzen_trim.laz", lidar)
        for name, path in {
            "bunny": bunny_model(where, 12),
            "terrain": terrain_model(where),
            "hotel": hotel_model(where),
            "lidar": lidar,
            "garden": garden,
        }.items():
            table += compare(name, path, 0.5) + compare(name, path, 0.75)
        print_table(table)
