"""Colours whose range a file does not declare: 0 to 1, 0 to 255 or 0 to 65535."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from svo.builders.scratch.columns import Columns
from svo.builders.scratch.store import Store, load
from svo.treelets.attributes import DEFAULT_GREY

_SLACK = 1.5  # lit or filtered colours overshoot 1 a little; 2 is surely a byte


def greatest(colors: np.ndarray) -> float:
    if colors.dtype.kind != "f":
        return float(colors.max(initial=0))
    return float(np.max(colors, initial=0, where=np.isfinite(colors)))


def full_scale(most: float) -> float:
    return 1.0 if most <= _SLACK else 255.0 if most <= 256 else 65535.0


def to_bytes(colors: np.ndarray, scale: float | None = None) -> np.ndarray:
    """Scale colours to bytes, given the value that means white. NaN becomes the default grey."""
    if colors.dtype == np.uint8 and scale in (None, 255):
        return colors
    scaled = colors.astype(np.float32) * np.float32(255 / (scale or full_scale(greatest(colors))))
    if colors.dtype.kind == "f":
        scaled = np.nan_to_num(scaled, nan=DEFAULT_GREY)
    return np.rint(scaled.clip(0, 255)).astype(np.uint8)


def tints_of(colors: np.ndarray) -> np.ndarray:
    """Add an opaque alpha to (..., 3) uint8 colours."""
    tints = np.full((*colors.shape[:-1], 4), 255, np.uint8)
    tints[..., :3] = colors[..., :3]
    return tints


def with_byte_colors(chunks: Iterable[Columns], store: Store) -> Iterator[Columns]:
    """Convert the `color` column by the range of all these chunks, for a source with several
    ranges.

    Only the last chunk or a 16-bit value settles the range. Until then the chunks wait in the
    store.
    """
    waiting, most = [], 0.0
    chunks = iter(chunks)
    for chunk in chunks:
        if "color" not in chunk or chunk["color"].dtype == np.uint8:
            yield chunk
            continue
        waiting.append(store.put(chunk))
        most = max(most, greatest(chunk["color"]))
        if full_scale(most) > 255:
            break
    for chunk in itertools.chain(map(load, waiting), chunks):
        yield chunk | {"color": to_bytes(chunk["color"], full_scale(most))}
    for stored in waiting:
        store.discard(stored)
