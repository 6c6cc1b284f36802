"""The viewer's loop: handle events, draw a frame if anything can change, and show it."""

from __future__ import annotations

import time

from svo.model import Model
from svo.render.camera import Camera
from svo.render.camera_path import CameraPath
from svo.render.renderer import Renderer
from svo.viewer.events import Cursor, Dropped, Event, Key
from svo.viewer.gestures import Gestures
from svo.viewer.picking import NO_LINES, frustum_lines
from svo.viewer.recorder import Recorder, Replay
from svo.viewer.scene import Scene
from svo.viewer.window.bindings import RenderCommand, key_bindings
from svo.viewer.window.gui import Gui
from svo.viewer.window.panel import Panel
from svo.viewer.window.screen import Screen
from svo.viewer.window.window import Window

LONGEST_STEP = 0.25  # seconds of flight in one step, so that the camera does not leap after a stall


class Viewer:
    """Connects a window to a renderer. It sleeps while the picture is final and nothing moves."""

    def __init__(
        self,
        window: Window,
        model: Model,
        renderer: Renderer,
        camera: Camera,
        path: CameraPath | None,
        render_command: RenderCommand,
    ) -> None:
        self.window, self.scene = window, Scene(model, renderer, camera)
        self.gestures = Gestures(self.scene.controls, self.scene.click)
        self._screen, self._recorder, self._replay = Screen(window), Recorder(), Replay(path)
        self._panel = Panel(self.scene, self.gestures, self._recorder)
        self._gui = Gui(window.gl, window.scale, self._panel.build)
        self._dropped: str | None = None
        self._bindings = key_bindings(
            self.scene, self._panel, self._recorder, render_command, window.request_close
        )
        self._time = time.monotonic()

    def run(self) -> str | None:
        """Step until the window is closed, or return the path of a file that is dropped on it.

        A recording that is still running is saved.
        """
        self._dropped = None
        try:
            while not (self.window.closing or self._dropped):
                self.step()
            return self._dropped
        finally:
            if self._recorder.is_recording:
                self._recorder.toggle(self.scene.controls.camera)

    def close(self) -> None:
        self._gui.close()

    def step(self) -> None:
        """Run the loop once."""
        scene, recorder = self.scene, self._recorder
        idle = scene.is_current and not (self.gestures.flying or self._replay.is_playing)
        events = self.window.events(wait=idle or 0 in scene.size)
        scene.size = self.window.size  # asked once, for it is a round trip to the display server
        self._gui.resize(scene.size)
        before, self._time = self._time, time.monotonic()
        if idle:  # the camera stood still until now
            recorder.note(self._time, scene.controls.camera)
        self._handle(events, 0.0 if idle or scene.frame is None else self._time - before)
        recorder.note(self._time, scene.controls.camera)
        if 0 in scene.size:
            return
        if is_stale := not scene.is_current:
            scene.render()
        if is_stale or any(self._panel.is_shown or not isinstance(e, Cursor) for e in events):
            self._present()

    def _handle(self, events: list[Event], seconds: float) -> None:
        controls, depths = self.scene.controls, self.scene.depths
        camera = controls.camera
        # The time has passed with the keys as they were before these events.
        self.gestures.advance(min(seconds, LONGEST_STEP), depths)
        for event in events:
            if self._gui.takes(event):
                continue
            self.gestures.handle(event, depths)
            if isinstance(event, Dropped):
                self._dropped = event.path
            elif isinstance(event, Key) and event.down and event.place not in "wasdqe":
                self._bindings.get(event.name, lambda: None)()
        if controls.camera != camera:  # the user takes over
            self._replay.stop()
        if self._replay.is_playing:
            controls.camera = self._replay.advance(seconds)

    def _present(self) -> None:
        scene, lines = self.scene, NO_LINES
        assert scene.shown and scene.shown.camera
        if scene.frozen:
            lines = frustum_lines(*scene.frozen, scene.bounds, scene.shown.camera, scene.size)
        self._screen.draw(scene.size, scene.shown.color, lines)
        for _ in range(1 + scene.is_current):  # the panel takes its size from the layout before
            self._gui.lay_out()
        self._gui.draw()
        self.window.swap()
