"""The panel: its widgets, and what they change in the scene."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from slimgui import imgui

from svo.errors import OptionError
from svo.render.camera import UP
from svo.render.modes import Legend, key_light, legend_of, named_codes
from svo.render.renderer import MAX_DETAIL, MIN_DETAIL
from svo.render.style import hideable
from svo.viewer.controls import SIDES
from svo.viewer.gestures import Gestures
from svo.viewer.picking import pixel_of
from svo.viewer.recorder import Recorder
from svo.viewer.scene import Scene
from svo.viewer.window import readouts

MARGIN = 8  # pixels between the panel and the window's edge
WIDTH = 23  # in heights of the font
LONGEST_TARGET_MS = 200
LARGEST_POINT_SIZE = 4
_FIXED = imgui.WindowFlags.NO_MOVE | imgui.WindowFlags.NO_TITLE_BAR | imgui.WindowFlags.NO_RESIZE
_CLAMPED = imgui.SliderFlags.ALWAYS_CLAMP | imgui.SliderFlags.NO_ROUND_TO_FORMAT
_YELLOW = readouts.packed((255, 217, 26))


class Panel:
    def __init__(self, scene: Scene, gestures: Gestures, recorder: Recorder) -> None:
        self.is_shown = True
        self._scene, self._renderer = scene, scene.renderer
        self._gestures, self._recorder = gestures, recorder
        up = np.array(UP[scene.description.up_axis])
        self._compass = np.array([np.cross(up, (1, 0, 0)), (1, 0, 0), up])  # north, east and up
        self._digits = min(max(math.ceil(-math.log10(scene.voxel_size)) + 1, 0), 12)
        self._typed: dict[str, float] = {}  # by label, while the typing lasts

    def toggle(self) -> None:
        self.is_shown = not self.is_shown

    def build(self) -> None:
        if not (self.is_shown and self._scene.frame):
            return
        self._draw_marks()
        em = imgui.get_font_size()
        imgui.set_next_window_pos((MARGIN, MARGIN))
        tallest = max(self._scene.size[1] - 2 * MARGIN, 1)
        imgui.set_next_window_size_constraints((WIDTH * em, 0), (WIDTH * em, tallest))
        imgui.begin("panel", flags=_FIXED | imgui.WindowFlags.ALWAYS_AUTO_RESIZE)
        imgui.push_item_width(-7 * em)
        self._status()
        sections = {
            "Picture": self._picture,
            "Light": self._light,
            "View": self._view,
            "Measure": self._measure,
            "Clip": self._clip,
            "Times": self._times,
            "Keys": lambda: readouts.show_rows(readouts.KEYS),
        }
        for name, section in sections.items():
            flags = (
                imgui.TreeNodeFlags.NONE
                if name in ("Times", "Keys")
                else imgui.TreeNodeFlags.DEFAULT_OPEN
            )
            if imgui.collapsing_header(name, flags=flags)[0]:
                section()
        imgui.pop_item_width()
        imgui.end()

    def _numbers(self, values: np.ndarray) -> str:
        """Give a tenth of a voxel."""
        return "  ".join(f"{value:.{self._digits}f}" for value in values)

    def _set(self, name: str, value: object) -> None:
        """A value that the renderer refuses, such as an empty box, leaves the one before."""
        with contextlib.suppress(OptionError):
            setattr(self._renderer, name, value)

    def _switch(self, label: str, name: str) -> None:
        is_changed, is_on = imgui.checkbox(label, getattr(self._renderer, name))
        if is_changed:
            self._set(name, is_on)

    def _status(self) -> None:
        scene = self._scene
        assert scene.frame
        state = scene.state + (", recording" if self._recorder.is_recording else "")
        point = scene.depths.surface(*self._gestures.cursor)
        frame = "{:.1f} ms at {} x {}".format(scene.frame.stats.frame_ms, *self._renderer.size)
        cursor = "-" if point is None else self._numbers(point)
        readouts.show_rows([("frame", frame), ("state", state), ("cursor", cursor)])

    def _picture(self) -> None:
        scene, renderer = self._scene, self._renderer
        if imgui.begin_combo("mode", renderer.mode, imgui.ComboFlags.HEIGHT_LARGE):
            for mode in scene.modes:
                if imgui.selectable(mode, mode == renderer.mode)[0]:
                    renderer.mode, renderer.range = mode, None
            imgui.end_combo()
        if legend := legend_of(renderer.mode, scene.style, scene.description):
            self._legend(legend)
        if scene.description.notes.has_radius:
            is_changed, size = imgui.slider_float(
                "point size", renderer.point_size, 0, LARGEST_POINT_SIZE, "%.2f", _CLAMPED
            )
            if is_changed:
                self._set("point_size", size)
        flags = _CLAMPED | imgui.SliderFlags.LOGARITHMIC
        is_changed, detail = imgui.slider_float(
            "detail", renderer.detail, MIN_DETAIL, MAX_DETAIL, flags=flags
        )
        if is_changed:
            self._set("detail", detail)
        target = scene.target_ms or 0
        text = "%d ms" if target else "no limit"
        is_changed, target = imgui.slider_int(
            "frame time", round(target), 0, LONGEST_TARGET_MS, text, _CLAMPED
        )
        if is_changed:
            scene.target_ms = target or None

    def _legend(self, legend: Legend) -> None:
        scene, (low, high) = self._scene, legend.span
        if legend.palette:
            is_hideable = legend.scalar == hideable(scene.description)
            hidden = scene.style.hide if is_hideable else None
            names = named_codes(legend.name, scene.description)
            clicked = readouts.show_codes(names, legend.palette, hidden or ())
            if clicked is not None and is_hideable:
                scene.toggle_code(clicked)
            return
        readouts.show_color_map(legend)
        is_changed, span = imgui.drag_float2("range", (low, high), (high - low) / 200, format="%g")
        if is_changed:
            self._set("range", span)

    def _light(self) -> None:
        self._switch("shadows", "shadows")
        imgui.same_line()
        self._switch("edges", "edges")
        imgui.same_line()
        key = key_light(self._scene.style, self._scene.controls.camera)
        is_changed, is_fixed = imgui.checkbox("fixed sun", self._renderer.sun is not None)
        if is_changed:
            self._set("sun", key if is_fixed else None)
        north, east, up = self._compass @ key
        bearing = math.degrees(math.atan2(east, north)) % 360
        is_turned, bearing = imgui.slider_float("azimuth", bearing, 0, 359, "%.0f", _CLAMPED)
        height = math.degrees(math.atan2(up, math.hypot(north, east)))
        is_raised, height = imgui.slider_float("altitude", height, -89, 89, "%.0f", _CLAMPED)
        if is_turned or is_raised:
            a, b = math.radians(bearing), math.radians(height)
            self._set("sun", (math.cos(a), math.sin(a), math.tan(b)) @ self._compass)

    def _view(self) -> None:
        controls = self._scene.controls
        for side in SIDES:
            if imgui.button(side):
                controls.look_from(side, self._scene.description.up_axis, self._scene.size)
            imgui.same_line()
        if imgui.checkbox("orthographic", controls.camera.ortho is not None)[0]:
            controls.toggle_projection()

    def _clip(self) -> None:
        """The sliders count from the model's corner, for they hold only a float32."""
        corner, sides = self._scene.bounds[0], np.ptp(self._scene.bounds, axis=0)
        box = np.reshape(self._renderer.clip or self._scene.bounds, (2, 3))
        shares = (100 * (box - corner) / sides).clip(0, 100)
        for axis, name in enumerate("xyz"):
            ends = shares[0, axis], shares[1, axis]
            is_changed, ends = imgui.slider_float2(name, ends, 0, 100, "%.1f %%", _CLAMPED)
            if is_changed:
                shares[:, axis] = ends
                self._set(
                    "clip",
                    None if np.ptp(shares, axis=0).min() == 100 else corner + shares / 100 * sides,
                )
        if imgui.tree_node("in world coordinates"):
            self._clip_corners()
            imgui.tree_pop()

    def _clip_corners(self) -> None:
        box = np.reshape(self._renderer.clip or self._scene.bounds, (2, 3)).copy()
        imgui.push_item_width(8 * imgui.get_font_size())
        for axis, name in enumerate("xyz"):
            for end, label in enumerate((f"##least {name}", f"{name}##greatest")):
                is_changed, box[end, axis] = self._input(label, box[end, axis])
                if is_changed:
                    self._set("clip", box)
                if end == 0:
                    imgui.same_line()
        imgui.pop_item_width()

    def _input(self, label: str, value: float) -> tuple[bool, float]:
        """Show a number that can be typed. It counts once the typing has ended."""
        is_typed, typed = imgui.input_double(label, value, format=f"%.{self._digits}f")
        if is_typed:
            self._typed[label] = typed
        if imgui.is_item_active() or label not in self._typed:
            return False, value
        return True, self._typed.pop(label)

    def _measure(self) -> None:
        ruler, profile = self._scene.ruler, self._scene.profile
        if imgui.checkbox("ruler", ruler.is_on)[0]:
            ruler.toggle()
        imgui.same_line()
        if imgui.checkbox("profile", profile.is_on)[0]:
            profile.toggle()
        if ruler.marks:
            imgui.same_line()
            if imgui.button("undo"):
                ruler.marks.pop()
        if profile.is_on:
            is_changed, width = self._input(f"width {self._scene.unit}".strip(), profile.width)
            if is_changed:
                profile.set_width(width)
        if profile.is_picking:
            imgui.text_disabled("click both ends of the profile")
        elif ruler.marks:
            readouts.show_rows(self._measures())
        elif ruler.is_on:
            imgui.text_disabled("click along the surface")

    def _measures(self) -> Iterator[tuple[str, str]]:
        ruler, unit = self._scene.ruler, self._scene.unit
        length, rise, *areas = (self._numbers(np.array([each])) for each in ruler.measures)
        if ruler.offset is not None:
            yield from (
                ("length", f"{length} {unit}".strip()),
                ("height", f"{rise} {unit}".strip()),
            )
        if len(ruler.marks) > 2:
            for name, area in zip(("area", "plan area"), areas, strict=True):
                yield name, f"{area} {unit}²" if unit else area
        if ruler.offset is not None:
            yield "offset", self._numbers(ruler.offset)
        yield "point", self._numbers(ruler.marks[-1].point)
        yield from ruler.marks[-1].attributes.items()

    def _times(self) -> None:
        assert self._scene.frame
        readouts.show_plot([readouts.stage_times(stats) for stats in self._scene.history])
        readouts.show_rows(readouts.traffic_rows(self._scene.frame.stats, self._renderer.device))

    def _draw_marks(self) -> None:
        scene, canvas = self._scene, imgui.get_background_draw_list()
        camera, ends = scene.depths.camera, scene.profile.ends if scene.profile.is_picking else []
        readouts.show_scale(camera, scene.size, scene.description.up_axis, scene.unit)
        places = [pixel_of(camera, scene.size, mark.point) for mark in scene.ruler.marks]
        for place in filter(None, [*places, *(pixel_of(camera, scene.size, end) for end in ends)]):
            canvas.add_circle_filled(place, imgui.get_font_size() / 3, _YELLOW)
        for k, end in enumerate(places):  # the way back to the first is drawn thinner
            if end and (start := places[k - 1]):
                canvas.add_line(start, end, _YELLOW, 2 if k else 0.5)
