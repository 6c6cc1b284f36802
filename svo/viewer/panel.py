"""What the panel holds, and what its widgets change in the scene. The front ends only draw it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from svo.render.camera import UP
from svo.render.frame import Stats
from svo.render.modes import Legend, color_map, key_light, legend_of, named_codes
from svo.render.renderer import MAX_DETAIL, MIN_DETAIL
from svo.render.style import hideable
from svo.treelets.attributes import ENTRIES, palette
from svo.viewer.controls import SIDES
from svo.viewer.gestures import Gestures
from svo.viewer.recorder import Recorder
from svo.viewer.scene import PLOTTED_FRAMES, Scene
from svo.viewer.widgets import (
    Choice,
    Codes,
    Numbers,
    Plot,
    Press,
    Ramp,
    Section,
    Sliders,
    Switch,
    Text,
    Widget,
)

LONGEST_TARGET_MS = 200
LARGEST_POINT_SIZE = 4
MOST_STOPS = 4
_HIDDEN = 50, 50, 50
_STAGES = {
    "raycast": (86, 156, 255),
    "shade": (94, 201, 98),
    "reuse": (250, 184, 58),
    "stream": (232, 92, 82),
    "read": (190, 130, 240),
}
_KEYS = {
    "drag": "orbit; Shift or middle pans",
    "wheel": "zoom",
    "2 clicks": "set the pivot",
    "WASD QE": "fly; Shift is faster",
    "right": "drag to look around",
    "1 - 9": "mode;  + - detail",
    "R  F": "reset;  freeze",
    "P  C": "screenshot;  print command",
    "T  K": "record a path;  add a view",
    "H": "hide this",
}


class Panel:
    def __init__(
        self,
        scene: Scene,
        gestures: Gestures,
        recorder: Recorder,
        keys: Mapping[str, Callable[[], None]],
    ) -> None:
        """`keys` has the actions that some buttons share with a key."""
        self.is_shown = True
        self.notice = ""  # of what goes on besides the view
        self._scene, self._renderer = scene, scene.renderer
        self._gestures, self._recorder, self._keys = gestures, recorder, keys
        up = np.array(UP[scene.description.up_axis])
        self._compass = np.array([np.cross(up, (1, 0, 0)), (1, 0, 0), up])  # north, east and up
        digits = min(max(math.ceil(-math.log10(scene.voxel_size)) + 1, 0), 12)
        self._format = f"%.{digits}f"  # of lengths, to a tenth of a voxel
        self.sections = [
            Section("", self._status),
            Section("Picture", self._picture),
            Section("Light", self._light),
            Section("View", self._view),
            Section("Measure", self._measure),
            Section("Clip", self._clip),
            Section("Clip in world coordinates", self._clip_corners, False),
            Section("Times", self._times, False),
            Section("Keys", lambda: (Text(*row) for row in _KEYS.items()), False),
        ]

    def toggle(self) -> None:
        self.is_shown = not self.is_shown

    def _lengths(self, *values: float) -> str:
        return "  ".join(self._format % value for value in values)

    def _setter(self, name: str) -> Callable[[object], None]:
        return partial(setattr, self._renderer, name)

    def _status(self) -> Iterator[Widget]:
        scene = self._scene
        time = scene.frame.stats.frame_ms if scene.frame else 0
        yield Text("frame", "{:.1f} ms at {} x {}".format(time, *self._renderer.size))
        yield Text("state", scene.state + (", recording" if self._recorder.is_recording else ""))
        if views := self._recorder.views:
            yield Text("views", f"{views} in the path; T saves it")
        point = scene.depths.surface(*self._gestures.cursor)
        yield Text("cursor", "-" if point is None else self._lengths(*point))
        if self.notice:
            yield Text(self.notice)

    def _picture(self) -> Iterator[Widget]:
        scene, renderer = self._scene, self._renderer

        def choose(mode: str) -> None:
            renderer.mode, renderer.range = mode, None

        def set_target(values: Sequence[float]) -> None:
            scene.target_ms = round(values[0]) or None

        yield Choice("mode", renderer.mode, scene.modes, action=choose)
        if legend := legend_of(renderer.mode, scene.style, scene.description):
            yield from self._legend(legend)
        if scene.description.notes.has_radius:
            yield self._slider("point_size", 0, LARGEST_POINT_SIZE)
        yield self._slider("detail", MIN_DETAIL, MAX_DETAIL)
        target = scene.target_ms or 0
        text = "%.0f ms" if target else "no limit"
        yield Sliders("frame time", [target], text, 0, LONGEST_TARGET_MS, action=set_target)

    def _slider(self, name: str, low: float, high: float) -> Sliders:
        """Return one for an attribute of the renderer."""
        label, values = name.replace("_", " "), [getattr(self._renderer, name)]
        change = self._setter(name)
        return Sliders(label, values, "%.2f", low, high, low > 0, action=lambda v: change(v[0]))

    def _legend(self, legend: Legend) -> Iterator[Widget]:
        scene, (low, high) = self._scene, legend.span
        if not legend.palette:
            stops = np.linspace(0, ENTRIES - 1, 9).astype(int)
            yield Ramp(f"{legend.name} ", color_map(legend.color_map)[stops].tolist())
            yield Numbers(
                "range", (low, high), "%.7g", (high - low) / 200, action=self._setter("range")
            )
            return
        is_hideable = legend.scalar == hideable(scene.description)
        hidden, colors = (is_hideable and scene.style.hide) or (), palette(legend.palette).tolist()
        rows = [
            (code, f"{code} {name} (hidden)", _HIDDEN)
            if code in hidden
            else (code, f"{code} {name}", colors[code % ENTRIES])
            for code, name in named_codes(legend.name, scene.description).items()
        ]
        yield Codes("codes", rows, action=scene.toggle_code if is_hideable else None)

    def _light(self) -> Iterator[Widget]:
        renderer, set_sun = self._renderer, self._setter("sun")
        key = key_light(self._scene.style, self._scene.controls.camera)
        north, east, up = self._compass @ key
        bearing = math.degrees(math.atan2(east, north)) % 360
        height = math.degrees(math.atan2(up, math.hypot(north, east)))

        def place(bearing: float, height: float) -> None:
            a, b = math.radians(bearing), math.radians(height)
            set_sun((math.cos(a), math.sin(a), math.tan(b)) @ self._compass)

        def fix(is_fixed: bool) -> None:
            set_sun(key if is_fixed else None)

        yield Switch("shadows", renderer.shadows, action=self._setter("shadows"))
        yield Switch("edges", renderer.edges, action=self._setter("edges"), joins=True)
        yield Switch("fixed sun", renderer.sun is not None, action=fix, joins=True)
        yield Sliders("azimuth", [bearing], "%.0f", 0, 359, action=lambda v: place(v[0], height))
        yield Sliders("altitude", [height], "%.0f", -89, 89, action=lambda v: place(bearing, v[0]))
        yield self._slider("exposure", -MOST_STOPS, MOST_STOPS)

    def _view(self) -> Iterator[Widget]:
        scene, controls = self._scene, self._scene.controls

        def look_from(side: str, _: object) -> None:
            controls.look_from(side, scene.description.up_axis, scene.size)

        for number, side in enumerate(SIDES):
            yield Press(side, action=partial(look_from, side), joins=number > 0)
        is_ortho, toggle = controls.camera.ortho is not None, controls.toggle_projection
        yield Switch("orthographic", is_ortho, action=lambda _: toggle(), joins=True)
        yield Press("reset", action=lambda _: controls.reset())
        yield Press("screenshot", action=lambda _: self._keys["p"](), joins=True)
        yield Press("command", action=lambda _: self._keys["c"](), joins=True)

    @property
    def _box(self) -> np.ndarray:
        return np.array(self._renderer.clip or self._scene.bounds, float).reshape(2, 3)

    def _clip(self) -> Iterator[Widget]:
        """The sliders count from the model's corner, for a front end may hold only a float32."""
        corner, sides = self._scene.bounds[0], np.ptp(self._scene.bounds, axis=0)
        shares = (100 * (self._box - corner) / sides).clip(0, 100)

        def move(axis: int, ends: Sequence[float]) -> None:
            shares[:, axis] = ends
            is_whole = np.diff(shares, axis=0).min() == 100
            self._renderer.clip = None if is_whole else corner + shares / 100 * sides

        for axis, name in enumerate("xyz"):
            ends = shares[:, axis].tolist()
            yield Sliders(name, ends, "%.1f %%", 0, 100, action=partial(move, axis))

    def _clip_corners(self) -> Iterator[Widget]:
        box = self._box

        def move(axis: int, ends: Sequence[float]) -> None:
            box[:, axis] = ends
            self._renderer.clip = box

        for axis, name in enumerate("xyz"):
            ends = box[:, axis].tolist()
            yield Numbers(f"{name} from, to", ends, self._format, action=partial(move, axis))

    def _measure(self) -> Iterator[Widget]:
        ruler, profile, unit = self._scene.ruler, self._scene.profile, self._scene.unit
        yield Switch("ruler", ruler.is_on, action=lambda _: ruler.toggle())
        yield Switch("profile", profile.is_on, action=lambda _: profile.toggle(), joins=True)
        if ruler.marks:
            yield Press("undo", action=lambda _: ruler.marks.pop(), joins=True)
        if profile.is_on:
            label, width = f"width {unit}".strip(), [profile.width]
            yield Numbers(label, width, self._format, action=lambda v: profile.set_width(v[0]))
        if profile.is_picking:
            yield Text("click both ends of the profile")
        elif ruler.marks:
            yield from self._measures()
        elif ruler.is_on:
            yield Text("click along the surface")

    def _measures(self) -> Iterator[Widget]:
        ruler, unit = self._scene.ruler, self._scene.unit
        length, rise, *areas = map(self._lengths, ruler.measures)
        if ruler.offset is not None:
            yield Text("length", f"{length} {unit}".strip())
            yield Text("height", f"{rise} {unit}".strip())
        if len(ruler.marks) > 2:
            for name, area in zip(("area", "plan area"), areas, strict=True):
                yield Text(name, f"{area} {unit}²" if unit else area)
        if ruler.offset is not None:
            yield Text("offset", self._lengths(*ruler.offset))
        yield Text("point", self._lengths(*ruler.marks[-1].point))
        for name, text in ruler.marks[-1].attributes.items():
            yield Text(f"{name} ", text)  # an attribute may be called `height`

    def _times(self) -> Iterator[Widget]:
        history = self._scene.history or [Stats()]
        bars, stats = [_stage_times(each) for each in history], history[-1]
        parts = [
            (f"{name} {time:.1f}", color)
            for (name, color), time in zip(_STAGES.items(), bars[-1], strict=True)
        ]
        damage = f", {stats.damaged} damaged" if stats.damaged else ""
        yield Plot("stages", bars, PLOTTED_FRAMES, parts)
        yield Text("device", self._renderer.device[:28])
        yield Text("slots", f"{stats.resident:,} of {stats.slots:,}{damage}")
        yield Text("requests", f"{stats.requested}")
        yield Text("uploads", f"{stats.uploaded_slots} in {stats.copies} copies")


def _stage_times(stats: Stats) -> list[float]:
    """Return those of _STAGES."""
    stream = stats.analysis_ms + stats.presort_ms + stats.client_ms + stats.server_ms
    times = stats.raycast_ms, stats.shade_ms, stats.reuse_ms, stream, stats.readback_ms
    return [int(100 * time) / 100 for time in times]
