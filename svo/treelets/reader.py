"""Reading treelets at random from a model file that may be damaged or hostile."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.errors import ModelError, NotAModelError
from svo.storage.files import Storage
from svo.storage.ranges import RangeReader
from svo.storage.read_ahead import ReadAhead, read_ahead
from svo.treelets.codec import FAULTS, Shape, decode_payloads
from svo.treelets.compression import Packed, decompress_all
from svo.treelets.container import (
    CHECKSUM,
    FORMAT_VERSION,
    HEADER,
    HEADER_BYTES,
    MAGIC,
    MAX_DESCRIPTION_BYTES,
    MAX_TREELETS,
    unsealed,
)
from svo.treelets.description import Description
from svo.treelets.index import Index
from svo.treelets.layout import COUNT_SHIFT, HEADER_WORDS, LEVEL_MASK, LINK

# What zstandard adds to a payload that it cannot shrink: a frame header and one block header.
FRAME_OVERHEAD = 64
MISFIT = "it does not fit the voxels that it refines"


class Treelets(NamedTuple):
    """Decoded treelets. A slot's header is zero if `faults` names its treelet."""

    slots: np.ndarray  # (n, slot words) uint32, every link ABSENT
    links: np.ndarray  # (n, HEADER_WORDS) LINK, in step with the slot's words; zero where unused
    faults: dict[int, str]


