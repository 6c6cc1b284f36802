"""The viewer in a window, with its panel to the left of the picture."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from svo.errors import DiskError, warn
from svo.output import replacing
from svo.progress import tell
from svo.render.camera_path import CameraPath
from svo.viewer.events import Cursor, Dropped, Event
from svo.viewer.scene import Scene
from svo.viewer.viewer import RenderCommand, Viewer
from svo.viewer.window.drawing import Sidebar, draw_overlay
from svo.viewer.window.gui import Gui
from svo.viewer.window.screen import Screen
from svo.viewer.window.window import Window

PANEL_WIDTH = 320  # pixels at scale 1; it takes half of the window at most


class WindowApp:
    """It sleeps while the picture is final and nothing moves."""

    def __init__(
        self, window: Window, scene: Scene, path: CameraPath | None, command: RenderCommand
    ) -> None:
        self.window, self.viewer = window, Viewer(scene, self, path, command)
        self.viewer.keys["escape"] = window.request_close
        self.panel_width = 0
        self._screen, self._sidebar, self._scale = Screen(window), Sidebar(), window.scale
        self._gui = Gui(window.gl, self._scale, self._build)
        self._notice = ""  # that the panel shows

    def step(self) -> list[str]:
        """Run the loop once. Return the paths of the files that were dropped on the window."""
        viewer, scene = self.viewer, self.viewer.scene
        events = self.window.events(wait=viewer.is_idle)
        width, height = self.window.size  # asked once, for it is a round trip to the display server
        if (scale := self.window.scale) != self._scale:  # as on another monitor
            self._gui.close()
            self._scale, self._gui = scale, Gui(self.window.gl, scale, self._build)
        self._gui.resize((width, height))
        viewer.handle(self._for_the_picture(events))
        panel = viewer.panel
        self.panel_width = min(round(PANEL_WIDTH * self._scale), width // 2) * panel.is_shown
        scene.resize((width - self.panel_width, height))
        has_news = any(panel.is_shown or not isinstance(event, Cursor) for event in events)
        if viewer.draw() or (height and (has_news or self._notice != panel.notice)):
            self._present()
        return [path for event in events if isinstance(event, Dropped) for path in event.paths]

    def close(self) -> None:
        """A recording that is still running is saved."""
        self.viewer.end_recording()
        self._gui.close()

    def say(self, text: str) -> None:
        tell(text)

    def save(self, name: str, data: bytes) -> None:
        """Write a file under the first free number in the working folder."""
        paths = (Path(name.replace(".", f"-{number:03d}.")) for number in itertools.count(1))
        path = next(path for path in paths if not path.exists())
        try:
            with replacing(path) as file:
                file.write(data)
            self.say(f"saved {path}")
        except DiskError as error:
            warn(str(error))

    def _for_the_picture(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if not self._gui.takes(event):
                yield (
                    Cursor(event.x - self.panel_width, event.y)
                    if isinstance(event, Cursor)
                    else event
                )

    def _build(self) -> None:
        viewer = self.viewer
        draw_overlay(viewer.overlay(self._scale), self.panel_width)
        if self.panel_width:
            self._sidebar.draw(viewer.panel.sections, (self.panel_width, viewer.scene.size[1]))

    def _present(self) -> None:
        scene, self._notice = self.viewer.scene, self.viewer.panel.notice
        assert scene.shown
        self._screen.draw((self.panel_width, 0, *scene.size), scene.shown.color)
        for _ in range(1 + scene.is_current):  # a widget takes its size from the layout before
            self._gui.lay_out()
        self._gui.draw()
        self.window.swap()
