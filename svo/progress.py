"""What a command says while it works: its progress bar, and lines that hold names of files."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TextIO

TICK_SECONDS = 1.0


def printable(text: str) -> str:
    """Escape the control characters, with which a name could steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print a line, by default on standard output."""
    print(printable(text), file=stream, flush=True)


def progress_bar(label: str | None, total: float | None, shown: bool) -> Any:
    """Make a bar on standard error.

    A log file gets a line every ten seconds, and none for short work.
    """
    return _LateBar(label, total, shown)


@contextlib.contextmanager
def ticking(label: str, total: int | None, shown: bool) -> Iterator[Callable[[], None]]:
    """Show that a step goes on, also while it has nothing to count. Yields what counts one."""
    done, is_over = [0], threading.Event()

    def count() -> None:
        done[0] += 1

    def tick() -> None:
        with progress_bar(label, total, shown) as bar:
            while not is_over.wait(TICK_SECONDS):
                bar.update(done[0] - bar.done)

    thread = threading.Thread(target=tick, name="svo progress", daemon=True)
    if shown:
        thread.start()
    try:
        yield count
    finally:
        is_over.set()
        if shown:
            thread.join()


class _LateBar:
    """Stands for a tqdm until it is due to appear, so that short work need not import one."""

    def __init__(self, label: str | None, total: float | None, shown: bool) -> None:
        self._label, self._total, self._shown = label, total, shown
        self._is_live = shown and (sys.stderr.isatty() or _is_notebook())
        self._delay = 0.2 if self._is_live else 10
        self._start, self.done = time.time(), 0.0

    def __enter__(self) -> _LateBar:
        return self

    def __exit__(self, *_: object) -> None:
        if "_bar" in vars(self):
            self._bar.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._bar, name)

    def update(self, n: float = 1) -> None:
        self.done += n
        if self._shown and time.time() >= self._start + self._delay:
            self._bar.update(self.done - self._bar.n)

    @cached_property
    def _bar(self) -> Any:
        from tqdm import tqdm

        bar = tqdm(
            desc=self._label and printable(self._label),
            total=self._total or None,
            disable=not self._shown,
            leave=False,
            unit_scale=True,
            delay=self._delay,
            mininterval=0.1 if self._is_live else 10,
            miniters=0,
            smoothing=0.05,
            bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
            if self._total
            else "{desc} {n_fmt}, {elapsed}"
            if self.done
            else "{desc}, {elapsed}",
        )
        bar.start_t = bar.last_print_t = self._start
        return bar


def _is_notebook() -> bool:
    """A notebook redraws a line after a carriage return, as a terminal does."""
    return type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
