"""Ending in good order: Ctrl-C waits for shared state, and SIGTERM lets clean-ups run."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Terminated(KeyboardInterrupt):
    """Its argument is the number of the signal."""


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back during the block, and deliver one once it has ended well."""
    handlers = {
        number: handler
        for number, handler in _handlers([signal.SIGINT, *_ENDINGS]).items()
        if callable(handler)
    }
    caught: list[int] = []
    for number in handlers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if caught:
        handlers[caught[0]](caught[0], None)


@contextlib.contextmanager
def orderly_termination() -> Iterator[None]:
    """Let SIGTERM or SIGHUP unwind the block as Ctrl-C would, and only then end the process.

    A signal that the program handles or ignores is left to it.
    """
    numbers = [n for n, handler in _handlers(_ENDINGS).items() if handler == signal.SIG_DFL]
    caught: list[int] = []

    def unwind(number: int, _: object) -> None:
        caught.append(number)
        raise _Terminated(number)

    for number in numbers:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])


def interrupt_again(unraisable: sys.UnraisableHookArgs) -> None:
    """Repeat a signal that landed in a destructor or a callback of LLVM, where it is lost.

    It must be the same signal, because a job in the background ignores SIGINT.
    """
    error = unraisable.exc_value
    if isinstance(error, KeyboardInterrupt):
        number = error.args[0] if isinstance(error, _Terminated) else signal.SIGINT
        threading.Timer(0.01, signal.raise_signal, [number]).start()
    else:
        sys.__unraisablehook__(unraisable)


def _handlers(numbers: list[int]) -> dict[int, Any]:
    """Return the handlers of these signals, or none on a thread that cannot set them."""
    is_main = threading.current_thread() is threading.main_thread()
    return {number: signal.getsignal(number) for number in numbers if is_main}
