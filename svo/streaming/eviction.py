"""Eviction: LRU replacement, weighted by screen-space error.

A treelet is worth the error that would show without it, and that worth decays while it is unseen. A
request may only displace what is clearly worth less. So when a view wants more than fits, the
errors even out and then nothing moves. The ageing by visibility follows Weißig, "Erstellung,
Segmentierung und Out-Of-Core-Speichermanagement von Sparse Voxel Octrees", 2013.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.compiled.jit import at, inline, jit, widen
from svo.streaming.slots import Slots
from svo.vectors import greater

HYSTERESIS = 1.25
HALF_LIFE = 4  # cycles; a treelet that covers more than a few pixels is sampled more often
# Requests have an error of at least 1, so both of these give way to any of them.
GUARDED = 0.5
UNSEEN = 0.25
SHORTLIST_SHARE = 8  # one in so many slots is ranked for later cycles

_NONE = np.empty(0, np.int64)
_SLOT_MASK = 0xFFFFFFFF  # of a ranked slot
_GRADE_SHIFT = 20  # leaves a float's exponent and three bits more
_GRADES = 1 << 31 - _GRADE_SHIFT
_FADE = np.append(0.5 ** (np.arange(64 * HALF_LIFE) / HALF_LIFE), 0).astype(np.float32)  # by age


class Clock(NamedTuple):
    cycle: int
    still_since: int  # the first cycle of the current view


class Victims(NamedTuple):
    slots: np.ndarray  # int64, by rising worth
    fading: bool  # without any: whether some will be worth less in later cycles of the same view
    shortlist: np.ndarray = _NONE  # for the next choice


NO_VICTIMS = Victims(_NONE, False)


@jit
def refresh(slots: Slots, visible: np.ndarray, needs: np.ndarray, clock: Clock) -> None:
    for i in range(len(visible)):
        slot = at(visible[i])
        earlier = slots.need[slot] if slots.seen[slot] >= clock.still_since else needs[i]
        slots.need[slot], slots.seen[slot] = greater(earlier, needs[i]), clock.cycle


def choose_victims(
    slots: Slots, clock: Clock, errors: np.ndarray, shortlist: np.ndarray = _NONE
) -> Victims:
    """Choose a slot to evict for each request, by falling `errors`, until none is cheap enough.

    Ranking takes a look at every slot. So the `shortlist` of an earlier choice serves for as long
    as it has enough that are still unseen, for those only get cheaper.
    """
    victims = np.empty(len(errors), np.int64)
    count, stale = _take_affordable(slots, clock, shortlist, errors, UNSEEN, victims)
    if count < len(errors):
        shortlist = _rank(slots, clock, len(errors) + len(slots.parents) // SHORTLIST_SHARE)
        count, stale = _take_affordable(slots, clock, shortlist, errors, np.inf, victims)
    fading = count == 0 and ((slots.seen < clock.still_since) & (slots.parents >= 0)).any()
    return Victims(victims[:count], bool(fading), shortlist[stale:])


def _rank(slots: Slots, clock: Clock, least: int) -> np.ndarray:
    worth, ranked = np.empty(len(slots.parents), np.float32), np.empty(len(slots.parents) + 1, "i8")
    scratch = worth, worth.view(np.int32), np.zeros(_GRADES, np.int32)
    return np.sort(ranked[: _list_cheapest(slots, clock, least, *scratch, ranked)])


@inline
def _faded_need(slots: Slots, slot: int, clock: Clock) -> float:
    """Return a slot's error, decayed by its age.

    What the current view has seen does not age, for the jitter may take long to come back to it.
    """
    age = (clock.cycle - slots.seen[slot]) * (slots.seen[slot] < clock.still_since)
    return slots.need[slot] * _FADE[at(min(age, len(_FADE) - 1))]


@inline
def _worth_of(slots: Slots, slot: int, clock: Clock) -> float:
    parent = slots.parents[slot]
    if parent < 0:  # the root, or a free slot
        return np.inf
    # The guard against flicker: a treelet just behind a silhouette is never hit, yet without it the
    # parent's coarser voxels would stick out and ask for it again. So it goes last among the
    # unseen, unless the parent's own voxels are already fine enough for the view.
    guarded = _faded_need(slots, at(parent), clock) > 2
    floor = greater(GUARDED * guarded, UNSEEN / (1 + clock.cycle - slots.seen[slot]))
    return greater(_faded_need(slots, slot, clock), floor)


@jit
def _list_cheapest(
    slots: Slots,
    clock: Clock,
    least: int,
    worth: np.ndarray,
    bits: np.ndarray,
    counts: np.ndarray,
    ranked: np.ndarray,
) -> int:
    """Find every slot's worth, and list the `least` cheapest slots and those of a like worth.

    Positive floats sort as their bits do, so one integer holds both the worth and the slot.
    """
    for slot in range(len(worth)):
        worth[slot] = _worth_of(slots, at(slot), clock)
    for slot in range(len(worth)):
        counts[at(bits[slot] >> _GRADE_SHIFT)] += 1
    grade = listed = 0
    while listed < least and grade < len(counts):
        listed, grade = listed + counts[grade], grade + 1
    listed = 0
    for slot in range(len(worth)):
        ranked[at(listed)] = (widen(bits[slot]) << 32) | slot
        listed += (bits[slot] >> _GRADE_SHIFT) < grade
    return listed


@jit
def _take_affordable(
    slots: Slots,
    clock: Clock,
    ranked: np.ndarray,
    errors: np.ndarray,
    limit: float,
    victims: np.ndarray,
) -> tuple[int, int]:
    """List the slots that their requests may displace, if they are worth less than `limit`.

    Those whose worth has risen since they were ranked are stale. Returns the counts of both kinds.
    The ranking then goes on from that second count.
    """
    count = end = 0
    while end < len(ranked) and count < len(errors):
        worth = np.float32(_worth_of(slots, at(ranked[end] & _SLOT_MASK), clock))
        if worth.view(np.int32) <= ranked[end] >> 32:
            if not (worth < limit and worth * np.float32(HYSTERESIS) < errors[count]):
                break
            victims[count], count = ranked[end], count + 1
        end += 1
    for i in range(count):  # a victim stays listed, for its request may not arrive
        ranked[end - count + i], victims[i] = victims[i], victims[i] & _SLOT_MASK
    return count, end - count
