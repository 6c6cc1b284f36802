"""Choosing the value at which a volume's surface lies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from svo.builders.sources.reading import Reading

if TYPE_CHECKING:
    from svo.builders.sources.volume import Volume

# In Hounsfield units air is -1000. A scanner fills the corners outside its field with far less.
_BELOW_AIR, _AIR = -1400, range(-1200, -500)
_BINS = 256


def value_range(volume: Volume, above: float = -np.inf) -> tuple[float, float]:
    ranges = np.array(
        [(v.min(initial=np.inf), v.max(initial=-np.inf)) for v in _finite(volume, above)]
    )
    return float(ranges[:, 0].min()), float(ranges[:, 1].max())


def choose_level(volume: Volume, low: float, high: float, reading: Reading) -> tuple[float, float]:
    """Return the iso-value, and the sign that makes the inside positive."""
    # A signed distance is negative inside. It shows as floats that are positive at all corners.
    last_slice, last_row, _ = np.subtract(volume.raster.shape, 1)
    rows = [volume.raster[k : k + 1, j : j + 1] for k in (0, last_slice) for j in (0, last_row)]
    corners = volume.values(np.array([row[0, 0, [0, -1]] for row in rows]))
    is_distance = (
        volume.raster.dtype.kind == "f"
        and low < 0 < corners.min()
        and corners.mean() > (low + high) / 2
    )
    iso = reading.options.iso
    if iso is None and low < _BELOW_AIR and (corners == low).all():
        least, _ = value_range(volume, above=low)
        low = least if _AIR.start <= least < min(_AIR.stop, high) else low
    if iso is None:
        iso = 0.0 if is_distance else _threshold(volume, low, high, reading)
    if iso > high or (low == high == iso == 0):
        raise reading.error(
            f"there is no surface at {iso:g}; its values run from {low:g} to {high:g}"
        )
    return iso, -1.0 if is_distance and iso < corners.min() else 1.0


def _finite(volume: Volume, above: float = -np.inf) -> Iterator[np.ndarray]:
    for values in volume.blocks():
        yield values[(values > above) & (values < np.inf)]


def _threshold(volume: Volume, low: float, high: float, reading: Reading) -> float:
    """Choose an iso-value: halfway for a mask, and else by Otsu's method.

    That is Otsu, "A Threshold Selection Method from Gray-Level Histograms", 1979.
    """
    if low == high:
        return high / 2
    counts = np.sum([np.histogram(v, _BINS, (low, high))[0] for v in _finite(volume)], axis=0)
    if np.count_nonzero(counts) == 2:  # a mask
        return (low + high) / 2
    otsu = reading.module("skimage.filters", "volume").threshold_otsu
    end = int(otsu(hist=(counts, np.arange(1, _BINS + 1))))
    gap = np.flatnonzero(counts[end:])[0]  # all across it is as good, and its middle is the best
    iso = float(low + (high - low) / _BINS * (end + gap / 2))
    reading.warn(
        f"no --iso was given, so the surface is at {iso:g}; its values run from {low:g} to {high:g}"
    )
    return iso
