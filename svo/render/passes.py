"""The three passes over one lattice of rays: raycast, analysis and shading."""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.render.program import Program
from svo.render.server import Server
from svo.render.view import TILE, padded
from svo.treelets.layout import FEEDBACK

ANALYSIS_STEP = 8
RAYS_PER_LAUNCH = 1 << 21  # on a GPU, so that no launch runs into the display's watchdog


class Hits:
    """Where each ray of a lattice ended. Rows and columns are padded to whole tiles."""

    def __init__(self, program: Program, server: Server, size: tuple[int, int]) -> None:
        self.size, self._program, self._server = size, program, server
        count = padded(size[0]) * (padded(size[1]) + 1)  # analysis may read past the last row
        self.depths, self.voxels = program.buffer(4 * count), program.buffer(4 * count)
        self._feedback: cl.Buffer | None = None

    def cast(self, view: np.ndarray) -> None:
        self.view = view
        width, height = padded(self.size[0]), padded(self.size[1])
        arguments = self._server.tree, view, self.depths, self.voxels
        if self._program.traversal == "packet":
            self._program.run("cast_packets", (width // TILE, height // TILE), (1, 1), *arguments)
            return
        band = padded(RAYS_PER_LAUNCH // width)
        for top in range(0, height, band):
            self._program.run("cast_rays", (width, min(band, height - top)), None, *arguments, first_row=top)

    def analyse(self, step: int, jitter: tuple[int, int]) -> None:
        squares = -(-self.size[0] // step), -(-self.size[1] // step)
        size = 2 * squares[0] * squares[1] * FEEDBACK.itemsize
        if self._feedback is None or self._feedback.size != size:
            self._feedback = self._program.buffer(size)
        numbers = map(np.int32, (step, *jitter))
        arguments = self._server.tree, self.view, self.depths, self.voxels, *numbers, self._feedback
        self._program.run("analyse", squares, None, *arguments)

    def read_feedback(self) -> np.ndarray:
        assert self._feedback
        feedback = np.empty(self._feedback.size // FEEDBACK.itemsize, FEEDBACK)
        cl.enqueue_copy(self._program.queue, feedback, self._feedback)
        return feedback

    def shade(self, look: np.ndarray, image: cl.Buffer, distances: cl.Buffer) -> None:
        server = self._server
        arguments = server.tree, self.view, look, server.numbers, self.depths, self.voxels
        self._program.run_rows("shade", self.size, *arguments, image, distances)
