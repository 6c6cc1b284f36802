"""What one cycle of a renderer returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Stats(Mapping[str, Any]):
    """Counts and times of one cycle. Read them as `stats.resident` or `stats["resident"]`."""

    requested: int = 0  # distinct treelets that rays asked for, up to the cap of a cycle
    inserted: int = 0
    evicted: int = 0
    uploaded_slots: int = 0  # changed slots: those inserted, and their parents
    copies: int = 0
    resident: int = 0  # in total
    slots: int = 0  # in total
    damaged: int = 0  # treelets in total that could not be loaded
    converged: bool = False  # no pixel wants more
    buffer_limited: bool = False  # some do, but the buffer holds the best that it can
    load_ms: float = 0.0  # on the loader's thread, since the cycle before
    client_ms: float = 0.0
    server_ms: float = 0.0
    raycast_ms: float = 0.0
    analysis_ms: float = 0.0
    presort_ms: float = 0.0
    shade_ms: float = 0.0
    reuse_ms: float = 0.0  # planning, and making pixels from other pixels
    readback_ms: float = 0.0
    frame_ms: float = 0.0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


@dataclass(frozen=True, eq=False)
class Frame:
    """The arrays are the caller's to keep. Row 0 is at the top.

    They are read-only if the renderer reuses work between frames.
    """

    color: np.ndarray  # (height, width, 4) uint8 sRGB, opaque
    depth: np.ndarray  # (height, width) float32: world distance from the eye; inf for a miss
    stats: Stats
