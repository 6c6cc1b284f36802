"""The device's queue and the times of its stages. Python works while queued commands run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyopencl as cl

_START, _END = cl.profiling_info.START, cl.profiling_info.END


def tick_ms(device: cl.Device) -> float:
    """Apple's driver gives the ticks of its own chips' 24 MHz clock in place of nanoseconds."""
    return 1 / 24e3 if device.platform.name == "Apple" and device.name.startswith("Apple") else 1e-6


class Commands:
    def __init__(self, context: cl.Context) -> None:
        self.queue = cl.CommandQueue(
            context, properties=cl.command_queue_properties.PROFILING_ENABLE
        )
        self.transfers = cl.CommandQueue(context)  # for finished pictures, beside the next frame
        # Of this cycle. pyopencl waits for a copy when its event is dropped, so all are kept.
        self.events: list[cl.Event] = []
        self.waited = 0.0  # seconds in all
        self.last: cl.Event | None = None
        self._tick_ms = tick_ms(context.devices[0])

    def pinned(self, size: int) -> np.ndarray:
        """Return bytes on the host that a GPU can copy by itself. A copy to any others blocks."""
        buffer = cl.Buffer(self.queue.context, cl.mem_flags.ALLOC_HOST_PTR, size)
        access: Any = cl.map_flags.READ | cl.map_flags.WRITE
        return cl.enqueue_map_buffer(self.transfers, buffer, access, 0, (size,), np.dtype("u1"))[0]

    def add(self, event: cl.Event) -> cl.Event:
        self.events.append(event)
        self.last = event
        self.queue.flush()
        return event

    def copy(self, target: Any, source: Any, **place: Any) -> cl.Event:
        """Queue a copy between a buffer and an array.

        The array must not change until it has run.
        """
        return self.add(cl.enqueue_copy(self.queue, target, source, is_blocking=False, **place))

    def fetch(self, target: np.ndarray, source: cl.Buffer, after: Any, **place: Any) -> cl.Event:
        """Copy to the host once one command has run, beside whatever the device does next."""
        event = cl.enqueue_copy(
            self.transfers, target, source, is_blocking=False, wait_for=[after], **place
        )
        self.transfers.flush()
        return event

    def wait(self, event: cl.Event | None = None) -> None:
        """Wait for one command and those before it, or without an event, for all."""
        start = time.perf_counter()
        if last := event or self.last:  # `clFinish` returns too early on some drivers
            last.wait()
        self.waited += time.perf_counter() - start

    def device_ms(self, events: Iterable[Any]) -> float:
        """Return the time that the device spent on these commands, which must have run."""
        ticks = 0
        for event in events:
            if start := event.get_profiling_info(_START):  # Apple's driver may give none
                ticks += max(event.get_profiling_info(_END) - start, 0)
        return ticks * self._tick_ms


class Stopwatch:
    """A stage's time is that of its own Python, plus the device's for the commands that it queued.

    The two run side by side, so the stages need not add up to the frame.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands, commands.events = commands, []
        self._start = time.perf_counter()
        self.frame_ms = 0.0  # once the cycle has ended
        self._spans: list[tuple[str, float, list[cl.Event]]] = []

    @contextlib.contextmanager
    def __call__(self, stage: str) -> Iterator[list[cl.Event]]:
        """Charge a `with` block to a stage, without the time that it waits for the device.

        Afterwards, the list that the block was given holds the commands that it queued.
        """
        commands, queued = self._commands, list[cl.Event]()
        first, start = len(commands.events), time.perf_counter() - commands.waited
        yield queued
        queued += commands.events[first:]
        self._spans.append((stage, time.perf_counter() - commands.waited - start, queued))

    def elapsed(self) -> float:
        """Return the milliseconds since the cycle began."""
        return 1e3 * (time.perf_counter() - self._start)

    def times(self, earlier: Stopwatch | None = None) -> dict[str, float]:
        """End the cycle, and return the milliseconds of the frame and of each stage.

        All commands must have run. Until then, an `earlier` cycle stands in for the stages.
        """
        times: dict[str, float] = {}
        busy_ms = 0.0
        for stage, seconds, queued in (earlier or self)._spans:
            busy_ms += (device_ms := self._commands.device_ms(queued))
            times[f"{stage}_ms"] = times.get(f"{stage}_ms", 0) + 1e3 * seconds + device_ms
        self.frame_ms = max(self.elapsed(), busy_ms if earlier else 0)
        return times | {"frame_ms": self.frame_ms}
