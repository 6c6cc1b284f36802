"""The parts of the panel that only show something: figures, a legend and a plot."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from slimgui import imgui

from svo.render.frame import Stats
from svo.render.modes import Legend, color_map
from svo.treelets.attributes import ENTRIES, palette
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
MOST_CODES = 32
_STAGES = {
    "raycast": (("raycast",), (86, 156, 255)),
    "shade": (("shade",), (94, 201, 98)),
    "reuse": (("reuse",), (250, 184, 58)),
    "stream": (("analysis", "presort", "client", "server"), (232, 92, 82)),
    "read": (("readback",), (190, 130, 240)),
}


def packed(color: Sequence[int]) -> int:
    return int.from_bytes(bytes([*color, 255]), "little")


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


def show_legend(legend: Legend, extremes: tuple[float, float] | None) -> None:
    """Show the colour map, or a swatch for each of the codes between the extremes."""
    if legend.palette:
        first, last = map(int, extremes or (0, 0))
        for k, code in enumerate(range(first, min(last + 1, first + MOST_CODES))):
            _swatch(str(code), palette(legend.palette)[code % ENTRIES], continues=k % 6 > 0)
        return
    (left, top), height = imgui.get_cursor_screen_pos(), imgui.get_font_size()
    width, canvas = imgui.calc_item_width(), imgui.get_window_draw_list()
    colors = [packed(color) for color in color_map()[np.linspace(0, 255, 9).astype(int)]]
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
