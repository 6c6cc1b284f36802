"""Deciding whether a coarse frame with little time to spare is refined at all.

Refinement has a fixed cost: every packet is rated, and the device waits while the host sifts them.
Crowded patches are known from earlier frames and need neither, so they make more of a little time.
"""

from __future__ import annotations

from collections import deque
from statistics import median

RATING = 0.1  # the share of a coarse frame that refinement takes before its first packet
AMPLE = 0.3  # with this share of the target to spare, lone edges get their part in any picture
MARGIN = 0.015  # of the target, either way, so that the two kinds of frame do not alternate
FRAMES = 5


class Slack:
    def __init__(self) -> None:
        self._refines = True
        self._plain_ms: deque[float] = deque(maxlen=FRAMES)  # without rating and full rays
        self._patch_ms: deque[float] = deque(maxlen=FRAMES)

    def note(self, frame_ms: float, full_ms: float, patches: int | None) -> None:
        """Record a frame, its full rays' time, and its full patches, or None if it was refined."""
        self._plain_ms.append((frame_ms - full_ms) * (1 - RATING if patches is None else 1))
        if patches and full_ms:
            self._patch_ms.append(full_ms / patches)

    def patches(self, target_ms: float, crowded: int) -> int | None:
        """Return how many crowded patches the next frame can cast, or None if it is refined."""
        if len(self._plain_ms) < FRAMES:
            return None
        spare = target_ms - median(self._plain_ms)
        patch_ms = median(self._patch_ms or [RATING * target_ms])  # so that it starts with few
        judged = spare / target_ms + (MARGIN if self._refines else -MARGIN)
        self._refines = judged > min(RATING + crowded * patch_ms / target_ms, AMPLE)
        return None if self._refines else min(max(int(spare / patch_ms), 0), crowded)
