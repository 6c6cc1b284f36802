"""MagicaVoxel's `.vox`: models of up to 256³ in a scene, and a palette of 255 colours."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image

from svo.arrays.selection import Batch, Selection
from svo.errors import OptionError, warn
from svo.treelets.attributes import DEFAULT_GREY

SIDE = 256
WORLD = 1000  # cells on each side of the origin
COLORS = 255  # index 0 means empty
MAX_VOXELS = 1 << 28  # four bytes each, in a file whose sizes are signed 32-bit numbers
_SAMPLES = 1 << 20


def write(selection: Selection, file: BinaryIO) -> None:
    palette, index_of_color = _palette(selection)
    file.write(b"VOX " + struct.pack("<i", 150) + _chunk(b"MAIN", b""))
    start = file.tell()
    middle, sides = selection.cell_bounds.sum(axis=0) // 2, np.ptp(selection.cell_bounds, axis=0)
    if sides.max() > 2 * WORLD:
        warn(
            f"{selection.file.name}: it is {sides.max():,} cells long, and MagicaVoxel shows only "
            f"those within ±{WORLD}; choose a lower --level or a --region"
        )
    centres = []
    for tile, cells, colors in _tiles(selection):
        low, high = (selection.cell_bounds - tile * SIDE).clip(0, SIDE)
        low = low * (selection.turn is not None)  # else the cells keep their numbers
        size = high - low
        voxels = np.column_stack([cells - low, index_of_color[colors]]).astype(np.uint8)
        file.write(
            _chunk(b"SIZE", _numbers(*size))
            + _chunk(b"XYZI", _numbers(len(voxels)) + voxels.tobytes())
        )
        centres.append(tile * SIDE + low + size // 2 - middle)
    if not centres:
        file.write(_chunk(b"SIZE", _numbers(1, 1, 1)) + _chunk(b"XYZI", _numbers(0)))
    if len(centres) > 1:
        file.write(_scene(centres))
    file.write(_chunk(b"RGBA", palette.tobytes()))
    length = file.tell() - start
    file.seek(start - 4)
    file.write(_numbers(length))


def _packed_colors(batch: Batch) -> np.ndarray:
    colors = batch.attributes.get("color", np.full((len(batch.cells), 3), DEFAULT_GREY))
    return colors.astype(np.int32) @ np.array([1, 1 << 8, 1 << 16], np.int32)


def _palette(selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """Return the (256, 4) RGBA palette and each packed colour's index.

    Up to 255 colours are exact.
    """
    counts = np.zeros(1 << 24, np.int32)
    for batch in selection.batches():
        np.add.at(counts, _packed_colors(batch), np.int32(1))
        if selection.count > MAX_VOXELS:
            raise OptionError(
                f"a .vox file holds {MAX_VOXELS:,} voxels at most; "
                "choose a lower --level or a --region"
            )
    used = np.flatnonzero(counts)
    colors = (used[:, None] >> np.array([0, 8, 16])).astype(np.uint8)
    indices = np.arange(len(used))
    if len(used) > COLORS:
        weights = np.ceil(counts[used] * min(_SAMPLES / selection.count, 1)).astype(np.int64)
        reduced = Image.fromarray(np.repeat(colors, weights, axis=0)[None]).quantize(COLORS)
        indices = np.asarray(reduced)[0, np.cumsum(weights) - 1]
        colors = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:COLORS]
    palette, index_of_color = np.full((COLORS + 1, 4), 255, np.uint8), np.zeros(1 << 24, np.uint8)
    palette[: len(colors), :3], index_of_color[used] = colors, indices + 1
    return palette, index_of_color


def _tiles(selection: Selection) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each cube of 256³ with its cells and packed colours.

    In Morton order each is one run.
    """
    waiting = np.empty((0, 4), np.int32)
    for batch in selection.batches():
        rows = np.concatenate([waiting, np.column_stack([batch.cells, _packed_colors(batch)])])
        borders = np.flatnonzero(np.diff(rows[:, :3] // SIDE, axis=0).any(axis=1)) + 1
        *whole, waiting = np.split(rows, borders)
        yield from map(_tile, whole)
    if len(waiting):
        yield _tile(waiting)


def _tile(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rows[0, :3] // SIDE, rows[:, :3] % SIDE, rows[:, 3]


def _scene(centres: list[np.ndarray]) -> bytes:
    """Make the scene graph: a transform, a group, and a transform and a shape for each model."""
    members = range(2, 2 + 2 * len(centres), 2)
    chunks = [
        _transform(0, np.zeros(3, int)),
        _chunk(b"nGRP", _numbers(1, 0, len(members), *members)),
    ]
    for model, (node, centre) in enumerate(zip(members, centres, strict=True)):
        chunks += [_transform(node, centre), _chunk(b"nSHP", _numbers(node + 1, 0, 1, model, 0))]
    return b"".join(chunks)


def _transform(node: int, translation: np.ndarray) -> bytes:
    text = " ".join(map(str, translation.tolist())).encode()
    frame = _numbers(1, 2) + b"_t" + _numbers(len(text)) + text
    return _chunk(b"nTRN", _numbers(node, 0, node + 1, -1, 0 if node else -1, 1) + frame)


def _numbers(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}i", *numbers)


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + _numbers(len(content), 0) + content
