"""The panel's widgets and the overlay's shapes, in Dear ImGui."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
from slimgui import imgui

from svo.viewer import widgets
from svo.viewer.overlay import BLACK, WHITE, Dot, Label, Line, Shape
from svo.viewer.widgets import Rgb, Section, Widget

LABEL_WIDTH = 7  # in heights of the font
CODE_ROWS = 8  # any more are scrolled
_FIXED = imgui.WindowFlags.NO_MOVE | imgui.WindowFlags.NO_TITLE_BAR | imgui.WindowFlags.NO_RESIZE
_CLAMPED = imgui.SliderFlags.ALWAYS_CLAMP | imgui.SliderFlags.NO_ROUND_TO_FORMAT

Value = TypeVar("Value")


class Sidebar:
    def __init__(self) -> None:
        self._typed: dict[str, float] = {}  # by field, while the typing lasts

    def draw(self, sections: Sequence[Section], size: tuple[int, int]) -> None:
        imgui.set_next_window_pos((0, 0))
        imgui.set_next_window_size(size)
        imgui.set_next_window_bg_alpha(1)
        imgui.begin("panel", flags=_FIXED)
        imgui.push_item_width(-LABEL_WIDTH * imgui.get_font_size())
        for title, describe, starts_open in sections:
            flags = imgui.TreeNodeFlags.DEFAULT_OPEN if starts_open else imgui.TreeNodeFlags.NONE
            if not title or imgui.collapsing_header(title, flags=flags)[0]:
                for widget in list(describe()):
                    if widget.joins:
                        imgui.same_line()
                    if (value := self._widget(widget)) is not None:
                        widget.take(value)
        imgui.pop_item_width()
        imgui.end()

    def _widget(self, widget: Widget) -> object:
        """Draw a widget, and return its new value if it was changed."""
        match widget:
            case widgets.Text():
                _text(widget)
            case widgets.Press():
                return imgui.button(widget.label) or None
            case widgets.Switch():
                return _if_changed(*imgui.checkbox(widget.label, widget.is_on))
            case widgets.Choice():
                return _choice(widget)
            case widgets.Sliders():
                return _sliders(widget)
            case widgets.Numbers(values=(low, high)) if widget.step:
                is_changed, ends = imgui.drag_float2(
                    widget.label, (low, high), widget.step, format="%g"
                )
                return _if_changed(is_changed, list(ends))
            case widgets.Numbers():
                return self._fields(widget)
            case widgets.Ramp():
                _ramp(widget)
            case widgets.Codes():
                return _codes(widget)
            case widgets.Plot():
                _plot(widget)
        return None

    def _fields(self, widget: widgets.Numbers) -> list[float] | None:
        """A number counts once its typing has ended."""
        values, gap = list(widget.values), imgui.get_style().item_inner_spacing[0]
        width = (imgui.calc_item_width() + gap) / len(values) - gap
        for number, value in enumerate(widget.values):
            name = f"##{widget.label} {number}"
            imgui.set_next_item_width(width)
            is_typed, typed = imgui.input_double(name, value, format=widget.format)
            if is_typed:
                self._typed[name] = typed
            if not imgui.is_item_active():
                values[number] = self._typed.pop(name, value)
            imgui.same_line(0, gap)
        imgui.text(widget.label)
        return _if_changed(values != list(widget.values), values)


def draw_overlay(shapes: Iterable[Shape], left: int) -> None:
    """`left` is where the picture begins."""
    canvas = imgui.get_background_draw_list()
    for shape in shapes:
        match shape:
            case Line((x0, y0), (x1, y1), width, color):
                canvas.add_line((left + x0, y0), (left + x1, y1), _packed(color), width)
            case Dot((x, y), radius, color):
                canvas.add_circle_filled((left + x, y), radius, _packed(color))
            case Label(text, (x, top), height):
                start = left + x - imgui.calc_text_size(text)[0]
                canvas.add_rect_filled(
                    (start - 2, top), (left + x + 2, top + height), _packed(BLACK)
                )
                canvas.add_text((start, top), _packed(WHITE), text)


def _packed(color: Rgb) -> int:
    return int.from_bytes(bytes([*color, 255]), "little")


def _if_changed(is_changed: bool, value: Value) -> Value | None:
    return value if is_changed else None


def _text(widget: widgets.Text) -> None:
    imgui.text_disabled(widget.label)
    if widget.text:
        imgui.same_line(max(6 * imgui.get_font_size(), imgui.get_item_rect_max()[0] + 4))
        imgui.text(widget.text)


def _choice(widget: widgets.Choice) -> str | None:
    if not imgui.begin_combo(widget.label, widget.chosen, imgui.ComboFlags.HEIGHT_LARGE):
        return None
    clicked = [each for each in widget.options if imgui.selectable(each, each == widget.chosen)[0]]
    imgui.end_combo()
    return clicked[0] if clicked else None


def _sliders(widget: widgets.Sliders) -> list[float] | None:
    flags = _CLAMPED | imgui.SliderFlags.LOGARITHMIC if widget.is_logarithmic else _CLAMPED
    settings = widget.low, widget.high, widget.format, flags
    first, *others = widget.values
    if others:
        is_changed, ends = imgui.slider_float2(widget.label, (first, others[0]), *settings)
        return _if_changed(is_changed, list(ends))
    is_changed, value = imgui.slider_float(widget.label, first, *settings)
    return _if_changed(is_changed, [value])


def _ramp(widget: widgets.Ramp) -> None:
    (left, top), height = imgui.get_cursor_screen_pos(), imgui.get_font_size()
    width, canvas = imgui.calc_item_width(), imgui.get_window_draw_list()
    step = width / (len(widget.colors) - 1)
    for k, (before, after) in enumerate(pairwise(map(_packed, widget.colors))):
        corners = (left + step * k, top), (left + step * (k + 1), top + height)
        canvas.add_rect_filled_multi_color(*corners, before, after, after, before)
    imgui.dummy((width, height))
    imgui.same_line()
    imgui.text(widget.label)


def _codes(widget: widgets.Codes) -> int | None:
    clicked, rows = None, min(len(widget.rows), CODE_ROWS + 0.5)
    imgui.begin_child(widget.label, (0, rows * imgui.get_text_line_height_with_spacing() + 1))
    for code, text, color in widget.rows:
        start = imgui.get_cursor_screen_pos()
        if imgui.selectable(f"##code {code}")[0]:  # a name would be taken for a widget's id
            clicked = code
        imgui.set_cursor_screen_pos(start)
        _swatch(text, color)
    imgui.end_child()
    return clicked


def _plot(widget: widgets.Plot) -> None:
    (left, top), canvas = imgui.get_cursor_screen_pos(), imgui.get_window_draw_list()
    width, height = imgui.get_content_region_avail()[0], 4 * imgui.get_font_size()
    sums = np.cumsum(np.pad(widget.bars, ((0, 0), (1, 0))), axis=1)
    levels, step = top + height * (1 - sums / max(sums.max(), 1e-9)), width / widget.room
    for part, (_, color) in enumerate(widget.parts):
        ink = _packed(color)
        for k, (lower, upper) in enumerate(levels[:, part : part + 2].tolist()):
            if lower - upper > 0.5:
                corners = (left + k * step, upper), (left + (k + 1) * step - 1, lower)
                canvas.add_rect_filled(*corners, ink)
    imgui.dummy((width, height))
    for part, (text, color) in enumerate(widget.parts):
        if part % 2:
            imgui.same_line()
        _swatch(text, color)


def _swatch(text: str, color: Rgb) -> None:
    (left, top), side = imgui.get_cursor_screen_pos(), imgui.get_font_size()
    canvas = imgui.get_window_draw_list()
    canvas.add_rect_filled((left, top), (left + side, top + side), _packed(color))
    imgui.dummy((side, side))
    imgui.same_line(0, side / 4)
    imgui.text(text)
