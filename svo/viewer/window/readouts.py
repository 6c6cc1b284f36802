"""The parts of the panel that show something: figures, legends, a scale and a plot."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np
from slimgui import imgui

from svo.render.camera import Camera
from svo.render.frame import Stats
from svo.render.modes import Legend, color_map
from svo.treelets.attributes import ENTRIES, palette
from svo.viewer.measuring import height_marks, round_length
from svo.viewer.scene import PLOTTED_FRAMES

Rows = Iterable[tuple[str, str]]

KEYS = (
    ("drag", "orbit; Shift or middle pans"),
    ("wheel", "zoom"),
    ("2 clicks", "set the pivot"),
    ("WASD QE", "fly; Shift is faster"),
    ("right", "drag to look around"),
    ("1 - 9", "mode;  + - detail"),
    ("R  F", "reset;  freeze"),
    ("P  C", "screenshot;  print command"),
    ("T  H", "record a path;  hide this"),
)
CODE_ROWS = 8  # any more are scrolled
_HIDDEN = 50, 50, 50
_STAGES = {
    "raycast": (("raycast",), (86, 156, 255)),
    "shade": (("shade",), (94, 201, 98)),
    "reuse": (("reuse",), (250, 184, 58)),
    "stream": (("analysis", "presort", "client", "server"), (232, 92, 82)),
    "read": (("readback",), (190, 130, 240)),
}


def packed(color: Sequence[int]) -> int:
    return int.from_bytes(bytes([*color, 255]), "little")


_BLACK, _WHITE = packed((0, 0, 0)), packed((255, 255, 255))


def show_rows(rows: Rows) -> None:
    for label, value in rows:
        imgui.text_disabled(label)
        imgui.same_line(6 * imgui.get_font_size())
        imgui.text(value)


def traffic_rows(stats: Stats, device: str) -> Rows:
    damage = f", {stats.damaged} damaged" if stats.damaged else ""
    return (
        ("device", device[:28]),
        ("slots", f"{stats.resident:,} of {stats.slots:,}{damage}"),
        ("requests", f"{stats.requested}"),
        ("uploads", f"{stats.uploaded_slots} in {stats.copies} copies"),
    )


def show_codes(names: Mapping[int, str], palette_name: str, hidden: Container[int]) -> int | None:
    """Show a row for each code, and return the one that was clicked."""
    clicked, rows = None, min(len(names), CODE_ROWS + 0.5)
    imgui.begin_child("codes", (0, rows * imgui.get_text_line_height_with_spacing() + 1))
    for code, name in names.items():
        start = imgui.get_cursor_screen_pos()
        if imgui.selectable(f"##code {code}")[0]:  # a name would be taken for a widget's id
            clicked = code
        imgui.set_cursor_screen_pos(start)
        color = _HIDDEN if code in hidden else palette(palette_name)[code % ENTRIES]
        _swatch(f"{code} {name}{' (hidden)' * (code in hidden)}", color, continues=False)
    imgui.end_child()
    return clicked


def show_scale(camera: Camera, size: tuple[int, int], up_axis: str, unit: str) -> None:
    """Draw a scale bar in an orthographic view, and heights along its edge if it is level."""
    if not camera.ortho:
        return
    canvas, em, (width, height) = imgui.get_background_draw_list(), imgui.get_font_size(), size

    def label(text: str, right: float, top: float) -> None:
        left = right - imgui.calc_text_size(text)[0]
        canvas.add_rect_filled((left - 2, top), (right + 2, top + em), _BLACK)
        canvas.add_text((left, top), _WHITE, text)

    length, right = round_length(camera.ortho * width / height / 5), width - 8 * em
    corners = (right - length * height / camera.ortho, height - 1.3 * em), (right, height - em)
    canvas.add_rect(*corners, _BLACK, thickness=3)
    canvas.add_rect_filled(*corners, _WHITE)
    label(f"{length:g} {unit}".strip(), right, height - 2.6 * em)
    for value, share in height_marks(camera, up_axis):
        canvas.add_line((width - em / 2, share * height), (width, share * height), _WHITE)
        label(f"{value:.12g} {unit}".strip(), width - em, share * height - em / 2)


def show_color_map(legend: Legend) -> None:
    (left, top), height = imgui.get_cursor_screen_pos(), imgui.get_font_size()
    width, canvas = imgui.calc_item_width(), imgui.get_window_draw_list()
    colors = [
        packed(color) for color in color_map(legend.color_map)[np.linspace(0, 255, 9).astype(int)]
    ]
    for k in range(8):
        corners = (left + width * k / 8, top), (left + width * (k + 1) / 8, top + height)
        before, after = colors[k : k + 2]
        canvas.add_rect_filled_multi_color(*corners, before, after, after, before)
    imgui.dummy((width, height))
    imgui.same_line()
    imgui.text(legend.name)


def stage_times(stats: Stats) -> list[float]:
    return [sum(stats[f"{part}_ms"] for part in parts) for parts, _ in _STAGES.values()]


def show_plot(frames: Sequence[Sequence[float]]) -> None:
    """Show a stack of stage times for each of the last frames."""
    (left, top), canvas = imgui.get_cursor_screen_pos(), imgui.get_window_draw_list()
    width, height = imgui.get_content_region_avail()[0], 4 * imgui.get_font_size()
    sums = np.cumsum(np.pad(frames, ((0, 0), (1, 0))), axis=1)
    levels, step = top + height * (1 - sums / max(sums.max(), 1e-9)), width / PLOTTED_FRAMES
    for stage, (_, color) in enumerate(_STAGES.values()):
        ink = packed(color)
        for k, (lower, upper) in enumerate(levels[:, stage : stage + 2].tolist()):
            if lower - upper > 0.5:
                canvas.add_rect_filled(
                    (left + k * step, upper), (left + (k + 1) * step - 1, lower), ink
                )
    imgui.dummy((width, height))
    for k, ((name, (_, color)), time) in enumerate(zip(_STAGES.items(), frames[-1], strict=True)):
        _swatch(f"{name} {time:.1f}", color, continues=k % 2 > 0)


def _swatch(text: str, color: Sequence[int], continues: bool) -> None:
    if continues:
        imgui.same_line()
    (left, top), side = imgui.get_cursor_screen_pos(), imgui.get_font_size()
    imgui.get_window_draw_list().add_rect_filled(
        (left, top), (left + side, top + side), packed(color)
    )
    imgui.dummy((side, side))
    imgui.same_line(0, side / 4)
    imgui.text(text)
