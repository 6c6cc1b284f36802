"""Treelets to and from their payloads, the bytes that zstandard sees. See docs/format.md.

Payload
    level u8, links u8, voxels u16
    for each link: distance u32 (this treelet's number minus the child's), roots u16
    a child mask for each voxel, unless the voxels are leaves
    for each byte of the record: that byte of every voxel, minus that of the voxel before;
        from those of red and blue, that of green is taken too
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svo.compiled.intrinsics import count_bits
from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.layout import (
    COUNT_SHIFT,
    FIRST_SHIFT,
    HEADER_WORDS,
    LINK_SHIFT,
    MAX_LINKS,
    Layout,
)

HEAD_BYTES = 4
LINK_BYTES = 6

# `decode_payloads` reports an index into this table.
FAULTS = (
    "",
    "its level or voxel count is impossible",
    "its length does not match its voxel count",
    "it links to a treelet that cannot be its child",
    "its links do not cover its voxels",
    "an inner voxel has no children",
    "a child treelet would overflow its slot",
)
_BAD_HEAD, _BAD_LENGTH, _BAD_CHILD, _BAD_COVER, _CHILDLESS, _OVERFLOW = range(1, len(FAULTS))


class Runs(NamedTuple):
    """One level's voxels, cut into treelets with consecutive numbers."""

    level: int
    first_number: int
    masks: np.ndarray  # (voxels,) uint8; empty for leaves
    values: tuple[np.ndarray, ...]  # (voxels, components) for each attribute
    starts: np.ndarray  # (treelets + 1,) int64 into the voxels
    link_starts: np.ndarray  # (treelets + 1,) int64 into the links
    links: np.ndarray  # (links, 2) int64: the child's number and its count of roots


class Shape(NamedTuple):
    """What the decoder must know of a model."""

    depth: int
    capacity: int
    record_bytes: int
    records_start: int
    green: int

    @classmethod
    def of(cls, layout: Layout, depth: int) -> Shape:
        return cls(
            depth, layout.capacity, layout.record_bytes, layout.records_start, layout.green_offset
        )

    @property
    def max_payload(self) -> int:
        return HEAD_BYTES + MAX_LINKS * LINK_BYTES + self.capacity * (1 + self.record_bytes)


@inline
def _put(payload: np.ndarray, place: int, value: int, width: int) -> int:
    for byte in range(width):
        payload[place + byte] = (value >> (8 * byte)) & 0xFF
    return place + width


@inline
def _u16(payload: np.ndarray, place: int) -> int:
    return widen(payload[place]) | widen(payload[place + 1]) << 8


