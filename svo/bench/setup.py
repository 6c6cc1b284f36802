"""What an experiment is given, and what it gives back."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from PIL import Image

from svo.bench.flights import FPS, Flights
from svo.model import Model
from svo.render.camera import Camera
from svo.render.camera_path import CameraPath
from svo.render.renderer import DEFAULT_INCORE_BYTES, DEFAULT_SIZE, Renderer

Row = dict[str, Any]

STAGES = ("analysis", "readback", "presort", "load", "client", "server", "raycast", "shade")
STAGE_TIMES = [f"{stage}_ms" for stage in STAGES]
STREAMING_TIMES = ("analysis_ms", "readback_ms", "presort_ms", "client_ms", "server_ms")
COUNTS = ["requested", "uploaded_slots", "copies", "evicted"]
_AMPLE_BYTES = 1 << 30


@dataclass
class Setup:
    model: Model
    quick: bool = False
    seed: int = 0
    size: tuple[int, int] | None = None
    incore_bytes: int | None = None
    device: str | None = None
    path: CameraPath | None = None
    # Builds the model's source again at a path with a treelet size.
    rebuild: Callable[[Path, int], None] | None = None
    command: str = ""  # that repeats the run

    @property
    def flights(self) -> Flights:
        return Flights(self.model)

    def frames(self, count: int) -> int:
        return max(count // 4, 1) if self.quick else count

    def size_or(self, default: tuple[int, int]) -> tuple[int, int]:
        width, height = default
        return self.size or ((2 * width // 3, 2 * height // 3) if self.quick else default)

    def renderer(self, incore_bytes: int | None = None, **options: Any) -> Renderer:
        options = {"size": self.size_or(DEFAULT_SIZE), "device": self.device} | options
        incore_bytes = self.incore_bytes or incore_bytes or DEFAULT_INCORE_BYTES
        return Renderer(self.model, incore_bytes=incore_bytes, **options)

    def working_set(self, cameras: Sequence[Camera], model: Model | None = None) -> int:
        """Return the bytes of all slots that these views want together."""
        model = model or self.model
        with Renderer(
            model, self.size_or(DEFAULT_SIZE), _AMPLE_BYTES, device=self.device
        ) as renderer:
            return (
                max(renderer.converge(camera).stats.resident for camera in cameras)
                * model.info()["treelet_size"]
            )


@dataclass
class Plot:
    """One chart of a result. Every axis is labelled with its quantity and unit."""

    title: str
    columns: Sequence[str]
    y_label: str
    kind: Literal["lines", "stack", "bars", "scatter"] = "lines"
    x: str = "frame"
    x_label: str = f"simulated time (frames of 1/{FPS} s)"
    of_summary: bool = False  # whether it shows the summary's rows rather than the cycles
    beside: Sequence[str] = ()  # columns drawn as lines over a stack, of which they are no part


@dataclass
class Result:
    title: str
    headline: str  # its outcome, in a sentence
    method: str
    summary: list[Row]
    cycles: list[Row]
    plots: list[Plot]
    findings: list[str] = field(default_factory=list)
    pictures: list[str] = field(default_factory=list)  # PNG in base 64


def fly(renderer: Renderer, cameras: Iterable[Camera], **labels: Any) -> list[Row]:
    return [
        labels | {"frame": number, **renderer.frame(camera).stats}
        for number, camera in enumerate(cameras)
    ]


def column(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], np.float64)


def means(rows: Sequence[Row], names: Iterable[str]) -> Row:
    return {name: float(column(rows, name).mean()) for name in names}


def encoded_strip(images: Sequence[Sequence[np.ndarray]], height: int = 200) -> str:
    """Join rows of images into one small PNG, in base 64."""
    whole = Image.fromarray(np.vstack([np.hstack(row) for row in images])).convert("RGB")
    whole.thumbnail((1 << 15, height * len(images)))
    data = io.BytesIO()
    whole.save(data, "PNG")
    return base64.b64encode(data.getvalue()).decode()
