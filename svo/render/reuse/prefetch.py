"""Asking early for what a moving camera is about to see."""

from __future__ import annotations

import math

import numpy as np

from svo.render.camera import axes_of
from svo.render.reuse.regions import frustum_of
from svo.render.view import Shot
from svo.streaming.frustum import Frustum, foreseen_requests

# Each level of a region takes a frame or two to arrive, and one that was out of view lacks several.
FRAMES_AHEAD = 8
MAX_TURN = 0.8  # of the field of view; any farther, and a gap would open between the two frusta


def predicted_requests(words: np.ndarray, shot: Shot, before: Shot) -> np.ndarray:
    """For a camera that goes on moving and turning as it did in the last frame."""
    now = frustum_of(shot)
    turn = axes_of(before.camera).T @ axes_of(shot.camera)  # acts on rows, from the right
    angle = math.acos(min(max((turn.trace() - 1) / 2, -1), 1))
    frames = int(min(FRAMES_AHEAD, MAX_TURN * math.radians(shot.camera.fov) / max(angle, 1e-9)))
    step, eye, normals = shot.eye - before.eye, shot.eye, now.normals
    for _ in range(frames):  # the step turns too, so an orbit stays an orbit
        step, normals = step @ turn, normals @ turn
        eye = eye + step
    return foreseen_requests(words, shot.grid.depth, now, Frustum(eye, normals, now.footprint))
