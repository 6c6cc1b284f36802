"""What a Dask worker runs. The scheduler sees only text and bytes, so it needs no svo itself."""

from __future__ import annotations

import os
import pickle
import socket
import traceback
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from svo.errors import SvoError, reason


class UnseenInput(SvoError):
    """A worker sees the scratch folder but not an input, so the build must read that itself."""


def stamp_of(path: Path) -> tuple[int, int] | None:
    """Return a file's size and time, by which two machines can tell that they see the same."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_size, int(status.st_mtime)) if os.access(path, os.R_OK) else None


def portable_entry() -> Callable[[str, str, bytes], bytes | str]:
    """Return a function that is pickled by value, and so runs even where svo is missing.

    It gives the pickled outcome of a task, or a sentence that says what is wrong with the worker.
    """

    def svo_build(version: str, path: str, item: bytes) -> bytes | str:
        import importlib
        import socket

        worker, advice = f"a worker on {socket.gethostname()}", f"install version {version} there"
        try:
            theirs = getattr(importlib.import_module("svo"), "__version__", None)
            if theirs is None:  # a stray folder of that name
                raise ImportError("No module named 'svo'")
            if theirs != version:
                return f"{worker} has version {theirs} of svo-streamer; {advice}"
            module = importlib.import_module("svo.builders.workers.worker")
        except ImportError as error:
            return f"{worker} cannot import svo-streamer ({error}); {advice}"
        return module.run_task(path, item)

    return svo_build


def each_of(task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [task(item) for item in items]


def run_task(path: str, item: bytes) -> bytes | str:
    """Run the task in a file on one item. Return (True, result) or (False, error), pickled."""
    worker = f"a worker on {socket.gethostname()}"
    if not os.path.exists(path):
        return (
            f"{worker} cannot see {os.path.dirname(path)}; "
            "choose a --scratch folder that has the same path on every machine"
        )
    try:
        task, unseen = _task(path)
    except (ImportError, AttributeError) as error:
        return f"{worker} lacks a plug-in or a package: {reason(error)}"
    try:
        if unseen:
            raise UnseenInput(f"{worker} cannot see {unseen[0]}")
        return pickle.dumps((True, task(pickle.loads(item))), pickle.HIGHEST_PROTOCOL)
    except (SvoError, MemoryError) as error:
        return pickle.dumps((False, error))
    except Exception:
        return f"{worker} met an error:\n{traceback.format_exc()}"


@lru_cache(maxsize=1)
def _task(path: str) -> tuple[Any, list[Path]]:
    """Return the task in a file, and those of its inputs that are not the same files here."""
    with open(path, "rb") as file:
        task, stamps = pickle.load(file)
    return task, [name for name, stamp in stamps.items() if stamp_of(name) != stamp]
