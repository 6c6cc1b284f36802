"""Where the results of tasks wait for later tasks: in memory while they fit, and else in files.

A file holds named arrays back to back, then their table of contents as JSON, the length of that,
and a checksum of all before it.
"""

from __future__ import annotations

import json
import os
import struct
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from svo.builders.scratch.columns import Columns
from svo.builders.scratch.files import FileRows, Rows, bytes_of, new_scratch_file, writing
from svo.output import write_error

Stored = dict[str, Rows]
Kept = dict[str, FileRows]
NamedArrays = Iterable[tuple[str, np.ndarray]]

_Folder = os.PathLike[str]
_NUMBER = struct.Struct("<Q")


class Store:
    """May be used from several threads. A copy on a cluster's worker keeps nothing in memory."""

    def __init__(self, folder: _Folder, budget: int = 0, kept: _Folder | None = None) -> None:
        self.folder, self.budget = folder, budget
        self.kept = kept or folder  # for what an interrupted build leaves to the next one
        self.used = 0  # bytes in memory
        self._in_memory: dict[int, Stored] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type[Store], tuple[_Folder, int, _Folder]]:
        return Store, (self.folder, 0, self.kept)

    def put(self, columns: Columns) -> Stored:
        """Hold arrays until they are discarded. They must not be changed meanwhile."""
        stored: Stored = dict(columns)
        with self._lock:
            if self.used + _size_of(stored) <= self.budget:
                self.used += _size_of(stored)
                self._in_memory[id(stored)] = stored
                return stored
        return {**_write(new_scratch_file(self.folder), columns.items())}

    def cached(self, kept: Mapping[str, Rows], at_hand: Columns | None = None) -> Stored:
        """Return kept arrays from memory if they fit, where many small reads cost far less.

        They are read, unless the caller still has them `at_hand`.
        """
        size = sum(rows.nbytes for rows in kept.values())
        return self.put(at_hand or load(kept)) if self.used + size <= self.budget else {**kept}

    def discard(self, stored: Stored) -> None:
        """Free the memory or delete the file of what `put` returned."""
        with self._lock:
            if self._in_memory.pop(id(stored), None) is not None:
                self.used -= _size_of(stored)
        for path in {rows.path for rows in stored.values() if isinstance(rows, FileRows)}:
            path.unlink(missing_ok=True)
        stored.clear()

    def limit_to(self, budget: int) -> None:
        """Set the budget, and move to files what no longer fits. No task may be running."""
        self.budget = budget
        while self.used > max(budget, 0):
            _, stored = self._in_memory.popitem()
            self.used -= _size_of(stored)
            stored.update(_write(new_scratch_file(self.folder), load(stored).items()))

    def keep(self, name: str, make: Callable[[], NamedArrays]) -> Kept:
        """Return the arrays of this name that an earlier run finished, or else make them now.

        The file is not synced to the disk, which would be slow. Its checksum shows if it is whole.
        """
        path = Path(self.kept, name)
        if (stored := _read_back(path)) is not None:
            return stored
        temporary = new_scratch_file(self.folder)
        written = _write(temporary, make())
        try:
            os.replace(temporary, path)
        except OSError as error:
            raise write_error(path.parent, error) from error
        return {name: replace(rows, path=path) for name, rows in written.items()}


def load(stored: Mapping[str, Rows], names: Iterable[str] | None = None) -> Columns:
    """Return those of the named arrays that are there, or all. They must not be changed."""
    wanted = stored.keys() if names is None else set(names)
    return {name: rows[:] for name, rows in stored.items() if name in wanted}


def _size_of(stored: Stored) -> int:
    return sum(rows.nbytes for rows in stored.values() if isinstance(rows, np.ndarray))


def _write(path: Path, arrays: NamedArrays) -> Kept:
    checksum, kept, offset = xxhash.xxh3_64(), {}, 0

    def append(data: bytes | memoryview, is_last: bool = False) -> None:
        checksum.update(data)
        with writing(path) as file:  # not around `arrays`, whose errors are none of writing
            file.seek(offset)
            file.writelines([data, _NUMBER.pack(checksum.intdigest())] if is_last else [data])

    for name, array in arrays:
        kept[name] = FileRows(path, offset, array.shape, array.dtype)
        append(bytes_of(np.ascontiguousarray(array)))
        offset += array.nbytes
    contents = {
        n: (each.offset, each.shape, dtype_to_descr(each.dtype)) for n, each in kept.items()
    }
    text = json.dumps(contents).encode()
    append(text + _NUMBER.pack(len(text)), is_last=True)
    return kept


def _contents(path: Path) -> Kept:
    with open(path, "rb") as file:
        file.seek(-2 * _NUMBER.size, os.SEEK_END)
        (length,) = _NUMBER.unpack(file.read(_NUMBER.size))
        file.seek(-2 * _NUMBER.size - length, os.SEEK_END)
        contents = json.loads(file.read(length))
    return {
        name: FileRows(path, offset, tuple(shape), descr_to_dtype(dtype))
        for name, (offset, shape, dtype) in contents.items()
    }


def _read_back(path: Path) -> Kept | None:
    """Return the arrays of a file, or None if it is missing or damaged."""
    try:
        with open(path, "rb") as file:
            checksum, left = xxhash.xxh3_64(), os.fstat(file.fileno()).st_size - _NUMBER.size
            while left > 0 and (block := file.read(min(left, 1 << 20))):
                checksum.update(block)
                left -= len(block)
            is_whole = file.read() == _NUMBER.pack(checksum.intdigest())
    except FileNotFoundError:
        return None
    return _contents(path) if is_whole else None
