"""Decoded treelets that wait for a slot: a ring of fixed size, oldest out first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import at, inline, jit, widen
from svo.treelets.layout import HEADER_WORDS, LINK
from svo.treelets.reader import Treelets

NOWHERE = -1


class Table(NamedTuple):
    """A hash table with chains, from a treelet's link to its entry."""

    keys: np.ndarray  # (entries,) LINK; a zero header where there is none
    heads: np.ndarray  # (buckets,) the first entry of each chain, by the treelet's number
    nexts: np.ndarray  # (entries,)


class Cache:
    """A first-in, first-out cache whose key is the whole link, header included.

    So a treelet that a damaged parent describes wrongly is not mistaken for the sound one.
    """

    def __init__(self, entries: int, slot_words: int) -> None:
        self.words = np.zeros((entries, slot_words), np.uint32)  # a zero header: it is damaged
        self.links = np.zeros((entries, HEADER_WORDS), LINK)
        chains = (np.full(count, NOWHERE, np.int32) for count in (2 * entries + 1, entries))
        self.table, self._next = Table(np.zeros(entries, LINK), *chains), 0

    def __len__(self) -> int:
        return len(self.words)

    def find(self, links: np.ndarray) -> np.ndarray:
        """Return the entry of each linked treelet, or NOWHERE."""
        places = np.empty(len(links), np.int64)
        _find_all(self.table, np.ascontiguousarray(links), places)
        return places

    def put(self, links: np.ndarray, treelets: Treelets) -> None:
        stores = self.table, self.words, self.links, self._next
        _enter_all(*stores, np.ascontiguousarray(links), treelets.slots, treelets.links)
        self._next = (self._next + len(links)) % len(self)


@inline
def place_of(table: Table, link: np.void) -> int:
    keys, place = table.keys, widen(table.heads[link["treelet"] % len(table.heads)])
    while place != NOWHERE and not (
        keys[place]["treelet"] == link["treelet"] and keys[place]["header"] == link["header"]
    ):
        place = table.nexts[place]
    return place


@jit
def _find_all(table: Table, links: np.ndarray, places: np.ndarray) -> None:
    for i in range(len(links)):
        places[i] = place_of(table, links[i])


@jit
def _enter_all(
    table: Table,
    words: np.ndarray,
    children: np.ndarray,
    first: int,
    links: np.ndarray,
    new_words: np.ndarray,
    new_children: np.ndarray,
) -> None:
    keys, heads, nexts = table
    for i in range(len(links)):
        place = (first + i) % len(words)
        for k in range(words.shape[1]):
            words[at(place), k] = new_words[i, k]
        for k in range(HEADER_WORDS):
            children[at(place), k] = new_children[i, k]
        if keys[place]["header"]:  # take the old key out of its chain
            chain, before = heads, widen(keys[place]["treelet"] % len(heads))
            while chain[before] != place:
                chain, before = nexts, widen(chain[before])
            chain[before] = nexts[place]
        bucket = links[i]["treelet"] % len(heads)
        keys[place], nexts[place], heads[bucket] = links[i], heads[bucket], place
