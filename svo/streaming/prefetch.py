"""Prefetching: requesting the treelets that a moving camera is about to see.

The camera is extrapolated from its last step, and the resident octree is culled against the
predicted frustum (Kowalka, "Analyse der Sichtbarkeitsberechnung anhand des View Frustum
Cullings", 2016).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from svo.streaming.frustum import Frustum, foreseen_requests

# Each level of a region takes a frame or two to arrive, and one that was out of view lacks several.
FRAMES_AHEAD = 8
MAX_TURN = 0.8  # of the field of view; any farther, and a gap would open between the two frusta


class Motion(NamedTuple):
    """How a camera moved from one frame to the next."""

    step: np.ndarray  # (3,) of the eye, in leaf cells
    turn: np.ndarray  # (3, 3) rotation, which multiplies row vectors from the right
    fov: float  # vertical, in radians


def predicted_frustum(now: Frustum, motion: Motion) -> Frustum:
    """Return the frustum of a few frames later, if the camera goes on as it does."""
    angle = math.acos(min(max((motion.turn.trace() - 1) / 2, -1), 1))
    frames = int(min(FRAMES_AHEAD, MAX_TURN * motion.fov / max(angle, 1e-9)))
    step, eye, normals = motion.step, now.eye, now.normals
    for _ in range(frames):  # the step turns too, so an orbit stays an orbit
        step, normals = step @ motion.turn, normals @ motion.turn
        eye = eye + step
    return now._replace(eye=eye, normals=normals)


def predicted_requests(words: np.ndarray, depth: int, now: Frustum, motion: Motion) -> np.ndarray:
    """Return a REQUEST for each missing treelet that is out of view now, but soon will not be."""
    return foreseen_requests(words, depth, now, predicted_frustum(now, motion))
