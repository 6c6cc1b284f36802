"""Choosing the lattice on which a frame is cast where it gets no better method.

The coarse and the coarser lattice do not pay side by side: the passes of a second lattice cost what
its calm patches save. So this is decided for the whole frame, from the times of whole frames.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from svo.render.budget.costs import USUAL
from svo.render.sampling.plan import Method

# Refining the coarser lattice serves a picture best if it has less detail than this. The coarse one
# takes over only above a margin.
BUSY_DETAIL, BUSY_MARGIN = 0.045, 1.2
# Giving up the coarse lattice adds an error in proportion to the picture's detail. So that lattice
# may be late by that share of the target, up to this.
MOST_LATENESS = 0.15
# No lattice is given up for a slight saving, which is counted in the time that enlarging takes.
# The picture's detail raises the bar by that share.
SLIGHT_TO_ENTER, SLIGHT_TO_STAY = 2.0, 3.0
# Too high a time for enlarging would hold the full lattice on, which never measures it. So it
# counts only once the first pictures have paid for their fresh memory. It is also at most this
# share of the time of shading a full frame, which writes the same pixels and does much more.
FRESH, SHADING_SHARE = 5, 0.5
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
    shading: float = math.inf  # the part of `casting`, if all of it was in full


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
            self._enlarging.append(min(*self._enlarging, SHADING_SHARE * times.shading))
        if self._expected and len(self._frames) == FEW:
            surprise = min(max(self._casting()[lattice] / self._expected, 1 / MAX_STEP), MAX_STEP)
            for each in self._ratios:
                self._ratios[each] /= surprise**GAIN if each > lattice else 1
        for each in self._ratios:
            self._ratios[each] *= (USUAL[each] / self._ratios[each]) ** DRIFT

    def best(self, target_ms: float, detail: float) -> Method:
        """Return the finest lattice that is on time, or hardly slower than the coarser one."""
        if len(self._frames) < FEW:
            return self.current
        typical, enlarging = self._casting(), min(self._enlarging, default=0)
        latest = min(each.casting for each in list(self._frames)[-FEW:]) / typical[self.current]
        slowness = latest if latest > FAR_SLOWER else 1
        rest = median(each.rest for each in self._frames)
        unit = enlarging * (1 + detail) if len(self._enlarging) > FRESH else 0

        def fits(lattice: Method, limit: float) -> bool:
            is_finer, fixed = lattice < self.current, 0 if lattice == Method.FULL else enlarging
            own = typical[lattice] * slowness * (ROOM if is_finer else 1) + fixed
            saving = typical[lattice] + fixed - typical[Method.COARSER] - enlarging
            slight = SLIGHT_TO_ENTER if is_finer else SLIGHT_TO_STAY
            return own + rest <= limit or saving <= slight * unit

        if fits(Method.FULL, target_ms):
            return Method.FULL
        is_busy = detail > BUSY_DETAIL * (BUSY_MARGIN if self.current == Method.COARSER else 1)
        limit = target_ms * (1 + min(detail, MOST_LATENESS))
        return Method.COARSE if is_busy and fits(Method.COARSE, limit) else Method.COARSER

    def _casting(self) -> dict[Method, float]:
        """Return each lattice's typical time, which is never zero."""
        unit = max(median(each.casting for each in self._frames), 1e-6) / self._ratios[self.current]
        return {lattice: unit * ratio for lattice, ratio in self._ratios.items()}
