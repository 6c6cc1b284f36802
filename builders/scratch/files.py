"""Scratch files, whose errors name their folder, and the arrays that lie in them.

Such an array costs memory only for the rows that are being read.
"""

from __future__ import annotations

import contextlib
import itertools
import mmap
import os
import shutil
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from svo.errors import SvoError
from svo.output import write_error


class TemporaryFolder(os.PathLike[str]):
    """A folder that is made when its path is first asked for. A small build never asks."""

    def __init__(self, parent: Path) -> None:
        self._parent, self._lock = parent, threading.Lock()
        self._path: str | None = None

    def __fspath__(self) -> str:
        with self._lock:
            if not self._path:  # on Windows, `mkdtemp` would try a forbidden folder for hours
                path = self._parent / f"svo-scratch-{os.urandom(4).hex()}"
                try:
                    path.mkdir(0o700)
                except OSError as error:
                    raise write_error(self._parent, error) from error
                self._path = str(path)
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


# Mapped pages count as the process's memory, so no more than this is mapped at a time.
WINDOW_BYTES = 16 << 20


@dataclass(frozen=True)
class FileRows:
    """Stands in for a numpy array where only slices and `take` are needed.

    It holds just a path, so any thread or any process that sees the file can read it.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    stride: int = 0  # bytes from one row to the next, if other data lies between them

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        if self.stride:
            return self.take(np.arange(start, stop))
        array = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype)
        descriptor = self.open()
        try:
            self.read_into(bytes_of(array), start, descriptor)
        finally:
            os.close(descriptor)
        return array

    @property
    def nbytes(self) -> int:
        return len(self) * self.row_bytes

    @property
    def _row(self) -> np.dtype:
        return np.dtype((self.dtype, self.shape[1:]))

    @cached_property
    def row_bytes(self) -> int:
        return self._row.itemsize

    def open(self) -> int:
        """Return a descriptor, which costs a fraction of a file object. The caller closes it."""
        return os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0))

    def read_into(self, target: memoryview, start: int, descriptor: int) -> None:
        """Fill bytes with the rows from `start` on."""
        offset = self.offset + start * self.row_bytes
        while target:
            if not (count := _read_at(descriptor, target, offset)):
                raise self._cut_short()
            target, offset = target[count:], offset + count

    def take(self, ascending: np.ndarray, axis: int = 0) -> np.ndarray:
        """Return the rows with these ascending numbers."""
        taken = np.empty(len(ascending), self._row)
        items = taken.reshape(-1).view(f"V{self.row_bytes}")
        for part, window, rows in self._windows(ascending):
            if window.flags.c_contiguous:
                window.take(rows, out=items[part], mode="clip")  # the default mode would copy twice
            else:
                items[part] = window[rows]
        return taken

    def _windows(self, ascending: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Map one window of the file after another, with each row as one item of raw bytes.

        Each comes between the slice of `ascending` that lies in it, and those rows' places there.
        """
        if len(ascending) == 0:
            return
        size = self.row_bytes
        stride = self.stride or size
        borders = np.arange(ascending[0], ascending[-1] + 1, max(WINDOW_BYTES // stride, 1))
        cuts = sorted({*np.searchsorted(ascending, borders).tolist(), len(ascending)})
        with open(self.path, "rb", buffering=0) as file:
            for first, end in itertools.pairwise(cuts):
                low, high = int(ascending[first]), int(ascending[end - 1])
                start, stop = self.offset + low * stride, self.offset + high * stride + size
                if stop > os.fstat(file.fileno()).st_size:
                    raise self._cut_short()
                page = start - start % mmap.ALLOCATIONGRANULARITY
                mapped = mmap.mmap(file.fileno(), stop - page, access=mmap.ACCESS_READ, offset=page)
                window = np.ndarray(high - low + 1, f"V{size}", mapped, start - page, (stride,))
                yield slice(first, end), window, ascending[first:end] - low

    def _cut_short(self) -> SvoError:
        return SvoError(f"{self.path}: the file was cut short while it was in use")


Rows = np.ndarray | FileRows


def bytes_of(array: np.ndarray) -> memoryview:
    """Return the memory of a contiguous array."""
    return array.reshape(-1).view(np.uint8).data


def _read_at(descriptor: int, target: memoryview, offset: int) -> int:
    if hasattr(os, "preadv"):
        return os.preadv(descriptor, [target], offset)
    os.lseek(descriptor, offset, os.SEEK_SET)
    data = os.read(descriptor, len(target))
    target[: len(data)] = data
    return len(data)
