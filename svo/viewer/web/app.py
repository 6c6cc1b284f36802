"""The viewer for pages, whatever carries their messages.

All pages show the same view, at the size of the one that was used last. The renderer belongs to the
thread that calls `run`; every other method may be called from any.
"""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Hashable, Iterator
from importlib.resources import files
from typing import Any

from svo.errors import SvoError
from svo.render.camera import Camera
from svo.render.camera_path import CameraPath
from svo.viewer.events import Button, Cursor, Event, Key, Wheel
from svo.viewer.scene import Scene
from svo.viewer.viewer import RenderCommand, Viewer
from svo.viewer.web.link import Link, State
from svo.viewer.web.messages import Changed, Message, Release, Shown, Size, described, parse

MAX_PAGES = 16
MAX_WAITING = 1024  # messages; any more are dropped
IDLE_SECONDS = 0.5  # Python on Windows sees Ctrl-C only when a wait returns


def static_text(*names: str) -> str:
    folder = files("svo.viewer.web") / "static"
    return "\n".join((folder / name).read_text("utf-8") for name in names)


class WebApp:
    def __init__(self, scene: Scene, path: CameraPath | None, command: RenderCommand) -> None:
        self._viewer = Viewer(scene, self, path, command)
        self._links: dict[Hashable, Link] = {}  # by page, in the order of their use
        self._waiting: queue.SimpleQueue[tuple[Link, Message] | None] = queue.SimpleQueue()
        self._asker: Link | None = None  # whose message is being handled
        self._lock = threading.RLock()  # of the links and the camera
        self._is_running, self._ratio = True, 1.0

    @property
    def camera(self) -> Camera:
        return self._viewer.scene.controls.camera

    @camera.setter
    def camera(self, camera: Camera) -> None:
        with self._lock:
            self._viewer.scene.controls.camera = camera
        self._waiting.put(None)

    def connect(self, page: Hashable, send: Callable[[bytes], None]) -> None:
        """A page may vanish without a word, so the one that was used longest ago makes room."""
        with self._lock:
            self.disconnect(page)
            if len(self._links) >= MAX_PAGES:
                self.disconnect(next(iter(self._links)))
            self._links[page] = Link(send)

    def disconnect(self, page: Hashable) -> None:
        with self._lock:
            if link := self._links.pop(page, None):
                link.close()
                self._waiting.put((link, Release()))

    def receive(self, page: Hashable, text: object) -> bool:
        """Take a message from a page. Return whether that page is still connected."""
        with self._lock:
            if not (link := self._links.get(page)):
                return False
            message = parse(text)
            if isinstance(message, Shown):
                link.acknowledge()
            elif message and self._waiting.qsize() < MAX_WAITING:
                if not isinstance(message, Cursor | Release):
                    self._links[page] = self._links.pop(page)
                self._waiting.put((link, message))
        return True

    def run(self) -> None:
        """Draw until `stop` is called. It sleeps while the picture is final and nothing moves."""
        try:
            while self._is_running:
                self._step()
        except SvoError as error:
            self._publish(State(None, False, {"error": str(error)}))
            raise

    def stop(self) -> None:
        self._is_running = False
        self._waiting.put(None)

    def close(self) -> None:
        with self._lock:
            for page in list(self._links):
                self.disconnect(page)

    def say(self, text: str) -> None:
        assert self._asker
        self._asker.hand_over({"text": text})

    def save(self, name: str, data: bytes) -> None:
        """The page offers it as a download. Nothing is written here."""
        assert self._asker
        self._asker.hand_over({"file": name}, data)

    def _step(self) -> None:
        viewer, scene = self._viewer, self._viewer.scene
        try:
            messages = [self._waiting.get(timeout=IDLE_SECONDS)] if viewer.is_idle else []
        except queue.Empty:
            return
        messages += [self._waiting.get() for _ in range(self._waiting.qsize())]
        with self._lock:
            viewer.handle(self._events(messages))
            sizes = [link.size for link in self._links.values() if link.size]
            size, self._ratio = sizes[-1] if sizes else ((0, 0), 1.0)
            scene.resize(size)
        viewer.draw()
        if scene.shown and sizes:
            self._publish(State(scene.shown.color, scene.is_current, self._parts()))

    def _events(self, messages: list[tuple[Link, Message] | None]) -> Iterator[Event]:
        """Yield the events for the picture, and carry out the other messages in their turn."""
        for self._asker, message in filter(None, messages):
            match message:
                case Size():
                    self._asker.size = message
                case Release():
                    self._viewer.gestures.release()
                case Changed() if all(self._viewer.scene.size):
                    self._change(message)
                case Cursor(x, y):
                    depths = self._viewer.scene.depths
                    yield Cursor(x * depths.width, y * depths.height)
                case Button() | Wheel() | Key():
                    yield message

    def _change(self, change: Changed) -> None:
        for section in self._viewer.panel.sections:
            for widget in list(section.widgets()) if section.title == change.section else []:
                if widget.label == change.label:
                    widget.take(change.value)

    def _parts(self) -> dict[str, Any]:
        panel = self._viewer.panel
        sections = panel.sections if panel.is_shown else []
        return {
            "overlay": [*map(described, self._viewer.overlay(self._ratio))],
            "sections": [(each.title, each.starts_open) for each in sections],
            **{f"section {each.title}": [*map(described, each.widgets())] for each in sections},
        }

    def _publish(self, state: State) -> None:
        with self._lock:
            for link in self._links.values():
                link.show(state)
