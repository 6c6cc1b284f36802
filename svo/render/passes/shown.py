"""The voxels that the pixels of a frame show. They are found only when they are asked for."""

from __future__ import annotations

import weakref
from collections.abc import Callable

import numpy as np

from svo.arrays.records import answers
from svo.render.device.devices import check_process
from svo.render.device.framebuffer import reading_device
from svo.render.modes import SHADING
from svo.render.passes.context import RenderContext
from svo.render.passes.view import CAST, Viewport
from svo.render.shapes import PACKET
from svo.treelets.layout import HEADER_WORDS, MISS, WANTS_MORE


class ShownVoxels:
    """Those of one viewport, for as long as the incore buffer stays as it is."""

    def __init__(self, context: RenderContext, viewport: Viewport) -> None:
        # A frame must not keep the buffers of a dropped renderer alive.
        self._context: Callable[[], RenderContext | None] = weakref.ref(context)
        self._viewport = viewport
        self._kept: tuple[np.ndarray, np.ndarray] | None = None  # the records, and which are hit

    def keep(self) -> None:
        """Copy the records out of the buffer, which may then change."""
        if context := self._context():
            check_process()
            with reading_device():
                self._kept = _records(context, self._viewport)
            self.forget()

    def forget(self) -> None:
        """Say that the buffer is about to change."""
        self._context = lambda: None

    def attributes(self) -> dict[str, np.ndarray] | None:
        """Return (height, width, ...) arrays, or None if the buffer has changed."""
        self.keep()
        if self._kept is None:
            return None
        records, is_hit = self._kept
        found = answers("occupied", is_hit.flatten(), records, is_hit.ravel())
        return {name: each.reshape(is_hit.shape + each.shape[1:]) for name, each in found.items()}


def _records(context: RenderContext, viewport: Viewport) -> tuple[np.ndarray, np.ndarray]:
    voxels, layout = _cast(context, viewport), context.client.file.layout
    is_hit = voxels != MISS
    slots, words = np.divmod(voxels[is_hit] & (WANTS_MORE - 1), layout.slot_words)
    records = np.zeros((voxels.size, layout.record_bytes), np.uint8)
    if layout.record_bytes:
        stored = context.client.slots.words.view(np.uint8)[:, layout.records_start :]
        kind = f"V{layout.record_bytes}"
        stored = stored[:, : layout.capacity * layout.record_bytes].view(kind)
        records.view(kind)[is_hit.ravel(), 0] = stored[slots, words - HEADER_WORDS]
    return np.ndarray(voxels.size, layout.record, records), is_hit


def _cast(context: RenderContext, viewport: Viewport) -> np.ndarray:
    """Return the (height, width) hits of all pixels."""
    hits, commands = context.lattice("full", viewport.size), context.program.commands
    hits.cast(viewport.view(), np.zeros((), SHADING))
    (columns, rows), (width, height) = hits.packets, viewport.size
    states = np.empty((rows, columns), np.uint8)
    voxels = np.empty((rows, columns, PACKET, PACKET), np.uint32)
    commands.copy(states, hits.states)
    commands.wait(commands.copy(voxels, hits.voxels))
    voxels[states < CAST] = MISS
    return voxels.swapaxes(1, 2).reshape(PACKET * rows, -1)[:height, :width]
