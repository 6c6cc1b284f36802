"""Distinct colours for attributes whose values are codes, not amounts."""

from __future__ import annotations

import colorsys
from functools import cache

import numpy as np

CLASSES, CODES = PALETTES = "classes", "codes"
ENTRIES = 256  # a code takes the entry of its remainder

_GOLDEN = (5**0.5 - 1) / 2  # steps of this around the hue circle stay far from all earlier ones
# The ASPRS classes, in the colours that lidar viewers have made customary.
_CLASS_COLORS = {
    0: (150, 150, 150),  # never classified
    1: (185, 185, 185),  # unclassified
    2: (165, 110, 55),  # ground
    3: (150, 220, 110),  # low vegetation
    4: (70, 180, 60),  # medium vegetation
    5: (20, 125, 35),  # high vegetation
    6: (230, 80, 50),  # building
    7: (255, 0, 255),  # low noise
    8: (255, 220, 0),  # model key point
    9: (40, 110, 240),  # water
    10: (130, 70, 160),  # rail
    11: (90, 90, 100),  # road surface
    12: (240, 235, 150),  # overlap
    13: (255, 190, 90),  # shield wire
    14: (255, 150, 0),  # conductor
    15: (200, 60, 130),  # transmission tower
    16: (0, 200, 200),  # insulator
    17: (120, 140, 200),  # bridge deck
    18: (255, 120, 200),  # high noise
}


@cache
def palette(name: str) -> np.ndarray:
    """Return a palette as (ENTRIES, 3) uint8 sRGB."""
    shades = [(0.75, 0.95), (0.5, 1.0), (0.9, 0.7)]  # saturation and value
    colors = [colorsys.hsv_to_rgb(i * _GOLDEN % 1, *shades[i // 5 % 3]) for i in range(ENTRIES)]
    table = np.rint(255 * np.array(colors)).astype(np.uint8)
    if name == CLASSES:
        table[list(_CLASS_COLORS)] = list(_CLASS_COLORS.values())
    return table
