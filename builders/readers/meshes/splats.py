"""Gaussian splats as coloured points. They come as PLY vertices, as Kerbl and others wrote them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from svo.builders.scratch.columns import Columns, take
from svo.builders.sources.colors import to_bytes
from svo.builders.sources.materials import FAINTEST_GLASS

_COLOR = "f_dc_0", "f_dc_1", "f_dc_2"  # the constant term of spherical harmonics, around grey
_CONSTANT_HARMONIC = 0.5 / math.sqrt(math.pi)
_LEAST_LOGIT = math.log(FAINTEST_GLASS / (1 - FAINTEST_GLASS))


def is_splat(names: Sequence[str]) -> bool:
    return set(_COLOR) <= set(names)


def as_points(columns: Columns, fields: Columns) -> Columns:
    """Give splats their colours, and leave out those that are nearly transparent."""
    colors = 0.5 + _CONSTANT_HARMONIC * np.column_stack([fields[name] for name in _COLOR])
    columns = {"color": to_bytes(colors, 1)} | columns
    if "opacity" not in fields:
        return columns
    return take(columns, np.flatnonzero(fields["opacity"] >= _LEAST_LOGIT))
