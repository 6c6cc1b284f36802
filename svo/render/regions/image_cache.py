"""The hierarchical image cache: octree regions that are drawn from an earlier picture with depth.

A region's image is its part of a finished frame in which it was cast in full. It stays valid while
the corners of its box appear within a few pixels of where a flat picture of it would put them. The
method is that of Shade, Lischinski, Salesin, DeRose and Snyder, "Hierarchical Image Caching for
Accelerated Walkthroughs of Complex Environments", 1996, as taught in Fischer, "Algorithmen für
hochkomplexe Virtuelle Szenen", 2012.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from svo.compiled.jit import inline, jit_allocating
from svo.render.camera import axes_of
from svo.render.passes.view import Viewport
from svo.render.sampling.composition import FIRST_CACHED
from svo.render.sampling.sampler import History
from svo.treelets.grid import Vector
from svo.vectors import cross, dot, scale, subtract

MAX_ERROR_PIXELS = 4.0  # depth takes most of this out again when the picture is drawn
MAX_AGE = 30  # frames; detail that has arrived since should not stay hidden for long
MAX_TURN = np.radians(8)  # the lights turn with the camera
MAX_BYTES = 64 << 20
MAX_PICTURES = 4
NONE = -1

Box = tuple[int, ...]  # corner and size in leaf cells


@dataclass
class _Picture:
    history: History
    boxes: set[Box] = field(default_factory=set)
    age: int = 0

    def shows(self, box: Box) -> bool:
        return box in self.boxes or _parent(box) in self.boxes


class ImageCache:
    def __init__(self) -> None:
        self._pictures: dict[int, _Picture] = {}

    @property
    def pictures(self) -> dict[int, History]:
        return {number: picture.history for number, picture in self._pictures.items()}

    def clear(self) -> None:
        self._pictures.clear()

    def look_up(self, boxes: np.ndarray, viewport: Viewport) -> tuple[np.ndarray, np.ndarray]:
        """Return each region's valid picture or NONE, and the share of its life that is over.

        Pictures that serve no region are dropped.
        """
        staleness = np.ones(len(boxes))
        found, keys = np.full(len(boxes), NONE), list(map(tuple, boxes.tolist()))
        for number, picture in sorted(self._pictures.items(), key=lambda item: item[1].age):
            picture.age += 1
            taken, viewport = picture.history.viewport.pinhole, viewport.pinhole
            pixels = angular_errors(boxes, taken.eye, viewport.eye) / viewport.pixel_size
            spent = max(picture.age / MAX_AGE, turn_between(taken, viewport) / MAX_TURN)
            shares = np.maximum(pixels / MAX_ERROR_PIXELS, spent)
            valid = (shares <= 1) & (found == NONE)
            valid &= np.array([picture.shows(key) for key in keys], bool)
            found[valid], staleness[valid] = number, shares[valid]
            if not valid.any():
                del self._pictures[number]
        return found, staleness

    def has_room(self, viewport: Viewport) -> bool:
        most = min(MAX_BYTES // (8 * viewport.pixels[0] * viewport.pixels[1]), MAX_PICTURES)
        return len(self._pictures) < most

    def store(self, history: History, boxes: np.ndarray, exact: np.ndarray) -> None:
        """Keep a frame for the regions that were cast in full, and for the parents of only such."""
        families: defaultdict[Box, list[bool]] = defaultdict(list)
        picture = _Picture(history)
        for box, is_exact in zip(map(tuple, boxes.tolist()), exact.tolist(), strict=True):
            families[_parent(box)].append(is_exact)
            if is_exact:
                picture.boxes.add(box)
        picture.boxes |= {parent for parent, children in families.items() if all(children)}
        free = set(range(FIRST_CACHED, FIRST_CACHED + MAX_PICTURES)) - self._pictures.keys()
        self._pictures[min(free)] = picture


def lifetimes(boxes: np.ndarray, viewport: Viewport, before: Viewport) -> np.ndarray:
    """Return how many frames each region's image would last, if the camera kept going."""
    viewport, before = viewport.pinhole, before.pinhole
    speed, turn = np.linalg.norm(viewport.eye - before.eye), turn_between(before, viewport)
    radii = safety_radii(boxes, viewport.eye, MAX_ERROR_PIXELS * viewport.pixel_size)
    frames = np.divide(radii, speed, out=np.where(radii > 0, np.inf, 0), where=speed > 0)
    return np.minimum(frames, min(MAX_TURN / turn if turn else np.inf, MAX_AGE))


def _parent(box: Box) -> Box:
    size = max(2 * box[3], 1)
    return *(corner - corner % size for corner in box[:3]), size


def turn_between(a: Viewport, b: Viewport) -> float:
    return math.acos(min(max(axes_of(a.camera)[2] @ axes_of(b.camera)[2], -1), 1))


@inline
def _corner_and_stand_in(box: np.ndarray, corner: int, eye: np.ndarray) -> tuple[Vector, float]:
    """Return a corner relative to the eye, and the factor that moves it onto the flat picture.

    That picture faces the eye through the box's centre. The factor is not positive, or infinite,
    for an eye so close that the box has no such picture.
    """
    low, size = (box[0] - eye[0], box[1] - eye[1], box[2] - eye[2]), float(box[3])
    point = (
        low[0] + size * (corner & 1),
        low[1] + size * (corner >> 1 & 1),
        low[2] + size * (corner >> 2),
    )
    centre = low[0] + size / 2, low[1] + size / 2, low[2] + size / 2
    return point, dot(centre, centre) / dot(point, centre) if size else -1.0


@jit_allocating
def angular_errors(boxes: np.ndarray, taken_from: np.ndarray, eye: np.ndarray) -> np.ndarray:
    """Return for each box the greatest angle between a corner and its place in the picture."""
    errors = np.zeros(len(boxes))
    moved = (eye[0] - taken_from[0], eye[1] - taken_from[1], eye[2] - taken_from[2])
    for i, corner in np.ndindex(len(boxes), 8):
        point, factor = _corner_and_stand_in(boxes[i], corner, taken_from)
        real, shown = subtract(point, moved), subtract(scale(point, factor), moved)
        sine = cross(real, shown)
        angle = np.arctan2(np.sqrt(dot(sine, sine)), dot(real, shown))
        errors[i] = max(errors[i], angle if 0 < factor < np.inf else np.inf)
    return errors


@jit_allocating
def safety_radii(boxes: np.ndarray, eye: np.ndarray, angle: float) -> np.ndarray:
    """Return how far the eye can move in any direction before a picture taken now errs by `angle`.

    The points that see a corner and its stand-in at that angle form circles through both, and the
    safety zone reaches to the nearest of those.
    """
    radii = np.full(len(boxes), np.inf)
    for i, corner in np.ndindex(len(boxes), 8):
        point, factor = _corner_and_stand_in(boxes[i], corner, eye)
        distance = np.sqrt(dot(point, point))
        near, circle = distance * min(factor, 1.0), distance * abs(1 - factor) / (2 * np.sin(angle))
        radius = np.sqrt(near * near + circle * circle + 2 * near * circle * np.sin(angle)) - circle
        radii[i] = min(radii[i], radius if 0 < factor < np.inf else 0.0)
    return radii