def encode_payloads(levels: Sequence[Runs], green: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all payloads back to back, and the (treelets + 1,) offsets between them."""
    offsets = np.zeros(sum(len(runs.starts) - 1 for runs in levels) + 1, np.int64)
    size = HEAD_BYTES * (len(offsets) - 1) + sum(
        LINK_BYTES * len(runs.links) + len(runs.masks) + sum(each.nbytes for each in runs.values)
        for runs in levels
    )
    payloads, done = np.empty(size, np.uint8), 0
    for level, first_number, masks, values, starts, link_starts, links in levels:
        own, fields = offsets[done:][: len(starts)], [each.view(np.uint8) for each in values]
        record_bytes = left = sum(field.shape[1] for field in fields)
        _encode_nodes(level, first_number, masks, starts, link_starts, links, left, payloads, own)
        for field in fields:
            width, is_color = field.shape[1], record_bytes - left + 1 == green
            _encode_field(field.ravel(), width, left, is_color, starts, payloads, own)
            left -= width
        done += len(starts) - 1
    return payloads, offsets


@jit
def _encode_nodes(
    level: int,
    first_number: int,
    masks: np.ndarray,
    starts: np.ndarray,
    link_starts: np.ndarray,
    links: np.ndarray,
    record_bytes: int,
    payloads: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Write all but the planes, and leave room for those."""
    for t in range(len(starts) - 1):
        first, count = starts[t], starts[t + 1] - starts[t]
        head = level | ((link_starts[t + 1] - link_starts[t]) << 8) | (count << 16)
        end = _put(payloads, offsets[t], head, HEAD_BYTES)
        for link in range(link_starts[t], link_starts[t + 1]):
            distance = first_number + t - links[link, 0]
            end = _put(payloads, end, distance | (links[link, 1] << 32), LINK_BYTES)
        if len(masks):
            for i in range(count):
                payloads[at(end + i)] = masks[at(first + i)]
        offsets[t + 1] = end + count * (record_bytes + (len(masks) > 0))


@inline
def _put_plane(values: np.ndarray, width: int, plane: np.ndarray) -> None:
    plane[0] = values[0]
    for i in range(1, len(plane)):
        plane[at(i)] = values[at(width * i)] - values[at(width * (i - 1))]


@jit
def _encode_field(
    values: np.ndarray,
    width: int,
    planes_left: int,
    is_color: bool,
    starts: np.ndarray,
    payloads: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Write one attribute's planes, from so many before each payload's end.

    Its bytes lie voxel by voxel in `values`.
    """
    for t in range(len(starts) - 1):
        count = starts[t + 1] - starts[t]
        planes = payloads[offsets[t + 1] - planes_left * count :]
        for byte in range(width):
            own, plane = values[starts[t] * width + byte :], planes[byte * count :][:count]
            if width == 2:  # a constant width makes SIMD code, and these two are the usual ones
                _put_plane(own, 2, plane)
            elif width == 3:
                _put_plane(own, 3, plane)
            else:
                _put_plane(own, width, plane)
        if is_color:  # its channels mostly change together
            for i in range(count):
                planes[at(i)] -= planes[at(count + i)]
                planes[at(2 * count + i)] -= planes[at(count + i)]


@inline
def _decode_nodes(
    payload: np.ndarray, number: int, shape: Shape, slot: np.ndarray, links: np.ndarray
) -> int:
    level, link_count, count = widen(payload[0]), widen(payload[1]), _u16(payload, widen(2))
    masks = payload[HEAD_BYTES + LINK_BYTES * link_count :]
    voxel = 0
    for link in range(1, link_count + 1):
        place = HEAD_BYTES + LINK_BYTES * (link - 1)
        distance = _u16(payload, place) | _u16(payload, place + 2) << 16
        roots = _u16(payload, place + 4)
        if not 0 < distance <= number:
            return _BAD_CHILD
        if not 0 < roots <= count - voxel:
            return _BAD_COVER
        children = 0
        for i in range(voxel, voxel + roots):
            mask = widen(masks[i])
            if mask == 0:
                return _CHILDLESS
            slot[HEADER_WORDS + i] = mask | (link << LINK_SHIFT) | (children << FIRST_SHIFT)
            children += count_bits(mask)
        if children > shape.capacity:
            return _OVERFLOW
        voxel += roots
        links[link]["treelet"] = number - distance
        links[link]["header"] = (level + 1) | (children << COUNT_SHIFT)
    return 0 if voxel == count else _BAD_COVER


@inline
def _decode(
    payload: np.ndarray,
    number: int,
    shape: Shape,
    slot: np.ndarray,
    records: np.ndarray,
    links: np.ndarray,
) -> int:
    """Decode one payload.

    Nothing is read or written before the numbers that place it are checked.
    """
    if len(payload) < HEAD_BYTES:
        return _BAD_LENGTH
    level, link_count, count = widen(payload[0]), widen(payload[1]), _u16(payload, widen(2))
    if level > shape.depth or not 0 < count <= shape.capacity:
        return _BAD_HEAD
    inner = level < shape.depth
    if link_count > (MAX_LINKS if inner else 0):
        return _BAD_CHILD
    place = HEAD_BYTES + LINK_BYTES * link_count + (count if inner else 0)
    if len(payload) != place + count * shape.record_bytes:
        return _BAD_LENGTH
    if inner:
        fault = _decode_nodes(payload, number, shape, slot, links)
        if fault:
            return fault
    for byte in range(shape.record_bytes):
        value, first = 0, shape.records_start + byte
        for i in range(count):
            value += payload[at(place + i)]
            records[at(first + i * shape.record_bytes)] = value
        place += count
    if shape.green >= 0:
        for i in range(count):
            green = shape.records_start + i * shape.record_bytes + shape.green
            records[at(green - 1)] += records[at(green)]
            records[at(green + 1)] += records[at(green)]
    slot[0] = level | (count << COUNT_SHIFT)
    return 0


def decode_payloads(
    payloads: np.ndarray,
    offsets: np.ndarray,
    numbers: np.ndarray,
    shape: Shape,
    slots: np.ndarray,
    links: np.ndarray,
) -> np.ndarray:
    """Fill zeroed `slots` and `links`, and return each treelet's fault.

    The header of a slot stays zero where there is a fault.
    """
    faults = np.zeros(len(numbers), np.int64)
    _decode_all(payloads, offsets, numbers, shape, slots, slots.view(np.uint8), links, faults)
    return faults


@jit
def _decode_all(
    payloads: np.ndarray,
    offsets: np.ndarray,
    numbers: np.ndarray,
    shape: Shape,
    slots: np.ndarray,
    slot_bytes: np.ndarray,
    links: np.ndarray,
    faults: np.ndarray,
) -> None:
    for t in range(len(numbers)):
        payload = payloads[offsets[t] : offsets[t + 1]]
        faults[t] = _decode(payload, numbers[t], shape, slots[t], slot_bytes[t], links[t])
