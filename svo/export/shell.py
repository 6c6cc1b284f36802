"""A smooth, watertight and manifold mesh: the skin of the filled cells, drawn onto the surface.

Each face between a filled and an empty cell becomes two triangles, so the mesh is closed whatever
the planes are. A corner of the cells gets a vertex for each *patch* of faces that passes it, as in
dual marching cubes. That vertex depends on the cells around it alone, so blocks leave no seam.

A block's upper neighbours come later in Morton order. So it is meshed in a *window* that is shifted
downwards, and passes its upper rim on to the seven windows that need it.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from svo.arrays.selection import Selection
from svo.arrays.solid import BLOCK_HEIGHT
from svo.errors import warn
from svo.export.meshes import Part
from svo.export.planes import Planes, planes_of
from svo.export.vertices import REACH, settle
from svo.treelets.morton import keys_of

SIDE = 1 << BLOCK_HEIGHT
RIM = 2 * REACH  # a window's cells below its block
WIDTH = RIM + SIDE
# The corners whose vertices a window makes. Its faces also use those one below.
FIRST_CORNER, LAST_CORNER = REACH + 1, WIDTH - REACH
MOST_BURIED = 0.1  # of the voxels; more are worth a warning
LEAST_GROWTH = 3.6  # of the voxels from level to level, while they still close a surface

_OCTANTS = (np.arange(8)[:, None] >> np.arange(3)) & 1
_STRIDES = np.array([WIDTH * WIDTH, WIDTH, 1])


class _Patches(NamedTuple):
    """Tables by whether a neck is opened, and by a corner's *case*, which has a bit for each cell.

    A *neck* is an edge between two filled cells whose faces form one patch at both of its ends.
    Four faces would share it. So there the empty cells are joined instead.
    """

    counts: np.ndarray  # (2, 256)
    of_faces: np.ndarray  # (2, 256, 3, 8): the patch of the face above a cell, along an axis
    middles: np.ndarray  # (2, 256, 4, 3): the mean of each patch's faces, from the corner
    necks: np.ndarray  # (256,): the way to the other end of what may be a neck, or zero


@cache
def _patches() -> _Patches:
    tables = _Patches(
        np.zeros((2, 256), int),
        np.zeros((2, 256, 3, 8), int),
        np.zeros((2, 256, 4, 3)),
        np.zeros(256, int),
    )
    for is_opened, case in itertools.product((0, 1), range(1, 255)):
        patches: list[set[tuple[int, int]]] = []
        edges = dict(_pairs_of_faces(case, is_opened))
        for pair in itertools.chain(*edges.values()):
            joined = pair.union(*(patch for patch in patches if patch & pair))
            patches = [*(patch for patch in patches if not patch & pair), joined]
        for way, pairs in edges.items():
            if not is_opened and len(pairs) == 2 and any(pairs[0] | pairs[1] <= p for p in patches):
                tables.necks[case] = way
        tables.counts[is_opened, case] = len(patches)
        for number, patch in enumerate(patches):
            tables.middles[is_opened, case, number] = (
                _OCTANTS[sorted(patch)].mean(axis=(0, 1)) - 0.5
            )
            for lower, upper in patch:
                tables.of_faces[is_opened, case, (upper - lower) // 2, lower] = number
    return tables


def _pairs_of_faces(case: int, is_opened: int) -> Iterator[tuple[int, list[set[tuple[int, int]]]]]:
    """Yield each edge at a corner, with the pairs of faces that join there. A face is two cells."""
    for axis, side in itertools.product(range(3), range(2)):
        first, u, v = side << axis, 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
        ring = [first, first | u, first | u | v, first | v]
        around = [
            (min(a, b), max(a, b)) for a, b in zip(ring, np.roll(ring, 1).tolist(), strict=True)
        ]
        faces = [(a, b) for a, b in around if (case >> a ^ case >> b) & 1]
        pairs = [set(faces)] if faces else []
        if len(faces) == 4:
            pairs = [
                {f for f in faces if cell in f} for cell in ring if case >> cell & 1 == is_opened
            ]
        yield (2 * side - 1) * int(_STRIDES[axis]), pairs


class _Window:
    """The cells of a block and of the rims below it, and the vertices that were made there."""

    def __init__(self, corner: np.ndarray) -> None:
        self.corner = corner  # of its block
        self.boxes: list[tuple[np.ndarray, np.ndarray]] = []  # each lowest cell, and what is filled
        self.planes: list[Planes] = []
        self.numbers: list[np.ndarray] = []  # rows of a corner's place, and its first vertex

    def filled(self) -> np.ndarray:
        filled = np.zeros((WIDTH,) * 3, np.uint8)
        for low, cells in self.boxes:
            filled[*map(slice, low, low + cells.shape)] = cells
        return filled


class Shell:
    def __init__(self, selection: Selection) -> None:
        """The selection must be filled."""
        self._selection, description = selection, selection.file.description
        self._has_creases = (
            description.notes.has_creases and selection.level == description.grid.depth
        )
        self._windows: dict[int, _Window] = {}
        self._waiting: list[int] = []  # their keys, as a heap
        self._vertices = self._buried = 0

    def __iter__(self) -> Iterator[Part]:
        _warn_if_scattered(self._selection)
        voxels = 0
        for block in self._selection.blocks():
            yield from self._mesh_until(block.key)
            planes = planes_of(self._selection, block)
            voxels += len(planes.cells)
            for step in _OCTANTS:
                start = step * (SIDE - RIM)
                if (cells := block.filled[*(slice(each, None) for each in start)]).any():
                    window = self._window_at(block.corner + SIDE * step)
                    own = planes.take((planes.cells >= start).all(axis=1))
                    cells = cells if block.is_full else cells.copy()  # which frees the rest
                    window.boxes.append((RIM * (1 - step), cells))
                    shifted = own.cells + np.int32(RIM - SIDE * step)
                    window.planes.append(own._replace(cells=shifted))
        yield from self._mesh_until(1 << 63)
        self._selection.count = voxels  # without the enclosed cells
        if self._buried > MOST_BURIED * voxels:
            warn(
                f"{self._selection.file.name}: {self._buried / voxels:.0%} of its voxels lie "
                "within a closed surface, and a smooth mesh leaves them out"
            )

    def _window_at(self, corner: np.ndarray) -> _Window:
        key = int(keys_of(corner[None] // SIDE)[0])
        if key not in self._windows:
            self._windows[key] = _Window(corner)
            heapq.heappush(self._waiting, key)
        return self._windows[key]

    def _mesh_until(self, end: int) -> Iterator[Part]:
        while self._waiting and self._waiting[0] < end:
            window = self._windows.pop(heapq.heappop(self._waiting))
            if part := self._mesh(window):
                yield part

    def _mesh(self, window: _Window) -> Part | None:
        cases, tables = _cases(window.filled()), _patches()
        planes = Planes(*map(np.concatenate, zip(*window.planes, strict=True)))
        self._buried += _count_buried(cases, planes.cells)
        span = (slice(FIRST_CORNER - 1, LAST_CORNER + 1),) * 3
        corners = np.argwhere((cases[span] != 0) & (cases[span] != 255)) + (FIRST_CORNER - 1)
        if not len(corners):
            return None
        corners, cases = np.ascontiguousarray(corners), cases.ravel()
        places = corners @ _STRIDES
        own_cases, necks = cases[places], tables.necks[cases[places]]
        are_opened = (necks != 0) & (tables.necks[cases[places + necks]] == -necks)
        kinds = are_opened.astype(int), own_cases
        counts, is_own = tables.counts[kinds], corners.min(axis=1) >= FIRST_CORNER
        firsts, owners = np.cumsum(counts) - counts, np.arange(len(places)).repeat(counts)
        patches = np.arange(len(owners)) - firsts[owners]

        offsets = tables.middles[kinds[0][owners], own_cases[owners], patches]
        colors, is_on_edge = settle(planes, corners[owners], offsets, WIDTH, self._has_creases)
        vertices = self._selection.turned(corners[owners] + (window.corner - RIM) + offsets, 0)
        numbers = self._number(window, places, corners, counts * is_own)[owners] + patches
        quads = _quads(places, is_own, kinds, firsts)
        triangles, is_new = _split(quads, vertices, is_on_edge), is_own[owners]
        return Part(vertices[is_new], colors[is_new], numbers[triangles], vertices[triangles])

    def _number(
        self, window: _Window, places: np.ndarray, corners: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Return each corner's first vertex in the whole mesh, and tell the windows that follow."""
        numbers = self._vertices + np.cumsum(counts) - counts
        self._vertices += int(counts.sum())
        for earlier in window.numbers:
            numbers[np.searchsorted(places, earlier[0])] = earlier[1]
        for step in _OCTANTS[1:]:
            is_shared = (counts > 0) & (corners[:, step > 0] == LAST_CORNER).all(axis=1)
            if is_shared.any():
                shared = np.array([places[is_shared] - SIDE * step @ _STRIDES, numbers[is_shared]])
                self._window_at(window.corner + SIDE * step).numbers.append(shared)
        return numbers


