"""A treelet as it lies in a slot. The kernels get these numbers from `opencl_defines`.

Vocabulary
    voxel     an occupied cell of the octree, at any level; level 0 is the whole cube
    treelet   a run of voxels of one level, in Morton order: all children of its roots
    roots     a run of whole sibling groups in one parent treelet
    link      one of a treelet's references to its child treelets
    slot      the fixed-size space for one treelet in an incore buffer
    frontier  the resident voxels whose children are not resident
    client    the host's incore buffer; the server is the device's copy of it

Slot, in 32-bit little-endian words
    0                 header: level in bits 0-7, voxel count above
    1 .. 15           links: the address of each child treelet's first node, or ABSENT or BROKEN
    16 .. 16 + C - 1  a node for each voxel, C being the capacity
    then              a record for each voxel: its attributes side by side, without padding

Node
    bits 0-7          child mask; bit x + 2y + 4z stands for that octant. Zero for a leaf
    bits 8-11         the word of this slot that links to the children, 1 to 15
    bits 12-31        index of the first child within the linked treelet

An address counts words from the start of the buffer. Nodes hold no addresses, so a treelet goes
into any slot unchanged, and attaching it writes one word of its parent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svo.errors import OptionError
from svo.treelets.attributes import Attribute

MIN_TREELET_SIZE = 1 << 10
MAX_TREELET_SIZE = 1 << 16
DEFAULT_TREELET_SIZE = 4 << 10

# A sibling group has up to 64 grandchildren, and they stay in one treelet.
MIN_CAPACITY = 64
# Any two neighbouring child treelets hold more than one capacity, and all of them at most eight.
MAX_LINKS = 15
HEADER_WORDS = 1 + MAX_LINKS

LEVEL_MASK = 0xFF
COUNT_SHIFT = 8
CHILD_MASK = 0xFF
LINK_SHIFT = 8
LINK_MASK = 0xF
FIRST_SHIFT = 12

# No node lies inside the first slot's header, so these two cannot be addresses.
ABSENT = 0
BROKEN = 1  # the child treelet could not be loaded; do not ask again

# A ray's hit is the address of a node, with the top bit set if the ray wanted a finer voxel.
MISS = 0
WANTS_MORE = 1 << 31
MAX_BUFFER_BYTES = 4 * WANTS_MORE

# What the analysis pass reports for one ray: the slot it ended in, the link it
# asks for (0 for none) and its error, the voxel's size over the pixel's footprint.
FEEDBACK = np.dtype([("slot", "<i4"), ("link", "<i4"), ("error", "<f4")])

# What the client knows about a link: the child's number, and the header that the child must have.
LINK = np.dtype([("treelet", "<u4"), ("header", "<u4")])


def least_slot_bytes(attributes: Sequence[Attribute]) -> int:
    return 4 * HEADER_WORDS + MIN_CAPACITY * (4 + sum(each.nbytes for each in attributes))


def check_slots(slot_bytes: int, attributes: Sequence[Attribute]) -> None:
    """Refuse a treelet size that is impossible, or too small for these attributes."""
    if not MIN_TREELET_SIZE <= slot_bytes <= MAX_TREELET_SIZE or slot_bytes % 4:
        raise OptionError(
            f"the treelet size must be a multiple of 4 from 1K to 64K, not {slot_bytes}"
        )
    if len({attribute.name for attribute in attributes}) < len(attributes):
        raise OptionError("an attribute is named twice")
    if slot_bytes < (least := least_slot_bytes(attributes)):
        raise OptionError(f"these attributes need a treelet size of at least {least} bytes")


@dataclass(frozen=True)
class Layout:
    """The slots of one model."""

    slot_bytes: int
    attributes: tuple[Attribute, ...]

    def __post_init__(self) -> None:
        check_slots(self.slot_bytes, self.attributes)

    @cached_property
    def record(self) -> np.dtype:
        """The type of one voxel's attributes."""
        return np.dtype(
            [
                (a.name, np.dtype(a.dtype).newbyteorder("<"), (a.components,))
                for a in self.attributes
            ]
        )

    @property
    def record_bytes(self) -> int:
        return self.record.itemsize

    @property
    def slot_words(self) -> int:
        return self.slot_bytes // 4

    @property
    def capacity(self) -> int:
        """The most voxels in one treelet."""
        return (self.slot_bytes - 4 * HEADER_WORDS) // (4 + self.record_bytes)

    @property
    def records_start(self) -> int:
        """The offset of the first record, in bytes from the start of a slot."""
        return 4 * (HEADER_WORDS + self.capacity)

    def record_offset(self, name: str) -> int:
        assert self.record.fields
        return int(self.record.fields[name][1])

    @property
    def green_offset(self) -> int:
        """The offset of the colour's green byte within a record, or -1 without a colour."""
        return self.record_offset("color") + 1 if "color" in (self.record.names or ()) else -1

    def used_bytes(self, treelets: int, voxels: int) -> int:
        return treelets * 4 * HEADER_WORDS + voxels * (4 + self.record_bytes)

    def opencl_defines(self) -> dict[str, str]:
        numbers = {
            "SLOT_WORDS": self.slot_words,
            "RECORDS_START": self.records_start,
            "RECORD_BYTES": self.record_bytes,
            "HEADER_WORDS": HEADER_WORDS,
            "LEVEL_MASK": LEVEL_MASK,
            "CHILD_MASK": CHILD_MASK,
            "LINK_SHIFT": LINK_SHIFT,
            "LINK_MASK": LINK_MASK,
            "FIRST_SHIFT": FIRST_SHIFT,
            "ABSENT": ABSENT,
            "BROKEN": BROKEN,
            "MISS": MISS,
            "WANTS_MORE": WANTS_MORE,
        }
        return {name: f"{number}u" for name, number in numbers.items()}
