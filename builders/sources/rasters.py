"""Three-dimensional arrays of samples, read a band at a time wherever they lie."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from svo.builders.scratch.files import new_scratch_file, writing
from svo.builders.sources.reading import Reading
from svo.errors import SvoError

BAND_SAMPLES = 1 << 21
_COPY_BYTES = 1 << 20


class Raster(Protocol):
    """An array of (slices, rows, columns) that can be read in bands. A numpy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, index: tuple[slice, slice], /) -> np.ndarray: ...


@dataclass(frozen=True)
class RawRaster:
    """A raster that lies uncompressed in a file, in C order."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, slice], /) -> np.ndarray:
        slices, rows = (range(size)[part] for size, part in zip(self.shape, index, strict=False))
        band = np.empty((len(slices), len(rows), self.shape[2]), self.dtype)
        with open(self.path, "rb") as file:
            for part, number in zip(band, slices, strict=True):
                file.seek(self.offset + (number * self.shape[1] + rows.start) * band.strides[1])
                if file.readinto(part.reshape(-1).view(np.uint8).data) < part.nbytes:
                    raise SvoError(f"{self.path}: the file was cut short while it was in use")
        return band


@dataclass(frozen=True)
class Layer:
    """One of several interleaved volumes: every so many slices, rows or columns of a raster."""

    whole: Raster
    shape: tuple[int, ...]
    steps: tuple[int, int, int]

    @property
    def dtype(self) -> np.dtype:
        return self.whole.dtype

    def __getitem__(self, index: tuple[slice, slice], /) -> np.ndarray:
        slices, rows = (range(size)[part] for size, part in zip(self.shape, index, strict=False))
        a, b, c = self.steps
        parts = [self.whole[a * k : a * k + 1, b * rows.start : b * rows.stop] for k in slices]
        return np.concatenate([part[:, ::b, ::c] for part in parts])


def _bytes_of(shape: tuple[int, ...], dtype: np.dtype, reading: Reading) -> int:
    if dtype.kind not in "biuf":
        raise reading.error(f"its samples must be single real numbers, not {dtype}")
    if len(shape) != 3 or min(shape) < 1:
        raise reading.error(f"expected samples along three axes, not {shape}")
    return math.prod(shape) * dtype.itemsize


def raw_raster(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, reading: Reading
) -> RawRaster:
    size = _bytes_of(shape, dtype, reading)
    if not 0 <= offset <= path.stat().st_size - size:
        raise reading.error(f"it is cut short: the header promises {size:,} bytes of samples")
    return RawRaster(path, offset, shape, dtype)


def scratch_raster(shape: tuple[int, ...], dtype: np.dtype, reading: Reading) -> RawRaster:
    """Make an empty raster in scratch space, for the caller to fill."""
    reading.resources.limits.require_disk(scratch=_bytes_of(shape, dtype, reading))
    return RawRaster(new_scratch_file(reading.resources.scratch), 0, shape, dtype)


def unpacked_raster(
    stream: BinaryIO, shape: tuple[int, ...], dtype: np.dtype, reading: Reading
) -> RawRaster:
    """Copy a decompressing stream to scratch space, where bands can be read in any order."""
    raster = scratch_raster(shape, dtype, reading)
    append_stream(stream, _bytes_of(shape, dtype, reading), raster.path)
    return raw_raster(raster.path, 0, shape, dtype, reading)


def append_stream(
    stream: BinaryIO | io.BufferedIOBase, size: int, path: Path, is_whole: bool = True
) -> int:
    """Append up to so many bytes to a scratch file, and return how many were missing."""
    while size and (data := stream.read(min(size, _COPY_BYTES))):
        with writing(path) as file:
            file.seek(0, 2)
            size -= file.write(data)
    if is_whole:
        stream.read(1)  # at its end, a compressed stream compares its checksum
    return size


def bands(raster: Raster, thickness: int) -> Iterator[tuple[range, range]]:
    """Cover the raster with ranges of slices and rows, each of a bounded size."""
    slices, rows, columns = raster.shape
    height = max(BAND_SAMPLES // (min(thickness, slices) * columns), 1)
    for first in range(0, slices, thickness):
        for top in range(0, rows, height):
            yield range(first, min(first + thickness, slices)), range(top, min(top + height, rows))


def read_around(
    raster: Raster, slices: range, rows: range, margin: int
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """Read a band with as much margin as exists, and return the padding that it lacks."""
    parts, padding = [], []
    for part, size in zip((slices, rows), raster.shape, strict=False):
        start, stop = part.start - margin, part.stop + margin
        parts.append(slice(max(start, 0), min(stop, size)))
        padding.append((max(-start, 0), max(stop - size, 0)))
    return raster[parts[0], parts[1]], [*padding, (margin, margin)]
