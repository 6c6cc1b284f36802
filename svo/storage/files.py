"""Where a model's bytes come from: a file on disk, one at a URL, or memory."""

from __future__ import annotations

import os
import stat
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from svo.compiled.intrinsics import read_at
from svo.compiled.jit import jit
from svo.errors import ChangedError, ModelError, OptionError, reason
from svo.sharing import open_shared
from svo.urls import is_url


class Signature(NamedTuple):
    """How a kind of file begins. Its header holds a digest, and so shows any change of the file."""

    magic: bytes
    header_bytes: int
    declared_size: Callable[[bytes], int | None]  # of the file, from a header


class Storage(ABC):
    name: str  # for messages, so without any secret
    size: int
    is_remote = False
    merge_gap: int  # reading this many unwanted bytes is cheaper than another read
    spare_bytes: int  # and a read may take this many more, if they are likely to be wanted next
    batch_bytes: int  # of slots: how much to ask for before looking at what is wanted by then

    @property
    def trouble(self) -> str | None:
        """Why reads have not been getting through for a while, if that is so."""
        return None

    @abstractmethod
    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Return all the bytes of each (start, end), or raise a ModelError."""

    def gather(self, ranges: np.ndarray) -> np.ndarray:
        """Do the same for (n, 2) ranges, and return their bytes back to back."""
        return np.frombuffer(bytearray().join(self.read(list(map(tuple, ranges.tolist())))), "u1")

    @abstractmethod
    def close(self) -> None: ...


# A process may have as few as 256 open files. So beyond this many, each read opens its file anew.
MOST_HELD = 128
_held: weakref.WeakSet[LocalFile] = weakref.WeakSet()


class LocalFile(Storage):
    merge_gap = 4 << 10
    spare_bytes = 0
    batch_bytes = 1 << 20

    def __init__(self, path: str, header_bytes: int) -> None:
        self.name, self._path = path, os.path.abspath(path)
        self._lock, self._is_closed = threading.Lock(), False
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise ModelError(f"{path}: cannot open: it is not a regular file")
            self._file = file = open(path, "rb", buffering=0, opener=open_shared)  # noqa: SIM115
            self.size = os.fstat(file.fileno()).st_size
            self._header_bytes, self._header = header_bytes, self._read(file, 0, header_bytes)
            if len(_held) < MOST_HELD:
                _held.add(self)
            else:
                file.close()
        except (OSError, ValueError) as error:
            raise ModelError(f"{path}: cannot open: {reason(error)}") from error

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Read the ranges, and then the header, a digest of the model, to show any change."""
        try:
            with self._opened() as file:
                blocks = [self._read(file, start, end) for start, end in ranges]
                header = self._read(file, 0, self._header_bytes)
        except (OSError, ValueError) as error:
            raise ModelError(f"{self.name}: cannot read: {reason(error)}") from error
        if sum(map(len, blocks)) != sum(end - start for start, end in ranges):
            raise ChangedError.of(self.name, ", and became shorter")
        if header != self._header:
            raise ChangedError.of(self.name)
        return blocks

    def gather(self, ranges: np.ndarray) -> np.ndarray:
        """One call without the GIL reads them all. If that fails, `read` names the cause."""
        data = np.empty(np.diff(ranges).sum(), np.uint8)
        if self._file.closed or not _read_all(self._file.fileno(), ranges, data):
            return super().gather(ranges)
        self.read([])  # which looks for a change
        return data

    def close(self) -> None:
        self._is_closed = True
        _held.discard(self)
        self._file.close()

    def _opened(self) -> AbstractContextManager[BinaryIO]:
        is_let_go = self._file.closed and not self._is_closed
        return (
            open(self._path, "rb", buffering=0, opener=open_shared)
            if is_let_go
            else nullcontext(self._file)
        )

    def _read(self, file: BinaryIO, start: int, end: int) -> bytes:
        if hasattr(os, "pread"):  # a forked process shares the file's position, so leave it alone
            return os.pread(file.fileno(), end - start, start)
        with self._lock:
            file.seek(start)
            return file.read(end - start)


@jit
def _read_all(descriptor: int, ranges: np.ndarray, data: np.ndarray) -> bool:
    done = 0
    for i in range(len(ranges)):
        length = ranges[i, 1] - ranges[i, 0]
        if read_at(descriptor, data[done : done + length], ranges[i, 0]) != length:
            return False
        done += length
    return True


class MemoryFile(Storage):
    name = "<memory>"
    merge_gap = spare_bytes = 0
    batch_bytes = LocalFile.batch_bytes

    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        return [self._data[start:end] for start, end in ranges]

    def close(self) -> None:
        """Do nothing, for the bytes go with the last reference."""


def open_storage(
    name: str | bytes, signature: Signature, options: Mapping[str, Any] | None = None
) -> Storage:
    """Open a path, a URL with fsspec's options for its file system, or the bytes themselves."""
    if isinstance(name, bytes):
        return MemoryFile(name)
    if not isinstance(options, Mapping | None):
        raise OptionError(f"storage_options must be a dictionary, not {type(options).__name__}")
    if not is_url(name):
        return LocalFile(name, signature.header_bytes)
    from svo.storage.remote import RemoteFile

    return RemoteFile(name, signature, options or {})
