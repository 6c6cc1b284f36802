"""The device's queue and the times of its stages. Python works while queued commands run."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

import pyopencl as cl

_START, _END = cl.profiling_info.START, cl.profiling_info.END


class Commands:
    def __init__(self, context: cl.Context) -> None:
        self.queue = cl.CommandQueue(
            context, properties=cl.command_queue_properties.PROFILING_ENABLE
        )
        self.transfers = cl.CommandQueue(context)  # for finished pictures, beside the next frame
        # Of this cycle. pyopencl waits for a copy when its event is dropped, so all are kept.
        self.events: list[cl.Event] = []
        self.waited = 0.0  # seconds in all
        self._last: cl.Event | None = None

    def add(self, event: cl.Event) -> cl.Event:
        self.events.append(event)
        self._last = event
        self.queue.flush()
        return event

    def copy(self, target: Any, source: Any, **place: Any) -> cl.Event:
        """Queue a copy between a buffer and an array.

        The array must not change until it has run.
        """
        return self.add(cl.enqueue_copy(self.queue, target, source, is_blocking=False, **place))

    def wait(self, event: cl.Event | None = None) -> None:
        """Wait for one command and those before it, or without an event, for all."""
        start = time.perf_counter()
        if last := event or self._last:  # `clFinish` returns too early on some drivers
            last.wait()
        self.waited += time.perf_counter() - start


def device_ms(events: Iterable[Any]) -> float:
    """Return the time that the device spent on these commands, which must have run."""
    nanoseconds = 0
    for event in events:
        nanoseconds += max(event.get_profiling_info(_END) - event.get_profiling_info(_START), 0)
    return 1e-6 * nanoseconds


class Stopwatch:
    """A stage's time is that of its own Python, plus the device's for the commands that it queued.

    The two run side by side, so the stages need not add up to the frame.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands, commands.events = commands, []
        self._start = time.perf_counter()
        self.frame_ms = 0.0  # once the cycle has ended
        self._spans: list[_Span] = []

    def __call__(self, stage: str) -> _Span:
        """Charge a `with` block to a stage, without the time that it waits for the device.

        Afterwards, the list that the block was given holds the commands that it queued.
        """
        self._spans.append(span := _Span(self._commands, stage))
        return span

    def elapsed(self) -> float:
        """Return the milliseconds since the cycle began."""
        return 1e3 * (time.perf_counter() - self._start)

    def times(self) -> dict[str, float]:
        """End the cycle, and return each stage's milliseconds. All commands must have run."""
        times: dict[str, float] = {}
        for span in self._spans:
            name, queued = span.stage + "_ms", span.queued
            times[name] = (
                times.get(name, 0) + 1e3 * span.seconds + (device_ms(queued) if queued else 0)
            )
        self.frame_ms = self.elapsed()
        return times | {"frame_ms": self.frame_ms}


class _Span:
    """One block of a stage. A frame has a dozen, and a generator would cost twice as much."""

    __slots__ = "_commands", "_first", "queued", "seconds", "stage"

    def __init__(self, commands: Commands, stage: str) -> None:
        self._commands, self.stage, self._first = commands, stage, len(commands.events)
        self.queued: list[cl.Event] = []
        self.seconds = commands.waited - time.perf_counter()  # the end is added later

    def __enter__(self) -> list[cl.Event]:
        return self.queued

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._commands.waited
        self.queued += self._commands.events[self._first :]