def _warn_if_scattered(selection: Selection) -> None:
    """A surface has four times as many voxels on each level, and single points have no more."""
    description = selection.file.description
    growths = np.divide(description.level_voxels[1:], description.level_voxels[:-1])
    closed = 1 + int(np.flatnonzero(growths >= LEAST_GROWTH).max(initial=0))
    if description.notes.has_radius and selection.level > closed:
        warn(
            f"{selection.file.name}: at level {selection.level} its points lie too far apart to "
            f"form a surface; choose level {closed}"
        )


def _cases(filled: np.ndarray) -> np.ndarray:
    """Return the case of each cell's lowest corner."""
    cases = np.zeros_like(filled)
    for bit, step in enumerate(_OCTANTS):
        cases[1:, 1:, 1:] |= filled[*map(slice, step, step + WIDTH - 1)] * np.uint8(1 << bit)
    return cases


def _count_buried(cases: np.ndarray, cells: np.ndarray) -> int:
    """Count a window's own voxels that touch no empty cell."""
    own = cells[((cells >= FIRST_CORNER) & (cells <= LAST_CORNER)).all(axis=1)]
    return int(
        (cases.ravel()[(own @ _STRIDES)[:, None] + _OCTANTS @ _STRIDES] == 255).all(axis=1).sum()
    )


