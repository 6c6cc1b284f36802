"""The analysis pass: a few rays of each lattice, reported back to the client."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from svo.render.device.program import Program
from svo.render.passes.hits import Hits
from svo.render.shapes import divide_up
from svo.treelets.layout import FEEDBACK

DEFAULT_STEP = 8
SQUARES = 8  # in a row, for one work-item

_NO_RECORDS = np.zeros(1, np.uint32)


class Analysis:
    """The slot of its buffer's first record counts the others, so one copy brings both."""

    def __init__(self, program: Program) -> None:
        self.step = DEFAULT_STEP  # pixels along one side of a square; a power of two
        self._program, self._turn, self._expected = program, 0, 1
        self._feedback, self._records = program.buffer(FEEDBACK.itemsize), np.empty(1, FEEDBACK)

    def run(self, lattices: Sequence[Hits]) -> None:
        lattices = [*lattices, *(each for hits in lattices for each in hits.followers)]
        steps = [self._step_for(hits) for hits in lattices]
        squares = [divide_up(hits.size, step) for hits, step in zip(lattices, steps, strict=True)]
        room = 1 + 2 * sum(columns * rows for columns, rows in squares)
        if len(self._records) < room:
            self._records = self._program.commands.pinned(room * FEEDBACK.itemsize).view(FEEDBACK)
            self._feedback = self._program.buffer(self._records.nbytes)
        self._program.commands.copy(self._feedback, _NO_RECORDS)
        for hits, step, (columns, rows) in zip(lattices, steps, squares, strict=True):
            numbers = map(np.int32, (step, *jitter_order(step)[self._turn % step**2]))
            items = -(-columns // SQUARES), rows
            self._program.run("analyse", items, *hits.arguments, *numbers, self._feedback)
        self._turn += 1

    def _step_for(self, hits: Hits) -> int:
        """Return the side of a square in rays.

        Coarse voxels have large treelets, so fewer rays find them.
        """
        return (
            self.step
            if hits.view["coarsening"] > 1
            else max(self.step // int(hits.view["step"]), 1)
        )

    def start_reading(self) -> None:
        """Queue the copy of the result, so that `read` does not wait for later commands."""
        # Reading a half more than came last time nearly always saves waiting for the count first.
        self._coming = self._records[: self._expected]
        self._arrival = self._program.commands.copy(self._coming, self._feedback)

    def read(self) -> np.ndarray:
        """Wait for the pass, and return its FEEDBACK records in no particular order.

        They are valid until the next reading.
        """
        commands = self._program.commands
        commands.wait(self._arrival)
        end = 1 + int(self._coming["slot"][0])
        if end > len(self._coming):
            commands.wait(commands.fetch(self._records[:end], self._feedback, self._arrival))
        self._expected = end + end // 2
        return self._records[1:end]


@cache
def jitter_order(step: int) -> list[tuple[int, int]]:
    """Return every pixel of a square once, each far from those before it.

    The order is the dither matrix of Bayer, "An Optimum Method for Two-Level Rendition of
    Continuous-Tone Pictures", 1973.
    """

    def turn(pixel: tuple[int, int]) -> int:
        x, y = pixel
        rank = 0
        for bit in range(step.bit_length()):
            rank = rank << 2 | ((x ^ y) >> bit & 1) << 1 | y >> bit & 1
        return rank

    return sorted(((x, y) for y in range(step) for x in range(step)), key=turn)
