"""The time of an upload by payload ratio, against one copy a slot and one staged block."""

from __future__ import annotations

from typing import Any

import numpy as np

from svo.bench.flights import ORBIT_FRAMES
from svo.bench.setup import Plot, Result, Row, Setup, column, means
from svo.bench.stages import tight_buffer, warm_up
from svo.render.instruments import Instruments

_EACH_SLOT = 2.0  # no range can have this payload ratio, so no two slots share a copy


def run(setup: Setup) -> Result:
    """Upload each cycle's changed slots once in every way, so that all get the same work."""
    ways: dict[str, float | None] = {f"{tenths / 10:.1f}": tenths / 10 for tenths in range(11)}
    ways |= {"one a slot": _EACH_SLOT, "staged": None}
    cycles: list[Row] = []
    random = np.random.default_rng(setup.seed)
    with setup.renderer(tight_buffer(setup)[1]) as renderer:
        warm_up(renderer, setup)
        instruments = Instruments(renderer)
        for frame, camera in enumerate(setup.flights.orbit(setup.frames(ORBIT_FRAMES))):
            renderer.frame(camera)
            for way in random.permutation(list(ways)).tolist():
                upload = instruments.repeat_upload(ways[way])
                cycles.append({"run": way, "frame": frame, **upload._asdict()})
        in_place = instruments.reads_in_place

    summary = []
    for way in ways:
        rows = [row for row in cycles if row["run"] == way]
        summary.append(
            {
                "payload_ratio": way,
                **means(rows, ["uploaded_slots", "copies"]),
                "server_ms": float(np.median(column(rows, "server_ms"))),
            }
        )
    findings = [
        "Weißig measured 2.48 ms at a ratio of 0.6 and 4.23 ms with one copy a slot, on a GeForce "
        "GTX 580."
    ]
    if in_place:
        findings.append(
            "This device shares the host's memory, so its frames copy nothing. The times are those "
            "of a buffer that is made for this experiment."
        )
    method = (
        "Each cycle's changed slots on the orbit of the stages experiment, uploaded once in each "
        "way. Times are medians."
    )
    by_way: dict[str, Any] = {
        "x": "payload_ratio",
        "x_label": "payload ratio (share of a copy that changed), or another way",
        "of_summary": True,
    }
    plots = [
        Plot("Upload time", ["server_ms"], "median time (ms)", "bars", **by_way),
        Plot("Copies", ["copies"], "copies (per frame)", "bars", **by_way),
    ]
    times = {row["payload_ratio"]: row["server_ms"] for row in summary}
    best = min(list(ways)[:-2], key=times.__getitem__)
    headline = (
        f"The best payload ratio is {best}, with {times[best]:.2f} ms. One copy a slot takes "
        f"{times['one a slot']:.2f} ms, and the staged copy {times['staged']:.2f} ms."
    )
    return Result("Uploads", headline, method, summary, cycles, plots, findings)
