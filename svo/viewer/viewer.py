"""The one viewer. A front end gives it events and a size, and shows its picture and its panel."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from svo.render.camera import Camera
from svo.render.camera_path import CameraPath
from svo.render.frame import png_bytes
from svo.render.renderer import MAX_DETAIL, MIN_DETAIL, Renderer
from svo.viewer.events import Event, Key
from svo.viewer.gestures import Gestures
from svo.viewer.overlay import Shape, overlay_of
from svo.viewer.panel import Panel
from svo.viewer.recorder import Recorder, Replay
from svo.viewer.scene import Scene

LONGEST_STEP = 0.25  # seconds of flight in one step, so that the camera does not leap after a stall
LAST_MODE_KEY = 9  # it steps through all modes that have no key of their own

RenderCommand = Callable[[Camera, Renderer], str]  # gives the command line that saves a view


class Outlet(Protocol):
    """How a front end hands results to its user."""

    def say(self, text: str) -> None: ...
    def save(self, name: str, data: bytes) -> None: ...


class Viewer:
    def __init__(
        self, scene: Scene, outlet: Outlet, path: CameraPath | None, command: RenderCommand
    ) -> None:
        self.scene, self._outlet, renderer = scene, outlet, scene.renderer
        self.gestures = Gestures(scene.controls, scene.click)
        self._recorder, self._replay = Recorder(outlet.save), Replay(path)
        numbers = range(1, min(len(scene.modes), LAST_MODE_KEY) + 1)
        self.keys: dict[str, Callable[[], None]] = {  # those that fly are in `gestures.py`
            **{str(number): partial(self._choose_mode, number) for number in numbers},
            "+": partial(self._scale_detail, 2),
            "=": partial(self._scale_detail, 2),
            "-": partial(self._scale_detail, 0.5),
            "r": scene.controls.reset,
            "f": scene.toggle_freeze,
            "h": lambda: self.panel.toggle(),
            "c": lambda: outlet.say(command(scene.controls.camera, renderer)),
            "p": self._save_screenshot,
            "k": lambda: self._recorder.add_view(scene.controls.camera),
            "t": lambda: self._recorder.toggle(scene.controls.camera),
        }
        self.panel = Panel(scene, self.gestures, self._recorder, self.keys)
        self._time, self._was_idle = time.monotonic(), True
        self._replayed: Camera | None = None

    @property
    def is_idle(self) -> bool:
        """Whether nothing will change until the next event."""
        is_moving = self.gestures.flying or self._replay.is_playing
        return 0 in self.scene.size or (self.scene.is_current and not is_moving)

    def handle(self, events: Iterable[Event]) -> None:
        """Let the time since the last call pass, and then take the events."""
        controls, depths = self.scene.controls, self.scene.depths
        before, self._time = self._time, time.monotonic()
        seconds = 0.0 if self._was_idle else self._time - before
        if self._was_idle:  # the camera stood still until now
            self._recorder.note(self._time, controls.camera)
        self.gestures.advance(min(seconds, LONGEST_STEP), depths)
        for event in events:
            self.gestures.handle(event, depths)
            if isinstance(event, Key) and event.down and event.place not in "wasdqe":
                self.keys.get(event.name, lambda: None)()
        if self._replayed not in (None, controls.camera):  # the user takes over
            self._replay.stop()
        if self._replay.is_playing:
            self._replayed = controls.camera = self._replay.advance(seconds)
        self._recorder.note(self._time, controls.camera)

    def draw(self) -> bool:
        """Draw a frame if it would differ from the last one, and return whether it did."""
        is_stale = all(self.scene.size) and not self.scene.is_current
        if is_stale:
            self.scene.render()
        self._was_idle = self.is_idle
        return is_stale

    def overlay(self, scale: float) -> list[Shape]:
        return list(overlay_of(self.scene, self.panel.is_shown, scale))

    def end_recording(self) -> None:
        if self._recorder.is_recording:
            self._recorder.toggle(self.scene.controls.camera)

    def _choose_mode(self, number: int) -> None:
        renderer, shared = self.scene.renderer, self.scene.modes[LAST_MODE_KEY - 1 :]
        if number == LAST_MODE_KEY and renderer.mode in shared:
            renderer.mode = shared[(shared.index(renderer.mode) + 1) % len(shared)]
        else:
            renderer.mode = self.scene.modes[number - 1]

    def _scale_detail(self, factor: float) -> None:
        renderer = self.scene.renderer
        renderer.detail = min(max(renderer.detail * factor, MIN_DETAIL), MAX_DETAIL)

    def _save_screenshot(self) -> None:
        if frame := self.scene.frame:
            self._outlet.save("screenshot.png", png_bytes(frame.color))
