"""Drawing the legend of a colour map or of a palette into a picture."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from svo.render.modes import ELEVATION, Legend, color_map, named_codes
from svo.render.style import Style, hideable
from svo.treelets.attributes import ENTRIES, palette
from svo.treelets.description import CHANGE, DISC_RADIUS, Description, unit_name

LINES = 48  # of text would fill the picture's height
LEAST_LINE = 16  # pixels
TICKS, RAMP_LINES = 5, 9
_LONGEST_NAME = 32
_PAPER, _INK = (16, 17, 21, 215), (235, 235, 235)
_LENGTHS = ELEVATION, CHANGE.name, DISC_RADIUS.name, "depth"


def with_legend(
    color: np.ndarray, legend: Legend, style: Style, description: Description
) -> np.ndarray:
    """Return a copy of a picture with the legend in its lower right corner."""
    picture = Image.fromarray(color).copy()
    line = max(picture.height // LINES, LEAST_LINE)
    unit = unit_name(description.notes).replace("µ", "u")  # which the font lacks
    title = f"{legend.name} ({unit})" if unit and legend.name in _LENGTHS else legend.name
    if legend.palette:
        labels, colors = _codes(legend, style, description, max(picture.height // line - 5, 2))
        swatches = colors.repeat(line, axis=0)
        rows = list(range(len(labels)))
    else:
        labels = _ticks(*legend.span)[::-1]
        places = np.linspace(ENTRIES - 1, 0, (RAMP_LINES - 1) * line).round().astype(int)
        swatches = np.pad(color_map(legend.color_map)[places], ((line // 2,) * 2, (0, 0)), "edge")
        rows = np.linspace(0, RAMP_LINES - 1, TICKS).tolist()

    font, margin = ImageFont.load_default(0.8 * line), line // 2
    width = max(font.getlength(title), *(1.5 * line + font.getlength(text) for text in labels), 0)
    card = Image.new(
        "RGBA", (math.ceil(width) + 2 * margin, len(swatches) + 3 * margin + line), _PAPER
    )
    pen, top = ImageDraw.Draw(card), 2 * margin + line
    pen.text((margin, margin), title, _INK, font)
    card.paste(Image.fromarray(swatches.astype(np.uint8)[:, None].repeat(line, 1)), (margin, top))
    for row, text in zip(rows, labels, strict=True):
        pen.text((margin + 1.5 * line, top + (row + 0.5) * line), text, _INK, font, anchor="lm")
    corner = np.subtract(picture.size, card.size) - margin
    picture.alpha_composite(card, tuple(corner.clip(0).tolist()))
    return np.array(picture)


def _ticks(low: float, high: float) -> list[str]:
    """Return evenly spaced values, with the digits that tell them apart."""
    values = np.linspace(low, high, TICKS)
    digits = math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 3 if low < high else 7
    return [
        np.format_float_positional(each, digits, fractional=False, trim="-")
        if 1e-5 < abs(each) < 1e15
        else f"{each:.{digits}g}"
        for each in values
    ]


def _codes(
    legend: Legend, style: Style, description: Description, most: int
) -> tuple[list[str], np.ndarray]:
    """Return the labels and the colours of the codes that are drawn, as far as there is room."""
    assert legend.palette
    hidden = (legend.scalar == hideable(description) and style.hide) or ()
    names = {c: n for c, n in named_codes(legend.name, description).items() if c not in hidden}
    labels = [f"{code} {' '.join(name.split())[:_LONGEST_NAME]}" for code, name in names.items()]
    colors = palette(legend.palette)[[code % ENTRIES for code in names]]
    if 0 < len(labels) <= most:
        return labels, colors
    rest = f"and {len(labels) - most + 1} more" if labels else "none"
    return [*labels[: most - 1], rest], np.vstack([colors[: most - 1], _PAPER[:3]])
