"""`.binvox`: runs of a dense grid of bits, y fastest, then z, then x."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from svo.builders.scratch.files import writing
from svo.builders.sources.primitives import Source
from svo.builders.sources.rasters import scratch_raster
from svo.builders.sources.reading import Reading
from svo.builders.sources.voxels import voxel_chunks

MAX_HEADER_LINES = 64
_RUNS = 1 << 14  # at a time, which is 4 MiB of cells at most


def read(reading: Reading) -> Source:
    fields: dict[bytes, list[bytes]] = {}
    with open(reading.path, "rb") as file:
        for _ in range(MAX_HEADER_LINES):
            keyword, *values = file.readline(1024).lower().partition(b"#")[0].split() or [b""]
            fields[keyword] = values
            if keyword == b"data":
                break
        offset = file.tell()
    try:
        x, z, y = shape = tuple(map(int, fields[b"dim"]))
        tx, ty, tz = origin = tuple(map(float, fields.get(b"translate", [b"0"] * 3)))
        size = float(fields[b"scale"][0]) / max(shape) if b"scale" in fields else 1.0
        if (
            b"data" not in fields
            or min(shape) < 1
            or not 0 < size < math.inf
            or not np.isfinite(origin).all()
        ):
            raise ValueError
    except (KeyError, IndexError, ValueError, ZeroDivisionError, OverflowError):
        raise reading.error("it has no valid binvox header") from None
    cells = sum(int(runs[:, 1].sum()) for runs in _runs(reading, offset))
    if cells != x * y * z:
        raise reading.error(
            f"it holds {cells:,} cells in place of the {x} x {y} x {z} that it declares"
        )

    raster = scratch_raster(shape, np.dtype(np.uint8), reading)
    with writing(raster.path) as file:
        for runs in _runs(reading, offset):
            if runs[:, 0].any():
                file.write(np.repeat(runs[:, 0], runs[:, 1]).data)
            else:
                file.seek(int(runs[:, 1].sum()), 1)
        file.truncate(cells)
    transform = np.array([[size, 0, 0, tx], [0, 0, size, ty], [0, size, 0, tz], [0, 0, 0, 1]])
    part = partial(voxel_chunks, raster, None, transform, reading.options.sets_grid)
    return Source([part], spacing=size, lattice=(tx, ty, tz))


def _runs(reading: Reading, offset: int) -> Iterator[np.ndarray]:
    """Yield the file's runs in batches, as (n, 2) values and lengths."""
    for start in range(offset, reading.size - 1, 2 * _RUNS):
        data = np.fromfile(reading.path, np.uint8, 2 * _RUNS, offset=start)
        yield data[: len(data) // 2 * 2].reshape(-1, 2)
