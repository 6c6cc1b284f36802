"""Culling the resident octree against a frustum, to find the regions in view and what to prefetch.

A box that lies wholly inside a plane passes that on to its children, so most voxels need no test.
See Kowalka, "Analyse der Sichtbarkeitsberechnung anhand des View Frustum Cullings", 2016.

To prefetch, the camera is extrapolated from its last step, and the predicted frustum is used.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from svo.compiled.jit import inline, jit
from svo.streaming.presort import REQUEST
from svo.treelets.layout import ABSENT, BROKEN, FIRST_SHIFT, HEADER_WORDS, LINK_MASK, LINK_SHIFT
from svo.treelets.morton import count_children

ALL_PLANES = 0b1111
OUTSIDE = -1
MAX_REGIONS = 4096
MAX_VISITS = 1 << 15  # of a search for prefetches, which bounds its time
# A treelet is about this many pixels across where rays stop. Below that size, following one child
# of each voxel reaches most treelets.
PROBE_PIXELS = 24
# Each level of a region takes a frame or two to arrive, and one that was out of view lacks several.
FRAMES_AHEAD = 8
MAX_TURN = 0.8  # of the field of view; any farther, and a gap would open between the two frusta


class Frustum(NamedTuple):
    """A view frustum without near and far planes, in leaf cells."""

    eye: np.ndarray  # (3,)
    normals: np.ndarray  # (4, 3) of the side planes, which pass through the eye; inward
    footprint: float  # of a pixel at distance 1
    box: (
        np.ndarray
    )  # (2, 3) of the cells that are not clipped: the lowest, and one past the highest


@inline
def _planes_left(frustum: Frustum, planes: int, x: int, y: int, z: int, size: int) -> int:
    """Return the mask of those `planes` that cut a box, or OUTSIDE if one has the box behind it."""
    for axis, low in enumerate((x, y, z)):
        if low >= frustum.box[1, axis] or low + size <= frustum.box[0, axis]:
            return OUTSIDE
    if planes <= 0:
        return planes
    half = size / 2
    cx, cy, cz = x + half - frustum.eye[0], y + half - frustum.eye[1], z + half - frustum.eye[2]
    for plane in range(4):
        if planes >> plane & 1:
            nx = frustum.normals[plane, 0]
            ny = frustum.normals[plane, 1]
            nz = frustum.normals[plane, 2]
            distance, reach = nx * cx + ny * cy + nz * cz, half * (abs(nx) + abs(ny) + abs(nz))
            if distance < -reach:
                return OUTSIDE
            if distance > reach:
                planes ^= 1 << plane
    return planes


@inline
def _pixels_across(frustum: Frustum, x: int, y: int, z: int, size: int) -> float:
    squared = 0.0
    for axis, low in enumerate((x, y, z)):
        squared += max(max(low - frustum.eye[axis], frustum.eye[axis] - low - size), 0.0) ** 2
    return size / (np.sqrt(squared) * frustum.footprint)


@inline
def _link_of(words: np.ndarray, address: int) -> tuple[int, int, int]:
    """Return an inner voxel's slot, the number of its link, and that link's value."""
    slot, word = divmod(address, words.shape[1])
    number = words[slot, word] >> LINK_SHIFT & LINK_MASK
    return slot, number, words[slot, number]


@inline
def _entry(stack: np.ndarray, i: int) -> tuple[int, int, int, int, int, int, int]:
    """Return a stack entry: a voxel's address, corner, size and masks for two frusta."""
    return stack[i, 0], stack[i, 1], stack[i, 2], stack[i, 3], stack[i, 4], stack[i, 5], stack[i, 6]


@inline
def _push_children(words: np.ndarray, stack: np.ndarray, top: int, link: int, most: int) -> int:
    """Replace the entry at `top` by up to `most` children, which inherit its last columns."""
    address, x, y, z, size, a, b = _entry(stack, top)
    node, half = words[address // words.shape[1], address % words.shape[1]], size // 2
    for octant in range(8):
        rank = count_children(node & (1 << octant) - 1)
        if node >> octant & 1 and rank < most:
            child = link + (node >> FIRST_SHIFT) + rank
            corner = x + half * (octant & 1), y + half * (octant >> 1 & 1), z + half * (octant >> 2)
            for column, value in enumerate((child, *corner, half, a, b)):
                stack[top, column] = value
            top += 1
    return top


def regions_in_view(words: np.ndarray, depth: int, frustum: Frustum, pixels: float) -> np.ndarray:
    """Return the largest voxels in view of at most so many pixels, as (n, 4) corners and sizes."""
    regions = np.empty((MAX_REGIONS, 4), np.int64)
    return regions[: _find_regions(words, _new_stack(depth), frustum, pixels, regions)]


def foreseen_requests(words: np.ndarray, depth: int, now: Frustum, later: Frustum) -> np.ndarray:
    """Return REQUEST records, with repeats, for the frontier that only the later view will see."""
    requests = np.empty(MAX_VISITS, REQUEST)
    return requests[: _foresee(words, _new_stack(depth), now, later, requests)]


def _new_stack(depth: int) -> np.ndarray:
    """Return a stack that holds the root."""
    stack = np.empty((8 * depth + 1, 7), np.int64)
    stack[0] = HEADER_WORDS, 0, 0, 0, 1 << depth, ALL_PLANES, ALL_PLANES
    return stack


@jit
def _find_regions(
    words: np.ndarray, stack: np.ndarray, frustum: Frustum, pixels: float, regions: np.ndarray
) -> int:
    count, top = 0, 1
    while top and count < MAX_REGIONS:
        top -= 1
        address, x, y, z, size, planes, _ = _entry(stack, top)
        stack[top, 5] = planes = _planes_left(frustum, planes, x, y, z, size)
        if planes == OUTSIDE:
            continue
        link = _link_of(words, address)[2] if size > 1 else BROKEN
        if link > BROKEN and _pixels_across(frustum, x, y, z, size) > pixels:
            top = _push_children(words, stack, top, link, 8)
        else:
            regions[count, 0], regions[count, 1], regions[count, 2] = x, y, z
            regions[count, 3] = size
            count += 1
    return count


@jit
def _foresee(
    words: np.ndarray, stack: np.ndarray, now: Frustum, later: Frustum, requests: np.ndarray
) -> int:
    count, top = 0, 1
    for _ in range(MAX_VISITS):
        if top == 0:
            break
        top -= 1
        address, x, y, z, size, planes_now, planes_later = _entry(stack, top)
        stack[top, 5] = planes_now = _planes_left(now, planes_now, x, y, z, size)
        stack[top, 6] = planes_later = _planes_left(later, planes_later, x, y, z, size)
        error = _pixels_across(later, x, y, z, size)
        # What is wholly in view already is left to the rays, which know what is hidden.
        if planes_later == OUTSIDE or planes_now == 0 or error <= 1 or size == 1:
            continue
        slot, number, link = _link_of(words, address)
        if link > BROKEN:
            top = _push_children(words, stack, top, link, 8 if error > PROBE_PIXELS else 1)
        elif link == ABSENT and planes_now == OUTSIDE:
            requests[count]["slot"] = slot
            requests[count]["link"] = number
            requests[count]["error"] = error
            count += 1
    return count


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
