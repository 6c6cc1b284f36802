"""Where a model's bytes come from: a file on disk, one at a URL, or memory."""

from __future__ import annotations

import os
import stat
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from svo.errors import ChangedError, ModelError, OptionError, reason
from svo.urls import is_url


class Signature(NamedTuple):
    """How a kind of file begins. Its header holds a digest, and so shows any change of the file."""

    magic: bytes
    header_bytes: int
    declared_size: Callable[[bytes], int | None]  # of the file, from a header


class Storage(Protocol):
    name: str  # for messages, so without any secret
    size: int
    is_remote: bool
    merge_gap: int  # reading this many unwanted bytes is cheaper than another read
    spare_bytes: int  # and a read may take this many more, if they are likely to be wanted next
    batch_bytes: int  # of slots: how much to ask for before looking at what is wanted by then

    @property
    def trouble(self) -> str | None:
        """Why reads have not been getting through for a while, if that is so."""

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Return all the bytes of each (start, end), or raise a ModelError."""

    def close(self) -> None: ...


class LocalFile:
    is_remote = False
    merge_gap = 4 << 10
    spare_bytes = 0
    batch_bytes = 1 << 20
    trouble = None

    def __init__(self, path: str, header_bytes: int) -> None:
        self.name = path
        self._lock = threading.Lock()
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise ModelError(f"{path}: cannot open: it is not a regular file")
            self._file = open(path, "rb", buffering=0)  # noqa: SIM115
            self.size = os.fstat(self._file.fileno()).st_size
            self._header_bytes, self._header = header_bytes, self._read(0, header_bytes)
        except (OSError, ValueError) as error:
            raise ModelError(f"{path}: cannot open: {reason(error)}") from error

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Read the ranges, and then the header, a digest of the model, to show any change."""
        try:
            blocks = [self._read(start, end) for start, end in ranges]
            header = self._read(0, self._header_bytes)
        except (OSError, ValueError) as error:
            raise ModelError(f"{self.name}: cannot read: {reason(error)}") from error
        if sum(map(len, blocks)) != sum(end - start for start, end in ranges):
            raise ChangedError.of(self.name, ", and became shorter")
        if header != self._header:
            raise ChangedError.of(self.name)
        return blocks

    def close(self) -> None:
        self._file.close()

    def _read(self, start: int, end: int) -> bytes:
        if hasattr(os, "pread"):  # a forked process shares the file's position, so leave it alone
            return os.pread(self._file.fileno(), end - start, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(end - start)


class MemoryFile:
    name, is_remote = "<memory>", False
    merge_gap = spare_bytes = 0
    batch_bytes = LocalFile.batch_bytes
    trouble = None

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
