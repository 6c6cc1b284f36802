"""Where the true surface lies within the voxels of a level: a plane in each, or two at a crease."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from svo.arrays.records import attributes_of
from svo.arrays.selection import CellBlock, Selection
from svo.treelets.attributes import DEFAULT_GREY, decode_normals
from svo.treelets.contours import CONTOUR_STEPS, CREASE, ENDS_ABOVE, ENDS_BELOW, decode_slabs
from svo.treelets.description import Notes
from svo.treelets.morton import cells_of, keys_of

# The columns of a face. Its plane lies at HEIGHT above the cell's centre along the unit NORMAL,
# give or take half of THICKNESS, which is infinite if there is no such face. It reaches from LEAST
# to MOST along the normal of the voxel's other face. All are in cells.
NORMAL, HEIGHT, THICKNESS, LEAST, MOST, COLUMNS = 0, 3, 4, 5, 6, 7
FINER_LEVELS = 3  # that place the planes above the leaves; their centres are then near enough
_USUAL_SPAN = 1.5  # of a cell along a normal
_ROUNDING = 0.5 / CONTOUR_STEPS  # by which a slab's side usually exceeds its geometry


class Planes(NamedTuple):
    cells: np.ndarray  # (n, 3) int32
    faces: np.ndarray  # (n, 2, COLUMNS) float32
    colors: np.ndarray  # (n, 2, 3) uint8

    def take(self, rows: np.ndarray) -> Planes:
        return Planes(*(each[rows] for each in self))


def planes_of(selection: Selection, block: CellBlock) -> Planes:
    """Return those of a block's selected voxels. Their cells count from its corner."""
    file, cells = selection.file, cells_of(block.keys)
    attributes = attributes_of(block.records, with_creases=True)
    planes = _stored_planes(cells, attributes, file.description.notes)
    if len(cells) and (finer := min(file.grid.depth - selection.level, FINER_LEVELS)):
        _measure(planes, selection, block, finer)
    return planes.take(block.filled[tuple(cells.T)])


def _stored_planes(cells: np.ndarray, attributes: dict[str, np.ndarray], notes: Notes) -> Planes:
    faces = np.zeros((len(cells), 2, COLUMNS), np.float32)
    faces[:, 0, :HEIGHT], faces[..., THICKNESS:] = attributes["normal"], (1, -np.inf, np.inf)
    faces[:, 1, THICKNESS], colors = np.inf, np.empty((len(cells), 2, 3), np.uint8)
    colors[:, 0] = colors[:, 1] = attributes.get("color", DEFAULT_GREY)
    if notes.has_contours:
        whole = _set_slabs(faces[:, 0], attributes["contour"])
    if notes.has_creases:
        rows = np.flatnonzero(attributes[CREASE][:, 2:6].any(axis=1))
        creases, both = attributes[CREASE][rows], faces[rows]
        both[:, 1, :HEIGHT] = decode_normals(creases[:, :2].view(np.int8))
        _set_slabs(both[:, 0], creases[:, 4:6])
        ends = (creases[:, 2:3] & np.array([ENDS_BELOW, ENDS_ABOVE])) > 0
        both[:, 0, LEAST:] = np.where(
            ends, _set_slabs(both[:, 1], creases[:, 2:4]), (-np.inf, np.inf)
        )
        both[:, 1, LEAST:] = whole[rows]
        faces[rows] = both
        if creases.shape[1] > 6:
            colors[rows, 1] = creases[:, 6:]
    return Planes(cells, faces, colors)


def _set_slabs(faces: np.ndarray, slabs: np.ndarray) -> np.ndarray:
    """Put faces in the middle of their slabs, and return the (n, 2) heights of the slabs' sides."""
    spans = np.abs(faces[:, :HEIGHT]).sum(axis=1, keepdims=True)
    sides = (decode_slabs(slabs) + np.array([_ROUNDING, -_ROUNDING])) * spans
    faces[:, HEIGHT], faces[:, THICKNESS] = sides.mean(axis=1), sides[:, 1] - sides[:, 0]
    return sides


def _measure(planes: Planes, selection: Selection, block: CellBlock, finer: int) -> None:
    """Put each plane at the mean height of the voxels that lie so many levels below it."""
    file, count, faces = selection.file, len(planes.cells), planes.faces[:, 0]
    box = (block.corner + np.array([[0], [len(block.filled)]])) << (
        file.grid.depth - selection.level
    )
    sums = np.zeros((3, count))
    for cells, attributes in Selection(file, selection.level + finer, box).batches():
        within = cells - (block.corner << finer)
        owners, points = np.searchsorted(block.keys, keys_of(within >> finer)), within + 0.5
        if file.description.notes.has_contours:
            normals, middles = (
                attributes["normal"],
                decode_slabs(attributes["contour"]).mean(axis=1),
            )
            points += normals * (middles * np.abs(normals).sum(axis=1))[:, None]
        offsets = points / 2**finer - (within >> finer) - 0.5
        heights = np.einsum("ij,ij->i", offsets, faces[owners, :HEIGHT])
        sums += [np.bincount(owners, heights**power, count) for power in range(3)]
    mean, mean_square = sums[1:] / sums[0]
    faces[:, HEIGHT], faces[:, THICKNESS] = mean, np.sqrt(12 * (mean_square - mean**2).clip(0))
    if not (file.description.notes.has_contours and selection.level + finer == file.grid.depth):
        # A voxel that the surface only grazes has few below it, and those lie all on one side.
        faces[:, THICKNESS] = faces[:, THICKNESS].clip(_USUAL_SPAN / 2**finer)
