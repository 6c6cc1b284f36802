"""Gaussian splats as coloured points: what all their formats share, and the two kinds of PLY.

The plain kind is that of Kerbl and others. The compressed kind is PlayCanvas's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from svo.builders.scratch.columns import Columns, take
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.materials import FAINTEST_GLASS
from svo.builders.sources.primitives import Points

CHUNK_SPLATS = 256  # of a compressed file, which share their ranges
_COLOR = "f_dc_0", "f_dc_1", "f_dc_2"
_CONSTANT_HARMONIC = 0.5 / math.sqrt(math.pi)
_LEAST_LOGIT = math.log(FAINTEST_GLASS / (1 - FAINTEST_GLASS))
_POSITION_BITS, _COLOR_BITS = (11, 10, 11), (8, 8, 8, 8)  # from the highest down


def colors_of_harmonics(constant_terms: np.ndarray) -> np.ndarray:
    return to_bytes(0.5 + _CONSTANT_HARMONIC * constant_terms, 1)


def visible_points(positions: np.ndarray, colors: np.ndarray, alphas: np.ndarray) -> Points:
    """Leave out the splats that are nearly transparent. Colours and alphas run up to 255."""
    is_visible = alphas >= 255 * FAINTEST_GLASS
    return Points({"position": positions[is_visible], "color": colors[is_visible]})


def is_splat(names: Sequence[str]) -> bool:
    return set(_COLOR) <= set(names)


def as_points(columns: Columns, fields: Columns) -> Columns:
    """Give plain splats their colours, and leave out those that are nearly transparent."""
    colors = colors_of_harmonics(np.column_stack([fields[name] for name in _COLOR]))
    columns = {"color": colors} | columns
    if "opacity" not in fields:
        return columns
    return take(columns, np.flatnonzero(fields["opacity"] >= _LEAST_LOGIT))


def is_compressed(names: Sequence[str]) -> bool:
    return {"packed_position", "packed_color"} <= set(names)


def unpacked_points(fields: Columns, chunks: Columns, first: int) -> Points:
    """Unpack the splats from number `first` on. Early files have no ranges for their colours."""
    own = (first + np.arange(len(fields["packed_color"]))) // CHUNK_SPLATS

    def within_ranges(shares: np.ndarray, axes: str) -> np.ndarray:
        low, high = (
            np.column_stack([chunks[f"{end}_{axis}"][own] for axis in axes])
            for end in ("min", "max")
        )
        return low + shares * (high - low)

    positions = within_ranges(_shares(fields["packed_position"], _POSITION_BITS), "xyz")
    rgba = _shares(fields["packed_color"], _COLOR_BITS)
    colors = within_ranges(rgba[:, :3], "rgb") if "min_r" in chunks else rgba[:, :3]
    return visible_points(positions.astype(np.float32), to_bytes(colors, 1), 255 * rgba[:, 3])


def _shares(words: np.ndarray, bits: Sequence[int]) -> np.ndarray:
    """Split words into fields, each from 0 to 1."""
    greatest, shifts = (1 << np.array(bits)) - 1, 32 - np.cumsum(bits)
    return ((words.astype(np.int64)[:, None] >> shifts) & greatest) / greatest
