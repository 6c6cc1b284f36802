"""Arrays that lie in a file, and cost memory only for the rows that are being read."""

from __future__ import annotations

import contextlib
import itertools
import math
import mmap
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np

from svo.errors import SvoError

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
        with open(self.path, "rb", buffering=0) as file:
            self.read_into(array, start, file)
        return array

    @property
    def nbytes(self) -> int:
        return len(self) * self._row.itemsize

    @property
    def _row(self) -> np.dtype:
        return np.dtype((self.dtype, self.shape[1:]))

    def read_into(self, target: np.ndarray, start: int, file: FileIO) -> None:
        """Fill a contiguous array with the rows from `start` on. `file` is this one's, opened."""
        array = target if target.dtype == self.dtype else np.empty(target.shape, self.dtype)
        left = array.reshape(-1).view(np.uint8).data
        file.seek(self.offset + start * math.prod(self.shape[1:]) * self.dtype.itemsize)
        while left:
            if not (count := file.readinto(left)):
                raise self._cut_short()
            left = left[count:]
        if array is not target:
            target[:] = array

    def take(self, ascending: np.ndarray, axis: int = 0) -> np.ndarray:
        """Return the rows with these ascending numbers."""
        taken = np.empty(len(ascending), self._row)
        items = taken.reshape(-1).view(f"V{self._row.itemsize}")
        for part, window, rows in self.windows(ascending):
            if window.flags.c_contiguous:
                window.take(rows, out=items[part], mode="clip")  # the default mode would copy twice
            else:
                items[part] = window[rows]
        return taken

    def windows(self, ascending: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Map one window of the file after another, with each row as one item of raw bytes.

        Each comes between the slice of `ascending` that lies in it, and those rows' places there.
        """
        if len(ascending) == 0:
            return
        size = self._row.itemsize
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


@contextlib.contextmanager
def row_copier(example: Rows) -> Iterator[Callable[[Rows, int, np.ndarray], None]]:
    """Give `copy(rows, start, target)` for arrays that lie in memory or in this one's file."""

    def copy(rows: Rows, start: int, target: np.ndarray) -> None:
        if isinstance(rows, FileRows):
            rows.read_into(target, start, file)
        else:
            target[:] = rows[start : start + len(target)]

    with contextlib.ExitStack() as stack:
        if isinstance(example, FileRows):
            file = stack.enter_context(open(example.path, "rb", buffering=0))
        yield copy
