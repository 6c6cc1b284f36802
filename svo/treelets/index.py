"""The index of a model file, read a page at a time."""

from __future__ import annotations

import threading
import zlib
from functools import partial

import numpy as np

from svo.compiled.jit import at, jit
from svo.forks import PerProcess
from svo.storage.files import Storage
from svo.storage.ranges import MAX_READ_BYTES, RangeReader
from svo.treelets.container import (
    CHECKSUM,
    INDEX_ENTRY,
    PAGE_BYTES,
    PAGE_ENTRIES,
    checksums_of,
    index_bytes,
    sealed,
)

CACHED_PAGES = 8192  # 8 MiB at most, whatever the size of the model
SPARE_PAGES = 6  # before each that is read ahead; they list the next levels of the same subtree
# Any bytes that their own checksum follows have this one.
_SEALED, _CHECKSUM_BYTES = zlib.crc32(sealed(b"")), CHECKSUM.size


class Index:
    def __init__(self, storage: Storage, offset: int, treelets: int) -> None:
        self.offset = offset
        self.end = offset + index_bytes(treelets)
        self.ranges = RangeReader(storage, offset, MAX_READ_BYTES)
        self._cache = PerProcess(
            partial(_new_cache, min(treelets // PAGE_ENTRIES + 1, CACHED_PAGES))
        )

    def entries(self, numbers: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Return the entries of these treelets. Those on a damaged page are all zeros.

        `before` turns on reading ahead. It is how many entries before each are soon wanted too.
        """
        pages, rows = np.divmod(numbers, PAGE_ENTRIES)
        lock, held, cached = self._cache.get()
        with lock:
            entries = cached.take(pages % len(held) * PAGE_ENTRIES + rows)
            is_missing = held[pages % len(held)] != pages
        if not is_missing.any():
            return entries
        missing, page_of = np.unique(pages[is_missing], return_inverse=True)
        spares = None
        if before is not None:
            soon_wanted = np.bincount(page_of, before[is_missing]) * INDEX_ENTRY.itemsize
            spares = np.maximum(soon_wanted, SPARE_PAGES * PAGE_BYTES)
        found = self._read(missing, spares)
        entries[is_missing] = found.view(INDEX_ENTRY).take(
            page_of * PAGE_ENTRIES + rows[is_missing]
        )
        places, firsts = np.unique(missing % len(held), return_index=True)
        with lock:
            held[places], cached.view(np.uint8)[places] = missing[firsts], found[firsts]
        return entries

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each treelet whether its entry came with an earlier read."""
        pages, page_of = np.unique(numbers // PAGE_ENTRIES, return_inverse=True)
        return self.ranges.holds(*self._ranges_of(pages))[page_of]

    def _ranges_of(self, pages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = self.offset + pages * PAGE_BYTES
        return starts, np.minimum(starts + PAGE_BYTES, self.end)

    def _read(self, pages: np.ndarray, spares: np.ndarray | None) -> np.ndarray:
        """Return the bytes of each page's entries."""
        starts, ends = self._ranges_of(pages)
        data, places = self.ranges.read(starts, ends, spares)
        found = np.zeros((len(pages), PAGE_ENTRIES * INDEX_ENTRY.itemsize), np.uint8)
        _copy_intact(data, places, ends - starts, checksums_of(data, places, ends - starts), found)
        return found


@jit
def _copy_intact(
    data: np.ndarray, starts: np.ndarray, sizes: np.ndarray, checksums: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(starts)):
        if checksums[i] == _SEALED:
            for k in range(sizes[i] - _CHECKSUM_BYTES):
                out[i, k] = data[at(starts[i] + k)]


def _new_cache(pages: int) -> tuple[threading.Lock, np.ndarray, np.ndarray]:
    """Return a lock, the page in each place, and its entries. A page has one place."""
    cached = np.zeros((pages, PAGE_ENTRIES), INDEX_ENTRY)
    return threading.Lock(), np.full(pages, -1), cached
