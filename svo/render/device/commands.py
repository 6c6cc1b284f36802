"""The device's queue. Commands are queued without waiting, so Python works while they run."""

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