class TreeletFile:
    """An open model file, which several threads may read at once."""

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.name = storage.name
        self._ranges = RangeReader(storage, HEADER_BYTES)
        try:
            self._open()
        except BaseException:
            storage.close()
            raise

    def _open(self) -> None:
        size = self.storage.size
        if size == 0:
            raise ModelError(f"{self.name}: the file is empty")
        (head,) = self.storage.read([(0, min(size, HEADER_BYTES))])
        if not MAGIC.startswith(head[: len(MAGIC)]):
            raise NotAModelError(f"{self.name}: it is not an svo model")
        if size < HEADER_BYTES:
            raise self.damaged("it is cut short")
        # A later version may lay out the rest of the header differently, so this comes first.
        _, self.version, text_bytes, index_offset, self.treelets, self.digest = HEADER.unpack_from(
            head
        )
        if self.version > FORMAT_VERSION:
            raise ModelError(
                f"{self.name}: format version {self.version} is newer than this release reads "
                f"(up to {FORMAT_VERSION}); upgrade svo-streamer"
            )
        if unsealed(head) is None:
            raise self.damaged("the header's checksum does not match")
        if (
            self.version == 0
            or not 0 < self.treelets < MAX_TREELETS
            or index_offset < HEADER_BYTES + self.treelets
            or text_bytes > MAX_DESCRIPTION_BYTES
        ):
            raise self.damaged("the header is impossible")
        self.index = Index(self.storage, index_offset, self.treelets)
        expected = self.index.end + text_bytes + CHECKSUM.size
        if size != expected:
            cause = "it is cut short" if size < expected else "something was appended"
            raise self.damaged(f"{cause}: {size:,} bytes in place of {expected:,}")
        text = unsealed(self.storage.read([(self.index.end, size)])[0])
        if text is None:
            raise self.damaged("the description's checksum does not match")
        self.description_text = text
        try:
            self.description = Description.from_bytes(text)
        except ValueError as error:
            raise self.damaged(f"in the description, {error}") from error
        self.grid, self.layout = self.description.grid, self.description.layout
        self._shape = Shape.of(self.layout, self.grid.depth)

    @property
    def root(self) -> np.ndarray:
        """The (1,) LINK to the treelet that holds level 0, which is the last in the file."""
        return np.array([(self.treelets - 1, 1 << COUNT_SHIFT)], LINK)

    def damaged(self, cause: str) -> ModelError:
        return ModelError(f"{self.name}: the model is damaged: {cause}")

    def damaged_treelet(self, number: int, fault: str) -> ModelError:
        return ModelError(f"{self.name}: treelet {number} is damaged: {fault}")

    def read(self, links: np.ndarray, errors: np.ndarray | None = None) -> Treelets:
        """Load the treelets of (n,) LINK. Damage is reported in the result, and is not raised.

        `errors` are those of a view, in pixels. With them, a server is asked for what comes next.
        """
        numbers = links["treelet"].astype(np.int64)
        ahead = None
        if errors is not None and self.storage.is_remote:
            ahead = read_ahead(errors, self._descendants(links))
        payloads, faults = self._payloads(numbers, ahead)
        slots = np.zeros((len(links), self.layout.slot_words), np.uint32)
        children = np.zeros((len(links), HEADER_WORDS), LINK)
        codes = decode_payloads(*payloads, numbers, self._shape, slots, children)
        for i in np.flatnonzero(slots[:, 0] != links["header"]):
            faults.setdefault(int(numbers[i]), FAULTS[codes[i]] or MISFIT)
            slots[i], children[i] = 0, 0
        return Treelets(slots, children, faults)

    def has_arrived(self, links: np.ndarray) -> np.ndarray:
        """Return for each treelet whether a server has sent it already, along with others."""
        numbers = links["treelet"].astype(np.int64)
        is_held = self.index.holds(numbers)
        entries = self.index.entries(numbers[is_held], np.zeros(is_held.sum()))
        is_held[is_held] = self._ranges.holds(
            entries["offset"], entries["offset"] + entries["length"]
        )
        return is_held

    def read_whole(self, links: np.ndarray, errors: np.ndarray | None = None) -> Treelets:
        """Load treelets as `read` does, but raise an error for any damage."""
        treelets = self.read(links, errors)
        for number, fault in treelets.faults.items():
            raise self.damaged_treelet(number, fault)
        return treelets

    def read_root(self) -> Treelets:
        """Load the root for a view. A server sends it with its entry, for both end a section."""
        if spare := self.storage.spare_bytes:
            index = self.index
            top = max(index.offset - spare, HEADER_BYTES)
            pages = max(index.end - spare, index.offset)
            treelets, entries = self.storage.read([(top, index.offset), (pages, index.end)])
            self._ranges.keep(top, treelets)
            index.ranges.keep(pages, entries)
        return self.read_whole(self.root, np.ones(1))

    def _descendants(self, links: np.ndarray) -> np.ndarray:
        """Estimate the treelets below each, from its share of its level's voxels."""
        voxels = np.array(self.description.level_voxels, float)
        in_level = np.take(voxels, links["header"] & LEVEL_MASK, mode="clip")
        return (links["header"] >> COUNT_SHIFT) / np.maximum(in_level, 1) * self.treelets

    def _payloads(
        self, numbers: np.ndarray, ahead: ReadAhead | None
    ) -> tuple[Packed, dict[int, str]]:
        entries = self.index.entries(numbers, ahead.entries if ahead else None)
        starts = np.minimum(entries["offset"], self.index.offset).astype(np.int64)
        ends = starts + entries["length"]
        placed = (starts >= HEADER_BYTES) & (starts < ends) & (ends <= self.index.offset)
        placed &= entries["length"] <= self._shape.max_payload + FRAME_OVERHEAD
        faults = dict.fromkeys(numbers[~placed].tolist(), "its index entry is damaged")
        rows, starts, ends = np.flatnonzero(placed), starts[placed], ends[placed]
        spares = ahead.treelets[rows] * (ends - starts) if ahead else None
        data, places = self._ranges.read(starts, ends, spares)
        frames = data, places, ends - starts, entries["checksum"][rows]
        (payloads, offsets), broken = decompress_all(*frames, self._shape.max_payload)
        faults |= {int(numbers[rows[i]]): fault for i, fault in broken.items()}
        # A treelet that was not read gets an empty payload.
        return Packed(payloads, offsets[np.append(0, np.cumsum(placed))]), faults

    def close(self) -> None:
        self.storage.close()
