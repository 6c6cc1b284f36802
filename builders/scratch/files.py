"""Making and writing scratch files, with errors that name their folder."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from svo.output import write_error


class TemporaryFolder(os.PathLike[str]):
    """A folder that is made when its path is first asked for. A small build never asks."""

    def __init__(self, parent: Path) -> None:
        self._parent, self._lock = parent, threading.Lock()
        self._path: str | None = None

    def __fspath__(self) -> str:
        with self._lock:
            try:
                self._path = self._path or tempfile.mkdtemp(prefix="svo-scratch-", dir=self._parent)
            except OSError as error:
                raise write_error(self._parent, error) from error
            return self._path

    def __reduce__(self) -> tuple[type[Path], tuple[str]]:
        return Path, (os.fspath(self),)

    def remove(self) -> None:
        if self._path:
            shutil.rmtree(self._path, ignore_errors=True)


def new_scratch_file(folder: os.PathLike[str]) -> Path:
    path = Path(folder, os.urandom(8).hex())
    try:
        path.touch()
    except OSError as error:
        raise write_error(path.parent, error) from error
    return path


@contextlib.contextmanager
def writing(path: Path, mode: Literal["r+b", "wb"] = "r+b") -> Iterator[BinaryIO]:
    try:
        with open(path, mode) as file:
            yield file
    except OSError as error:
        raise write_error(path.parent, error) from error
