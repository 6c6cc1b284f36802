"""The client incore buffer: equal slots, and the tree of the treelets in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import at, inline, jit, widen
from svo.memory import page_aligned
from svo.treelets.layout import ABSENT, BROKEN, HEADER_WORDS, LINK
from svo.treelets.reader import Treelets

FREE = -2  # in place of a parent
NO_PARENT = -1  # of the root, which stays in slot 0
RELINKED, ARRIVED = 1, 2  # what has happened to a slot: a link changed, or it has a new treelet


class Slots(NamedTuple):
    """The client's buffer and its bookkeeping, with a row for each slot in every array."""

    words: np.ndarray  # (slots, slot words) uint32: what the server gets
    links: np.ndarray  # (slots, HEADER_WORDS) LINK: each link's treelet, resident or not
    numbers: np.ndarray  # uint32: the treelet in the slot
    parents: np.ndarray  # int32: the parent's slot, FREE or NO_PARENT
    parent_links: np.ndarray  # int32: which of the parent's links leads here
    seen: np.ndarray  # int64: the last cycle in which a ray ended in or below the treelet
    need: np.ndarray  # float32: the error that would show there without it
    changes: np.ndarray  # uint8: 0, RELINKED or ARRIVED since the last upload

    @classmethod
    def holding_root(cls, count: int, root: Treelets, number: int) -> Slots:
        slots = cls(
            page_aligned(count * root.slots[0].nbytes).view(np.uint32).reshape(count, -1),
            np.zeros((count, HEADER_WORDS), LINK),
            np.zeros(count, np.uint32),
            np.full(count, FREE, np.int32),
            np.zeros(count, np.int32),
            np.zeros(count, np.int64),
            np.zeros(count, np.float32),
            np.zeros(count, np.uint8),
        )
        slots.words[0], slots.links[0], slots.numbers[0] = root.slots[0], root.links[0], number
        slots.parents[0], slots.changes[0] = NO_PARENT, ARRIVED
        return slots


@jit
def take_changes(changes: np.ndarray, dirty: np.ndarray, filled: np.ndarray) -> tuple[int, int]:
    """List and count the changed slots, and those with a new treelet. Then forget the changes."""
    count = arrived = 0
    for slot in range(len(changes)):
        dirty[at(count)] = slot
        count += changes[slot] != 0
    for i in range(count):
        filled[at(arrived)] = slot = dirty[i]
        arrived += changes[at(slot)] == ARRIVED
        changes[at(slot)] = 0
    return count, arrived


@inline
def set_link(slots: Slots, slot: int, link: int, value: int) -> None:
    """Callers widen all three numbers, so that this is compiled only once."""
    slots.words[slot, link] = value
    if not slots.changes[slot]:
        slots.changes[slot] = RELINKED


@inline
def attach(
    slots: Slots, slot: int, parent: int, link: int, words: np.ndarray, links: np.ndarray
) -> None:
    """Copy a treelet into a free slot, and point its parent's link at it."""
    target = slots.words[slot]
    for i in range(len(words)):
        target[i] = words[i]
    for i in range(HEADER_WORDS):
        slots.links[slot, i] = links[i]
    slots.numbers[slot] = slots.links[parent, link]["treelet"]
    slots.parents[slot], slots.parent_links[slot] = parent, link
    slots.changes[slot] = ARRIVED
    set_link(slots, parent, link, slot * slots.words.shape[1] + HEADER_WORDS)


@inline
def detach(slots: Slots, top: int) -> int:
    """Free a treelet and all below it, deepest first, and return how many slots that was.

    Only the parent needs an upload: nothing on the server leads to the freed slots any more.
    """
    slot, freed = widen(top), 0
    while True:
        address = 0
        for link in range(1, HEADER_WORDS):
            if slots.words[slot, link] > address:
                address = widen(slots.words[slot, link])
        if address > BROKEN:
            slot = address // slots.words.shape[1]
            continue
        parent = widen(slots.parents[slot])
        set_link(slots, parent, widen(slots.parent_links[slot]), widen(ABSENT))
        slots.parents[slot], slots.changes[slot] = FREE, 0
        freed += 1
        if slot == top:
            return freed
        slot = parent
