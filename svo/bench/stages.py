"""Stage times and counts, on an orbit under memory pressure and on a recorded path."""

from __future__ import annotations

import numpy as np

from svo.bench.flights import FPS, ORBIT_FRAMES
from svo.bench.setup import (
    COUNTS,
    STAGE_TIMES,
    STREAMING_TIMES,
    Plot,
    Result,
    Row,
    Setup,
    column,
    fly,
    means,
)
from svo.render.renderer import Renderer
from svo.sizes import format_size

FRAMES_PER_RANDOM_VIEW = 4


def tight_buffer(setup: Setup) -> tuple[int, int]:
    """Return the orbit's working set, and a buffer of half that, which is about one view's need."""
    working_set = setup.working_set(
        setup.flights.orbit(ORBIT_FRAMES)[:: ORBIT_FRAMES // (6 if setup.quick else 15)]
    )
    return working_set, setup.incore_bytes or max(
        working_set // 2, setup.model.info()["treelet_size"]
    )


def warm_up(renderer: Renderer, setup: Setup) -> None:
    """Fill the buffer and scatter its treelets, as long use would; then join the orbit."""
    for camera in setup.flights.random_views(setup.frames(24), np.random.default_rng(setup.seed)):
        fly(renderer, [camera] * FRAMES_PER_RANDOM_VIEW)
    lead = setup.flights.orbit(10, first=-10)
    renderer.converge(lead[0])
    fly(renderer, lead)


def summarise(cycles: list[Row]) -> Row:
    times = column(cycles, "frame_ms")
    return {
        "median_frame_ms": float(np.median(times)),
        "p99_frame_ms": float(np.percentile(times, 99)),
        "streaming_share": sum(means(cycles, STREAMING_TIMES).values()) / float(times.mean()),
        **means(cycles, [*STAGE_TIMES, *COUNTS]),
    }


def _result(title: str, method: str, cycles: list[Row]) -> Result:
    stacked = [name for name in STAGE_TIMES if name != "load_ms"]
    plots = [
        Plot("Stage times", stacked, "time (ms)", "stack", beside=["load_ms", "frame_ms"]),
        Plot("Streaming traffic", COUNTS, "count (per frame)"),
    ]
    method += (
        " Loading runs on its own thread, so it is not in the stack. The host and the device work "
        "side by side, so the stack may exceed the frame. The streaming share is all streaming "
        "work but loading, over the frame time."
    )
    summary = summarise(cycles)
    headline = (
        "A frame takes {median_frame_ms:.1f} ms, and one in a hundred over {p99_frame_ms:.1f} ms. "
        "Streaming is {streaming_share:.0%} of that time."
    ).format(**summary)
    return Result(title, headline, method, [summary], cycles, plots)


def orbit(setup: Setup) -> Result:
    working_set, incore = tight_buffer(setup)
    with setup.renderer(incore) as renderer:
        warm_up(renderer, setup)
        cycles = fly(renderer, setup.flights.orbit(setup.frames(4 * ORBIT_FRAMES)))
    method = (
        f"An orbit at 1/3 Hz and {FPS} frames a simulated second, after a warm-up from random "
        f"views. The buffer holds {format_size(incore)} of the orbit's {format_size(working_set)}."
    )
    return _result("Stages", method, cycles)


def path(setup: Setup) -> Result:
    assert setup.path
    cameras = [setup.path.at(frame / FPS) for frame in range(setup.path.frame_count(FPS))]
    with setup.renderer() as renderer:
        renderer.converge(cameras[0])
        cycles = fly(renderer, cameras)
    return _result(
        "Recorded path",
        f"The path at {FPS} frames a second, from its converged first view.",
        cycles,
    )
