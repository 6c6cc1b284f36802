"""The index of a model file, read a page at a time."""

from __future__ import annotations

import threading
from collections import OrderedDict

import numpy as np

from svo.forks import PerProcess
from svo.storage.files import Storage
from svo.storage.ranges import MAX_READ_BYTES, RangeReader
from svo.treelets.container import INDEX_ENTRY, PAGE_BYTES, PAGE_ENTRIES, index_bytes, unsealed

CACHED_PAGES = 8192  # 8 MiB, whatever the size of the model
SPARE_PAGES = 6  # before each that is read ahead; they list the next levels of the same subtree


class Index:
    def __init__(self, storage: Storage, offset: int, treelets: int) -> None:
        self.offset = offset
        self.end = offset + index_bytes(treelets)
        self.ranges = RangeReader(storage, offset, MAX_READ_BYTES)
        self._cache = PerProcess(_new_cache)

    def entries(self, numbers: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Return the entries of these treelets. Those on a damaged page are all zeros.

        `before` turns on reading ahead. It is how many entries before each are soon wanted too.
        """
        page_numbers = numbers // PAGE_ENTRIES
        wanted = sorted(set(page_numbers.tolist()))
        page_of = np.searchsorted(wanted, page_numbers)
        lock, cached = self._cache.get()
        with lock:
            pages = {page: cached.get(page) for page in wanted}
        found = {page: entries for page, entries in pages.items() if entries is not None}
        if missing := [page for page in pages if page not in found]:
            spares = None
            if before is not None:
                sums = np.bincount(page_of, before)[np.searchsorted(wanted, missing)]
                spares = np.maximum(sums * INDEX_ENTRY.itemsize, SPARE_PAGES * PAGE_BYTES)
            found |= self._read(missing, spares)
        with lock:
            for page, entries in found.items():
                cached[page] = entries
                cached.move_to_end(page)
            while len(cached) > CACHED_PAGES:
                cached.popitem(last=False)
        table = np.frombuffer(b"".join(found[page].data for page in pages), INDEX_ENTRY)
        return table[page_of * PAGE_ENTRIES + numbers % PAGE_ENTRIES]

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        """Return for each treelet whether its entry came with an earlier read."""
        pages, page_of = np.unique(numbers // PAGE_ENTRIES, return_inverse=True)
        return self.ranges.holds(*self._ranges_of(pages))[page_of]

    def _ranges_of(self, pages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = self.offset + pages * PAGE_BYTES
        return starts, np.minimum(starts + PAGE_BYTES, self.end)

    def _read(self, pages: list[int], spares: np.ndarray | None) -> dict[int, np.ndarray]:
        blocks = self.ranges.read(*self._ranges_of(np.array(pages, np.int64)), spares)
        full = PAGE_ENTRIES * INDEX_ENTRY.itemsize
        return {
            page: np.frombuffer((unsealed(block) or b"").ljust(full, b"\0"), np.uint8)
            for page, block in zip(pages, blocks, strict=True)
        }


def _new_cache() -> tuple[threading.Lock, OrderedDict[int, np.ndarray]]:
    return threading.Lock(), OrderedDict()
