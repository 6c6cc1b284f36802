"""The times of a cycle's stages."""

from __future__ import annotations

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

import pyopencl as cl

from svo.render.device.commands import Commands, device_ms


class Stopwatch:
    """A stage's time is that of its own Python, plus the device's for the commands that it queued.

    The two run side by side, so the stages need not add up to the frame.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands, commands.events = commands, []
        self._start = time.perf_counter()
        self.frame_ms = 0.0  # once the cycle has ended
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._events: defaultdict[str, list[cl.Event]] = defaultdict(list)

    @contextlib.contextmanager
    def __call__(self, stage: str, counts_waiting: bool = False) -> Iterator[list[cl.Event]]:
        """Charge the block to a stage. Its waiting counts only if that is for no timed command.

        Afterwards, the yielded list holds the commands that it queued.
        """
        commands = self._commands
        queued: list[cl.Event] = []
        first, start, waited = len(commands.events), time.perf_counter(), commands.waited
        yield queued
        queued += commands.events[first:]
        self._events[stage] += queued
        self._seconds[stage] += (
            time.perf_counter() - start - (commands.waited - waited) * (not counts_waiting)
        )

    def elapsed(self) -> float:
        """Return the milliseconds since the cycle began."""
        return 1e3 * (time.perf_counter() - self._start)

    def times(self) -> dict[str, float]:
        """End the cycle, and return each stage's milliseconds. All commands must have run."""
        times = {
            f"{stage}_ms": 1e3 * seconds + device_ms(self._events[stage])
            for stage, seconds in self._seconds.items()
        }
        self.frame_ms = self.elapsed()
        return times | {"frame_ms": self.frame_ms}