def _quads(
    places: np.ndarray, is_own: np.ndarray, kinds: tuple[np.ndarray, np.ndarray], firsts: np.ndarray
) -> np.ndarray:
    """Return (n, 4) vertices, anticlockwise from outside, of the faces below the own corners."""
    (are_opened, cases), found = kinds, []
    for axis in range(3):
        u, v = 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
        highest = np.flatnonzero(is_own & ((cases ^ cases >> (1 << axis)) & 1 == 1))
        cells = np.array([u | v, v, 0, u])  # the one below the face, as each of its corners sees it
        rows = np.searchsorted(places, places[highest, None] - _OCTANTS[cells] @ _STRIDES)
        quads = firsts[rows] + _patches().of_faces[are_opened[rows], cases[rows], axis, cells]
        found.append(np.where(cases[highest, None] & 1, quads, quads[:, ::-1]))
    return np.concatenate(found)


def _split(quads: np.ndarray, vertices: np.ndarray, is_on_edge: np.ndarray) -> np.ndarray:
    """Cut each quad along the diagonal that follows an edge, or else along the shorter one."""
    ends, others = quads[:, :2], quads[:, 2:]
    lengths = np.linalg.norm(vertices[ends] - vertices[others], axis=2)
    lengths[is_on_edge[ends] & is_on_edge[others]] = 0
    quads = np.where(lengths[:, :1] <= lengths[:, 1:], quads, np.roll(quads, 1, axis=1))
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
