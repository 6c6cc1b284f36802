"""A smooth flight through the cameras of a path, at an even speed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from svo.render.camera import Camera

STEPS = 256  # along each segment, at which its length is measured


class Spline:
    """The eye and the target each follow a centripetal Catmull-Rom spline, which makes no loop."""

    def __init__(self, times: Sequence[float], cameras: Sequence[Camera]) -> None:
        """The segments in which the eye moves share their time by their length. Any other, such as
        a pause or a turn on the spot, keeps its own.
        """
        self._keys = np.array([(camera.eye, camera.target) for camera in cameras])
        self._tangents = _tangents(self._keys)
        segments, shares = np.arange(len(cameras) - 1), np.linspace(0, 1, STEPS + 1)
        eyes = np.array([self.places(segments, share)[:, 0] for share in shares])
        steps, durations = np.linalg.norm(np.diff(eyes, axis=0), axis=2).T, np.diff(times)
        moves = np.abs(np.diff(self._keys[:, 0], axis=0)).max(axis=1) > 0
        pace = durations[moves].sum() / steps[moves].sum() if moves.any() else 0
        steps = np.where(moves[:, None], pace * steps, durations[:, None] / STEPS)
        self._seconds = np.append(0, np.cumsum(steps))

    def locate(self, seconds: float) -> tuple[int, float]:
        """Return the segment so long after the start, and the share of it that has been passed."""
        place = np.interp(seconds, self._seconds, np.arange(len(self._seconds))) / STEPS
        segment = min(int(place), len(self._keys) - 2)
        return segment, float(place - segment)

    def places(self, segment: int | np.ndarray, t: float) -> np.ndarray:
        """Return the eye and the target within segments."""
        start, way = self._keys[segment], self._keys[segment + 1] - self._keys[segment]
        leaving, arriving = self._tangents[:, segment]
        return start + t * t * (3 - 2 * t) * way + t * (1 - t) * ((1 - t) * leaving - t * arriving)


def _tangents(keys: np.ndarray) -> np.ndarray:
    """Return the tangents at the start and at the end of each segment of (keys, 2, 3) places.

    A path that ends where it began is closed. Where the eye rests, the target sets the knots.
    """
    ways = np.diff(keys, axis=0)
    lengths = np.linalg.norm(ways, axis=2, keepdims=True)
    moves = lengths[:, :1] > 0
    knots = np.sqrt(np.where(moves, lengths[:, :1], lengths[:, 1:]))
    knots[knots == 0] = 1
    is_closed = np.array_equal(keys[0], keys[-1])
    order = np.pad(np.arange(len(ways)), 1, "wrap" if is_closed else "edge")
    speeds, before, after = (ways / knots)[order], knots[order[:-1]], knots[order[1:]]
    at_keys = (after * speeds[:-1] + before * speeds[1:]) / (before + after)
    return np.array([at_keys[:-1], at_keys[1:]]) * knots * (lengths > 0)
