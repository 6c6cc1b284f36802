"""The viewer's loop: events, a frame if anything can change, and the overlay."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from svo.errors import DiskError, warn
from svo.model import Model
from svo.render.camera import Camera
from svo.render.camera_path import CameraPath
from svo.render.frame import Frame
from svo.render.modes import modes_of
from svo.render.pictures import save_frame
from svo.render.renderer import MAX_DETAIL, MIN_DETAIL, Renderer, engine_of
from svo.viewer.controls import Controls
from svo.viewer.events import Event, Exposed, Key
from svo.viewer.frustum_lines import NO_LINES, frustum_lines
from svo.viewer.gestures import Gestures
from svo.viewer.overlay import HELP, Rows, panel_pixels, state_of, status_rows
from svo.viewer.picking import Seen
from svo.viewer.screen import Panel, Screen
from svo.viewer.window import Window

LONGEST_STEP = 0.25  # seconds; after a stall the camera does not leap
OVERLAY_SECONDS = 0.25  # numbers that change faster cannot be read
LOADER_SECONDS = 0.01  # a pause between frames that have nothing new to show
MARGIN = 8


class Viewer:
    def __init__(
        self,
        window: Window,
        model: Model,
        renderer: Renderer,
        camera: Camera,
        path: CameraPath | None,
        render_command: Callable[[Camera, Renderer], str],
    ) -> None:
        self.window, self.renderer, self._engine = window, renderer, engine_of(renderer)
        self._bounds, self._voxel_size = np.array(model.bounds), model.grid.voxel_size
        self.controls = Controls(camera, self._voxel_size, self._bounds)
        self.gestures = Gestures(self.controls)
        self.frame: Frame | None = None
        self._screen = Screen(window)
        self._render_command = render_command
        self._seen = Seen(camera, np.full((1, 1), np.inf, np.float32))
        self._drawn: object = None  # what the frame is of
        self._replay, self._replay_time = path, 0.0
        self._recording: CameraPath | None = None
        self._frozen: tuple[Camera, tuple[int, int]] | None = None
        self._overlay, self._rows, self._rows_time = True, HELP, 0.0
        self._size = window.size
        self._time, self._quit = time.monotonic(), False

    def run(self) -> None:
        try:
            while not (self._quit or self.window.closing):
                self.step()
        finally:
            if self._recording:
                self._record()

    def step(self) -> None:
        idle = self._is_current() and not (self.gestures.flying or self._replay)
        events = self.window.events(wait=idle or 0 in self._size)
        size = self._size = self.window.size  # asking is a round trip to the display server
        before, self._time = self._time, time.monotonic()
        if self._recording and idle:  # the camera stood still until now
            self._recording.append(self._time, self.controls.camera)
        self._move(events, 0.0 if idle or self.frame is None else self._time - before)
        if 0 in size:
            return
        fresh = not self._is_current()
        if fresh:
            self._render(size)
        if self._update_overlay() or fresh or any(isinstance(e, Exposed | Key) for e in events):
            self._present(size)

    def _wanted(self) -> object:
        return (
            self.controls.camera,
            self._size,
            self.renderer.mode,
            self.renderer.detail,
            self._frozen,
        )

    def _is_current(self) -> bool:
        final = self.frame is not None and (
            self.frame.stats.converged or self.frame.stats.buffer_limited
        )
        return final and self._drawn == self._wanted()

    def _move(self, events: list[Event], seconds: float) -> None:
        camera = self.controls.camera
        # Keys act on the time that has passed in the state they had during it.
        self.gestures.advance(min(seconds, LONGEST_STEP), self._seen)
        for event in events:
            self.gestures.handle(event, self._seen)
            if isinstance(event, Key) and event.down and event.place not in "wasdqe":
                self._command(event.name)
        if self.controls.camera != camera:  # the user takes over
            self._replay = None
        if self._replay:
            self._replay_time += seconds
            self.controls.camera = self._replay.at(self._replay_time)
            if self._replay_time >= self._replay.duration:
                self._replay = None
        if self._recording:
            self._recording.append(self._time, self.controls.camera)

    def _render(self, size: tuple[int, int]) -> None:
        same_view, self._drawn = self._drawn == self._wanted(), self._wanted()
        if same_view:
            self._engine.client.loader.wait(LOADER_SECONDS)
        self.renderer.size = size
        self.frame = self.renderer.frame(self.controls.camera)
        self._seen = Seen(self.controls.camera, self.frame.depth)

    def _update_overlay(self) -> bool:
        if not (self._overlay and self.frame) or (
            self._time < self._rows_time and not self._is_current()
        ):
            return False
        stats, renderer = self.frame.stats, self.renderer
        view = (
            f"{renderer.mode}   detail {renderer.detail:g}   {renderer.size[0]} x "
            f"{renderer.size[1]}"
        )
        state = state_of(stats, bool(self._frozen)) + ("   recording" if self._recording else "")
        point = self._seen.surface(*self.gestures.cursor)
        rows: Rows = status_rows(stats, renderer.device, view, state, point, self._voxel_size)
        changed, self._rows, self._rows_time = (
            rows != self._rows,
            rows,
            self._time + OVERLAY_SECONDS,
        )
        return changed

    def _present(self, size: tuple[int, int]) -> None:
        assert self.frame
        panels, lines = [], NO_LINES
        if self._overlay:
            status, keys = (panel_pixels(rows, self.window.scale) for rows in (self._rows, HELP))
            panels = [Panel(status, MARGIN, MARGIN)]
            if len(status) + len(keys) + 3 * MARGIN <= size[1]:
                panels.append(Panel(keys, MARGIN, size[1] - MARGIN - len(keys)))
        if self._frozen:
            lines = frustum_lines(*self._frozen, self._bounds, self._seen.camera, size)
        self._screen.draw(size, self.frame.color, panels, lines)
        self.window.swap()

    def _command(self, key: str) -> None:
        renderer, modes = self.renderer, modes_of(self._engine.file.description)
        self._rows_time = 0.0
        if key.isdecimal() and 1 <= int(key) <= min(len(modes), 9):
            scalars = modes[8:]  # the last key steps through all that have no key of their own
            following = (
                scalars[(scalars.index(renderer.mode) + 1) % len(scalars)]
                if renderer.mode in scalars
                else None
            )
            renderer.mode = (key == "9" and following) or modes[int(key) - 1]
        elif key in ("+", "=", "-"):
            detail = renderer.detail * (0.5 if key == "-" else 2)
            renderer.detail = min(max(detail, MIN_DETAIL), MAX_DETAIL)
        elif key == "r":
            self.controls.reset()
        elif key == "f":
            self._frozen = None if self._frozen else (self.controls.camera, renderer.size)
            self._engine.settings.frozen = bool(self._frozen)
        elif key == "h":
            self._overlay = not self._overlay
        elif key == "c":
            print(self._render_command(self.controls.camera, renderer), flush=True)
        elif key == "p" and (frame := self.frame):
            _save("screenshot", ".png", lambda path: save_frame(frame, path))
        elif key == "t":
            self._record()
        elif key == "escape":
            self._quit = True

    def _record(self) -> None:
        recorded, self._recording = self._recording, None if self._recording else CameraPath()
        if recorded:
            recorded.append(time.monotonic(), self.controls.camera)
            recorded.times = [round(t - recorded.times[0], 4) for t in recorded.times]
            _save("path", ".json", recorded.save)


def _save(stem: str, suffix: str, write: Callable[[Path], None]) -> None:
    """Under the first free number in the working folder. A failure does not end the flight."""
    paths = (Path(f"{stem}-{number:03d}{suffix}") for number in itertools.count(1))
    path = next(path for path in paths if not path.exists())
    try:
        write(path)
        print(f"saved {path}", flush=True)
    except DiskError as error:
        warn(str(error))
