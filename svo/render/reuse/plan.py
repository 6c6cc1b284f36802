"""A plan says how each patch of the image is drawn in one frame."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from svo.render.canvas import Canvas
from svo.render.view import PATCH, Shot, Size, divide_up

PATCH_SHIFT = PATCH.bit_length() - 1
PHASES = (0, 0), (1, 1), (1, 0), (0, 1)  # of a half lattice; each pair is a checkerboard


class Method(IntEnum):
    FULL = 0
    COARSE = 1  # every second pixel a side, with voxels to match
    COARSER = 2  # every fourth
    AMORTISED = 3  # as COARSE, from another pixel each frame, with the frame before reprojected
    CACHED = 4
    KEPT = 5  # as in the frame before, whose camera was the same


CHOICES = tuple(method for method in Method if method != Method.KEPT)  # for a moving view
FIRST_CACHED = 8  # in a plan, cached patches count on from here by the picture that they use


@dataclass(frozen=True)
class Earlier:
    """A finished picture, and what it is of."""

    canvas: Canvas
    shot: Shot


@dataclass
class Plan:
    methods: np.ndarray  # (rows, columns) uint8
    phases: tuple[tuple[int, int], ...] = ()  # of the amortised lattices to cast
    probes: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))  # also cast in full
    timed: bool = False  # whether to find out what each patch takes
    pictures: dict[int, Earlier] = field(default_factory=dict)  # for the cached patches
    distances: np.ndarray | None = None  # (rows, columns) float32 that cached patches assume

    def kinds(self) -> np.ndarray:
        """The methods, with CACHED for all cached pictures."""
        return np.where(self.methods >= FIRST_CACHED, np.uint8(Method.CACHED), self.methods)

    @classmethod
    def of(cls, size: Size, method: Method) -> Plan:
        return cls(np.full(divide_up(size, PATCH)[::-1], method, np.uint8))
