"""The kinds of widget that a panel is described with. Each front end draws all of them.

A widget is a plain value that holds for one frame. One that takes input has an `action`, and
`accepts` tells whether a value is fit for that, since it may come over a network.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from svo.errors import OptionError

Rgb = Sequence[int]


@dataclass
class Widget:
    label: str  # no other widget of its section has the same
    _: KW_ONLY
    action: Callable[[Any], object] | None = None
    joins: bool = False  # whether it stands on the line of the widget before

    def accepts(self, value: object) -> bool:
        return False

    def take(self, value: object) -> None:
        """A value that is refused, such as an empty box, leaves the one before."""
        if self.action and self.accepts(value):
            with contextlib.suppress(OptionError):
                self.action(value)


@dataclass
class Text(Widget):
    text: str = ""  # without it, the label is a hint


@dataclass
class Press(Widget):
    def accepts(self, value: object) -> bool:
        return value is True


@dataclass
class Switch(Widget):
    is_on: bool

    def accepts(self, value: object) -> bool:
        return value is (not self.is_on)


@dataclass
class Choice(Widget):
    chosen: str
    options: Sequence[str]

    def accepts(self, value: object) -> bool:
        return value in self.options


@dataclass
class Numbers(Widget):
    """Fields to type into. The action gets a list of all their values."""

    values: Sequence[float]
    format: str  # as for printf
    step: float = 0  # of a drag or an arrow key, if they have one

    def accepts(self, value: Any) -> bool:
        is_alike = isinstance(value, list) and len(value) == len(self.values)
        return is_alike and all(is_number(each) for each in value)


@dataclass
class Sliders(Widget):
    """The action gets a list of all their values."""

    values: Sequence[float]
    format: str
    low: float
    high: float
    is_logarithmic: bool = False

    def accepts(self, value: Any) -> bool:
        is_alike = isinstance(value, list) and len(value) == len(self.values)
        return is_alike and all(is_number(x) and self.low <= x <= self.high for x in value)


@dataclass
class Ramp(Widget):
    colors: Sequence[Rgb]


@dataclass
class Codes(Widget):
    """A legend, whose action gets the code that was clicked."""

    rows: Sequence[tuple[int, str, Rgb]]

    def accepts(self, value: object) -> bool:
        return any(value == code for code, _, _ in self.rows)


@dataclass
class Plot(Widget):
    """Stacked bars, from the left."""

    bars: Sequence[Sequence[float]]
    room: int  # for so many bars
    parts: Sequence[tuple[str, Rgb]]


class Section(NamedTuple):
    title: str
    widgets: Callable[[], Iterable[Widget]]  # described only when they are needed
    starts_open: bool = True


def is_number(value: Any) -> bool:
    """Whether a value from JSON is a finite number."""
    return isinstance(value, int | float) and abs(value) < 1e300 and math.isfinite(value)
