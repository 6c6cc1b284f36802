"""The time of an upload by payload ratio, against one copy a slot."""

from __future__ import annotations

import time

import numpy as np

from svo.bench.flights import ORBIT_FRAMES
from svo.bench.setup import Plot, Result, Row, Setup, column, means
from svo.bench.stages import tight_buffer, warm_up
from svo.render.renderer import engine_of

_EACH_SLOT = 2.0  # no range can have that ratio


def run(setup: Setup) -> Result:
    ways: dict[str, float | None] = {f"{tenths / 10:.1f}": tenths / 10 for tenths in range(11)}
    ways |= {"one a slot": _EACH_SLOT, "fitted": None}
    cycles: list[Row] = []
    random = np.random.default_rng(setup.seed)
    with setup.renderer(tight_buffer(setup)[1]) as renderer:
        warm_up(renderer, setup)
        engine = engine_of(renderer)
        server, mapped = engine.stage.server, engine.stage.server.mapped
        ways |= {"mapped": None} if mapped else {}
        for frame, camera in enumerate(setup.flights.orbit(setup.frames(ORBIT_FRAMES))):
            renderer.frame(camera)
            engine.client.loader.wait()
            assert engine.uploaded
            # Sending the cycle's slots again changes nothing, so every way gets the very same work.
            for way in random.permutation(list(ways)).tolist():
                server.payload_ratio, server.mapped, start = (
                    ways[way],
                    way == "mapped",
                    time.perf_counter(),
                )
                copies = server.upload(*engine.uploaded)
                engine.stage.program.commands.wait()
                spent = 1e3 * (time.perf_counter() - start)
                cycles.append(
                    {
                        "run": way,
                        "frame": frame,
                        "uploaded_slots": len(engine.uploaded.slots),
                        "copies": copies,
                        "server_ms": spent,
                    }
                )
            server.payload_ratio, server.mapped = None, mapped
        costs, (ratio, _) = server.fit.costs(), server.fit.rule()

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
        "The thesis measured 2.48 ms at a ratio of 0.6 and 4.23 ms with one copy a slot, on a "
        "GeForce GTX 580."
    ]
    if costs:
        per_mib = costs[1] / setup.model.info()["treelet_size"] * 2**20
        findings.append(
            f"Here a call costs {1e6 * costs[0]:.1f} µs and a MiB {1e6 * per_mib:.0f} µs, so the "
            f"uploader fits a ratio of {ratio:.2f}."
        )
    if mapped:
        findings.append(
            "This device shares the host's memory, so frames map the buffer and make no calls."
        )
    method = (
        "Each cycle's changed slots on the orbit of the first experiment, uploaded once in each "
        "way. Times are medians."
    )
    plots = [
        Plot("Upload time (ms)", ["server_ms"], "payload_ratio", True),
        Plot("Copies", ["copies"], "payload_ratio", True),
    ]
    return Result("Uploads", method, summary, cycles, plots, findings)
