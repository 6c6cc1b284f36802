"""A plan says how each patch of the image is drawn in one frame."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from svo.render.device.framebuffer import Framebuffer
from svo.render.image_size import Size, divide_up
from svo.render.passes.view import PATCH, Viewport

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
class History:
    """A finished frame with its viewport, from which later frames can reproject pixels."""

    framebuffer: Framebuffer
    viewport: Viewport


@dataclass
class Plan:
    methods: np.ndarray  # (rows, columns) uint8
    phases: tuple[tuple[int, int], ...] = ()  # of the amortised lattices to cast
    timed: bool = False  # whether to find out what each patch takes
    is_refined: bool = True  # may be false only if all patches are coarse or full
    pictures: dict[int, History] = field(default_factory=dict)  # for the cached patches
    distances: np.ndarray | None = None  # (rows, columns) float32 that cached patches assume

    @cached_property
    def numbers(self) -> set[int]:
        """The distinct entries of `methods`, which must not change once this has been read."""
        return set(np.flatnonzero(np.bincount(self.methods.ravel())).tolist())

    @cached_property
    def used(self) -> set[Method]:
        """The methods that draw at least one patch."""
        return {Method(n) if n < FIRST_CACHED else Method.CACHED for n in self.numbers}

    @property
    def is_mixed(self) -> bool:
        """Whether any patch is drawn by another method than the full one."""
        return self.used != {Method.FULL}

    @property
    def has_full_rays(self) -> bool:
        """Whether the lattice of all pixels may have any packet to cast."""
        return self.is_refined or Method.FULL in self.used

    def patches_of(self, first: int, *others: int) -> np.ndarray:
        """Return (rows, columns) bool: which patches have one of these entries."""
        patches = self.methods == first
        return patches | self.patches_of(*others) if others else patches

    def kinds(self) -> np.ndarray:
        """Return the patches' methods, with CACHED in place of the number of a cached picture."""
        return np.where(self.methods >= FIRST_CACHED, np.uint8(Method.CACHED), self.methods)

    @classmethod
    def of(cls, size: Size, method: Method) -> Plan:
        return cls(np.full(divide_up(size, PATCH)[::-1], method, np.uint8))
