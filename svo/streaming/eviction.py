"""Eviction: LRU replacement, weighted by screen-space error.

A treelet is worth the error that would show without it, and that worth decays while it is unseen. A
request may only displace what is clearly worth less. So when a view wants more than fits, the
errors even out and then nothing moves. The ageing by visibility follows Weißig, "Erstellung,
Segmentierung und Out-Of-Core-Speichermanagement von Sparse Voxel Octrees", 2013.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.jit import inline, kernel
from svo.streaming.slots import Slots

HYSTERESIS = 1.25
HALF_LIFE = 4  # cycles; a treelet that covers more than a few pixels is sampled more often
# Requests have an error of at least 1, so both of these give way to any of them.
GUARDED = 0.5
UNSEEN = 0.25

_FADE = np.append(0.5 ** (np.arange(64 * HALF_LIFE) / HALF_LIFE), 0).astype(np.float32)  # by age


class Clock(NamedTuple):
    cycle: int
    still_since: int  # the first cycle of the current view


class Victims(NamedTuple):
    slots: np.ndarray  # int64, by rising worth
    fading: bool  # without any: whether some will be worth less in later cycles of the same view


NO_VICTIMS = Victims(np.empty(0, np.int64), False)


@kernel
def refresh(slots: Slots, visible: np.ndarray, needs: np.ndarray, clock: Clock) -> None:
    for i, slot in enumerate(visible):
        same_view = slots.seen[slot] >= clock.still_since
        slots.need[slot] = max(slots.need[slot], needs[i]) if same_view else needs[i]
        slots.seen[slot] = clock.cycle


def choose_victims(slots: Slots, clock: Clock, errors: np.ndarray) -> Victims:
    """Choose a slot to evict for each request, by falling `errors`, until none is cheap enough."""
    worth = np.full(len(slots.parents), np.inf, np.float32)  # stays so for the root and the free
    _find_worth(slots, clock, worth)
    count = min(len(errors), len(worth))
    # Floats above zero sort as their bits do, so one integer holds both the worth and the slot.
    ranked = (worth.view(np.int32).astype(np.int64) << 32) | np.arange(len(worth))
    cheapest = np.sort(np.partition(ranked, count - 1)[:count]) & 0xFFFFFFFF
    cheapest = cheapest[worth[cheapest] * HYSTERESIS < errors[:count]]
    fading = len(cheapest) == 0 and ((slots.seen < clock.still_since) & (slots.parents >= 0)).any()
    return Victims(cheapest, bool(fading))


@inline
def _faded_need(slots: Slots, slot: int, clock: Clock) -> float:
    """Return a slot's error, decayed by its age.

    What the current view has seen does not age, for the jitter may take long to come back to it.
    """
    if slots.seen[slot] >= clock.still_since:
        return slots.need[slot]
    return slots.need[slot] * _FADE[min(clock.cycle - slots.seen[slot], len(_FADE) - 1)]


@kernel
def _find_worth(slots: Slots, clock: Clock, worth: np.ndarray) -> None:
    for slot, parent in enumerate(slots.parents):
        if parent < 0:
            continue
        # The guard against flicker: a treelet just behind a silhouette is never hit, yet without
        # it the parent's coarser voxels would stick out and ask for it again. So it goes last
        # among the unseen, unless the parent's own voxels are already fine enough for the view.
        guarded = _faded_need(slots, parent, clock) > 2
        floor = GUARDED if guarded else UNSEEN / (1 + clock.cycle - slots.seen[slot])
        worth[slot] = max(_faded_need(slots, slot, clock), floor)
