"""`svo devices --check`: a small model on one device, against answers that numpy gives."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from svo.builders.api import voxelize
from svo.builders.protocols import Block, Leaves
from svo.model import Model
from svo.render.camera import Camera, pixel_rays
from svo.render.frame import Stats
from svo.render.instruments import Instruments
from svo.render.renderer import Renderer

SMALL_DEPTH, LARGE_DEPTH = 4, 10
SMALL_SIZE, LARGE_SIZE = (96, 72), (1024, 1024)
EYE, TARGET = (1.9, 1.3, 1.1), (0.3, 0.35, 0.3)
TOLERATED = 0.002  # of the pixels, for a ray along an edge may take either voxel
TIMED_FRAMES, TIMED_SECONDS = 30, 2


class Pyramid:
    """Sierpiński's tetrahedron: the cells no two of whose coordinates share a bit."""

    def __init__(self, depth: int) -> None:
        self.cells = np.zeros((1, 3), np.int32)
        for _ in range(depth):
            self.cells = (2 * self.cells[:, None] + np.eye(4, 3, -1, np.int32)).reshape(-1, 3)
        self.colors = (255 * (self.cells + 0.5) / 2**depth).astype(np.uint8)
        self.model = voxelize(self, depth=depth, attributes="color")

    def bounds(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (0, 0, 0), (1, 1, 1)

    def estimate(self, block: Block) -> float:
        x, y, z = block.corner
        return 0 if x & y or y & z or z & x else block.size**2

    def voxelize(self, block: Block, samples: frozenset[str]) -> Leaves:
        return Leaves(self.cells, {"color": self.colors})


def check_device(number: int, small: Pyramid, large: Model) -> Iterator[tuple[str, bool]]:
    """Yield a line for each check, and whether it has passed."""
    side = 1 / 2**SMALL_DEPTH
    for name, ortho, sampling in [
        ("perspective", None, "full"),
        ("orthographic", 1.5, "full"),
        ("sampling", None, "quarter"),
    ]:
        camera = Camera(EYE, TARGET, ortho=ortho)
        with Renderer(
            small.model, SMALL_SIZE, "1M", device=number, mode="color", sampling=sampling
        ) as renderer:
            frame = renderer.converge(camera)
        origins, rays = pixel_rays(camera, SMALL_SIZE, *np.indices(SMALL_SIZE[::-1])[::-1])
        a, b = (
            (side * (small.cells + k) - origins[..., None, :]) / rays[..., None, :] for k in (0, 1)
        )
        enter, leave = np.minimum(a, b).max(axis=-1), np.maximum(a, b).min(axis=-1)
        depths = np.where(enter < leave, enter, np.inf)
        is_right = np.isclose(frame.depth, depths.min(axis=-1), rtol=1e-4)
        is_right &= np.isinf(frame.depth) | (
            frame.color[..., :3] == small.colors[depths.argmin(-1)]
        ).all(-1)
        wrong = np.count_nonzero(~is_right)
        yield (
            f"{name}: {wrong} of {is_right.size:,} pixels differ",
            wrong <= TOLERATED * is_right.size,
        )
    with Renderer(large, LARGE_SIZE, "64M", device=number) as renderer:
        camera, frames = Camera(EYE, TARGET), list[Stats]()
        is_final, end = renderer.converge(camera).stats.converged, time.monotonic() + TIMED_SECONDS
        while len(frames) < TIMED_FRAMES and (time.monotonic() < end or not frames):
            frames.append(renderer.frame(camera).stats)
        traversal = Instruments(renderer).describe_device()["traversal"]
    times = {
        n: np.median([each[f"{n}_ms"] for each in frames])
        for n in ("frame", "raycast", "shade", "readback")
    }
    spent = ", ".join(f"{name} {value:.1f} ms" for name, value in times.items())
    yield f"1024x1024 with the {traversal} traversal: {spent}", is_final
