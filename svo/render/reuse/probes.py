"""How wrong each method looks in each region.

A few patches are *probed*: drawn by a method, then cast in full and compared by the SSIM pyramid.
"""

from __future__ import annotations

import numpy as np

from svo.jit import jit
from svo.render.reuse.composer import Drawn
from svo.render.reuse.plan import CHOICES, Method, Plan
from svo.render.reuse.regions import Regions
from svo.render.reuse.ssim import pyramid_error
from svo.render.view import PACKET, PATCH, SKIPPED

# Starting points only: of one patch by method, and of one edge that is not cast anew.
_USUAL, _USUAL_FOR_EDGE = np.array([0, 0.006, 0.012, 0.012, 0.006, 0.01]), 0.01
MEMORY = 32  # probes that the typical errors are a mean of
NEW_AGE = 20  # a new region counts as probed this many choices ago
_PACKETS = PATCH // PACKET


class Errors:
    def __init__(self) -> None:
        self._typical = _USUAL.copy()  # for regions that have not been probed
        self._blur = np.array([_USUAL_FOR_EDGE, 1])  # the mean error of uncast edges; their number
        self._rows: dict[tuple[int, ...], int] = {}
        self._measured = np.empty((0, len(CHOICES)))
        self.ages = np.empty((0, len(CHOICES)))  # choices since each was probed
        self.chosen = np.empty(0, np.int64)  # the time before; -1 for a new region

    def follow(self, regions: Regions) -> np.ndarray:
        """Carry over what is known to these regions, and return their (n, choices) errors."""
        keys = list(map(tuple, regions.boxes.tolist()))
        rows = np.array([self._rows.get(key, -1) for key in keys], np.int64)
        self._rows = {key: row for row, key in enumerate(keys)}
        self._measured = np.vstack([self._measured, np.full(len(CHOICES), np.nan)])[rows]
        self.ages = np.vstack([self.ages, np.full(len(CHOICES), NEW_AGE)])[rows] + 1
        self.chosen = np.append(self.chosen, -1)[rows]
        errors = np.where(np.isnan(self._measured), self._typical, self._measured)
        errors *= regions.sums(regions.coverage)[:, None]
        blur = regions.sums(regions.edges) * self._blur[0] / max(self._blur[1], 1e-9)
        errors[:, Method.COARSEST] = errors[:, Method.COARSER] + blur
        return errors

    def learn(self, plan: Plan, regions: Regions, drawn: Drawn) -> None:
        if drawn.probed is None or drawn.repairs is None:
            return
        methods = plan.kinds()
        for patch, cheap, exact in zip(plan.probes.tolist(), *drawn.probed, strict=True):
            y, x = divmod(patch, methods.shape[1])
            region, method = regions.owners[y, x], methods[y, x]
            blurred = pyramid_error(cheap, exact) if method == Method.COARSER else None
            _apply_repairs(cheap, exact, drawn.repairs, y * _PACKETS, x * _PACKETS)
            error, known = pyramid_error(cheap, exact), self._measured[region, method]
            if blurred is not None:  # without its repairs, that was COARSEST
                self._blur += ((max(blurred - error, 0), regions.edges[y, x]) - self._blur) / MEMORY
            known = self._typical[method] if np.isnan(known) else known
            self._measured[region, method] = (error + known) / 2
            self._typical[method] += (error - self._typical[method]) / MEMORY
            self.ages[region, method] = 0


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
