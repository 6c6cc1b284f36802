"""Choosing the lattice on which a frame is cast where it gets no better method.

The coarse and the coarser lattice do not pay side by side, and enlarging either takes as long
whatever the picture shows. So this is decided for the whole frame, from the times of whole frames.
"""

from __future__ import annotations

from collections import deque
from statistics import median
from typing import NamedTuple

from svo.render.budget.costs import USUAL
from svo.render.sampling.plan import Method

# In a busy picture, refining the coarser lattice casts most of the coarse one's rays anyway.
BUSY_NEED, BUSY_MARGIN = 0.045, 1.2  # the coarse one is for those, and takes over only above that
# Giving up the coarse lattice adds an error in proportion to the picture's need. So that lattice
# may be late by that share of the target, up to this.
MOST_LATENESS = 0.15
# No lattice is given up for a slight saving, which is counted in the time that enlarging takes.
# The picture's need raises the bar by that share.
SLIGHT_TO_ENTER, SLIGHT_TO_STAY = 1.8, 2.5
# Full frames do not measure that time, so too high a figure would hold them on for good. So it
# counts only once the first pictures have paid for their fresh memory, and it fades in full frames.
FRESH, FADING = 5, 0.002
ROOM = 1.1  # a finer lattice takes over only with this much time for each of its own
# A brief slow spell is over before a switch could help, so the median of many frames counts. Only
# when the last few were all far slower do they count alone.
FRAMES, FEW, FAR_SLOWER = 13, 3, 1.3
GAIN, DRIFT, MAX_STEP = 0.7, 0.005, 1.5  # of the ratios


class Times(NamedTuple):
    """The milliseconds of a frame without any refinement."""

    casting: float  # and shading, had all of it been on its lattice
    enlarging: float
    rest: float


class Lattices:
    """A lattice's time is that of the present one, times a ratio.

    The ratio is learned when a finer lattice takes over. A switch the other way mostly follows a
    slow spell, whose end would make the coarser lattice seem far cheaper than it is.
    """

    def __init__(self) -> None:
        self.current = Method.COARSER
        self._ratios = {m: float(USUAL[m]) for m in (Method.FULL, Method.COARSE, Method.COARSER)}
        self._frames: deque[Times] = deque(maxlen=FRAMES)
        self._enlarging: deque[float] = deque(maxlen=FRAMES)
        self._expected = 0.0  # of casting, if the current lattice took over from a coarser one

    def note(self, lattice: Method, times: Times) -> None:
        """Record a frame that was drawn on this lattice."""
        if lattice != self.current:
            is_telling = lattice < self.current and len(self._frames) >= FEW
            self._expected = self._casting()[lattice] if is_telling else 0
            self.current = lattice
            self._frames.clear()
        self._frames.append(times)
        if times.enlarging:
            self._enlarging.append(times.enlarging)
        elif len(self._enlarging) > FRESH:
            self._enlarging.append((1 - FADING) * min(self._enlarging))
        if self._expected and len(self._frames) == FEW:
            surprise = min(max(self._casting()[lattice] / self._expected, 1 / MAX_STEP), MAX_STEP)
            for each in self._ratios:
                self._ratios[each] /= surprise**GAIN if each > lattice else 1
        for each in self._ratios:
            self._ratios[each] *= (USUAL[each] / self._ratios[each]) ** DRIFT

    def best(self, target_ms: float, need: float) -> Method:
        """Return the finest lattice that is on time, or hardly slower than the coarser one."""
        if len(self._frames) < FEW:
            return self.current
        casting, enlarging = self._casting(), min(self._enlarging, default=0)
        unit = enlarging * (1 + need) if len(self._enlarging) > FRESH else 0
        rest = median(each.rest for each in self._frames)

        def fits(lattice: Method, limit: float) -> bool:
            is_finer, fixed = lattice < self.current, 0 if lattice == Method.FULL else enlarging
            own = casting[lattice] * (ROOM if is_finer else 1) + fixed
            saving = casting[lattice] + fixed - casting[Method.COARSER] - enlarging
            slight = SLIGHT_TO_ENTER if is_finer else SLIGHT_TO_STAY
            return own + rest <= limit or saving <= slight * unit

        if fits(Method.FULL, target_ms):
            return Method.FULL
        is_busy = need > BUSY_NEED * (BUSY_MARGIN if self.current == Method.COARSER else 1)
        limit = target_ms * (1 + min(need, MOST_LATENESS))
        return Method.COARSE if is_busy and fits(Method.COARSE, limit) else Method.COARSER

    def _casting(self) -> dict[Method, float]:
        times = [each.casting for each in self._frames]
        typical, latest = median(times), min(times[-FEW:])
        unit = (latest if latest > FAR_SLOWER * typical else typical) / self._ratios[self.current]
        return {lattice: unit * ratio for lattice, ratio in self._ratios.items()}
