"""What each method costs and how wrong it looks, from the measurements of recent frames."""

from __future__ import annotations

import statistics
from collections import deque

import numpy as np

from svo.jit import jit
from svo.render.reuse.composer import Drawn
from svo.render.reuse.patches import EMPTY_LOAD
from svo.render.reuse.plan import FIRST_CACHED, Method, Plan
from svo.render.reuse.regions import NOBODY, Regions
from svo.render.reuse.ssim import pyramid_error
from svo.render.view import PACKET, PATCH, SKIPPED

CHOICES = Method.FULL, Method.COARSE, Method.COARSER, Method.AMORTISED, Method.CACHED
# Starting points only, in the order above; each is replaced as soon as it has been measured.
_COST_RATIOS = np.array([1, 0.4, 0.15, 0.5, 0.4])
_ERRORS = np.array([0, 0.02, 0.08, 0.02, 0.03])

LEAST_SHARE = 0.15  # of the load; the time of less is mostly that of starting the kernels
STALE_FRAMES = 40
_PACKETS = PATCH // PACKET


def load_of(regions: Regions) -> np.ndarray:
    """Each patch's work, in covered patches."""
    return EMPTY_LOAD + (1 - EMPTY_LOAD) * regions.coverage


def methods_of(plan: Plan) -> np.ndarray:
    return np.where(plan.methods >= FIRST_CACHED, np.uint8(Method.CACHED), plan.methods)


class Costs:
    """Milliseconds for one covered patch, what is cast anew included."""

    def __init__(self) -> None:
        # A median forgets the frame in which a kernel was compiled or the machine was busy.
        self._recent: list[deque[float]] = [deque(maxlen=5) for _ in CHOICES]
        self._ages = np.full(len(CHOICES), STALE_FRAMES)

    def rates(self) -> np.ndarray | None:
        fresh = self._ages < STALE_FRAMES
        if not fresh.any():
            return None
        measured = np.array([statistics.median_low(recent or [0]) for recent in self._recent])
        return np.where(fresh, measured, np.median((measured / _COST_RATIOS)[fresh]) * _COST_RATIOS)

    def learn(self, plan: Plan, regions: Regions, drawn: Drawn) -> None:
        methods, load = methods_of(plan).ravel(), load_of(regions).ravel()
        telling = regions.owners.ravel() != NOBODY
        telling[plan.probes] = False
        loads = np.bincount(methods, telling * load, len(Method))
        spent = np.bincount(methods, telling * drawn.milliseconds.ravel(), len(Method))
        self._ages += 1
        for method in CHOICES:
            if loads[method] > LEAST_SHARE * loads.sum():
                if self._ages[method] > STALE_FRAMES:
                    self._recent[method].clear()
                self._recent[method].append(spent[method] / loads[method])
                self._ages[method] = 0


class Errors:
    """The SSIM pyramid's error in one patch, for each region and method.

    A few patches a frame are *probed*: drawn by some method, then cast in full and compared.
    """

    def __init__(self) -> None:
        self._typical = _ERRORS.copy()  # for regions that have not been probed
        self._rows: dict[tuple[int, ...], int] = {}
        self._measured = np.empty((0, len(CHOICES)))
        self.ages = np.empty((0, len(CHOICES)))  # frames since each was probed
        self.chosen = np.empty(0, np.int64)  # in the frame before; -1 for a new region

    def follow(self, regions: Regions) -> np.ndarray:
        """Carry over what is known to this frame's regions, and return their errors."""
        keys = list(map(tuple, regions.boxes.tolist()))
        rows = np.array([self._rows.get(key, -1) for key in keys], np.int64)
        self._rows = {key: row for row, key in enumerate(keys)}
        self._measured = np.vstack([self._measured, np.full(len(CHOICES), np.nan)])[rows]
        self.ages = np.vstack([self.ages, np.full(len(CHOICES), STALE_FRAMES)])[rows] + 1
        self.chosen = np.append(self.chosen, -1)[rows]
        return np.where(np.isnan(self._measured), self._typical, self._measured)

    def learn(self, plan: Plan, regions: Regions, drawn: Drawn) -> None:
        if drawn.probed is None or drawn.repairs is None:
            return
        methods = methods_of(plan)
        for patch, cheap, exact in zip(plan.probes.tolist(), *drawn.probed, strict=True):
            y, x = divmod(patch, methods.shape[1])
            _apply_repairs(cheap, exact, drawn.repairs, y * _PACKETS, x * _PACKETS)
            error, entry = pyramid_error(cheap, exact), (regions.owners[y, x], methods[y, x])
            known = self._measured[entry]
            self._measured[entry] = (
                error + (self._typical[entry[1]] if np.isnan(known) else known)
            ) / 2
            self._typical[entry[1]] += (error - self._typical[entry[1]]) / 16
            self.ages[entry] = 0


@jit
def _apply_repairs(
    cheap: np.ndarray, exact: np.ndarray, states: np.ndarray, top: int, left: int
) -> None:
    """A probe is copied before its method's repairs are cast, but those belong to the method."""
    for y in range(min(PATCH, (states.shape[0] - top) * PACKET)):
        for x in range(min(PATCH, (states.shape[1] - left) * PACKET)):
            if states[top + y // PACKET, left + x // PACKET] != SKIPPED:
                for k in range(3):
                    cheap[y, x, k] = exact[y, x, k]
