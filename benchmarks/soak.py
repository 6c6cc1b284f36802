"""20,000 frames of random flight with a small buffer: nothing may grow, and nothing may drift."""

from __future__ import annotations

import gc

import numpy as np
import psutil
import pyopencl as cl
from common import STANDARD_VIEW, Rows, bunny_model, folders, make_parser, print_table

import svo

FRAMES, LEG, SIZE, INCORE = 20_000, 50, (400, 300), "8M"


def census() -> tuple[float, int, int]:
    """Resident MiB, threads, and OpenCL buffers that Python objects hold."""
    gc.collect()
    held = {
        id(each)
        for holder in gc.get_objects()
        for each in gc.get_referents(holder)
        if type(each) is cl.Buffer
    }
    return psutil.Process().memory_info().rss / 2**20, psutil.Process().num_threads(), len(held)


def soak(model: svo.Model, name: str, **options: float) -> Rows:
    random, counts, evicted = np.random.default_rng(0), [], 0
    with svo.Renderer(model, SIZE, INCORE, **options) as renderer:
        cold, start = renderer.converge(STANDARD_VIEW), np.array(STANDARD_VIEW.eye)
        for leg in range(FRAMES // LEG):
            end, target = random.normal(size=3), 0.3 * random.normal(size=3)
            for share in np.linspace(0, 1.2, LEG).clip(0, 1):  # each leg ends at rest
                evicted += renderer.frame(
                    svo.Camera(start + share * (end - start), target)
                ).stats.evicted
            start = end
            if leg % 40 == 39:
                counts.append(census())
        final = renderer.converge(STANDARD_VIEW)
    same = (
        cold.stats.converged
        and np.array_equal(cold.color, final.color)
        and np.array_equal(cold.depth, final.depth)
    )
    memory, threads, buffers = counts[1]
    memory_end, threads_end, buffers_end = counts[-1]
    left = census()[2]
    return [
        ((f"Memory at frame 4,000 and 20,000, {name}"), (f"{memory:.0f} and {memory_end:.0f} MiB")),
        (
            (f"Threads and buffers then, {name}"),
            (f"{threads} and {threads_end}; {buffers} and {buffers_end}, {left} after closing"),
        ),
        ((f"Image after {evicted:,} evictions, {name}"), ("identical" if same else "different")),
    ]


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where, svo.open(bunny_model(where, 12)) as model:
        print_table([*soak(model, "`full`"), *soak(model, "`target_ms`", target_ms=6)])
