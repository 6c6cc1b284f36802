"""The progress bar of every long command."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(label: str | None, total: float | None, shown: bool) -> tqdm[Any]:
    """Make a bar on standard error.

    A log file gets a line every ten seconds, and none for short work.
    """
    live = shown and (sys.stderr.isatty() or _is_notebook())
    return tqdm(
        desc=label,
        total=total or None,
        disable=not shown,
        leave=False,
        unit_scale=True,
        delay=0.2 if live else 10,
        mininterval=0.1 if live else 10,
        smoothing=0.05,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
        if total
        else "{desc} {n_fmt}, {elapsed}",
    )


def _is_notebook() -> bool:
    """A notebook redraws a line after a carriage return, as a terminal does."""
    return type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
