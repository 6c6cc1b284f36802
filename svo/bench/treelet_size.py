"""The same source, built with each size of treelet."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from svo.bench.flights import ORBIT_FRAMES
from svo.bench.setup import STREAMING_TIMES, Plot, Result, Setup, fly
from svo.bench.stages import summarise, tight_buffer, warm_up
from svo.model import Model
from svo.sizes import format_size

SIZES_KIB = 1, 2, 4, 8, 16, 32, 64


def run(setup: Setup) -> Result:
    assert setup.rebuild
    incore = max(tight_buffer(setup)[1], SIZES_KIB[-1] << 10)
    summary, cycles = [], []
    sizes_kib = SIZES_KIB[::2] if setup.quick else SIZES_KIB
    with tempfile.TemporaryDirectory() as folder:
        for kib in sizes_kib:
            setup.rebuild(Path(folder, "model.svo"), kib << 10)
            with (
                Model(Path(folder, "model.svo")) as model,
                replace(setup, model=model).renderer(incore) as renderer,
            ):
                warm_up(renderer, setup)
                rows = fly(renderer, setup.flights.orbit(setup.frames(ORBIT_FRAMES)), run=f"{kib}K")
                info, view = model.info(), setup.working_set([setup.flights.around(0)], model)
            sizes = {
                "file_mib": info["file_bytes"] / 2**20,
                "fill": info["fill"],
                "one_view_mib": view / 2**20,
            }
            summary.append({"treelet_kib": kib, **sizes, **summarise(rows)})
            cycles += rows
    by_size: dict[str, Any] = {
        "x": "treelet_kib",
        "x_label": "treelet size (KiB)",
        "of_summary": True,
    }
    plots = [
        Plot(
            "The file, and the buffer that one view needs",
            ["file_mib", "one_view_mib"],
            "size (MiB)",
            "bars",
            **by_size,
        ),
        Plot(
            "Streaming stages",
            STREAMING_TIMES,
            "mean time (ms)",
            "stack",
            beside=["load_ms"],
            **by_size,
        ),
    ]
    method = (
        "The source on the model's grid, and the orbit of the stages experiment with a buffer of "
        f"{format_size(incore)}."
    )
    fastest, smallest, leanest = (
        min(summary, key=itemgetter(name))["treelet_kib"]
        for name in ("median_frame_ms", "file_mib", "one_view_mib")
    )
    headline = (
        f"Frames are fastest with treelets of {fastest}K. The file is smallest with {smallest}K, "
        f"and a view needs the least buffer with {leanest}K."
    )
    return Result("Treelet size", headline, method, summary, cycles, plots)
