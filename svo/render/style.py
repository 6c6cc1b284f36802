"""The options that change how a picture looks, other than its mode."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from svo.errors import OptionError, warn
from svo.treelets.attributes import CLASSES, Attribute, is_scalar
from svo.treelets.description import Description, Span
from svo.treelets.grid import CellBox, Vector, cells_in, checked_vector

BACKGROUND = 24, 26, 32, 255
TRANSPARENT = "none"
MAX_POINT_SIZE = 16  # the work grows with its square
MAX_EXPOSURE = 12  # stops, which span all of sRGB

Color = str | Sequence[int]


@dataclass(frozen=True)
class Style:
    """The checked values of `Renderer`'s options of the same names."""

    shadows: bool = False
    sun: Vector | None = None
    clip: tuple[float, ...] | None = None
    range: Span | None = None
    background: tuple[int, ...] | str | None = None
    edges: bool = False
    point_size: float = 1.0
    hide: tuple[int, ...] | None = None
    far: float | None = None
    exposure: float = 0.0

    def changed(self, description: Description, **options: Any) -> Style:
        """Return this style with other values, which are checked."""
        checked: dict[str, Any] = {n: v if v is None else _CHECKS[n](v) for n, v in options.items()}
        style = replace(self, **checked)
        style.clipped_cells(description)
        if style.hide != self.hide:
            _check_hidden(set(style.hide or ()) - set(self.hide or ()), description)
        size = 1.0 if checked.get("point_size", 1) is None else style.point_size
        if size not in (self.point_size, 1, 0) and not description.notes.has_radius:
            warn("the point size has no effect, for the model was built without --keep-points")
        switches = {"shadows": bool(style.shadows), "edges": bool(style.edges)}
        return replace(style, point_size=size, exposure=style.exposure or 0.0, **switches)  # type: ignore[arg-type]

    def seen_from(self, way: float, mode: str) -> Style:
        """Return this style for a camera that is so much further along its view."""
        if not way:
            return self
        span = (
            (self.range[0] - way, self.range[1] - way) if self.range and mode == "depth" else None
        )
        return replace(self, far=self.far and max(self.far - way, 1e-30), range=span or self.range)

    def hidden_keys(self, description: Description) -> np.ndarray:
        """Return the hidden codes as they are stored, widened to uint64 and sorted."""
        if not (self.hide and (attribute := hideable(description))):
            return np.empty(0, np.uint64)
        codes = np.array(self.hide)
        stored = codes.astype(attribute.dtype)
        return np.sort(stored[stored == codes].view(f"u{stored.itemsize}").astype(np.uint64))

    @property
    def background_bytes(self) -> bytes:
        """Red, green, blue and alpha."""
        if isinstance(self.background, str):
            return bytes(4)
        return bytes((*self.background, 255) if self.background else BACKGROUND)

    def clipped_cells(self, description: Description) -> CellBox | None:
        """Return the leaf cells that overlap the clip box."""
        if self.clip is None:
            return None
        low, high = cells_in(self.clip, description.grid).clip(0, description.grid.resolution)
        if (low >= description.cell_bounds[1]).any() or (high <= description.cell_bounds[0]).any():
            raise OptionError(
                "the clip box lies outside the model, which spans {} to {}".format(
                    *description.bounds
                )
            )
        return tuple(low.tolist()), tuple(high.tolist())


def hideable(description: Description) -> Attribute | None:
    """Return the attribute that `hide` speaks of: the classes, the labels, or else other codes."""
    palettes = description.notes.palettes
    coded = [a for a in description.layout.attributes if a.name in palettes and is_scalar(a)]
    return min(coded, key=lambda a: (palettes[a.name] != CLASSES, a.name != "label"), default=None)


def _check_hidden(codes: set[int], description: Description) -> None:
    if not codes:
        return
    if not (attribute := hideable(description)):
        raise OptionError(
            "the model has no classes or labels to hide; build it with --keep-points, or with "
            "classification or label among its --attributes"
        )
    listed = description.notes.codes.get(attribute.name)
    low, high = description.ranges.get(attribute.name, (math.inf, -math.inf))
    if absent := codes - set(listed) if listed else {c for c in codes if not low <= c <= high}:
        known = ", ".join(f"{code:.15g}" for code in listed) if listed else f"{low:g} to {high:g}"
        words = ", ".join(map(str, sorted(absent)))
        warn(f"the {attribute.name} {words} does not occur in the model, which has {known}")


def _checked_codes(codes: str | int | Iterable[int]) -> tuple[int, ...] | None:
    with contextlib.suppress(TypeError, ValueError):
        words: list[Any] = list(codes) if isinstance(codes, Iterable) else [codes]
        words = codes.replace(",", " ").split() if isinstance(codes, str) else words
        if all(float(word).is_integer() and abs(int(word)) < 2**53 for word in words):
            return tuple(sorted({int(word) for word in words})) or None
    raise OptionError(f"the codes to hide must be whole numbers, as in 3,4,5; not {codes!r}")


def _checked_point_size(size: float) -> float:
    if not (isinstance(size, Real) and 0 <= size <= MAX_POINT_SIZE):
        raise OptionError(f"the point size must be from 0 to {MAX_POINT_SIZE}, not {size!r}")
    return float(size)


def _checked_exposure(stops: float) -> float:
    if not (isinstance(stops, Real) and abs(stops) <= MAX_EXPOSURE):
        raise OptionError(
            f"the exposure must be from -{MAX_EXPOSURE} to {MAX_EXPOSURE} stops, not {stops!r}"
        )
    return float(stops)


def _checked_far(far: float) -> float | None:
    if not (isinstance(far, Real) and far > 0):
        raise OptionError(f"the far distance must be above zero, not {far!r}")
    return float(far) if far < math.inf else None


def _checked_sun(sun: ArrayLike) -> Vector:
    if not any(direction := checked_vector(sun, "the direction of the sun")):
        raise OptionError("the direction of the sun must not be zero")
    return direction


def _checked_clip(clip: ArrayLike) -> tuple[float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        low, high = corners = np.asarray(clip, np.float64).reshape(2, 3)
        if (low < high).all():
            return tuple(corners.ravel().tolist())
    raise OptionError(
        "a clip box is six numbers, its lowest corner and then its highest, and must not be empty"
    )


def _checked_range(span: Sequence[float]) -> Span:
    with contextlib.suppress(TypeError, ValueError):
        low, high = np.asarray(span, np.float64).tolist()
        if -math.inf < low < high < math.inf:
            return low, high
    raise OptionError(f"a range is two finite numbers, the lower one first; not {span!r}")


def _checked_background(color: Color) -> tuple[int, ...] | str:
    from PIL import ImageColor

    with contextlib.suppress(TypeError, ValueError):
        if isinstance(color, str) and color.strip().lower() == TRANSPARENT:
            return TRANSPARENT
        if isinstance(color, str):
            is_list = color.strip()[:1].isdigit() and "," in color
            color = [*map(int, color.split(","))] if is_list else ImageColor.getrgb(color.strip())
        if len(color) == 3 and all(isinstance(c, Integral) and 0 <= c <= 255 for c in color):
            return tuple(map(int, color))
    raise OptionError(
        f"the background must be none, a name such as white, #rrggbb, or three numbers up to 255; "
        f"not {color!r}"
    )


_CHECKS: dict[str, Any] = {
    "shadows": bool,
    "sun": _checked_sun,
    "clip": _checked_clip,
    "range": _checked_range,
    "background": _checked_background,
    "edges": bool,
    "point_size": _checked_point_size,
    "hide": _checked_codes,
    "far": _checked_far,
    "exposure": _checked_exposure,
}
