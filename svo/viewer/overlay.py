"""The panels of statistics and key help, set with Pillow's FreeType text."""

from __future__ import annotations

import math
import re
from functools import lru_cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from svo.render.frame import Stats

Rows = tuple[tuple[str, str], ...]

FONT_PIXELS = 13
_BACKGROUND = 12, 14, 18, 255
_LABEL_SHADES = np.linspace(_BACKGROUND, (150, 160, 176, 255), 256).astype(np.uint8)
_VALUE_SHADES = np.linspace(_BACKGROUND, (236, 238, 242, 255), 256).astype(np.uint8)
_WORDS = re.compile(r"\d| +|[^\d ]+")

HELP: Rows = (
    ("drag", "orbit; with Shift or the middle button, pan"),
    ("wheel", "zoom; double-click sets the pivot"),
    ("W A S D  Q E", "fly; Shift is faster, right-drag looks"),
    ("1 - 9", "mode;  + and - detail;  R reset"),
    ("F", "freeze;  P screenshot;  C print command"),
    ("T", "record a path;  H overlay;  Esc quit"),
)


def state_of(stats: Stats, frozen: bool) -> str:
    if frozen:
        return "frozen"
    return (
        "converged"
        if stats.converged
        else "limited by the buffer"
        if stats.buffer_limited
        else "refining"
    )


def status_rows(
    stats: Stats, device: str, view: str, state: str, point: np.ndarray | None, voxel_size: float
) -> Rows:
    digits = min(max(math.ceil(-math.log10(voxel_size)) + 1, 0), 12)  # a tenth of a voxel
    return (
        ("frame", f"{stats.frame_ms:.1f} ms"),
        (
            "draw",
            (
                f"raycast {stats.raycast_ms:.1f}   shade {stats.shade_ms:.1f}   reuse "
                f"{stats.reuse_ms:.1f}   read {stats.readback_ms:.1f}"
            ),
        ),
        (
            "stream",
            (
                f"analysis {stats.analysis_ms:.1f}   presort {stats.presort_ms:.1f}   client "
                f"{stats.client_ms:.1f}   server {stats.server_ms:.1f}"
            ),
        ),
        ("device", device[:44]),
        (
            "slots",
            f"{stats.resident:,} of {stats.slots:,}"
            + (f"   {stats.damaged} damaged" if stats.damaged else ""),
        ),
        (
            "traffic",
            f"{stats.requested} requests   {stats.uploaded_slots} uploads in {stats.copies} copies",
        ),
        ("view", view),
        ("state", state),
        ("cursor", "-" if point is None else "   ".join(f"{x:.{digits}f}" for x in point)),
    )


@lru_cache(maxsize=4)
def panel_pixels(rows: Rows, scale: float) -> np.ndarray:
    """(height, width, 4) uint8. Setting text is slow, so each word and digit is set only once."""
    size = round(FONT_PIXELS * scale)
    margin, line = size * 2 // 3, size * 4 // 3
    column = margin + max(_line(label, size).shape[1] for label, _ in rows) + size
    ink = np.zeros((2 * margin + line * len(rows), column + 25 * size), np.uint8)
    for number, row in enumerate(rows):
        for left, text in zip((margin, column), row, strict=True):
            mask = _line(text, size)
            place = ink[margin + line * number :][:line, left : left + mask.shape[1]]
            place[:] = mask[:, : place.shape[1]]
    labels, values = _LABEL_SHADES.take(ink[:, :column], 0), _VALUE_SHADES.take(ink[:, column:], 0)
    return np.hstack([labels, values])


def _line(text: str, size: int) -> np.ndarray:
    return np.hstack([_word(word, size) for word in _WORDS.findall(text) or [""]])


@lru_cache(maxsize=512)
def _word(text: str, size: int) -> np.ndarray:
    font = _font(size)
    width = size // 3 * len(text) if text.isspace() else math.ceil(font.getlength(text))
    mask = Image.new("L", (max(width, 1), size * 4 // 3))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return np.asarray(mask)


@lru_cache(maxsize=4)
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
